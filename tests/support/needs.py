"""Programs that some tests need."""

import os

import pytest


def need(found, what):
    """Without it a test is skipped, and says so; in CI it fails."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found
