"""Batching is real: counted in requests that reach the simulators, look-ups and read-backs included."""

import asyncio

import pytest

from tests.support.site import VENDORS, staff

pytestmark = pytest.mark.one_reading

BUDGET = {"hq": 300, "lobby": 70, "records": 100}


async def start_all(site, **options):
    for name in VENDORS:
        await site.add(name, probe_interval=5, events=name != "records", **options)
    await site.start()


def over_budget(site, times=1):
    counts = {name: simulator.counters()["requests"] for name, simulator in site.simulators.items()}
    print(counts)
    return {name: count for name, count in counts.items() if count > times * BUDGET[name]}


async def test_a_thousand_people_in_one_batch(site, alternate):
    await start_all(site, alternate=alternate)
    assert (await site.batch(staff(1000)))["counts"]["applied"] == 1000
    assert over_budget(site) == {}
    for system in site.systems.values():
        assert len(await system.people()) == 1000 and system.lets_in(f"04{999:06X}")


async def test_a_thousand_single_writes_from_64_clients(site):
    await start_all(site, latency_ms=20)
    waiting = iter(staff(1000).items())

    async def client():
        return [(await site.put(person_id, **person)).status for person_id, person in waiting]

    assert {status for statuses in await asyncio.gather(*(client() for _ in range(64))) for status in statuses} == {200}
    assert over_budget(site, times=2) == {}


async def test_changes_are_batched_too(site):
    await start_all(site)
    people = staff(500)
    await site.batch(people)
    for simulator in site.simulators.values():
        simulator.reset_counters()
    renamed = {person_id: person | {"last_name": "Renamed"} for person_id, person in people.items()}
    assert (await site.batch(renamed)).status == 200
    assert over_budget(site, times=0.5) == {}


@pytest.mark.parametrize(("target", "limit"), [("hq", "max_url_bytes"), ("lobby", "max_body_bytes")])
async def test_a_request_that_is_too_large_is_halved(site, target, limit):
    switches = (await site.add(target)).switches
    setattr(switches, limit, 1500)
    await site.start()
    assert (await site.batch(staff(60))).status == 200
    setattr(switches, limit, 16_000)
    assert len(await site.systems[target].people()) == 60


async def test_a_long_batch_that_names_someone_twice_does_not_sit_out_its_wait(site):
    await site.add("lobby")
    await site.start()
    # The others take several commits, during which the unit answers for e1.
    items = [
        {"op": "put", "id": "e1", "person": {"last_name": "Okafor", "groups": ["staff"]}},
        {"op": "patch", "id": "e1", "person": {"first_name": "Mira"}},
        *({"op": "put", "id": key, "person": person} for key, person in staff(600).items()),
    ]
    async with asyncio.timeout(30):
        assert (await site.post("/v1/people:batch", {"items": items}, wait=60))["counts"]["applied"] == len(items)
