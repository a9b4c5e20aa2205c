"""`python -m benchmarks [NAME ...]` prints a Markdown table, and exits with 1 if a goal is missed."""

import shutil
import sys

import uvloop

from benchmarks import access, bulk, provisioning, rates, size, urgency

BENCHMARKS = {
    run.__name__: run
    for run in (
        bulk.batching,
        rates.slow_unit,
        rates.writes,
        rates.reads,
        urgency.revocations,
        urgency.unlocks,
        bulk.scale,
        size.queries,
        size.idle,
        size.imports,
        access.access_map,
        provisioning.scim,
    )
}


async def main(names: list[str]) -> bool:
    if set(names) - BENCHMARKS.keys():
        raise SystemExit(f"the benchmarks are: {' '.join(BENCHMARKS)}")
    if "slow_unit" in (names or BENCHMARKS) and not shutil.which("nginx"):
        raise SystemExit("slow_unit needs nginx on the PATH: install it, or name the other benchmarks")
    print("| Work | Measured | Result | Goal |\n|---|---|---|---|")
    missed = False
    for name in names or BENCHMARKS:
        async for row in BENCHMARKS[name]():
            print(row, flush=True)
            missed |= row.missed
    return missed


sys.exit(uvloop.run(main(sys.argv[1:])))
