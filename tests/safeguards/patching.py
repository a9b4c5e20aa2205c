"""Breaking one safeguard in a throw-away copy of the source."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
_COPIED = ("gateway", "adapters", "simulators", "tests")


class Safeguard(NamedTuple):
    file: str
    sound: str
    broken: str
    # Each must fail without it. Below `tests/`.
    tests: tuple[str, ...]


def broken_source(safeguard):
    source = (ROOT / safeguard.file).read_text()
    if (count := source.count(safeguard.sound)) != 1:
        raise LookupError(f"{safeguard.file} has {safeguard.sound!r} {count} times: mend tests/safeguards/catalogue.py")
    return source.replace(safeguard.sound, safeguard.broken)


def run_without(safeguard, *arguments, **options):
    """Run Python with these arguments in a copy that lacks the safeguard; with None, in a sound copy."""
    with tempfile.TemporaryDirectory() as directory:
        copy = Path(directory)
        for name in _COPIED:
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        if safeguard:
            (copy / safeguard.file).write_text(broken_source(safeguard))
        environment = os.environ | {"PYTHONPATH": directory}
        return subprocess.run([sys.executable, *arguments], cwd=copy, env=environment, check=False, **options)
