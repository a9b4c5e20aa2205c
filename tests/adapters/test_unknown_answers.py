"""An answer that is empty, partial or of an unknown shape confirms no revocation. The shapes are invented."""

import json
from dataclasses import replace

import pytest

from gateway.port import Link
from tests.support.site import eventually

CARD, OTHER = "04C7E21B", "0A0B0C0D"
LEAVING = {"groups": ["plain"]}


@pytest.fixture
def answering(monkeypatch):
    """Takes a function of the request and the reply's JSON, which gives what is answered instead. None ends that."""
    exchange, changes = Link.exchange, [None]

    async def changed(link, pool, request):
        change = changes[-1]
        reply = await exchange(link, pool, request)
        if change is None or reply.status != 200:
            return reply
        return replace(reply, body=json.dumps(change(request, json.loads(reply.body))).encode())

    monkeypatch.setattr(Link, "exchange", changed)
    return changes.append


def with_value(node, key, value):
    """`...` leaves the key out."""
    if isinstance(node, dict):
        shown = {name: value if name == key else with_value(item, key, value) for name, item in node.items()}
        return {name: item for name, item in shown.items() if item is not ...}
    return [with_value(item, key, value) for item in node] if isinstance(node, list) else node


async def tried(site, target, answer):
    """The status of e1 once the target has confirmed, or the first attempt has ended without that."""
    assert (await answer).status in (200, 202)

    async def outcome():
        state = (await site.sync("e1"))["targets"].get(target, {"status": "gone"})
        return (state["status"] != "pending" or state.get("error")) and state["status"]

    return await eventually(outcome)


@pytest.mark.parametrize(
    ("target", "key", "value", "change"),
    [
        ("hq", "State", 0, {"active": False}),
        ("hq", "State", ..., {"active": False}),
        ("hq", "Groups", None, LEAVING),
        ("hq", "Groups", [{"Id": "1" * 32}], LEAVING),
        ("hq", "Credentials", ..., {"cards": []}),
        ("records", "cards", 0, {"cards": []}),
        ("records", "groups", {"item": [1]}, LEAVING),
        ("records", "groups", ["Employees"], LEAVING),
    ],
)
async def test_a_field_of_an_unknown_shape_is_not_an_empty_one(site, answering, target, key, value, change):
    await site.add(target)
    await site.start()
    await site.group("plain", target)
    await site.put("e1", cards=[{"uid": CARD}], groups=["staff", "plain"])
    answering(lambda _, reply: with_value(reply, key, value))
    assert await tried(site, target, site.patch("e1", wait=0, **change)) == "pending"
    answering(None)
    await site.settled()
    held = await site.systems[target].only()
    assert not (held.active and held.cards and held.groups)


async def test_a_scan_names_a_genetec_cardholder_of_an_unknown_shape(bench_for):
    bench = await bench_for("hq")
    odd, sound = [await bench.system.add(name) for name in ("Odd One", "Sound One")]

    def tamper(request, reply):
        if "Groups" not in request.path:
            return reply
        rows = [row | {"Groups": None} if row["Guid"] == odd else row for row in reply.json()["Rsp"]["Result"]]
        return replace(reply, body=json.dumps({"Rsp": {"Status": "Ok", "Result": rows}}).encode())

    bench.tamper = tamper
    records, unreadable = await bench.scan()
    assert ([record.remote_id for record in records], unreadable) == ([sound], [odd])


async def test_an_empty_genetec_read_does_not_mean_that_the_cardholder_is_gone(site, answering):
    await site.add("hq")
    await site.start()
    holder = (await site.put("e1")).on("hq")["remote_id"]
    await site.systems["hq"].give(holder, f"RawCardCredentialFormat({CARD},32)")
    answering(lambda request, reply: {"Rsp": {"Status": "Ok"}} if request.path.startswith("/entity?") else reply)
    assert (await site.delete("e1", wait=1)).status == 202
    answering(None)
    await site.settled()
    assert not site.systems["hq"].lets_in(CARD)


async def test_a_partial_genetec_listing_is_not_the_whole(site, answering):
    await site.add("hq")
    await site.start()
    await site.systems["hq"].add("By Hand", OTHER)
    partial = {"Rsp": {"Status": "Partial", "Result": []}}
    answering(lambda request, reply: partial if "EntityConfiguration" in request.path else reply)
    assert (await site.post("/v1/targets/hq/reconcile", {}, wait=20)).status != 200


async def test_a_genetec_credential_that_the_account_cannot_see_is_not_taken_for_revoked(site):
    hq, system = await site.add("hq"), site.systems["hq"]
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    hq.hide((await system.only()).raw["Credentials"][0])
    assert await tried(site, "hq", site.patch("e1", cards=[], wait=0)) == "pending" and system.lets_in(CARD)
    assert "partition" in (await site.sync("e1"))["targets"]["hq"]["error"]["message"]
    assert (await site.revoke(CARD, wait=0.5))["verdict"] == "unproven"
    assert (await site.patch("e1", active=False)).status == 200 and not system.lets_in(CARD)
    assert "cannot see" in str((await site.patch("e1", active=True, wait=2)).on("hq"))
