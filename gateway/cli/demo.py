"""The demo: a real gateway, four simulated targets, and a tour in which every line reports what was observed."""

import asyncio
import secrets
import socket
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from gateway.cli.api_client import Api, connect
from gateway.cli.demo_site import furnish
from gateway.cli.simulating import make_simulator
from gateway.cli.terminal import ApiError, say
from gateway.config import parse_config
from gateway.server import serving
from gateway.signals import stop_requested
from simulators.base import Presentation, PresentedCard, Simulator

_CARD = "04C7E21B"
_VENDORS = {"hq": "genetec", "lobby": "2n", "garage": "2n", "records": "tribefire"}
_FIELDS = {"first_name": "firstName", "last_name": "lastName", "valid_from": "validFrom", "valid_until": "validUntil"}
_OWN_SETTINGS: dict[str, dict[str, Any]] = {
    "hq": {"application_id": "demo", "timezone": "UTC"},
    "lobby": {"wiegand26_as_hex": True, "door_names": {1: "Lobby", 2: "Bike gate"}},
    "garage": {"wiegand26_as_hex": True, "door_names": {1: "Garage", 2: "Garage barrier"}},
    "records": {
        "access": "demo",
        "people": {
            "type": "example.Person",
            "fields": _FIELDS | {name: name for name in ("email", "phone", "active", "cards", "plates", "groups")},
            "group_type": "example.Group",
        },
    },
}


async def run_demo(port: int | None, once: bool) -> None:
    stop, key = stop_requested(), f"demo-{secrets.token_hex(12)}"
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sites = {name: await stack.enter_async_context(make_simulator(vendor)) for name, vendor in _VENDORS.items()}
        login = {"username": "demo", "password": "demo", "probe_interval": 2}
        config = {
            "site": "demo",
            "listen": f"127.0.0.1:{_usual_port() if port is None else port}",
            "secret_key": secrets.token_hex(32),
            "api_keys": {"demo": {"key": key, "scopes": ["admin"]}},
            "targets": {
                n: {"vendor": _VENDORS[n], "url": s.url, **login, **_OWN_SETTINGS[n]} for n, s in sites.items()
            },
        }
        server = await stack.enter_async_context(serving(parse_config(config, directory)))
        say("A gateway, and four simulated targets: hq (Genetec), lobby and garage (2N), records (tribefire).\n")
        async with connect(server.url, key) as api:
            await _tour(api, sites)
            if not once:
                await furnish(api, sites)
        if not once:
            _invite(server.url, key, sites)
            await stop.wait()


def _usual_port() -> int:
    try:
        socket.create_server(("127.0.0.1", 8080)).close()
    except OSError:
        return 0
    return 8080


async def _tour(api: Api, sites: dict[str, Simulator[Any]]) -> None:
    def badge(*names: str) -> str:
        presented = Presentation(card=PresentedCard(uid=_CARD))
        return ", ".join(f"{name} {'accepted' if sites[name].present(presented) else 'refused'}" for name in names)

    async def when_dead() -> Any:
        (card,) = (await api.call("GET", "/v1/credentials", card=_CARD))["items"]
        return card["verdict"] == "dead" and card

    async def unlock_event() -> Any:
        return (await api.call("GET", "/v1/events", type="door.unlock_requested"))["items"]

    grants = [{"target": n} | ({} if v == "2n" else {"remote_group": "Employees"}) for n, v in _VENDORS.items()]
    await api.call("PUT", "/v1/groups/staff", {"name": "Staff", "grants": grants})
    mira = {"first_name": "Mira", "last_name": "Okafor", "groups": ["staff"], "cards": [{"uid": _CARD}]}
    added = await api.call("PUT", "/v1/people/e1042", mira, wait=30)
    _step("1. One PUT adds Mira everywhere", _each(added["sync"]["targets"], "status"))
    _step(f"2. She shows her card {_CARD}", badge("hq", "lobby", "garage"))
    await sites["garage"].stop()
    _step("3. The garage intercom goes down", "its cable is pulled")
    revoked = await api.call("POST", "/v1/credentials:revoke", {"card": _CARD, "reason": "lost"}, wait=30)
    _step("4. The card is lost, and revoked", _each(revoked["targets"], "verdict"))
    await sites["garage"].start()
    _step("5. The intercom comes back", _each((await _eventually(when_dead))["targets"], "verdict"))
    _step("6. Someone shows the lost card", badge("hq", "lobby", "garage"))
    _step("7. Reception unlocks the lobby", (await api.call("POST", "/v1/doors/lobby/1/unlock"))["status"])
    (event,) = await _eventually(unlock_event)
    _step("8. The event log has it", f"{event['type']} at {event['target']}/{event['door']} by {event['actor']}")


def _step(title: str, outcome: str) -> None:
    say(f"{title:36}{outcome}")


def _each(targets: dict[str, Any], key: str) -> str:
    causes = {name: f" ({there['error']['code']})" for name, there in targets.items() if "error" in there}
    return ", ".join(f"{name} {targets[name][key]}{causes.get(name, '')}" for name in _VENDORS)


async def _eventually(ask: Callable[[], Awaitable[Any]]) -> Any:
    for _ in range(300):
        if answer := await ask():
            return answer
        await asyncio.sleep(0.1)
    raise ApiError("the tour got stuck, which is a bug")


def _invite(url: str, key: str, sites: dict[str, Simulator[Any]]) -> None:
    ode = '{"first_name": "Ode", "groups": ["staff"], "cards": [{"uid": "04A1B2C3"}]}'
    say("\nThe site now has some invented people to explore in the console. Why can't Tomas get into the lab?")
    say("Ctrl-C stops. To add someone by the API, and show their card at the lobby:\n")
    say(f"  curl -X PUT {url}/v1/people/e2001 -H 'Authorization: Bearer {key}' -d '{ode}'")
    say(f"""  curl {sites["lobby"].origin}/_sim/present -d '{{"door": 1, "card": {{"uid": "04A1B2C3"}}}}'""")
    say(f"\n  Console   {url}/console#key={key}\n  API docs  {url}/docs")
    say(f"  Commands  export ACCESS_GATEWAY_URL={url} ACCESS_GATEWAY_KEY={key}")
