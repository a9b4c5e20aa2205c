"""Asking a large site who gets in."""

import sys
from collections.abc import AsyncIterator

from benchmarks.large_site import DOORS, OPEN_TO_ALL, OPEN_TO_DIVISION, PEOPLE
from benchmarks.rig import AUTHORIZATION, Row, Simulator, Size, check, rig
from benchmarks.urgency import timed

_CHAINS = {OPEN_TO_ALL: "group All cardholders > rule Everyone", OPEN_TO_DIVISION: "group Division > rule Division"}


async def access_map(_: Size) -> AsyncIterator[Row]:
    async with rig() as bench:
        (url,) = await bench.announced(sys.executable, "-m", "benchmarks.large_site")
        gateway = await bench.gateway([Simulator("genetec", url, bench.session)], 'timezone = "UTC"')

        async def first_page(door: int) -> None:
            address = f"{gateway.url}/v1/doors/t0/{door}/access"
            async with bench.session.get(address, headers={"Authorization": AUTHORIZATION}) as reply:
                page = await reply.json()
            check(page.get("complete") and page["next_cursor"] and len(page["items"]) == 100, f"a full page: {page}")
            check(all(item["allowed"] and item["via"][0].endswith(_CHAINS[door]) for item in page["items"]), "reasons")

        cold = await timed(first_page(OPEN_TO_ALL))
        # In alternation, since the gateway keeps the last door's list of people.
        turns = [
            (await timed(first_page(OPEN_TO_DIVISION)), await timed(first_page(OPEN_TO_ALL))) for _turn in range(5)
        ]
    nested, everyone = map(max, zip(*turns, strict=True))
    work = f"A door's first page of who gets in, at {PEOPLE:,} people and {DOORS} doors on Genetec"
    figures = f"slowest of 5: All cardholders {everyone * 1000:.0f} ms; a nested group of half {nested * 1000:.0f} ms"
    slowest = max(nested, everyone)
    yield Row(work, figures, slowest, " s", at_most=1)
    yield Row("The first request, which reads the rules, against that", f"{cold:.1f} s", cold / slowest, "x")
