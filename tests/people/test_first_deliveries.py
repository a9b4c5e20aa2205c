"""People who are new in one write share a pattern for their deliveries. Each must still get their own."""

import asyncio

from tests.support.site import eventually, within

CARD, OTHER = "04C7E21B", "04A1B2C3"


def person(card, **fields):
    return {"last_name": "Novak", "groups": ["staff"], "cards": [card]} | fields


async def test_ids_that_look_like_numbers_stay_apart(either_store):
    site, cards = either_store, {"7": CARD, "007": OTHER, "7.0": "05000001", "1e3": "05000002", "null": "05000003"}
    await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await site.batch({person_id: person(card) for person_id, card in cards.items()})
    assert (await site.delete("007")).status == 200
    assert [person_id for person_id, card in cards.items() if not lobby.lets_in(card)] == ["007"]


async def test_a_second_write_in_the_same_commit_builds_on_the_first(either_store):
    site = either_store
    await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await asyncio.gather(site.put("e1", cards=[CARD]), site.put("e1", cards=[OTHER]), site.put("e2"))
    await site.until("lobby", counts={"applied": 2, "pending": 0, "failed": 0})
    (kept,) = (await site.get("/v1/people/e1"))["cards"]
    assert [card for card in (CARD, OTHER) if lobby.lets_in(card)] == [kept["uid"]]


async def test_each_is_removed_at_their_own_end(site):
    await site.add("lobby", keep_expired_days=0)
    lobby = (await site.start()).systems["lobby"]
    await site.batch({"e1": person(CARD), "e2": person(OTHER, valid_until=within(2)), "e3": person("05000001")})

    async def one_is_gone():
        return len(await lobby.people()) == 2

    await eventually(one_is_gone)
    assert lobby.lets_in(CARD) and lobby.lets_in("05000001")


async def test_a_warning_stays_with_the_person_whom_it_is_about(site):
    await site.add("lobby")
    await site.start()
    await site.revoke(OTHER, reason="lost")
    people = {"e1": person(CARD), "e2": person(OTHER), "e3": person("05000001")}
    items = (await site.batch(people, wait=0))["items"]
    assert [OTHER in str(item["sync"]) for item in items] == [False, True, False]
