"""Safeguards that a second one covers for, except in these cases."""

from gateway.store import strays
from tests.support.site import eventually

CARD = "04C7E21B"
_REVOCATIONS = (
    {"cards": []},
    {"pin": None},
    {"pin": "7777"},
    {"plates": []},
    {"active": False},
    {"valid_from": "2035-01-01T00:00:00Z"},
    {"valid_until": "2035-01-01T00:00:00Z"},
)


async def test_every_kind_of_revocation_is_known_as_one_before_the_target_is_read(site):
    await site.add("lobby")
    await site.start()
    changes = [*_REVOCATIONS, {"first_name": "Ode"}]
    for n in range(len(changes)):
        await site.put(f"e{n}", cards=[{"uid": f"0400000{n}"}], pin=f"4809{n}{n}", plates=[f"AA{n}"])
    await site.post("/v1/targets/lobby/pause")
    replies = [await site.patch(f"e{n}", wait=0, **change) for n, change in enumerate(changes)]
    urgent = [c for c, reply in zip(changes, replies, strict=True) if "revocation_pending_since" in reply.on("lobby")]
    assert urgent == list(_REVOCATIONS)


async def create_without_an_answer(gateway, simulator):
    simulator.inject("late", writes_only=True, count=1)
    await gateway.put("e1", wait=0)
    await eventually(lambda: simulator.in_flight)
    await simulator.land()


async def test_a_record_whose_creation_went_unanswered_is_no_stray(site):
    simulator = await site.add("records")
    await site.start()
    await create_without_an_answer(site, simulator)
    report = await site.reconcile("records", dry_run=True)
    simulator.drop_connections()
    assert (report["checked"], report["pending"], report["differences"]) == (1, 1, [])


async def test_a_kill_during_a_creation_makes_no_twin(site):
    hq = await site.add("hq")
    gateway = await site.process().start()
    await site.make_ready(gateway)
    await create_without_an_answer(gateway, hq)
    await gateway.stop()
    assert await site.systems["hq"].names() == ["Mira e1"]
    await site.start()
    await site.settled()
    assert await site.systems["hq"].names() == ["Mira e1"]


async def test_a_stray_that_finds_its_person_before_its_removal_stays(site):
    lobby, system = await site.add("lobby"), site.systems["lobby"]
    await site.start()
    uuid = (await site.put("e1")).on("lobby")["remote_id"]
    await system.update(uuid, callPos=[{"peer": "2246"}])
    backup = lobby.snapshot()
    await site.delete("e1")
    lobby.inject("error", match="dir/delete")
    lobby.restore(backup)
    assert (await site.reconcile("lobby"))["counts"]["stray"] == 1
    await site.put("e1", cards=[{"uid": CARD}])
    await site.settled()
    lobby.faults.clear()
    await site.post("/v1/targets/lobby/retry")

    async def no_removal_is_left():
        async with site.server.gateway.store.database.reading() as connection:
            return not await strays.earliest(connection, "lobby", 1)

    await eventually(no_removal_is_left)
    assert system.lets_in(CARD) and lobby.can_be_called(uuid)
