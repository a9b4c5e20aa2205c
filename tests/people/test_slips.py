"""Mistakes that are easily made must do no harm, and be undone as easily."""

import asyncio

import pytest

from gateway.events import listener
from tests.support.site import eventually, staff

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"


@pytest.mark.parametrize("target", ["lobby"])
@pytest.mark.parametrize("fault", [None, "drop_reply"])
async def test_a_2n_entry_comes_back_as_it_was(site, system, fault):
    uuid = (await site.put("e1", cards=[{"uid": CARD}], pin="4321")).on("lobby")["remote_id"]
    points = [{"enabled": True, "profiles": "P=1"}, {"enabled": False}]
    await system.update(uuid, callPos=[{"peer": "2246"}], access={"code": ["987654321098"], "accessPoints": points})
    before = (await system.only()).raw
    if fault:
        system.simulator.inject(fault, writes_only=True, count=1)
    await site.patch("e1", groups=[])
    await site.settled()
    assert (await site.sync("e1"))["targets"]["lobby"]["parked_until"]
    assert not any([system.lets_in(CARD), system.lets_in(pin="4321"), system.lets_in(pin="987654321098")])
    assert not system.simulator.can_be_called(uuid)
    await site.restart()
    assert (await site.reconcile("lobby"))["differences"] == []
    assert b"987654321098" not in b"".join(path.read_bytes() for path in site.directory.glob("gateway.db-wal"))
    assert (await site.patch("e1", groups=["staff"])).status == 200
    assert (await system.only()).raw | {"timestamp": 0} == before | {"timestamp": 0}


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_an_operators_memberships_and_cards_come_back_with_the_same_record(site, system, target):
    record = (await site.put("e1", cards=[{"uid": CARD}])).on(target)["remote_id"]
    await system.join(record, await system.add_group("Servers"))
    if target == "hq":
        await system.give(record, f"RawCardCredentialFormat({OTHER},56)")
    before = await system.only()
    await site.group("staff")
    assert not system.lets_in(CARD) and not system.lets_in(OTHER)
    await site.group("staff", (target, "Employees"))
    after = await system.only()
    assert (after.id, after.groups, after.cards) == (before.id, before.groups, before.cards) and system.lets_in(CARD)


@pytest.mark.parametrize("end", ["time", "delete"])
async def test_a_parked_record_goes_in_the_end(site, end):
    await site.add("hq", keep_parked_days=2 / 86400 if end == "time" else 30)
    await site.start()
    system = site.systems["hq"]
    await system.join((await site.put("e1")).on("hq")["remote_id"], await system.add_group("Servers"))
    assert (await site.patch("e1", groups=[])).on("hq")["parked_until"]
    assert (await site.get("/v1/people", target="hq"))["items"] == []
    await (site.delete("e1") if end == "delete" else site.restart())
    await eventually(lambda: not system.simulator.dump()["cardholders"])


async def test_a_read_only_field_that_would_be_taken_for_a_switch_is_refused(site):
    await site.start()
    shown = (await site.put("e1", pin="4321")).body
    for field, value, way in (
        ("has_pin", False, '"pin": null'),
        ("deleted", True, "DELETE"),
        ("blocked", True, "/block"),
    ):
        for method, body in (("PATCH", {field: value}), ("PUT", shown | {field: value})):
            answer = await site.call(method, "/v1/people/e1", body)
            assert (answer.status, answer["errors"][0]["field"]) == (422, field) and way in answer["detail"]
        batch = await site.post("/v1/people:batch", {"items": [{"op": "merge", "id": "e1", "person": {field: value}}]})
        assert batch["counts"]["rejected"] == 1
    assert (await site.patch("e1", id="e2")).status == 422
    assert (await site.call("PATCH", "/v1/people/e1", shown | {"pin": None}))["has_pin"] is False


async def test_pins_cannot_be_guessed_without_limit_or_trace(site):
    site.config["limits"] = {"pin_tries_per_hour": 3}
    await site.start()
    await site.put("e1", pin="4321")

    async def dry_run(*pins):
        items = [{"op": "put", "id": f"x{pin}", "person": {"first_name": "X", "pin": pin}} for pin in pins]
        return await site.post("/v1/people:batch", {"items": items, "dry_run": True})

    many = await dry_run("4320", "4321", "4322", "4323")
    assert many["counts"]["rejected"] == 0 and "not compared" in many["items"][1]["sync"]["warnings"][0]
    assert (await dry_run("4320", "4321", "4322"))["counts"]["rejected"] == 1
    await site.restart()
    assert (await dry_run("4321")).status == 429
    assert [(await site.put("e2", pin="4321")).status for _ in range(4)] == [409, 409, 409, 429]
    assert (await site.patch("e1", pin=None)).status == 200
    assert [(e["actor"], e["data"]["count"]) for e in await site.events(type="pin.tried")] == [("admin", 3)] + [
        ("admin", 1)
    ] * 3


def traces(site):
    stored = b"".join(path.read_bytes() for path in site.directory.glob("gateway.db*")).lower()
    return [word for word in (b"zq1042", b"okafor") if word in stored]


@pytest.mark.parametrize("when", ["at once", "afterwards", "target down"])
async def test_erasing_leaves_nothing_of_the_person_but_their_revoked_card(site, when):
    lobby = await site.add("lobby", events=True)
    await site.start()
    await site.batch(staff(3))
    await site.put("zq1042", last_name="Okafor", email="okafor@example.org", cards=[{"uid": CARD}], pin="4321")
    backup = lobby.snapshot()
    site.systems["lobby"].lets_in(CARD)
    await site.events(1, type="access.granted")
    assert len(traces(site)) == 2
    await {"afterwards": lambda: site.delete("zq1042"), "target down": lobby.stop}.get(when, site.targets)()
    answer = await site.call("DELETE", "/v1/people/zq1042", erase="true")
    assert answer.status == (202 if when == "target down" else 200)
    if when == "target down":
        assert (await site.get("/v1/people/zq1042"))["last_name"] is None
        await lobby.start()
        await site.settled()
    await site.stop()
    assert traces(site) == []
    await site.start()
    (card,) = (await site.get("/v1/credentials", state="revoked"))["items"]
    assert (card["value"], card["last_holder"]) == (CARD, None)
    lobby.restore(backup)
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))


async def test_an_event_that_is_being_logged_does_not_outlast_an_erasure(either_store, monkeypatch):
    site, is_attributed = either_store, asyncio.Event()

    async def slowly(connection, vault, target, events, attribute=listener.attribute):
        await attribute(connection, vault, target, events)
        if any(event.person for event in events):
            is_attributed.set()
            await asyncio.sleep(0.4)

    await site.add("lobby", events=True)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.delete("e1")
    monkeypatch.setattr(listener, "attribute", slowly)
    site.systems["lobby"].lets_in(CARD)
    async with asyncio.timeout(10):
        await is_attributed.wait()
    assert (await site.call("DELETE", "/v1/people/e1", erase="true")).status == 200
    (event,) = await site.events(1, type="access.denied")
    assert event["person"] is None and "last_holder" not in event["data"]


async def test_a_deleted_person_goes_with_the_event_retention(either_store):
    site = either_store
    lobby = await site.add("lobby")
    site.config["events"] = {"retention_days": 0.5 / 86400}
    await site.start()
    await site.put("gone", cards=[{"uid": CARD}])
    await site.put("stuck", cards=[{"uid": OTHER}])
    await site.delete("gone")
    await lobby.stop()
    await site.delete("stuck")

    async def forgotten():
        holders = [item["last_holder"] for item in (await site.get("/v1/credentials"))["items"]]
        return holders == ["stuck", None] and (await site.get("/v1/people/stuck"))["last_name"] is None

    await eventually(forgotten)
    await lobby.start()
    await site.settled()
    assert await site.systems["lobby"].people() == []
    assert [item["last_holder"] for item in (await site.get("/v1/credentials"))["items"]] == [None, None]
