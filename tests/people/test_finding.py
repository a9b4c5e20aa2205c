"""Finding people, cards and events by what an operator has at hand."""

from tests.support.site import eventually

CARD = "04C7E21B"


async def ids(site, **query):
    return [each["id"] for each in (await site.get("/v1/people", **query))["items"]]


async def test_search_and_filters(either_store):
    site = either_store
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[CARD], email="Mira@example.org")
    await site.put("e2", cards=["42:31007", "h10304:7:900"], active=False)
    await site.put("e3", cards=["csn32:4000000000"])
    await site.post("/v1/people/e3/block")
    spellings = {
        "e1": ["04c7e21b", "04:C7:E2:1B", "04 c7 e2 1b", "0080208411", str(0x1BE2C704), "1BE2C704"],
        "e2": ["42:31007", "wiegand26:42:31007", "042/31007", "31007", "2A791F", "7 900", "900", "04231007"],
        "e3": ["4000000000", "EE6B2800"],
    }
    found = {text: await ids(site, q=text) for some in spellings.values() for text in some}
    assert found == {text: [person] for person, some in spellings.items() for text in some}
    assert (await site.get("/v1/people/e2"))["card_texts"] == ["42:31007", "h10304:7:900"]
    assert (await ids(site, active="true"), await ids(site, active="false")) == (["e1"], ["e2", "e3"])
    assert (await ids(site, email="mira@EXAMPLE.org"), await ids(site, email="mira@example")) == (["e1"], [])
    for path, name in (("people", "group"), ("people", "target"), ("events", "target")):
        assert "stafff" in (await site.get(f"/v1/{path}", **{name: "stafff"}))["warnings"][0]


async def test_events_name_a_revoked_cards_last_holder_and_take_a_doors_alias(site):
    await site.add("hq", events=True)
    await site.add("lobby", events=True)
    await site.start()
    await site.put("e1", cards=[CARD])
    assert site.systems["hq"].lets_in(CARD, door=2)
    await site.revoke(CARD, reason="lost")
    assert not site.systems["lobby"].lets_in(CARD)
    (refusal,) = await site.events(1, type="access.denied", target="lobby")
    assert (refusal["person"], refusal["data"]["revoked"]) == ("e1", True)
    (entry,) = await site.events(1, type="access.granted", door="hq/2")
    assert entry["door"] == (await site.get("/v1/doors/hq/2"))["id"] != "2"
    assert await site.events(type="access.granted", door="hq/1") == []
    assert (await site.get("/v1/doors/hq/9")).status == 404


async def test_a_pending_write_is_announced_once_when_it_is_applied_also_after_a_restart(either_store):
    site = either_store
    unit = await site.add("lobby")
    await site.start()
    await site.put("at-once")
    await site.put("later")
    await unit.stop()
    waited, unwaited = await site.put("e1"), await site.put("e2", wait=0)
    card = await site.post("/v1/people/later/cards", {"card": CARD})
    await site.restart(ready=False)
    assert await site.events(type="sync.applied") == []
    await unit.start()
    announced = {e["person"]: e["data"]["request_id"] for e in await site.events(3, type="sync.applied")}
    assert announced == {each["id"]: each.headers["X-Request-Id"] for each in (waited, unwaited, card)}
    await eventually(lambda: site.systems["lobby"].lets_in(CARD))
