"""Vendor events become canonical ones: each once, or else a gap."""

import pytest

from simulators.genetec import seed
from tests.support.site import eventually

CARD = "04C7E21B"
pytestmark = pytest.mark.parametrize("target", ["hq", "lobby"])


@pytest.fixture
async def system(site, target, alternate):
    await site.add(target, alternate=alternate, events=True)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}], pin="4809137265", plates=["AA11"])
    return site.systems[target]


def raise_door_event(simulator, what):
    if hasattr(simulator, "raise_door_event"):
        simulator.raise_door_event(1, what)
    else:
        names = {"forced": "UnauthorizedDoorOpen", "held_open": "DoorOpenTooLong", "SomethingNew": "SomethingNew"}
        simulator.log_event(names.get(what, "DoorStateChanged"), {"state": "in" if what in names else what})


async def heard(site, system):
    """All that the target's listener has logged, once it has caught up with a last event raised here."""
    before = len(await site.events(type="door.held_open"))
    raise_door_event(system.simulator, "held_open")
    await site.events(before + 1, type="door.held_open")
    return await site.events(type="access.*,events.gap,door.opened,door.closed,door.forced")


async def test_one_badge_is_one_event_with_its_person(site, system, target):
    for credential in (
        {"card": CARD},
        {"card": "DEADBEEF"},
        {"pin": "4809137265"},
        {"pin": "1357902468"},
        {"plate": "AA11"},
    ):
        system.lets_in(**credential)
    await site.patch("e1", active=False)
    system.lets_in(CARD)
    events = await heard(site, system)
    granted, unknown = ("access.granted", "e1"), ("access.denied", None)
    assert [(event["type"], event["person"]) for event in events] == [
        granted,
        unknown,
        granted,
        unknown,
        granted,
        ("access.denied", "e1"),
    ]
    assert {(event["target"], event["door"]) for event in events} == {
        (target, seed.FRONT_DOOR if target == "hq" else "1")
    }
    stored = b"".join(path.read_bytes() for path in site.directory.glob("gateway.db*"))
    assert b"4809137265" not in stored and b"1357902468" not in stored


async def test_door_events_and_unknown_ones(site, system):
    for what in ("opened", "SomethingNew", "forced", "closed"):
        raise_door_event(system.simulator, what)
    assert [event["type"] for event in await heard(site, system)] == ["door.opened", "door.forced", "door.closed"]


async def test_a_burst_loses_and_doubles_nothing(site, system):
    for _ in range(300):
        system.lets_in(CARD)
    assert [event["type"] for event in await heard(site, system)] == ["access.granted"] * 300


async def test_interruptions_lose_and_double_nothing(site, system, target):
    simulator = system.simulator
    system.lets_in(CARD)
    await site.events(1, type="access.granted")
    simulator.drop_listeners()
    system.lets_in(CARD)
    await site.events(2, type="access.granted")
    simulator.expire()
    system.lets_in(CARD)
    await site.events(3, type="access.granted")
    await simulator.stop()
    system.lets_in(CARD)
    await site.until(target, state="down")
    await simulator.start()
    await site.events(4, type="access.granted")
    await site.stop()
    system.lets_in(CARD)
    await site.start()
    await site.restart()
    assert [event["type"] for event in await heard(site, system)] == ["access.granted"] * 5


async def test_what_cannot_be_recovered_is_a_gap(site, system, target):
    system.lets_in(CARD)
    await site.events(1, type="access.granted")
    await site.stop()
    if target == "lobby":
        system.simulator.reboot()
    else:
        system.simulator.inject("error", status=500, match="DoorActivity")
    await site.start()
    await site.events(1, type="events.gap")
    system.lets_in(CARD)
    assert [event["type"] for event in await heard(site, system)] == ["access.granted", "events.gap", "access.granted"]
    system.simulator.faults.clear()
    await site.restart()
    assert len(await heard(site, system)) == 3


async def test_listening_can_be_off(site, target):
    simulator = await site.add(target, events=False)
    await site.start()
    await site.put("e1")
    await eventually(lambda: simulator.counters()["requests"] > 8)
    assert not [route for route in simulator.requests if "events" in route or "log/" in route]
    assert (await site.targets())[target]["listening"] is None
