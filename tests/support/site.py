"""A site for tests: simulated targets, and a real gateway before them, in this process or as `serve`."""

import asyncio
import json
import os
import signal
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import aiohttp

from benchmarks.ports import free_port
from gateway.cli.simulating import make_simulator
from gateway.config import load_config
from gateway.server import serving
from gateway.store.copies import back_up
from tests.support.forking import Forked
from tests.support.head_start import copy_empty_store
from tests.support.systems import SYSTEMS

ADMIN_KEY = "admin-key-for-tests-0123456789"
SECRET_KEY = "secret-key-for-tests-0123456789-0123456789"
COMMAND = (sys.executable, "-m", "gateway.cli")
VENDORS = {"hq": "genetec", "lobby": "2n", "records": "tribefire"}
TRIBEFIRE_PEOPLE = {
    "type": "example.Person",
    "fields": {
        "first_name": "firstName",
        "last_name": "lastName",
        "valid_from": "validFrom",
        "valid_until": "validUntil",
    }
    | {name: name for name in ("email", "phone", "active", "cards", "plates", "groups")},
    "group_type": "example.Group",
}
SETTINGS = {
    "genetec": {"application_id": "demo", "search_delay": 0.05},
    "2n": {"wiegand26_as_hex": True},
    "tribefire": {"access": "demo", "people": TRIBEFIRE_PEOPLE},
}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(str(k))} = {toml(v)}" for k, v in value.items() if v is not None) + " }"
    return json.dumps(value)


def write_config(path, config):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in config.items()))


def within(seconds):
    return datetime.fromtimestamp(int(time.time()) + seconds, UTC).isoformat().replace("+00:00", "Z")


async def eventually(ask, seconds=15):
    """The first truthy answer of a plain or async function."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while True:
        answer = ask()
        if answer := await answer if asyncio.iscoroutine(answer) else answer:
            return answer
        assert time.monotonic() < deadline, f"still {answer!r} after {seconds} s"
        await asyncio.sleep(pause)
        pause = min(pause * 1.3, 0.2)


@dataclass
class Answer:
    status: int
    headers: dict
    text: str

    @property
    def body(self):
        return json.loads(self.text)

    def __getitem__(self, key):
        return self.body[key]

    def on(self, target):
        return self["sync"]["targets"][target]


class Client:
    """Of one gateway's API."""

    def __init__(self, session, url=""):
        self.session, self.url = session, url

    async def call(self, method, path, body=None, *, key=ADMIN_KEY, headers=None, **query):
        sent = ({"Authorization": f"Bearer {key}"} if key else {}) | (headers or {})
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        async with self.session.request(method, self.url + path, data=data, headers=sent, params=query) as reply:
            return Answer(reply.status, reply.headers, await reply.text())

    async def get(self, path, **options):
        return await self.call("GET", path, **options)

    async def post(self, path, body=None, **options):
        return await self.call("POST", path, body, **options)

    async def put(self, person_id, *, wait=20, **fields):
        person = {"first_name": "Mira", "last_name": person_id, "groups": ["staff"]} | fields
        return await self.call("PUT", f"/v1/people/{person_id}", person, wait=wait)

    async def patch(self, person_id, *, wait=20, **fields):
        return await self.call("PATCH", f"/v1/people/{person_id}", fields, wait=wait)

    async def delete(self, person_id, wait=20):
        return await self.call("DELETE", f"/v1/people/{person_id}", wait=wait)

    async def revoke(self, card=None, *, wait=20, **more):
        return await self.post("/v1/credentials:revoke", ({"card": card} if card else {}) | more, wait=wait)

    async def sync(self, person_id):
        return (await self.get(f"/v1/people/{person_id}"))["sync"]

    async def batch(self, people, wait=60):
        items = [{"op": "put" if person else "delete", "id": key, "person": person} for key, person in people.items()]
        return await self.post("/v1/people:batch", {"items": items}, wait=wait)

    async def group(self, group_id, *grants):
        """Each grant is a target, a target and a remote group, or as the API takes it."""
        pairs = [(g, None) if isinstance(g, str) else g for g in grants]
        listed = [g if isinstance(g, dict) else {"target": g[0], "remote_group": g[1]} for g in pairs]
        answer = await self.call("PUT", f"/v1/groups/{group_id}", {"grants": listed}, wait=20)
        assert answer.status == 200, answer.text
        return answer

    async def lock_down(self, name, *doors, wait=20, **options):
        return await self.call("PUT", f"/v1/lockdowns/{name}", {"doors": doors}, wait=wait, **options)

    async def lift(self, name, wait=20, **options):
        return await self.call("DELETE", f"/v1/lockdowns/{name}", wait=wait, **options)

    async def operate(self, target, *operations, **request):
        listed = [{"target": target} | operation for operation in operations]
        return await self.post("/v1/operations", {"operations": listed, **request})

    async def results(self, target, *operations):
        return (await self.operate(target, *operations))["results"]

    async def result(self, target, **operation):
        return (await self.results(target, operation))[0]

    async def reconcile(self, target, **request):
        answer = await self.post(f"/v1/targets/{target}/reconcile", request, wait=20)
        assert answer.status == 200, answer.text
        return answer.body

    async def events(self, count=0, **filters):
        """At least `count` of them."""

        async def enough():
            items = (await self.get("/v1/events", limit=1000, **filters))["items"]
            return len(items) >= count and [items]

        return (await eventually(enough))[0]

    async def targets(self):
        return {target["name"]: target for target in (await self.get("/v1/targets"))["items"]}

    async def until(self, target, **fields):
        async def is_so():
            shown = (await self.targets())[target]
            return all(shown[name] == value for name, value in fields.items()) and shown

        return await eventually(is_so)

    async def settled(self, seconds=30):
        async def nothing_pending():
            return not any(target["counts"]["pending"] for target in (await self.targets()).values())

        await eventually(nothing_pending, seconds)

    async def metric(self, sample):
        lines = (await self.get("/metrics")).text.splitlines()
        return next((float(line.rpartition(" ")[2]) for line in lines if line.startswith(sample + " ")), None)


class Process(Client):
    """The real `access-gateway serve`."""

    def __init__(self, session, config, path):
        super().__init__(session)
        self.config, self.path, self.log_path = config, path, path.with_suffix(".log")
        self.process = None

    async def start(self, *flags, **options):
        """`options` are those of a subprocess."""
        if self.config["listen"].endswith(":0"):
            self.config["listen"] = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.config['listen']}"
        write_config(self.path, self.config)
        arguments = ("serve", "--config", self.path, *flags)
        with self.log_path.open("ab") as log:
            self.process = await (
                asyncio.create_subprocess_exec(*COMMAND, *arguments, stderr=log, **options)
                if options
                else Forked(arguments, Path.cwd(), dict(os.environ), self.log_path).start()
            )

        async def is_ready():
            assert self.process.returncode is None, self.log_path.read_text()[-2000:]
            try:
                return (await self.get("/readyz")).status == 200
            except aiohttp.ClientError:
                return False

        await eventually(is_ready, 60)
        return self

    async def stop(self, how=signal.SIGKILL):
        if self.process and self.process.returncode is None:
            self.process.send_signal(how)
        return await self.process.wait() if self.process else None

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines()]


class Site(Client):
    def __init__(self, directory: Path, database="sqlite:///gateway.db"):
        super().__init__(aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)))
        self.directory, self.config_path = directory, directory / "gateway.toml"
        self.simulators, self.systems, self.processes = {}, {}, []
        self.config = {
            "site": "north",
            "listen": "127.0.0.1:0",
            "database": database,
            "secret_key": SECRET_KEY,
            "api_keys": {"admin": {"key": ADMIN_KEY, "scopes": ["admin"]}},
            "targets": {},
        }
        self._running = AsyncExitStack()

    async def add(self, name, vendor=None, *, alternate=False, model=None, tls_context=None, latency_ms=0, **settings):
        vendor = vendor or VENDORS[name]
        simulator = self.simulators[name] = make_simulator(vendor, model, alternate, latency_ms=latency_ms)
        await simulator.start(tls=tls_context)
        self.systems[name] = SYSTEMS[vendor](simulator, self.session)
        login = {"vendor": vendor, "url": simulator.url, "username": "demo", "password": "demo"}
        self.config["targets"][name] = login | {"probe_interval": 0.5, "events": False} | SETTINGS[vendor] | settings
        return simulator

    def add_key(self, name, *scopes, **confinement):
        key = f"{name}-key-for-tests-0123456789"
        self.config["api_keys"][name] = {"key": key, "scopes": scopes, **confinement}
        return key

    async def start(self, *, ready=True):
        """With `ready`: each target is up, and the group `staff` grants them all."""
        write_config(self.config_path, self.config)
        if self.config["database"] == "sqlite:///gateway.db" and not any(self.directory.glob("gateway.db*")):
            await copy_empty_store(self.directory / "gateway.db")
        self.server = await self._running.enter_async_context(serving(load_config(self.config_path)))
        self.url = self.server.url
        if ready:
            await self.make_ready(self)
        return self

    async def make_ready(self, client):
        targets = {name: self.config["targets"][name] for name in self.systems if name in self.config["targets"]}
        for name, settings in targets.items():
            await client.until(name, state="up", **({"listening": True} if settings.get("events") else {}))
        if (await client.get("/v1/groups/staff")).status == 404:
            holding = [name for name, settings in targets.items() if settings.get("people", True)]
            await client.group("staff", *((n, "Employees") if self.systems[n].has_groups else n for n in holding))

    async def stop(self):
        await self._running.aclose()

    async def reload(self):
        write_config(self.config_path, self.config)
        await self.server.gateway.apply(load_config(self.config_path))

    async def restart(self, **options):
        await self.stop()
        await self.start(**options)

    def copy_store(self):
        back_up(self.server.gateway.config.database_url, self.directory / "copy.db", overwrite=True)

    async def restore_store(self):
        self.config["database"] = "sqlite:///copy.db"
        await self.restart()

    def process(self):
        self.processes.append(
            Process(self.session, dict(self.config), self.directory / f"node{len(self.processes)}.toml")
        )
        return self.processes[-1]

    async def start_command(self, arguments, output, errors=None, url=None):
        write_config(self.config_path, self.config)
        environment = {"ACCESS_GATEWAY_URL": url or self.url, "ACCESS_GATEWAY_KEY": ADMIN_KEY}
        return await Forked(arguments, self.directory, environment, output, errors).start()

    async def command(self, *arguments, url=None, errors=None):
        """The exit code and output of `access-gateway ...`. Standard error is part of it, or goes to `errors`."""
        with tempfile.NamedTemporaryFile() as output:
            process = await self.start_command(arguments, output.name, errors, url)
            return await process.wait(), output.read().decode()

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for process in self.processes:
            await process.stop()
        await self.stop()
        await self.session.close()
        for simulator in self.simulators.values():
            await simulator.stop()


def staff(count, start=0):
    """People with a card and a PIN each."""
    return {
        f"p{n:06}": {
            "first_name": f"First{n}",
            "last_name": f"Last{n}",
            "email": f"person{n}@example.org",
            "groups": ["staff"],
            "cards": [{"uid": f"04{n:06X}"}],
            "pin": str(1_000_000 + n),
        }
        for n in range(start, start + count)
    }
