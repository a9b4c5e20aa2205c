"""A batch of people who are new to a unit takes a shorter way, which must end where the long one does."""

import asyncio
from dataclasses import fields, replace

import pytest

from gateway.delivery import newcomers
from gateway.model.deliveries import Delivery
from gateway.model.doubt import Spoken
from gateway.model.errors import Code, Failure
from gateway.model.terms import Terms
from gateway.store import deliveries

CARD = "04C7E21B"


@pytest.fixture
def taken_whole(monkeypatch):
    """The ids of those who were claimed as newcomers."""
    ids, take = [], newcomers.take

    async def noting(*arguments):
        if new := await take(*arguments):
            ids.extend(new.crowd.ids)
        return new

    monkeypatch.setattr(newcomers, "take", noting)
    return ids


def staff(*cards):
    return {f"e{n}": {"last_name": f"N{n}", "groups": ["staff"], "cards": [card]} for n, card in enumerate(cards, 1)}


async def stored(site, person_id):
    async with site.server.gateway.database.reading() as connection:
        (delivery,) = await deliveries.of_people(connection, [person_id])
        assert await deliveries.of_records(connection, "lobby", [delivery.remote_id]) == [delivery]
    return replace(delivery, person_id="", revision=0, remote_id=None)


def hold_the_next_write(simulator):
    """Returns an event that says it has come, and one that lets it go on."""
    arrived, released, serve = asyncio.Event(), asyncio.Event(), simulator._serve

    async def held_back(request, *rest):
        if simulator.is_write(request):
            simulator._serve = serve
            arrived.set()
            await released.wait()
        return await serve(request, *rest)

    simulator._serve = held_back
    return arrived, released


@pytest.mark.usefixtures("either_store")
async def test_both_ways_store_the_same(site, taken_whole, monkeypatch):
    await site.add("lobby")
    await site.start()
    for person_id, card in (("short", CARD), ("long", "05000002")):
        assert (await site.put(person_id, cards=[card], valid_until="2036-01-01T00:00:00Z")).status == 200
        assert site.systems["lobby"].lets_in(card)
        monkeypatch.setattr(newcomers, "take", lambda *_: asyncio.sleep(0))
    assert taken_whole == ["short"]
    assert await stored(site, "short") == await stored(site, "long")
    await site.until("lobby", counts={"applied": 2, "pending": 0, "failed": 0})


@pytest.mark.usefixtures("either_store")
async def test_a_change_while_the_batch_is_under_way_is_not_confirmed_by_it(site, taken_whole):
    unit = await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    arrived, released = hold_the_next_write(unit)
    await site.batch(staff(CARD, "05000002", "05000003", "05000004"), wait=0)
    await arrived.wait()
    await site.patch("e1", cards=[], wait=0)
    await site.patch("e2", cards=["05000002", "05000005"], wait=0)
    await site.delete("e3", wait=0)
    released.set()
    await site.until("lobby", counts={"applied": 3, "pending": 0, "failed": 0})
    assert taken_whole == ["e1", "e2", "e3", "e4"]
    assert [lobby.lets_in(card) for card in (CARD, "05000005", "05000003", "05000004")] == [False, True, False, True]
    assert len(await lobby.people()) == 3


async def test_a_hand_made_record_with_a_newcomers_card_is_named(site, taken_whole):
    await site.add("lobby")
    await site.start()
    await site.systems["lobby"].add("Caretaker", CARD)
    first, second = (await site.batch(staff(CARD, "05000002")))["items"]
    assert taken_whole == ["e1", "e2"]
    assert "Caretaker" in str(first["sync"]) and "Caretaker" not in str(second["sync"])


def test_any_one_detail_of_a_delivery_is_stored():
    details = {
        "groups": ("Employees",), "error": Failure(Code.TIMEOUT, "slow"), "warnings": ("name: cut",),
        "memo": {"a": "b"}, "kept_until": 1.5, "set_aside": "00", "known_as": "Mira", "spoken": Spoken(1.5),
        "left_open": ("card",), "terms": Terms(call=True), "lapsed": ("hours",),
    }  # fmt: skip
    columns = {*deliveries.deliveries.columns.keys()}
    assert {each.name for each in fields(Delivery)} - columns - {"retired"} == details.keys()
    for name, value in details.items():
        delivery = Delivery("e1", "lobby", **{name: value})
        assert deliveries.from_row(deliveries._to_row(delivery)) == delivery
