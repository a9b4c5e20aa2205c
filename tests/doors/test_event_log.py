"""Reading the log: by cursor, as a stream, and through webhooks."""

import asyncio
import base64
import json
import socket

import pytest
from aiohttp import web
from standardwebhooks import Webhook

from gateway.api.routing import STREAMS
from gateway.model.events import Event
from tests.support.site import ADMIN_KEY, eventually, staff

SECRET = "whsec_" + base64.b64encode(b"0123456789abcdef0123456789abcdef").decode()


async def frames(response, count):
    found = []
    while len(found) < count:
        frame = (await response.content.readuntil(b"\n\n")).decode()
        found += [json.loads(line[6:]) for line in frame.splitlines() if line.startswith("data: ")]
    return found


def stream(site, query="", **headers):
    return site.session.get(
        f"{site.url}/v1/events/stream{query}", headers={"Authorization": f"Bearer {ADMIN_KEY}", **headers}
    )


async def test_changes_are_the_audit_trail_and_can_be_filtered(either_store):
    site = either_store
    await site.add("lobby")
    await site.start()
    await site.put("e1", pin="480913")
    await site.put("e2")
    await site.delete("e1")
    await site.post("/v1/doors/lobby/1/unlock")
    log = await site.events(type="person.*,group.updated,door.*")
    assert [(e["type"], e["person"], e["actor"]) for e in log[:4]] == [
        ("group.updated", None, "admin"),
        ("person.updated", "e1", "admin"),
        ("person.updated", "e2", "admin"),
        ("person.deleted", "e1", "admin"),
    ]
    assert "pin" in log[1]["data"]["changed"] and "480913" not in str(log)
    assert await site.events(person="e1") == [log[1], log[3]]
    assert await site.events(target="lobby", door="1") == log[4:]
    assert await site.events(since=log[2]["time"], until=log[3]["time"]) == log[2:3]
    page = await site.get("/v1/events", after=log[0]["id"], limit=2)
    assert page["items"] + await site.events(after=page["next_cursor"]) == log[1:]
    assert (await site.get("/v1/events", order="desc", limit=1))["items"] == log[4:]
    assert (await site.get("/v1/events", type="door.openned")).status == 422
    assert (await site.get("/v1/events", target="lobby", door="garage/1")).status == 422


async def test_retention_drops_old_events_and_tells_a_reader_who_missed_them(site):
    site.config["events"] = {"retention_days": 0.3 / 86400}
    await site.start()
    await site.batch(staff(3))
    await eventually(lambda: _is_empty(site))
    assert [event["type"] for event in await site.events(after=1)] == ["events.gap"]
    site.config["events"] = {}
    await site.restart()
    await site.put("e1")
    assert [event["id"] for event in await site.events()] == [5]


async def _is_empty(site):
    return not await site.events()


async def test_the_stream_is_live_resumes_and_has_a_heartbeat(site):
    site.config["events"] = {"heartbeat": 0.1}
    await site.start()
    async with stream(site, "?type=person.updated") as response:
        assert [await response.content.readuntil(b"\n\n") for _ in range(2)] == [b": heartbeat\n\n"] * 2
        await site.put("e1")
        (first,) = await frames(response, 1)
    await site.batch(staff(250))
    async with stream(site, **{"Last-Event-ID": str(first["id"])}) as response:
        assert [event["person"] for event in await frames(response, 250)] == list(staff(250))
        await site.stop()
        await response.read()  # A stop ends the stream, and does not wait for it.


async def test_a_reader_that_stops_reading_is_dropped(site):
    site.config |= {"events": {"heartbeat": 0.2}, "limits": {"streams": 1}}
    await site.start()
    with socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", int(site.url.rpartition(":")[2])))
        reader.sendall(
            f"GET /v1/events/stream?after=0 HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ADMIN_KEY}\r\n\r\n".encode()
        )
        await eventually(lambda: site.server.app[STREAMS])
        assert (await site.get("/v1/events/stream")).status == 503
        await site.server.gateway.database.log(*[Event("door.opened", data={"padding": "x" * 10_000})] * 1000)
        await eventually(lambda: not site.server.app[STREAMS])


@pytest.fixture
async def receiver(aiohttp_server):
    class Receiver:
        def __init__(self):
            self.accepted, self.refusals, self.diverted, self.ids = [], [], 0, set()

        async def hook(self, request):
            event = Webhook(SECRET).verify(await request.read(), dict(request.headers))
            self.ids.add(request.headers["webhook-id"])
            if self.refusals:
                return web.Response(status=self.refusals.pop(0), headers={"Location": "/elsewhere"})
            self.accepted.append(event["person"])
            return web.Response(status=204)

        async def elsewhere(self, _):
            self.diverted += 1
            return web.Response()

    receiver, app = Receiver(), web.Application()
    app.add_routes([web.post("/hook", receiver.hook), web.route("*", "/elsewhere", receiver.elsewhere)])
    receiver.url = str((await aiohttp_server(app)).make_url("/hook"))
    return receiver


async def test_webhooks_are_signed_and_arrive_in_order_across_failures_and_restarts(either_store, receiver):
    site = either_store
    site.config["webhooks"] = {"siem": {"url": receiver.url, "secret": SECRET, "types": ["person.*"]}}
    await site.start()
    receiver.refusals = [500, 307]
    await site.batch(staff(5))
    await eventually(lambda: len(receiver.accepted) == 5)
    await eventually(lambda: _backlog_is(site, 0))
    receiver.refusals = [503] * 1000
    await site.batch(staff(5, start=5))
    assert await _backlog_is(site, 5)
    await site.stop()
    await asyncio.sleep(0.05)
    receiver.refusals = []
    await site.start()
    await eventually(lambda: len(receiver.accepted) == 10)
    assert (receiver.accepted, receiver.diverted, len(receiver.ids)) == (list(staff(10)), 0, 10)


async def test_an_event_that_a_webhook_never_accepts_can_be_skipped(site, receiver):
    site.config["webhooks"] = {"siem": {"url": receiver.url, "secret": SECRET, "types": ["person.*"]}}
    await site.start()
    receiver.refusals = [400] * 1000
    await site.batch(staff(2))
    (stuck,) = (await site.get("/v1/webhooks"))["items"]
    skip = {"event": stuck["next_event"]["id"]}
    assert (await site.post("/v1/webhooks/siem/skip", skip))["backlog"] == 1
    assert (await site.post("/v1/webhooks/siem/skip", skip)).status == 409
    refused = len(receiver.refusals)
    await eventually(lambda: len(receiver.refusals) < refused - 1)  # By now no attempt at the first is under way.
    receiver.refusals = []
    assert await eventually(lambda: receiver.accepted) == list(staff(2))[1:] and await site.events(
        1, type="webhook.skipped"
    )


async def _backlog_is(site, count):
    return await site.metric('gateway_webhook_backlog{webhook="siem"}') == count
