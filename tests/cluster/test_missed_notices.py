"""A node that may have missed notices reads its targets' standings again, while new notices keep coming."""

import asyncio

from gateway import targets
from gateway.store.notices import Topic


async def test_a_pause_that_comes_during_that_read_is_not_lost(site, monkeypatch):
    await site.add("lobby")
    await site.start()
    read, overtaken = targets.stored_standing, asyncio.Event()

    async def slowly(connection, name):
        monkeypatch.setattr(targets, "stored_standing", read)
        stale = await read(connection, name)
        await site.post("/v1/targets/lobby/pause")
        overtaken.set()
        return stale

    monkeypatch.setattr(targets, "stored_standing", slowly)
    site.server.gateway.database.notices.publish(Topic.MISSED)
    await overtaken.wait()
    assert (await site.put("e1", cards=[{"uid": "04C7E21B"}])).status == 202
    assert not site.systems["lobby"].lets_in("04C7E21B")
