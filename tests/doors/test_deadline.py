"""A door command leaves promptly and once, or not at all."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from tests.doors.test_doors import door
from tests.guards.test_store import _locks
from tests.support.site import eventually

UNLOCK = "/v1/doors/lobby/1/unlock"


@pytest.fixture
async def lobby(site):
    simulator = await site.add("lobby")
    await site.start()
    return simulator


async def test_a_locked_store_neither_stops_a_key_nor_lets_it_open_twice(site, lobby):
    async def unlock(key):
        return await site.post(UNLOCK, headers={"Idempotency-Key": key})

    await unlock("earlier")
    await site.restart()
    with closing(sqlite3.connect(site.directory / "gateway.db", isolation_level=None, timeout=0)) as other:
        await eventually(lambda: _locks(other))
        assert "Idempotency-Replayed" in (await unlock("earlier")).headers
        assert {answer.status for answer in await asyncio.gather(*map(unlock, "kkk"))} in ({200}, {200, 409})
        assert "Idempotency-Replayed" in (await unlock("k")).headers
        assert (await site.post("/v1/doors/lobby/1/relock", headers={"Idempotency-Key": "r"})).status == 200
    await site.restart()
    assert "Idempotency-Replayed" in (await unlock("k")).headers
    assert door(lobby)[0] == 2


@pytest.mark.parametrize(
    ("command", "body", "slow"),
    [("unlock", {}, "switch/caps"), ("unlock", {"seconds": 9}, "switch/status"), ("relock", None, "switch/caps")],
)
async def test_nothing_is_sent_for_a_caller_who_has_gone(site, lobby, command, body, slow):
    lobby.reset_counters()
    held, released, serve = asyncio.Event(), asyncio.Event(), lobby._serve

    async def held_back(request, *rest):
        if slow in request.path:
            held.set()
            await released.wait()
        return await serve(request, *rest)

    lobby._serve = held_back
    asking = asyncio.create_task(site.post(f"/v1/doors/lobby/1/{command}", body))
    await held.wait()
    asking.cancel()
    await asyncio.gather(asking, return_exceptions=True)
    await site.get("/healthz")  # By its answer the gateway has seen the other connection close.
    released.set()
    (event,) = await site.events(1, type=f"door.{command}_requested")
    assert ("had gone" in event["data"]["message"], lobby.writes) == (True, 0)


async def test_the_deadline_holds_up_to_the_write(site, lobby, monkeypatch):
    monkeypatch.setattr("gateway.services.doors._SEND_WITHIN", 0.3)
    lobby.inject("latency", latency_ms=400, match="switch/status")
    assert ((await site.post(UNLOCK, {"seconds": 9})).status, door(lobby)) == (503, (0, False))
