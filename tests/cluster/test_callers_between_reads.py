"""A caller may commit between two statements of a target's job on PostgreSQL. No doubt may get lost in that gap."""

import asyncio

import pytest

from gateway.store import credentials, revocations
from tests.cluster.test_nodes import CARD
from tests.support.site import eventually

PIN = "480912"


@pytest.fixture
async def site(site, new_postgresql_store):
    """Two units, of which the second has a group of its own, so that its people's writes touch no row of the first."""
    site.config["database"] = new_postgresql_store()
    await site.add("a", "2n")
    await site.add("b", "2n")
    await site.start()
    await site.group("only-b", "b")
    return site


def after_the_next(monkeypatch, module, name, key, write):
    """Runs `write` right after a job has next read `key` by that function. Returns a future for its answer."""
    read, answered = getattr(module, name), asyncio.get_running_loop().create_future()

    async def call():
        answered.set_result(await write())

    async def interrupted(connection, keys):
        found = await read(connection, keys)
        is_in_a_job = connection.sync_connection.connection.driver_connection.is_in_transaction()
        if is_in_a_job and any(each.startswith(key) for each in keys):
            monkeypatch.setattr(module, name, read)
            await asyncio.wait([asyncio.create_task(call())], timeout=1)  # It must wait if the job has the write lock.
        return found

    monkeypatch.setattr(module, name, interrupted)
    return answered


async def take_away_while_a_is_paused(site, **nothing):
    await site.post("/v1/targets/a/pause")
    assert (await site.patch("e1", **nothing)).on("b")["status"] == "applied"


async def test_a_pin_that_its_next_holder_loses_while_it_is_claimed_is_still_searched_for(site, monkeypatch):
    await site.put("e1", pin=PIN)
    await site.systems["a"].add("Care Taker", pin=PIN)
    await take_away_while_a_is_paused(site, pin=None)
    assert (await site.put("e2", groups=["only-b"], pin=PIN)).status == 200
    lost = after_the_next(monkeypatch, revocations, "load", "pin:", lambda: site.patch("e2", pin=None, wait=0))
    await site.post("/v1/targets/a/resume")
    await eventually(lost.done)
    await site.settled()
    assert site.systems["a"].lets_in(pin=PIN)
    sync = await site.sync("e2")
    assert (sync["status"], [each["name"] for each in sync["still_open"]]) == ("partial", ["Care Taker"])


async def test_a_card_that_is_issued_again_while_its_sighting_is_stored_is_still_sighted(site, monkeypatch):
    await site.put("e1", cards=[{"uid": CARD}])
    await site.systems["a"].add("Care Taker", card=CARD)
    await take_away_while_a_is_paused(site, cards=[])
    issued = after_the_next(
        monkeypatch, credentials, "holdings", "card:", lambda: site.put("e2", groups=["only-b"], cards=[{"uid": CARD}])
    )
    await site.post("/v1/targets/a/resume")
    await eventually(issued.done)
    await site.settled()
    assert site.systems["a"].lets_in(CARD)
    assert ["Care Taker" in warning for warning in (await site.sync("e2")).get("warnings", ())] == [True]
