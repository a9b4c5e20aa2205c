"""`python -m benchmarks.large_site` serves a simulated Genetec full of invented people, and prints its address."""

import asyncio
import gc

import uvloop

from simulators.genetec import GenetecSimulator
from simulators.genetec.directory import ALL_CARDHOLDERS

PEOPLE, DOORS, TEAMS = 100_000, 500, 400
FIRST_DOOR = 1001
OPEN_TO_ALL, OPEN_TO_DIVISION = FIRST_DOOR, FIRST_DOOR + 1


def build(site: GenetecSimulator) -> None:
    """Teams lie in departments, and half of those in one division. Each team and department has a rule."""
    doors = range(FIRST_DOOR, FIRST_DOOR + DOORS)
    for door in doors:
        site.add_door(f"Door {door}", door)
    teams = [site.add_group(f"Team {n}") for n in range(TEAMS)]
    departments = [site.add_group(f"Department {n}", teams[n::20]) for n in range(20)]
    site.add_people(PEOPLE, teams)
    days = site.add_schedule("Days", daily=[("07:00", "19:00")])
    for n, team in enumerate(teams):
        site.add_rule(f"Team {n}", [team], days, doors=doors[2 + n :: TEAMS])
    for n, department in enumerate(departments):
        site.add_rule(f"Department {n}", [department], areas=[site.add_area(f"Floor {n}", doors[2 + n :: 20])])
    site.add_rule("Everyone", [ALL_CARDHOLDERS], doors=[OPEN_TO_ALL])
    site.add_rule("Division", [site.add_group("Division", departments[::2])], doors=[OPEN_TO_DIVISION])


async def serve() -> None:
    site = GenetecSimulator()
    build(site)
    gc.freeze()  # Or the simulator's pauses to look through its people would count as the gateway's time.
    await site.start()
    print(site.url, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(serve())
