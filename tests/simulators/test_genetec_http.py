"""The Genetec simulator's HTTP: logon, renderings, limits and the event stream."""

import asyncio
import json
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import aiohttp
import pytest
from yarl import URL

from simulators.base import self_signed
from simulators.genetec import GenetecSimulator, GenetecSwitches
from simulators.genetec.seed import (
    ALARM,
    FRONT_DOOR,
    LOADING_DOCK,
)
from tests.simulators.test_genetec_support import HEADERS, Client, connected


async def fetch(sdk: Client, path: str = "", **headers: str) -> tuple[aiohttp.ClientResponse, str]:
    async with sdk.http.get(sdk.url(path), headers=HEADERS | headers, allow_redirects=False) as response:
        return response, await response.text()


async def stream_url(sdk: Client) -> URL:
    redirect, _ = await fetch(sdk, "events")
    assert redirect.status == 301
    return URL(redirect.headers["Location"])


async def listen(sdk: Client, q: str) -> aiohttp.ClientResponse:
    await sdk.ok("GET", "events/subscribe", q)
    return await sdk.http.get(await stream_url(sdk), headers=HEADERS)


async def received(sdk: Client, stream: aiohttp.ClientResponse) -> list[Any]:
    """Close the stream from the server's side, and give the JSON parts that it carried."""
    await sdk.ok("POST", f"events/closeconnection/{stream.headers['ConnectionId']}")
    parts = (await stream.read()).decode().split("--GENETECBOUNDARY\r\n")
    return [json.loads(part.partition("\r\n")[2]) for part in parts if part.startswith("Content-type: text/json")]


async def test_logon(sdk: Client) -> None:
    async with sdk.http.get(sdk.url("")) as anonymous:
        assert anonymous.status == 401
    assert (await fetch(sdk, Authorization="Basic ZGVtbzpkZW1v"))[0].status == 403  # no application id
    async with sdk.http.get(f"{sdk.sim.origin}/webSdk/", headers=HEADERS) as ping:
        assert await ping.text() == '{"Rsp":{"Status":"Ok"}}'
        assert (ping.headers["Server"], ping.headers["Transfer-Encoding"]) == ("Microsoft-HTTPAPI/2.0", "chunked")
    sdk.switches.application_licensed = False
    assert (await fetch(sdk))[0].status == 403


async def test_missing_privilege_and_wrong_clock() -> None:
    async with connected(GenetecSwitches.alternate(may_write=False, clock_offset_seconds=3600)) as sdk:
        assert await sdk.error("entity=NewEntity(Cardholder)") == "UnsufficientPrivilege"
        assert await sdk.error(f"Open({FRONT_DOOR})", path="action") == "UnsufficientPrivilege"
        assert await sdk.read(FRONT_DOOR, "Name") == "Front door"
        date = parsedate_to_datetime((await fetch(sdk))[0].headers["Date"])
        assert (date - datetime.now(UTC)).total_seconds() == pytest.approx(3600, abs=5)


async def test_only_text_json_gives_current_json(sdk: Client) -> None:
    assert (await fetch(sdk, Accept="application/json"))[1] == '{"rsp":{"status":"ok"}}'
    assert '<rsp status="ok">' in (await fetch(sdk, Accept="*/*"))[1]
    assert "<WebSdk><Rsp><Status>Ok<" in (await fetch(sdk, Accept="text/xml"))[1]
    _, failure = await fetch(sdk, "entity", Accept="application/json")
    assert json.loads(failure)["rsp"]["error"]["code"] == "InvalidOperation"


async def test_url_limit_and_missing_length(sdk: Client) -> None:
    assert (await fetch(sdk, "entity?q=" + "x" * 17000))[0].status == 414
    reader, writer = await asyncio.open_connection("127.0.0.1", sdk.sim.port)
    writer.write(b"POST /WebSdk/entity?q=x HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
    assert b" 411 " in await reader.readline()
    writer.close()


async def test_unencoded_plus_and_ampersand_lose_text(sdk: Client) -> None:
    await sdk.ok("POST", f"entity?q=entity={ALARM},Name=1+1&2")
    assert await sdk.read(ALARM, "Name") == "1 1"
    assert sdk.sim.counters()["by_route"] == {"POST entity": 1, "GET entity": 1}


async def test_the_stream_carries_what_was_subscribed() -> None:
    async with connected(serial=True) as sdk:
        person, _ = await sdk.employee()
        q = f"event(Door,AccessGranted),event(Door,AccessRefused),event({person},CardholderAccessGranted)"
        stream = await listen(sdk, f"{q},event(Door,DoorUnlock)")
        await sdk.ok("GET", "events/unsubscribe", "event(Door,DoorUnlock)")
        assert (stream.version, stream.url.port) == ((1, 0), sdk.sim.stream_port)
        assert stream.headers["Content-type"] == "multipart/mixed; boundary=--GENETECBOUNDARY"
        await sdk.present()
        await sdk.present(pin="1")
        await sdk.control("door-event", door=2, event="DoorSang")
        events = [part["Rsp"]["Result"] for part in await received(sdk, stream)]
        assert [(event["EventType"], event["SourceGuid"]) for event in events] == [
            ("AccessGranted", FRONT_DOOR),
            ("CardholderAccessGranted", person),
            ("DoorSang", LOADING_DOCK),
        ]


async def test_the_legacy_stream() -> None:
    async with connected(GenetecSwitches.alternate()) as sdk:
        person, _ = await sdk.employee()
        await sdk.post(f"entity={person},Status.Deactivate()")
        await sdk.ok("GET", "events/subscribe", "event(Door,AccessRefused)")
        await sdk.present()
        stream = await listen(sdk, "event(Door,DoorOpen)")
        sdk.sim.raise_door_event(sdk.sim.add_door("Added later"), "opened")
        (replayed,) = [part["event"] for part in await received(sdk, stream)]
        assert (replayed["EventType"], replayed["CardholderGuid"]) == ("AccessInactivePerson", person.replace("-", ""))
        assert await sdk.read(replayed["SourceGuid"], "Door") == FRONT_DOOR


async def test_an_idle_session_takes_its_stream_and_subscriptions(sdk: Client) -> None:
    sdk.switches.keep_alive_seconds = 0.02
    stream = await listen(sdk, f"event({FRONT_DOOR},DoorOpen)")
    assert await sdk.ok("GET", "events/subscribed") == [{"EventType": "DoorOpen", "Entities": [FRONT_DOOR]}]
    keep_alive = b"--GENETECBOUNDARY\r\nContent-type: text/plain\r\n\r\nKeepAlive\r\n"
    assert await stream.content.readexactly(2 * len(keep_alive)) == 2 * keep_alive
    sdk.switches.session_idle_seconds = 0.01
    await stream.read()
    assert await sdk.ok("GET", "events/subscribed") == []


async def test_the_stream_port_needs_logon_and_obeys_faults(sdk: Client) -> None:
    url = await stream_url(sdk)
    async with sdk.http.get(sdk.url("events"), headers=HEADERS) as followed_without_authorization:
        assert followed_without_authorization.status == 401
    for fault, status in [("error", 503), ("garbage", 200)]:
        sdk.sim.inject(fault, match="streaming", count=1)
        async with sdk.http.get(url, headers=HEADERS) as struck:
            assert (struck.status, (await struck.read())[:6]) == (status, b"<html>")
    stream = await sdk.http.get(url, headers=HEADERS)
    assert sdk.sim.open_streams == 1
    await sdk.control("drop-listeners")
    await stream.read()
    await sdk.control("switches", sdk_connections=1, stream_takes_connection=True)
    async with sdk.http.get(url, headers=HEADERS) as unlicensed:
        assert unlicensed.status == 403
    await sdk.sim.stop()
    with pytest.raises(aiohttp.ClientConnectionError):
        await sdk.http.get(url, headers=HEADERS)


async def test_the_stream_uses_tls_too(tmp_path: Path) -> None:
    sim, certificate = GenetecSimulator(), self_signed(tmp_path)
    await sim.start(tls=certificate.server_context())
    pinned = aiohttp.Fingerprint(bytes.fromhex(certificate.fingerprint.removeprefix("sha256:")))
    try:
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=pinned)) as http:
            sdk = Client(sim, http)
            stream = await listen(sdk, "event(Door,DoorOpen)")
            sim.raise_door_event(1, "opened")
            assert (stream.url.scheme, len(await received(sdk, stream))) == ("https", 1)
    finally:
        await sim.stop()
