"""Wrong credentials do not lock an account, and no PIN or secret gets out."""

import asyncio
import base64
import signal

import pytest

from tests.support.site import ADMIN_KEY, SECRET_KEY, VENDORS, staff

pytestmark = pytest.mark.one_reading

PIN, PASSWORD, APPLICATION_ID = "918273645", "planted-password", "planted-application-id"


async def test_wrong_credentials_show_as_auth_failed_and_are_tried_seldom(site, target, alternate):
    simulator = await site.add(target, alternate=alternate, password="wrong", events=True, probe_interval=0.02)
    await site.start(ready=False)
    await site.group("staff", target)
    await site.until(target, state="down")
    answers = [await site.put(person_id) for person_id in staff(10)]
    results = [await site.result(target, op="list", type="user") for _ in range(10)]
    await asyncio.sleep(0.2)
    assert (
        {answer.on(target)["error"]["code"] for answer in answers}
        == {r["errors"][0]["code"] for r in results}
        == {"auth_failed"}
    )
    assert simulator.counters()["requests"] <= 3
    simulator.switches.password = "wrong"
    await site.post(f"/v1/targets/{target}/retry")
    await site.until(target, counts={"applied": 10, "pending": 0, "failed": 0})


async def test_planted_secrets_appear_nowhere(site):
    for name in VENDORS:
        (await site.add(name, password=PASSWORD, events=True, timeout=0.3)).switches.password = PASSWORD
    site.config["targets"]["records"]["events"] = False
    site.simulators["hq"].switches.application_id = site.config["targets"]["hq"]["application_id"] = APPLICATION_ID
    site.config["log_level"] = "debug"
    gateway = await site.process().start()
    await site.make_ready(gateway)
    seen, call = [], gateway.call

    async def noted(*arguments, **options):
        seen.append((answer := await call(*arguments, **options)).text)
        return answer

    gateway.call = noted
    operations = [
        {"target": "hq", "op": "create", "type": "Credential", "values": {"Format": {"pin": PIN + "0"}}},
        {"target": "lobby", "op": "create", "type": "user", "values": {"email": "bad", "access": {"pin": PIN}}},
    ]
    for fault in ("error", "garbage", "drop_reply", "down", "hang"):
        site.simulators["hq"].inject(fault, match="Keypad", count=2)
        site.simulators["lobby"].inject(fault, writes_only=True, count=2)
        await gateway.put("e1", pin=PIN, wait=0.3)
        await gateway.operate("", *operations)
        await gateway.settled()
        for simulator in site.simulators.values():
            simulator.faults.clear()
        await gateway.patch("e1", pin=None)
    await gateway.put("e1", pin=PIN)
    for system in site.systems.values():
        system.lets_in(pin=PIN)
    await gateway.events(2, type="access.granted")
    for body in ({"pin": PIN}, {"pin": int(PIN)}, {"pin": PIN + "x"}, {"pinn": PIN}, {"cards": PIN}):
        await gateway.put("e2", **body)
    await gateway.call("PUT", "/v1/people/e2", b'{"pin": "%s' % PIN.encode())
    await gateway.post("/v1/operations", {"operations": operations, "dry_run": True}, headers={"Idempotency-Key": "k"})
    await gateway.operate("", *operations, {"target": "lobby", "op": "list", "type": "user"})
    site.simulators["lobby"].reset()
    site.simulators["records"].switches.password = "changed"
    site.simulators["records"].expire()
    await gateway.reconcile("lobby")
    await gateway.until("records", state="down")
    reader, writer = await asyncio.open_connection("127.0.0.1", int(gateway.url.rpartition(":")[2]))
    writer.write(f"GET / HTTP/1.1\r\nAuthorization : Bearer {ADMIN_KEY}\r\n\r\n".encode())
    await reader.read()
    writer.close()
    for path in ("/v1/people", "/v1/targets", "/metrics", "/v1/events?limit=1000"):
        await gateway.get(path)
    written = b"".join(path.read_bytes() for path in site.directory.glob("gateway.db*"))
    await gateway.stop(signal.SIGTERM)
    assert {"batch failed", "target is down", "duty taken"} <= {line["event"] for line in gateway.log()}
    everything = "".join(seen).encode() + written + gateway.log_path.read_bytes()
    basic = base64.b64encode(f"demo;{APPLICATION_ID}:{PASSWORD}".encode()).decode()
    assert [
        secret
        for secret in (PIN, PASSWORD, APPLICATION_ID, ADMIN_KEY, SECRET_KEY, basic)
        if secret.encode() in everything
    ] == []
