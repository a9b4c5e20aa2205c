"""`make safeguards` takes minutes. That its patches and tests are still there is checked here."""

import re

import pytest

from tests.safeguards.catalogue import SAFEGUARDS
from tests.safeguards.patching import ROOT, broken_source


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_the_patch_applies_and_its_tests_exist(name):
    safeguard = SAFEGUARDS[name]
    compile(broken_source(safeguard), safeguard.file, "exec")
    assert safeguard.tests and safeguard.sound != safeguard.broken
    for file, function in (test.split("::") for test in safeguard.tests):
        assert re.search(rf"def {function}\(", (ROOT / "tests" / file).read_text())
