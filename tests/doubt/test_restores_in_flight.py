"""A unit is reset or restored between the requests of one attempt, so what it has acknowledged may be gone."""

import asyncio

import pytest

from gateway.delivery import newcomers
from tests.support.site import eventually, staff

CARD = "04C7E21B"


@pytest.mark.parametrize(
    ("way", "mishap"), [("whole", "reset"), ("whole", "restore"), ("one by one", "reset"), ("whole", "reconciled")]
)
async def test_people_whom_a_unit_loses_during_their_batch_are_sent_again(site, way, mishap, monkeypatch):
    if way == "one by one":
        monkeypatch.setattr(newcomers, "take", lambda *_: asyncio.sleep(0))
    unit = await site.add("lobby", max_body_bytes=1000, max_connections=2)
    lobby = (await site.start()).systems["lobby"]
    backup, serve, writes = unit.snapshot(), unit._serve, []

    async def serving(request, *rest):
        if unit.is_write(request):
            writes.append(request.path)
            if len(writes) == 2:
                unit.restore(backup) if mishap == "restore" else unit.reset()
            if len(writes) == 3 and mishap == "reconciled":  # It passes over the batch, and no other is due.
                await site.reconcile("lobby")
        return await serve(request, *rest)

    unit._serve = serving
    answer = await site.batch(staff(12, 1), wait=20)
    assert (answer.status, len(await lobby.people())) == (200, 12)
    assert len(writes) > 3


async def test_a_card_is_not_called_gone_when_the_unit_is_restored_after_the_read_back(site, alternate):
    unit = await site.add("lobby", probe_interval=60, alternate=alternate)
    lobby = (await site.start()).systems["lobby"]
    await site.put("e1", cards=[CARD])
    await lobby.add("Caretaker")  # So the search for other holders has to ask the unit.
    backup, serve, seen, answered = unit.snapshot(), unit._serve, [], asyncio.Event()

    async def serving(request, *rest):
        call = request.path.rpartition("/")[2]
        if "restored" in seen:
            if unit.is_write(request):  # The repair must not hide what the reply said.
                await answered.wait()
        elif call == "query" and seen[-2:] == ["update", "get"]:
            unit.restore(backup)
            seen.append("restored")
        elif call in ("update", "get"):
            seen.append(call)
        return await serve(request, *rest)

    unit._serve = serving
    answer = await site.patch("e1", cards=[], wait=0.5)
    await eventually(lambda: "restored" in seen)
    assert answer.on("lobby")["status"] == "pending" and lobby.lets_in(CARD)
    answered.set()
    await eventually(lambda: not lobby.lets_in(CARD))


@pytest.mark.parametrize(("how", "newcomers"), [("lost", 10), ("lost", 3), ("killed", 10), ("late", 10)])
async def test_a_write_without_an_answer_does_not_hide_a_restore(site, how, newcomers):
    """Its entries take the unit's change counter up to where it stood, or past that."""
    unit = await site.add("lobby", probe_interval=0.2)
    unit.switches.restore_starts_new_series = False
    lobby, node = site.systems["lobby"], await (site.process() if how == "killed" else site).start()
    await site.make_ready(node)
    await node.put("leaver", cards=[CARD])
    caretaker, backup = await lobby.add("Caretaker", "05000003"), unit.snapshot()
    await node.post("/v1/people/leaver/block")
    await node.put("joiner", cards=["05000002"])
    await lobby.remove(caretaker)
    assert (await node.revoke("05000003"))["verdict"] == "dead"
    await node.reconcile("lobby")  # Later runs read only what has changed.

    unit.inject("late", match="dir/create", count=1)
    await node.batch(staff(newcomers), wait=0)
    await eventually(lambda: unit.in_flight)
    if how == "killed":
        await node.stop()
    elif how == "late":  # It lands after the gateway has looked, and before it is sent again.
        await node.post("/v1/targets/lobby/pause")
        unit.drop_connections()
        unit.reset_counters()
        await eventually(lambda: unit.requests["dir/query"] > 3)
    unit.restore(backup)
    await unit.land()
    await node.start() if how == "killed" else unit.drop_connections()
    await node.post("/v1/targets/lobby/resume")
    await eventually(lambda: (lobby.lets_in(CARD), lobby.lets_in("05000002")) == (False, True))
    assert (await node.revoke("05000003"))["verdict"] == "live"


async def test_a_write_without_an_answer_is_no_restore_by_itself(site, alternate):
    unit = await site.add("lobby", alternate=alternate)
    await site.start()
    await site.batch(staff(3))
    epoch = site.server.gateway.targets["lobby"].epoch
    for change in (site.patch("p000002", cards=[]), site.delete("p000002"), site.put("e1"), site.restart()):
        unit.inject("drop_reply", writes_only=True, count=1)
        await change
        await site.settled()
        assert site.server.gateway.targets["lobby"].epoch == epoch
