"""The access map, a dry run and a new PIN must not say "no" or "nobody" where someone gets in."""

from datetime import UTC, datetime, timedelta

import pytest

CARD = "04C7E21B"


async def at_door(site, name, **query):
    return next(each for each in (await site.get("/v1/people/mira/access", **query))["items"] if each["name"] == name)


@pytest.mark.parametrize("name", ["hq", "lobby"])
async def test_a_card_in_a_hand_made_record_counts_where_the_person_has_no_grant(site, name):
    await site.add(name)
    await site.start()
    await site.systems[name].add("Old Record", CARD)
    await site.put("mira", groups=[], cards=[{"uid": CARD}])
    assert site.systems[name].lets_in(CARD)
    door = (await site.get("/v1/people/mira/access"))["items"][0]
    assert door["allowed"] and "Old Record" in door["reasons"][0]


async def test_a_cardholder_who_is_hidden_is_not_said_to_be_kept_out(site):
    hq = await site.add("hq")
    await site.start()
    hq.hide((await site.put("mira", pin="480912")).on("hq")["remote_id"])
    assert site.systems["hq"].lets_in(pin="480912")
    assert (await at_door(site, "Front door"))["allowed"] is None


async def test_a_grant_that_is_newer_than_the_kept_rules_is_not_a_no(site, monkeypatch):
    monkeypatch.setattr("gateway.services.access_map._QUICK", 0)
    await site.add("hq")
    await site.start()
    await site.group("staff", "hq")
    await site.put("mira", cards=[{"uid": CARD}])
    before = await site.get("/v1/people/mira/access")
    assert {each["allowed"] for each in before["items"]} == {False}
    await site.group("staff", {"target": "hq", "doors": ["1"]})
    assert site.systems["hq"].lets_in(CARD)
    assert (await at_door(site, "Front door"))["allowed"] is None
    assert (await site.get("/v1/people/mira/access"))["read_at"] == before["read_at"]
    assert (await at_door(site, "Front door", fresh="true"))["allowed"]


@pytest.mark.parametrize(
    ("dated", "edge", "days", "losing"),
    [
        ("other", "valid_until", -1, 1),
        ("other", "valid_from", 1, 1),
        ("other", "valid_until", 1, 1),
        ("other", "valid_from", -1, 0),
        ("staff", "valid_until", -1, 0),
    ],
)
async def test_a_dry_run_goes_by_the_dates_of_memberships(site, dated, edge, days, losing):
    await site.add("lobby")
    await site.start()
    await site.group("other", "lobby")
    dates = {dated: {edge: (datetime.now(UTC) + timedelta(days=days)).isoformat()}}
    await site.put("mira", groups=sorted({"staff", dated}), group_validity=dates)
    impact = (await site.call("PUT", "/v1/groups/staff", {"grants": []}, dry_run="true"))["impact"]
    assert (impact["members"], impact["losing"]) == (1, losing)


async def test_a_visitors_pin_opens_no_door_that_was_not_granted(site, monkeypatch):
    await site.add("lobby")
    await site.add("vault", "2n")
    await site.start()
    await site.group("guests", "lobby")
    await site.systems["vault"].add("Care Taker", pin="10000000")
    draws = iter(range(100))
    monkeypatch.setattr("secrets.randbelow", lambda _: next(draws))
    until = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    answer = await site.post(
        "/v1/visitors", {"last_name": "Varga", "groups": ["guests"], "valid_until": until}, wait=20
    )
    assert [system.lets_in(pin=answer["pin"]) for system in site.systems.values()] == [True, False]
