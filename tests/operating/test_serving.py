"""Starting, TLS and reloading."""

import asyncio
import re
import signal
import ssl
import stat
from pathlib import Path

from gateway.config import load_config
from simulators.base import self_signed
from tests.support.site import COMMAND, eventually, write_config

ROOT = Path(__file__).parents[2]


async def test_init_writes_a_private_config_that_loads_and_never_overwrites(site):
    assert (await site.command("init", "--config", "new.toml"))[0] == 0
    path = site.directory / "new.toml"
    first = load_config(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and first.api_keys["admin"].scopes == {"admin"}
    assert ((await site.command("init", "--config", "new.toml"))[0], load_config(path)) == (2, first)


def test_the_sample_configs_load(monkeypatch):
    for path in (*(ROOT / "config").glob("*.toml"), ROOT / "deploy" / "config" / "gateway.toml"):
        for name in re.findall(r'env = "(\w+)"', path.read_text()):
            monkeypatch.setenv(
                name,
                "sqlite:///x.db"
                if "DATABASE" in name
                else name.replace("_", "").ljust(0 if "SITE" in name else 32, "0"),
            )
        assert load_config(path).api_keys


async def test_simulate(site):
    process = await asyncio.create_subprocess_exec(
        *COMMAND, "simulate", "2n", "--port", "0", "--model", "Access Unit", "--serial", stdout=-1
    )
    url = (await process.stdout.readline()).split()[-1].decode()
    async with site.session.post(f"{url}/_sim/present", json={"door": 1, "pin": "1234"}) as reply:
        assert await reply.json() == {"granted": False}
    process.terminate()
    assert await process.wait() == 0


async def test_the_gateway_serves_tls(site, tmp_path):
    certificate = self_signed(tmp_path)
    site.config["tls"] = {"cert_file": certificate.cert_file.name, "key_file": certificate.key_file.name}
    await site.start(ready=False)
    async with site.session.get(
        f"{site.url}/healthz", ssl=ssl.create_default_context(cafile=certificate.cert_file)
    ) as reply:
        assert (reply.url.scheme, reply.status) == ("https", 200)
    assert (await site.command("status", "--ca-file", certificate.cert_file))[0] == 0


async def test_sighup_reloads_without_dropping_a_request(site):
    await site.add("lobby")
    await site.add("records")
    records = site.config["targets"].pop("records")
    gateway = await site.process().start()
    await site.make_ready(gateway)
    statuses, done = [], asyncio.Event()

    async def keep_writing():
        while not done.is_set():
            statuses.append((await gateway.put("e1", first_name=f"N{len(statuses)}")).status)

    async def reload(expected):
        def count():
            return sum(line["event"].startswith(expected) for line in gateway.log())

        before = count()
        write_config(gateway.path, gateway.config)
        gateway.process.send_signal(signal.SIGHUP)
        await eventually(lambda: count() > before)

    writer = asyncio.create_task(keep_writing())
    key = site.add_key("new", "people:read")
    site.config["targets"]["lobby"]["timeout"] = 5
    site.config["targets"]["records"] = records
    await reload("config reloaded")
    await gateway.group("staff", "lobby", "records")
    gateway.config["sight"] = "x"
    await reload("the config was refused")
    del gateway.config["sight"]
    assert (await gateway.get("/v1/people/e1", key=key)).status == 200
    done.set()
    await writer
    assert set(statuses) <= {200, 202}
    await gateway.settled()
    assert await site.systems["records"].names() == await site.systems["lobby"].names() == [f"N{len(statuses) - 1} e1"]

    del site.config["targets"]["records"], site.config["api_keys"]["new"]
    await reload("A TARGET THAT STILL HOLDS PEOPLE")
    assert (await gateway.get("/v1/people/e1", key=key)).status == 401
    assert (await gateway.patch("e1", first_name="Later")).on("records")["status"] == "pending"
    assert (
        (await gateway.get("/v1/targets"))["unconfigured"],
        await gateway.metric('gateway_target_up{target="records"}'),
    ) == ({"records": 1}, 0)
    site.config["targets"]["records"] = records
    await reload("config reloaded")
    await gateway.settled()
    assert await site.systems["records"].names() == ["Later e1"]


async def test_a_target_that_is_out_of_service_can_be_forgotten(site):
    await site.add("lobby")
    await site.start()
    await site.put("e1")
    del site.config["targets"]["lobby"]
    await site.restart()
    assert (await site.delete("e1")).status == 202
    assert (await site.call("DELETE", "/v1/targets/lobby")).status == 409
    await site.group("staff")
    assert (await site.call("DELETE", "/v1/targets/lobby"))["forgotten"] == 1
    assert ((await site.get("/v1/people/e1")).status, (await site.get("/v1/targets"))["unconfigured"]) == (404, {})
