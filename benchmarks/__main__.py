"""`python -m benchmarks [--quick] [NAME ...]` prints a Markdown table, and exits with 1 if a goal is missed."""

import argparse
import resource
import shutil
import sys

import uvloop

from benchmarks import access, bulk, fleet, postgresql, provisioning, rates, size, urgency
from benchmarks.postgresql_server import find_programs
from benchmarks.rig import Size

_TUNING = (
    *(bulk.batching, rates.slow_unit, rates.writes, rates.reads, urgency.revocations, urgency.unlocks, bulk.scale),
    *(fleet.fleet, fleet.lost_card, fleet.idle),
)
_OTHERS = (
    urgency.first_unlock,
    postgresql.postgresql,
    size.queries,
    size.imports,
    access.access_map,
    provisioning.scim,
)
BENCHMARKS = {run.__name__: run for run in (*_TUNING, *_OTHERS)}


async def main(names: list[str], scale: Size) -> bool:
    if set(names) - BENCHMARKS.keys():
        raise SystemExit(f"the benchmarks are: {' '.join(BENCHMARKS)}")
    for name, program, found in (("slow_unit", "nginx", shutil.which("nginx")), ("postgresql", "it", find_programs())):
        if name in names and not found:
            raise SystemExit(f"{name} needs {program} to be installed; or name the other benchmarks")
    print("| Work | Measured | Result | Goal |\n|---|---|---|---|")
    missed = False
    for name in names:
        async for row in BENCHMARKS[name](scale):
            print(row, flush=True)
            missed |= row.missed
    return missed


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="smaller runs; without names, only those on speed")
parser.add_argument("names", nargs="*", metavar="NAME", help=" ".join(BENCHMARKS))
options = parser.parse_args()
_, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # 1,000 units have several sockets each.
usual = [run.__name__ for run in _TUNING] if options.quick else list(BENCHMARKS)
sys.exit(uvloop.run(main(options.names or usual, Size(options.quick))))
