"""Revoking a credential by itself, and what the gateway then says about it."""

import time
from types import SimpleNamespace

import pytest
import segno

from gateway.services import credentials, editor
from tests.support.site import VENDORS

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"
WIEGAND = {"format": "wiegand26", "facility": 42, "number": 31007}


def verdicts(answer):
    return {name: there["verdict"] for name, there in answer["targets"].items()}


async def listed(site, **filters):
    return [(item["value"], item["verdict"]) for item in (await site.get("/v1/credentials", **filters))["items"]]


@pytest.fixture
async def three(site):
    for name in VENDORS:
        await site.add(name)
    return await site.start()


async def test_a_lost_card_is_dead_everywhere_and_its_holder_keeps_the_rest(either_store):
    site = either_store
    for name in VENDORS:
        await site.add(name)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}, WIEGAND], plates=["AA11"])
    answer = await site.revoke("04:c7:e2:1b", reason="lost")
    assert (answer.status, verdicts(answer)) == (200, dict.fromkeys(VENDORS, "dead"))
    assert [answer[k] for k in ("value", "state", "holder", "last_holder")] == [CARD, "revoked", None, "e1"]
    assert all(not system.lets_in(CARD) and system.lets_in(WIEGAND) for system in site.systems.values())
    assert [(await site.revoke("42:31007")).status, (await site.revoke(plate="aa-11")).status] == [200, 200]
    assert not any(system.lets_in(WIEGAND) or system.lets_in(plate="AA11") for system in site.systems.values())
    assert [e["data"]["value"] for e in await site.events(type="credential.dead")] == [CARD, "42:31007", "AA11"]
    assert await listed(site, person="e1", verdict="dead") == [(f, "dead") for f in (CARD, "42:31007", "AA11")]


async def test_a_card_that_the_gateway_never_issued_is_found_and_removed_on_request(site, system, target):
    theirs = await system.add("Care Taker", card=CARD, email="care@example.org", pin="4321")
    before = await system.only()
    answer = await site.revoke(CARD)
    assert (answer.status, answer["verdict"], answer["last_holder"]) == (207, "live", None)
    assert answer["targets"][target]["records"] == [{"remote_id": theirs, "name": "Care Taker", "person": None}]
    assert await system.only() == before
    assert await site.metric(f'gateway_revoked_credentials_live{{target="{target}"}}') == 1
    assert await listed(site, verdict="live") == [(CARD, "live")]

    assert (await site.revoke(CARD, foreign="remove")).status == 200
    after = await system.only()
    assert (after.name, after.email, after.groups, after.cards) == (before.name, before.email, before.groups, set())
    assert not system.lets_in(CARD) and system.lets_in(pin="4321") == system.has_pins
    assert await site.metric(f'gateway_revoked_credentials_live{{target="{target}"}}') == 0


async def test_a_target_that_the_holder_never_had_is_asked_too_by_the_ending(three):
    await three.group("office", ("hq", "Employees"))
    await three.put("e1", groups=["office"], cards=[{"uid": CARD}])
    await three.systems["lobby"].add("Short Id", card=CARD[2:])
    assert verdicts(await three.revoke(CARD)) == {"hq": "dead", "lobby": "live", "records": "dead"}


@pytest.mark.parametrize("fault", ["down", "garbage", "error"])
async def test_a_target_that_cannot_be_read_is_unproven_until_it_can_even_after_a_restart(site, system, target, fault):
    await site.put("e1", cards=[{"uid": CARD}])
    system.simulator.inject(fault)
    for card in (CARD, OTHER):
        answer = await site.revoke(card)
        assert (answer.status, answer["verdict"]) == (202, "unproven") and answer["targets"][target]["error"]
    assert len(await listed(site, verdict="unproven")) == 2 and await site.events(type="credential.dead") == []
    await site.restart(ready=False)
    system.simulator.faults.clear()
    await site.events(2, type="credential.dead")
    assert not system.lets_in(CARD) and len(await listed(site, verdict="dead")) == 2


async def test_a_paused_target_is_live_and_one_that_left_the_config_unproven(three):
    await three.put("e1", cards=[{"uid": CARD}])
    await three.post("/v1/targets/lobby/pause")
    del three.config["targets"]["records"]
    await three.restart()
    answer = await three.revoke(CARD)
    assert (answer.status, verdicts(answer)) == (207, {"hq": "dead", "lobby": "live", "records": "unproven"})
    lobby = answer["targets"]["lobby"]
    assert (lobby["records"][0]["person"], lobby["error"]["code"]) == ("e1", "paused")


async def test_a_card_that_comes_back_is_live_again_until_it_is_gone(site, system, target):
    assert (await site.revoke(CARD, reason="stolen")).status == 200
    theirs = await system.add("Care Taker", card=CARD)
    if target == "records":  # The others are asked again unprompted, since that is cheap there.
        await site.reconcile(target)
    (event,) = await site.events(1, type="credential.live")
    assert (event["target"], event["data"]["name"]) == (target, "Care Taker")
    await system.remove(theirs)
    await site.events(2, type="credential.dead")


async def test_a_record_that_is_switched_off_or_expired_counts_only_if_the_door_would_open(site):
    lobby = await site.add("lobby")
    await site.start()
    off = [{"enabled": False}] * 2
    await site.systems["lobby"].add("Off", access={"card": [CARD, ""], "accessPoints": off})
    await site.systems["lobby"].add("Expired", access={"card": [OTHER, ""], "validTo": "1700000000"})
    assert [(await site.revoke(card)).status for card in (CARD, OTHER)] == [200, 200]
    lobby.switches.clock_offset_seconds = -20 * 365 * 86400
    assert site.systems["lobby"].lets_in(OTHER)
    assert [(await site.revoke(card)).status for card in (CARD, OTHER)] == [200, 207]


async def test_tonights_list_does_not_bring_back_a_lost_card_until_it_is_released(three):
    await three.put("e1", cards=[{"uid": CARD}], plates=["AA11"])
    await three.revoke(CARD, reason="Lost")
    await three.revoke(CARD)
    await three.revoke(plate="AA11", reason="returned")
    for person_id, spelling in (("e1", CARD), ("e2", CARD[2:])):
        answer = await three.put(person_id, cards=[{"uid": spelling}])
        assert answer["cards"] == [] and "reported lost" in answer["sync"]["warnings"][0]
    assert (await three.post("/v1/people/e1/cards", {"card": CARD})).status == 409
    assert (await three.patch("e1", plates=["AA11"]))["plates"] == ["AA11"]
    assert not any(system.lets_in(CARD) for system in three.systems.values())

    assert (await three.post("/v1/credentials:release", {"card": CARD}))["barred"] is False
    assert not any(system.lets_in(CARD) for system in three.systems.values())
    assert (await three.post("/v1/people/e2/cards", {"card": CARD}, wait=20)).status == 200
    assert all(system.lets_in(CARD) for system in three.systems.values())
    assert await listed(three, state="revoked") == []


async def test_a_check_reads_the_targets_and_changes_nothing(three):
    await three.put("e1", cards=[{"uid": CARD}])
    await three.systems["lobby"].add("Care Taker", card=OTHER)
    await three.simulators["records"].stop()
    await three.until("records", state="down")
    events = await three.events()
    for simulator in three.simulators.values():
        simulator.reset_counters()
    held, unknown = [await three.post("/v1/credentials:check", {"card": card}) for card in (CARD, OTHER)]
    assert (held["state"], held["holder"], held["targets"]["hq"]["records"][0]["person"]) == ("held", "e1", "e1")
    assert (unknown["state"], verdicts(unknown)) == ("unknown", {"hq": "dead", "lobby": "live", "records": "unproven"})
    assert not any(simulator.writes for simulator in three.simulators.values())
    assert (await three.events(), await listed(three)) == (events, [(CARD, None)])


async def test_what_is_no_credential_is_refused(site):
    await site.start()
    for body in ({}, {"card": CARD, "plate": "AA11"}, {"card": "12"}, {"card": 5}, {"card": CARD, "foreign": "drop"}):
        assert (await site.post("/v1/credentials:revoke", body)).status == 422, body
    assert (await site.post("/v1/credentials:release", {"card": CARD})).status == 404


async def test_the_list_has_pages_and_shows_no_pin(site):
    await site.start()
    await site.put("e1", cards=[{"uid": f"04AA000{n}"} for n in range(3)], pin="480913")
    await site.patch("e1", pin=None)
    first = await site.get("/v1/credentials", limit=2)
    assert await listed(site, cursor=first["next_cursor"]) == [("04AA0002", None)]
    assert await listed(site, kind="pin") == [(None, "dead")]


async def test_a_blocked_person_stays_out_whatever_is_written(three):
    await three.put("e1", cards=[{"uid": CARD}])
    assert (await three.post("/v1/people/e1/block", wait=20))["blocked"] is True
    assert not any(system.lets_in(CARD) for system in three.systems.values())
    await three.delete("e1")
    assert ((await three.get("/v1/people/e1")).status, (await three.get("/v1/people"))["items"]) == (404, [])
    assert (await three.put("e1", cards=[{"uid": CARD}], active=True, blocked=False))["blocked"] is True
    assert not any(system.lets_in(CARD) for system in three.systems.values())
    assert (await three.post("/v1/people/e1/unblock", wait=20)).status == 200
    assert all(system.lets_in(CARD) for system in three.systems.values())


async def test_a_card_is_reassigned_only_from_someone_who_may_not_enter(three):
    await three.put("old", cards=[{"uid": CARD}])
    await three.put("new", cards=[{"uid": OTHER}])

    async def add(**more):
        return (await three.post("/v1/people/new/cards", {"card": CARD, **more}, wait=20)).status

    assert await add(reassign=True) == 409
    await three.patch("old", valid_until="2020-01-01T00:00:00Z")
    assert await add() == 409
    assert await add(reassign=True) == 200
    for system in three.systems.values():
        assert {held.name: held.cards for held in await system.people() if held.cards} == {"Mira new": {CARD, OTHER}}
        assert system.lets_in(CARD)


async def test_a_generated_pin_is_nobodys_and_next_to_nobodys(site, monkeypatch):
    await site.add("lobby")
    await site.add("hq")
    await site.start()
    await site.put("e1", pin="10000000")
    await site.patch("e1", pin="10000003")
    await site.systems["lobby"].add("Care Taker", pin="10000006")
    await site.put("e2")
    draws = iter(range(100))
    monkeypatch.setattr("secrets.randbelow", lambda _: next(draws))
    answer = await site.post("/v1/people/e2/pin:generate", wait=20)
    assert (answer.status, answer["pin"]) == (200, "10000008")
    assert all(system.lets_in(pin="10000008") for system in site.systems.values())
    assert "10000008" not in (await site.get("/v1/events")).text
    assert (await site.post("/v1/people/nobody/pin:generate")).status == 404

    assert "qr" not in answer.body
    answer = await site.post("/v1/people/e2/pin:generate", wait=20, qr="true")
    assert len(answer["pin"]) == 10 and all(system.lets_in(pin=answer["pin"]) for system in site.systems.values())
    assert answer["qr"] == segno.make_qr(answer["pin"], error="q").png_data_uri(scale=10)
    assert "qr: none of the person's targets has qr_codes in its config" in answer["sync"]["warnings"]


async def test_a_holder_who_cannot_be_read_leaves_only_their_card_unproven(site):
    hq = await site.add("hq")
    await site.start()
    hq.inject("error", status=500, match=await site.systems["hq"].add("Care Taker", card=CARD))
    assert [(await site.revoke(card)).status for card in (CARD, OTHER)] == [202, 200]
    assert await listed(site, verdict="unproven") == [(CARD, "unproven")]
    assert await site.metric('gateway_credential_check_failing{target="hq"}') == 1
    hq.faults.clear()
    await site.events(1, type="credential.live")


@pytest.mark.parametrize("lost_earlier", [{"cards": []}, {"groups": []}], ids=["the card", "the target"])
async def test_a_node_with_a_slow_clock_takes_no_earlier_answer_for_proof(site, monkeypatch, lost_earlier):
    await site.add("lobby", probe_interval=5)
    await site.start()
    started = time.time()
    await site.put("e1", cards=[{"uid": CARD}])
    before_the_answer = time.time()
    assert (await site.patch("e1", **lost_earlier)).status == 200
    await site.systems["lobby"].add("Care Taker", card=CARD)
    slow_clock = SimpleNamespace(time=lambda: (started + before_the_answer) / 2, monotonic=time.monotonic)
    for module in (credentials, editor):
        monkeypatch.setattr(module, "time", slow_clock)
    assert (await site.revoke(CARD))["verdict"] == "live"
    assert site.systems["lobby"].lets_in(CARD)
