"""Stopping a person, once or again, and letting them back in, leaves no credential working unnoticed."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.site import eventually

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "0A0B0C0D"
WAYS = {
    "block": lambda site: site.post("/v1/people/e1/block", wait=20),
    "active": lambda site: site.patch("e1", active=False),
    "cards": lambda site: site.patch("e1", cards=[]),
    "groups": lambda site: site.patch("e1", groups=[]),
    "start": lambda site: site.patch("e1", valid_from=(datetime.now(UTC) + timedelta(days=3)).isoformat()),
}


async def revoked_live(site, target):
    return (await site.targets())[target]["revoked_live"]


@pytest.mark.parametrize("way", ["block", "active", "start"])
async def test_a_target_that_was_never_granted_is_asked_too(site, way):
    await site.add("hq")
    await site.add("lobby", probe_interval=30)
    await site.start()
    await site.group("office", ("hq", "Employees"))
    await site.systems["lobby"].add("Care Taker", card=CARD)
    await site.put("e1", cards=[{"uid": CARD}], groups=["office"])
    await WAYS[way](site)
    await site.until("lobby", revoked_live=1)
    assert [(each["target"], each["name"]) for each in (await site.sync("e1"))["still_open"]] == [
        ("lobby", "Care Taker")
    ]
    (listed,) = (await site.get("/v1/credentials", verdict="live"))["items"]
    assert (listed["holder"], listed["targets"]["lobby"]["records"][0]["name"]) == ("e1", "Care Taker")
    await site.post("/v1/people/e1/unblock", wait=20)
    assert (await site.patch("e1", active=True, valid_from=None)).status == 200
    assert await revoked_live(site, "lobby") == 0


@pytest.mark.parametrize(
    ("target", "way"), [("hq", "block"), ("hq", "groups"), ("lobby", "active"), ("records", "cards")]
)
async def test_saying_it_again_reads_the_target_again(site, system, target, way):
    await site.put("e1", cards=[{"uid": CARD}])
    backup = system.simulator.snapshot()
    await WAYS[way](site)
    system.simulator.restore(backup)
    assert system.lets_in(CARD)
    await WAYS[way](site)
    if way == "groups":  # The target is no longer theirs, so the reply does not wait long for it.
        await eventually(lambda: not system.lets_in(CARD))
    assert not system.lets_in(CARD)


@pytest.mark.parametrize(
    ("stop", "resume"), [({"active": False}, {"active": True}), ({"groups": []}, {"groups": ["staff"]})]
)
async def test_switching_a_record_on_revives_no_revoked_card_of_an_operators(site, stop, resume):
    await site.add("hq", probe_interval=30)
    await site.start()
    system = site.systems["hq"]
    await site.put("e1", cards=[{"uid": CARD}])
    for card in (OTHER, "0E0E0E0E"):
        await system.give((await system.only()).id, f"RawCardCredentialFormat({card},32)")
    await site.patch("e1", **stop)
    assert (await site.revoke(OTHER, reason="stolen"))["verdict"] == "dead"
    answer = await site.patch("e1", **resume)
    assert (answer.status, system.lets_in(CARD), system.lets_in("0E0E0E0E"), system.lets_in(OTHER)) == (
        200,
        True,
        True,
        False,
    )
    assert OTHER in answer.on("hq")["warnings"][0]


async def test_foreign_remove_reaches_a_record_that_is_switched_off(site):
    await site.add("lobby")
    await site.start()
    system = site.systems["lobby"]
    await system.add("Care Taker", access={"card": [CARD, OTHER], "accessPoints": [{"enabled": False}] * 2})
    assert (await site.revoke(CARD, foreign="remove"))["verdict"] == "dead"
    assert (await system.only()).cards == {OTHER}


async def test_what_a_replaced_unit_said_proves_nothing_about_the_new_one(site):
    unit = await site.add("lobby")
    await site.start()
    assert (await site.revoke(CARD))["verdict"] == "dead"
    await site.stop()
    unit.replace()
    await site.systems["lobby"].add("Care Taker", card=CARD)
    await site.start(ready=False)
    await site.until("lobby", state="down")
    (listed,) = (await site.get("/v1/credentials", verdict="unproven"))["items"]
    assert (listed["verdict"], listed["targets"]["lobby"]["error"]["code"]) == ("unproven", "wrong_device")
