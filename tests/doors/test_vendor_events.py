"""What is particular to each vendor's events."""

import asyncio

from tests.support.site import eventually

CARD = "04C7E21B"


async def start(site, target, **switches):
    simulator = await site.add(target, events=True)
    for name, value in switches.items():
        setattr(simulator.switches, name, value)
    await site.start()
    return simulator, (await site.put("e1", cards=[{"uid": CARD}])).on(target)["remote_id"]


async def test_a_2n_entry_that_spans_several_polls_is_one_event(site):
    lobby, uuid = await start(site, "lobby")
    sessions = [
        [
            ("CodeEntered", {"valid": True}),
            ("UserAuthenticated", {"uuid": uuid}),
            ("SwitchStateChanged", {"switch": 2}),
        ],
        [("LicensePlateRecognized", {"valid": True}), ("UserRejected", {"uuid": uuid, "reason": "invalidTime"})],
    ]
    for number, session in enumerate(sessions):
        for name, params in session:
            lobby.log_event(name, params | {"ap": 0, "session": 900 + number})
            await asyncio.sleep(0.1)
    events = await site.events(2, type="access.*")
    assert [(e["type"], e["door"], e["person"]) for e in events] == [
        ("access.granted", "2", "e1"),
        ("access.denied", "1", "e1"),
    ]


async def test_2n_history_that_rolled_over_is_a_gap(site):
    lobby, _ = await start(site, "lobby", history_size=20)
    await site.stop()
    site.systems["lobby"].lets_in(CARD)
    for _ in range(30):
        lobby.log_event("KeyPressed", {"key": "1"})
    await site.start()
    assert [event["data"]["reason"] for event in await site.events(1, type="events.gap")] == ["history_exhausted"]


async def test_genetec_events_that_are_uploaded_late_are_found(site):
    hq = await site.add("hq", events=True)
    hq.switches.clock_offset_seconds = -7200
    await site.start()
    await site.stop()
    hq.switches.clock_offset_seconds = 0
    await site.start()
    hq.raise_door_event(1, "forced", seconds_ago=3600)
    hq.drop_listeners()
    assert len(await site.events(1, type="door.forced")) == 1


async def test_genetec_without_a_licence_for_the_stream_is_polled(site):
    hq, _ = await start(site, "hq", stream_takes_connection=True, sdk_connections=1)
    site.systems["hq"].lets_in(CARD)
    assert ([event["person"] for event in await site.events(1, type="access.*")], hq.open_streams) == (["e1"], 0)


async def test_a_stumble_of_genetecs_history_does_not_cost_an_event_its_person(site):
    hq, _ = await start(site, "hq")
    hq.inject("error", match="DoorActivity", count=1)
    site.systems["hq"].lets_in(CARD)
    await eventually(lambda: hq.faults[0].count == 0)
    assert [event["person"] for event in await site.events(1, type="access.*")] == ["e1"]
