"""Breaks each safeguard in turn, and shows its tests failing. Exits with 1 if a test passes without its safeguard."""

import argparse
import re
import sys

from tests.safeguards.catalogue import SAFEGUARDS
from tests.safeguards.patching import run_without

_PYTEST = ("-m", "pytest", "-q", "-x", "-rfE", "--tb=line", "-p", "no:cacheprovider")
_TESTS_FAILED = 1


def run(safeguard, *tests):
    paths = (f"tests/{test}" for test in tests)
    return run_without(safeguard, *_PYTEST, *paths, capture_output=True, text=True)


def is_caught(name, test):
    """Only a test that ran and failed counts, not one that could not be collected or set up."""
    result = run(SAFEGUARDS[name], test)
    failed = re.search(r"^FAILED (\S+)", result.stdout, re.MULTILINE)
    if result.returncode == _TESTS_FAILED and failed:
        why = re.search(r"^E +(.*)|^\S+:\d+: (.*)", result.stdout, re.MULTILINE)
        print(
            f"caught    {name}\n          {failed[1]}\n          {(why[1] or why[2])[:100] if why else ''}", flush=True
        )
        return True
    print(f"SURVIVED  {name}\n          {test}\n{result.stdout[-1000:]}{result.stderr[-1000:]}", flush=True)
    return False


def main():
    parser = argparse.ArgumentParser(prog="make safeguards", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default, all: {', '.join(SAFEGUARDS)}")
    names = parser.parse_args().names or list(SAFEGUARDS)
    if unknown := set(names) - SAFEGUARDS.keys():
        parser.error(f"there is no safeguard {min(unknown)}")
    control = run(None, *sorted({test for name in names for test in SAFEGUARDS[name].tests}))
    if control.returncode:
        sys.exit(f"{control.stdout}{control.stderr}These tests must pass while nothing is broken.")
    print(f"With nothing broken: {control.stdout.splitlines()[-1]}", flush=True)
    survivors = {name for name in names for test in SAFEGUARDS[name].tests if not is_caught(name, test)}
    print(f"{len(names) - len(survivors)} of {len(names)} broken safeguards were caught.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
