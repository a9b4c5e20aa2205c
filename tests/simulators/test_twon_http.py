"""The 2N simulator's authentication, envelope and parameters."""

import json
import time
from pathlib import Path

import aiohttp
import pytest
from py2n import Py2NConnectionData, Py2NDevice

from simulators.base import self_signed
from simulators.twon import TwoNSimulator, TwoNSwitches
from tests.simulators.test_twon_support import MIRA, Unit, running, signed

STATUS = "/api/system/status"
BASIC = {"Authorization": "Basic ZGVtbzpkZW1v"}


async def status_of(unit: Unit, headers: dict[str, str], path: str = STATUS) -> int:
    async with unit.http.get(path, headers=headers) as reply:
        return reply.status


async def test_digest_alone_is_offered_and_basic_is_the_wrong_method() -> None:
    async with running() as unit:
        reply = await unit.http.get(STATUS)
        (challenge,) = reply.headers.getall("WWW-Authenticate")
        assert (reply.status, reply.headers["Content-Type"]) == (401, "application/json")
        assert await reply.json() == {"success": False, "error": {"code": 9, "description": "authorization required"}}
        assert challenge.startswith('Digest realm="HTTP API (1/00000004)", nonce="')
        assert challenge.endswith('qop="auth"')
        reply = await unit.http.get(STATUS, headers=BASIC)
        assert (reply.status, (await reply.json())["error"]["code"]) == (200, 8)


async def test_basic_is_offered_first_and_a_service_can_go_without() -> None:
    async with running(auth="basic+digest", service_auth={"switch": "none"}) as unit:
        offers = (await unit.http.get(STATUS)).headers.getall("WWW-Authenticate")
        assert [offer.split()[0] for offer in offers] == ["Basic", "Digest"]
        assert (await (await unit.http.get(STATUS, headers=BASIC)).json())["success"]
        assert await status_of(unit, {"Authorization": "Basic ZGVtbzpub3Bl"}) == 401
        assert await status_of(unit, {}, "/api/switch/caps") == 200


async def test_wrong_passwords_are_counted_and_can_lock_the_account() -> None:
    async with running(lock_account_after=2) as unit:
        challenge = await unit.challenge()
        assert await status_of(unit, signed(challenge, "GET", STATUS, password="nope")) == 401
        assert await status_of(unit, signed(challenge, "GET", STATUS)) == 200
        assert unit.sim.dump()["failed_logins"] == 1
        for _ in range(2):
            await status_of(unit, signed(challenge, "GET", STATUS, password="nope"))
        assert await status_of(unit, signed(challenge, "GET", STATUS)) == 401


@pytest.mark.parametrize("report_stale", [True, False])
@pytest.mark.parametrize("ending", ["expire", "reboot", "age"])
async def test_a_dead_nonce_is_no_failed_login(ending: str, report_stale: bool) -> None:
    async with running(report_stale=report_stale) as unit:
        challenge = await unit.challenge()
        await (unit.control("switches", nonce_seconds=0) if ending == "age" else unit.control(ending))
        reply = await unit.http.get(STATUS, headers=signed(challenge, "GET", STATUS))
        assert reply.status == 401
        assert ("stale=true" in reply.headers["WWW-Authenticate"]) is report_stale
        assert unit.sim.dump()["failed_logins"] == 0


@pytest.mark.parametrize(
    ("checking", "statuses"),
    [("unchecked", [200, 200, 200]), ("unique", [200, 401, 200]), ("increasing", [200, 401, 401])],
)
async def test_nonce_counts(checking: str, statuses: list[int]) -> None:
    async with running(nonce_count=checking) as unit:
        challenge = await unit.challenge()
        assert [await status_of(unit, signed(challenge, "GET", STATUS, nc=nc)) for nc in (2, 2, 1)] == statuses


async def test_the_signed_uri_may_lack_the_query_but_not_name_another_path() -> None:
    async with running() as unit:
        challenge, path = await unit.challenge(), "/api/switch/caps?switch=1"
        uris = [path, "/api/switch/caps", STATUS]
        assert [await status_of(unit, signed(challenge, "GET", uri), path) for uri in uris] == [200, 200, 401]


async def test_a_challenge_serves_one_realm_and_its_opaque_must_come_back() -> None:
    async with running(realm_per_service=True, opaque=True) as unit:
        challenge = await unit.challenge()
        assert await status_of(unit, signed(challenge, "GET", STATUS)) == 200
        assert await status_of(unit, signed(challenge, "GET", "/api/io/caps"), "/api/io/caps") == 401
        assert await status_of(unit, signed(challenge.partition(", opaque")[0], "GET", STATUS)) == 401


@pytest.mark.parametrize("algorithm", [None, "MD5", "MD5-sess", "SHA-256"])
async def test_aiohttps_own_digest_client_gets_in(algorithm: str | None) -> None:
    async with running(algorithm=algorithm, opaque=True, nonce_count="increasing") as unit:
        digest = [aiohttp.DigestAuthMiddleware("demo", "demo")]
        for _ in range(2):
            reply = await unit.http.get("/api/log/subscribe", params={"filter": "A b,C"}, middlewares=digest)
            assert (await reply.json())["success"]
        assert unit.sim.dump()["challenges"] == 1


async def test_refusals_come_with_http_200() -> None:
    async with running(disabled_services={"io"}, privileges={"switch_control", "system_monitoring"}) as unit:
        assert await unit.error("camera/caps") == (1, None)
        assert await unit.error("no/such") == (2, None)
        assert await unit.error("dir/create", "POST", json={}) == (3, None)
        assert await unit.error("io/caps") == (4, None)
        assert await unit.error("dir/query", "POST", json={}) == (10, None)
        assert await unit.error("switch/ctrl?switch=1") == (11, "action")
        assert await unit.error("switch/ctrl?switch=9&action=on") == (12, "switch")
        assert await unit.error("switch/status", "POST") == (14, None)
        await unit.control("refuse", function="system/caps", code=21)
        assert await unit.error("system/caps") == (21, None)
        assert await unit.result("system/caps")
        assert await unit.error("system/status") == (10, None)
        await unit.control("switches", missing_privilege_is_401=True, auth_checked_first=True)
        assert await unit.error("dir/template") == (9, None)
        assert await status_of(unit, {}, "/api/io/caps") == 401


async def test_info_proves_neither_credentials_nor_transport(tmp_path: Path) -> None:
    async with running(https_only_services={"system"}, clock_offset_seconds=-7200) as unit:
        assert (await (await unit.http.get("/api/system/info")).json())["result"]["variant"] == "2N IP Verso"
        assert await unit.error("system/status") == (7, None)
        await unit.sim.stop()
        await unit.sim.start(tls=self_signed(tmp_path).server_context())
        async with aiohttp.ClientSession(unit.sim.url, connector=aiohttp.TCPConnector(ssl=False)) as https:
            status = await Unit(unit.sim, https).result("system/status")
        assert status["systemTime"] == pytest.approx(time.time() - 7200, abs=5)


async def test_parameters_travel_three_ways_and_the_last_wins() -> None:
    async with running() as unit:
        multipart = aiohttp.FormData({"switch": "3"}, default_to_multipart=True)
        replies = [
            await unit.result("switch/caps?switch=4&switch=1"),
            await unit.result("switch/caps?switch=4", "POST", data={"switch": "2"}),
            await unit.result("switch/caps?switch=4", "POST", data=multipart),
        ]
        assert [reply["switches"][0]["switch"] for reply in replies] == [1, 2, 3]


async def test_json_travels_as_a_named_blob() -> None:
    def blob(name: str, document: object) -> aiohttp.FormData:
        form = aiohttp.FormData()
        form.add_field(name, json.dumps(document, ensure_ascii=False), content_type="application/json", filename="a")
        return form

    async with running() as unit:
        await unit.result("dir/create", "PUT", data=blob("blob-dir_new", {"users": [{"name": "Žofie"}]}))
        assert (await unit.result("dir/query", "POST", data=blob("blob-json", {})))["users"][0]["name"] == "Žofie"
        assert await unit.error("dir/create", "PUT", data=blob("blob-json", {})) == (11, "blob-dir_new")


@pytest.mark.parametrize("body", [b"{", b"[]", b"\xff", b'{"user":[]}', b'{"users":{}}', b"[" * 5000], ids=range(6))
async def test_a_bad_document_fails_as_a_whole(body: bytes) -> None:
    async with running() as unit:
        error = await unit.error("dir/create", "PUT", data=body, headers={"Content-Type": "application/json"})
        assert error == (12, "blob-dir_new")


async def test_fetching_a_challenge_is_not_a_write() -> None:
    async with running() as unit:
        await unit.write("create", {})
        assert unit.sim.counters() == {"requests": 2, "writes": 1, "by_route": {"dir/create": 2}}


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("switch", {"switch": 9}),
        ("switch", {"switch": 1, "mode": "wobbly"}),
        ("event", {"event": 3}),
        ("input", {"port": "relay1", "state": True}),
        ("refuse", {"function": "no/such", "code": 14}),
        ("present", {"door": 5, "pin": "12"}),
    ],
)
async def test_controls_refuse_bad_input(name: str, body: dict[str, object]) -> None:
    async with running() as unit:
        assert (await unit.http.post(f"/_sim/{name}", json=body)).status == 400


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("switches", "method"), [(TwoNSwitches(), "digest"), (TwoNSwitches.alternate(), "basic")])
async def test_the_published_client_py2n_works(switches: TwoNSwitches, method: str) -> None:
    async with TwoNSimulator(switches) as sim, aiohttp.ClientSession(sim.url) as http, aiohttp.ClientSession() as own:
        options = Py2NConnectionData(f"127.0.0.1:{sim.port}", "demo", "demo", auth_method=method)
        device = await Py2NDevice.create(own, options)
        assert device.data.model == "2N IP Verso"
        assert [switch.mode for switch in device.data.switches] == ["monostable", "bistable", None, None]

        channel = await device.log_subscribe(filter=["SwitchStateChanged", "InputChanged"])
        await device.set_switch(2, True)
        await device.update_switch_status()
        assert device.get_switch(2)
        assert [event["params"]["switch"] for event in await device.log_pull(channel, 1)] == [2]
        await device.log_unsubscribe(channel)
        await device.set_port("relay1", True)
        assert sim.dump()["ports"]["relay1"]

        assert await device.query_dir() == []
        await Unit(sim, http).write("create", {"uuid": MIRA})
        await device.update_dir([{"uuid": MIRA, "name": "Mira"}])
        assert await device.query_dir() == [{"uuid": MIRA, "name": "Mira", "timestamp": 2}]
        assert (await device.get_dir_template())[0]["access"]["card"] == ["", ""]

        await device.audio_test()
        await device.restart()
        await device.update()
        assert not device.get_switch(2)
