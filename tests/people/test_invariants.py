"""Each promise about people, with the fault that would break it."""

import asyncio
import signal

import pytest

from adapters.twon.outgoing import Outgoing
from adapters.twon.profiles import Profiles
from tests.support.site import VENDORS, eventually, staff

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"


async def test_an_acknowledged_write_survives_a_kill_and_reaches_a_target_that_returns(site):
    for name in VENDORS:
        await site.add(name)
    gateway = await site.process().start()
    await site.make_ready(gateway)
    for simulator in site.simulators.values():
        await simulator.stop()
    assert (await gateway.put("e1", cards=[{"uid": CARD}], wait=0)).status == 202
    await gateway.stop(signal.SIGKILL)
    await gateway.start()
    for simulator in site.simulators.values():
        await simulator.start()
    await gateway.settled()
    assert all(system.lets_in(CARD) for system in site.systems.values())


async def test_sigterm_finishes_the_batch_under_way_and_answers_whoever_waits(site):
    lobby = await site.add("lobby")
    gateway = await site.process().start()
    await site.make_ready(gateway)
    lobby.inject("latency", latency_ms=500, writes_only=True)
    waiting = asyncio.create_task(gateway.put("e1", wait=60))
    await eventually(lambda: lobby.writes)
    assert await gateway.stop(signal.SIGTERM) == 0
    assert (await waiting).status in (200, 202)
    await lobby.stop()
    await gateway.start()
    assert (await gateway.get("/v1/people/e1"))["sync"]["status"] == "applied"


async def test_ten_edits_during_an_outage_cost_one_delivery(site):
    lobby = await site.add("lobby")
    await site.start()
    await site.put("e1")
    await lobby.stop()
    for number in range(10):
        answer = await site.patch("e1", first_name=f"Edit{number}")
    assert (answer.status, answer.on("lobby")["error"]["code"]) == (202, "unreachable")
    assert answer.on("lobby")["next_attempt_at"]
    lobby.reset_counters()
    await lobby.start()
    await site.settled()
    assert (await site.systems["lobby"].names(), lobby.writes) == (["Edit9 e1"], 1)


async def test_the_answer_to_an_older_version_does_not_confirm_a_newer_one(site):
    lobby = await site.add("lobby")
    await site.start()
    lobby.inject("latency", latency_ms=300, writes_only=True, count=1)
    await site.put("e1", wait=0)
    await eventually(lambda: lobby.writes)
    assert (await site.patch("e1", first_name="Newer")).status == 200
    assert await site.systems["lobby"].names() == ["Newer e1"]


@pytest.mark.parametrize("fault", ["garbage", "error"])
async def test_a_reply_that_says_nothing_confirms_nothing(site, system, target, fault):
    system.simulator.inject(fault)
    answer = await site.put("e1")
    assert (answer.status, answer.on(target)["error"]["code"]) == (202, "upstream_error")
    system.simulator.faults.clear()
    await site.settled()
    assert await system.names() == ["Mira e1"]


async def test_a_write_that_was_accepted_and_not_kept_is_no_success(site):
    hq = await site.add("hq")
    hq.switches.strips_non_ascii_names = True
    await site.start()
    assert (await site.put("e1", first_name="Zoë")).status != 200
    await site.settled()
    error = (await site.get("/v1/people/e1")).on("hq")["error"]
    assert (error["code"], error["field"]) == ("invalid_value", "name")


async def test_a_revocation_is_read_back(site, monkeypatch):
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    with monkeypatch.context() as patch:  # As if the unit acknowledged the update and ignored it.
        patch.setattr(Profiles, "payload", lambda self, uuid, *_: Outgoing(uuid=uuid))
        answer = await site.patch("e1", cards=[])
        assert answer.status != 200 and answer.on("lobby")["revocation_pending_since"]
        await site.until("lobby", counts={"applied": 0, "pending": 0, "failed": 1})
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))


async def test_a_revocation_passes_the_queue(site):
    lobby = await site.add("lobby", batch_size=10)
    await site.start()
    await site.put("leaver", cards=[{"uid": OTHER}])
    await site.post("/v1/targets/lobby/pause")
    await site.batch(staff(100), wait=0)
    await site.patch("leaver", cards=[], wait=0)
    lobby.inject("hang", writes_only=True, skip=1)  # Only one write gets through.
    await site.post("/v1/targets/lobby/resume")
    await eventually(lambda: not site.systems["lobby"].lets_in(OTHER))
    assert await site.systems["lobby"].names() == ["Mira leaver"]
    lobby.faults.clear()


def refuse_long_addresses(simulator):
    for switch, value in (("max_text_length", 60), ("refuse_text", "xxx"), ("refuse_status", 400)):
        if hasattr(simulator.switches, switch):
            setattr(simulator.switches, switch, value)
    return "x" * 70  # No e-mail address, so 2N refuses it too.


async def test_a_bad_address_never_keeps_a_lost_card_alive(site, system, target):
    await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}])
    answer = await site.patch("e1", cards=[{"uid": OTHER}], email=refuse_long_addresses(system.simulator))
    assert (answer.status, answer.on(target)["error"]["code"]) == (207, "invalid_value")
    assert not system.lets_in(CARD) and system.lets_in(OTHER)
    assert "revocation_pending_since" not in answer.on(target)


async def test_a_refused_revocation_is_retried_unasked(site):
    hq = await site.add("hq")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    hq.switches.may_write = False
    answer = await site.patch("e1", active=False)
    assert (answer.status, answer.on("hq")["error"]["code"]) == (207, "forbidden")
    assert await site.metric('gateway_oldest_pending_revocation_timestamp_seconds{target="hq"}') > 0
    hq.switches.may_write = True
    await site.until("hq", counts={"applied": 1, "pending": 0, "failed": 0}, oldest_pending_revocation=None)
    assert not site.systems["hq"].lets_in(CARD)


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_no_step_of_a_delivery_grants_what_was_not_there_before_or_after(site, system, target):
    night = await system.add_group("Night")
    await site.group("night", (target, "Night"))
    await site.put("e1", cards=[{"uid": CARD}])
    seen, handle = [], system.simulator._serve

    async def watched(request, *rest):
        response = await handle(request, *rest)
        if system.simulator.is_write(request):
            seen.extend((held.name, held.cards, held.groups) for held in await system.people())
            seen.extend(("opens", card, None) for card in (OTHER, "04000002", "04000003") if system.lets_in(card))
        return response

    system.simulator._serve = watched
    await site.patch("e1", cards=[{"uid": OTHER}], groups=["night"], valid_from="2035-01-01T00:00:00Z")
    await site.put("e2", cards=[{"uid": "04000002"}], active=False, valid_until="2035-01-01T00:00:00Z")
    await site.put("e3", cards=[{"uid": "04000003"}], valid_until="2020-01-01T00:00:00Z")
    assert seen and not [step for step in seen if step[0] == "opens"]
    assert not [
        step
        for step in seen
        if (CARD in step[1] and night in step[2]) or (OTHER in step[1] and system.employees in step[2])
    ]


@pytest.mark.parametrize("lost", range(3))
async def test_a_lost_reply_makes_no_twin(site, system, lost):
    system.simulator.inject("drop_reply", writes_only=True, skip=lost, count=1)
    await site.batch(staff(3))
    await site.settled()
    assert await system.names() == ["First0 Last0", "First1 Last1", "First2 Last2"]
    assert len(system.simulator.dump().get("credentials", range(6))) == 6
    assert all(system.lets_in(f"0400000{n}") for n in range(3))


async def test_a_lost_reply_makes_no_twin_while_searches_lag(site):
    hq = await site.add("hq", search_delay=1)
    hq.switches.search_lag_seconds = 0.5
    await site.start()
    hq.inject("drop_reply", writes_only=True, count=1)
    await site.put("e1")
    await site.settled()
    assert len(hq.dump()["cardholders"]) == 1


async def test_someone_deleted_after_a_lost_reply_is_still_removed(site, system, target):
    system.simulator.inject("drop_reply", writes_only=True, count=1)
    system.simulator.inject("latency", writes_only=True, latency_ms=100)
    await site.put("e1", cards=[{"uid": CARD}], wait=0)
    await eventually(lambda: system.simulator.writes)
    await site.delete("e1")
    await site.settled()
    assert await system.people() == []


async def test_a_gateway_that_lost_its_store_finds_its_records_again(site, system):
    people = staff(3) | {"bare": {"first_name": "No card", "groups": ["staff"]}}
    await site.batch(people)
    site.config["database"] = "sqlite:///another.db"
    await site.restart()
    assert (await site.batch(people)).status == 200
    assert len(await system.people()) == 4


async def test_one_bad_item_fails_alone(site, system, target):
    people = staff(40)
    people["p000017"]["email"] = refuse_long_addresses(system.simulator)
    answer = await site.batch(people)
    assert [item["id"] for item in answer["items"] if item["status"] != "applied"] == ["p000017"]
    assert (answer.status, answer["status"]) == (207, "partial")
    assert len(set(await system.names())) == len(await system.people()) == 39
    assert [event["person"] for event in await site.events(type="sync.failed")] == ["p000017"]


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_an_item_that_crashes_the_target_holds_up_nobody(site, system, target):
    if target == "hq":
        system.simulator.inject("error", status=500, match="Last7,")
    else:
        system.simulator.switches.refuse_text = "Last7"
    answer = await site.batch(staff(20))
    assert [(item["id"], item["status"]) for item in answer["items"] if item["status"] != "applied"] == [
        ("p000007", "pending")
    ]
    assert len(set(await system.names())) == len(await system.people()) == 19


async def test_a_hanging_target_delays_no_other(site):
    for name in VENDORS:
        await site.add(name)
    await site.start()
    site.simulators["hq"].inject("hang")
    await site.put("e1", cards=[{"uid": CARD}], wait=0)
    await eventually(lambda: site.systems["lobby"].lets_in(CARD) and site.systems["records"].lets_in(CARD))
    assert (await site.get("/v1/people/e1")).on("hq")["status"] == "pending"
    assert (await site.get("/readyz")).status == 200
    site.simulators["hq"].faults.clear()


async def test_a_timeout_is_reported_and_outlived(site, monkeypatch):
    lobby = await site.add("lobby")
    await site.start()
    link = site.server.gateway.targets["lobby"].link

    async def shows_timeout():
        return (await site.get("/v1/people/e1")).on("lobby")["error"]["code"] == "timeout"

    # Short only while the unit hangs: a pause of this process, as for garbage collection, would time out any request.
    with monkeypatch.context() as patch:
        patch.setattr(link, "config", link.config.model_copy(update={"timeout": 0.3}))
        lobby.inject("hang")
        assert (await site.put("e1")).status == 202
        await eventually(shows_timeout)
    lobby.faults.clear()
    await site.settled()
    assert [event["type"] for event in await site.events(type="target.*")] == ["target.up", "target.down", "target.up"]


async def test_expired_sessions_and_nonces_go_unnoticed(site, system):
    await site.put("e1")
    system.simulator.expire()
    assert (await site.patch("e1", first_name="Ode")).status == 200
    assert await system.names() == ["Ode e1"]


async def test_revocations_that_keep_failing_block_nothing(site):
    hq = await site.add("hq")
    await site.start()
    await site.batch(staff(13))
    hq.inject("error", method="DELETE", status=500)
    await site.batch(dict.fromkeys(staff(12)), wait=0)
    await eventually(lambda: hq.requests["DELETE entity"] > 40 or hq.writes > 60, seconds=30)
    assert [(await site.patch("p000012", active=False, wait=8)).status, (await site.put("new", wait=8)).status] == [
        200,
        200,
    ]
    assert not any(site.systems["hq"].lets_in(f"04{n:06X}") for n in range(13))


@pytest.mark.parametrize("failing", ["RemoveCardholderFromGroup", "Name=Lab"])
async def test_trouble_with_a_group_never_keeps_a_lost_card_alive(site, failing):
    hq = await site.add("hq")
    await site.start()
    await site.systems["hq"].add_group("Lab")
    await site.group("lab", ("hq", "Lab"))
    await site.put("e1", cards=[{"uid": CARD}])
    hq.inject("error", status=500, match=failing)
    assert (await site.patch("e1", cards=[], groups=["lab"])).status == 202
    assert (await site.systems["hq"].only()).cards == set()


async def test_a_write_that_was_overtaken_says_so(site):
    await site.add("lobby")
    await site.start()
    site.simulators["lobby"].inject("latency", latency_ms=300, writes_only=True, count=1)
    first = asyncio.create_task(site.put("e1"))
    await eventually(lambda: site.simulators["lobby"].writes)
    assert "superseded" not in (await site.patch("e1", first_name="Later"))["sync"]
    assert (await first)["sync"]["superseded"]


async def test_a_write_that_lands_after_its_timeout_is_undone_unasked(site):
    lobby = await site.add("lobby", timeout=0.6)
    await site.start()
    await site.put("e1")
    lobby.inject("latency", latency_ms=1000, writes_only=True, count=1)
    await site.patch("e1", cards=[{"uid": CARD}], wait=0)
    await eventually(lambda: lobby.faults[0].count == 0)
    assert (await site.patch("e1", cards=[])).status == 200
    await site.events(1, type="drift.found")
    await site.settled()
    assert not site.systems["lobby"].lets_in(CARD)
