"""What holds for operations whatever the vendor."""

import asyncio

from tests.support.site import VENDORS, eventually

CREATE = {
    "operations": [
        {"target": "lobby", "op": "create", "type": "user", "values": {"name": "Once", "access": {"pin": "480913"}}}
    ]
}
ONCE = {"Idempotency-Key": "k1"}
READS = {"hq": "Door", "lobby": "user", "records": "example.Group"}


async def test_targets_run_side_by_side_and_results_keep_their_order(site):
    for name in VENDORS:
        await site.add(name)
    await site.start()
    site.simulators["hq"].inject("hang", match="report/")
    lists = [{"target": name, "op": "list", "type": kind} for name, kind in READS.items()]
    running = asyncio.create_task(site.operate("", *lists, *CREATE["operations"]))
    await eventually(site.systems["lobby"].people)
    site.simulators["hq"].faults.clear()
    assert [len(result.get("value", "x")) for result in (await running)["results"]] == [2, 0, 1, 1]


async def test_a_dead_target_fails_only_its_own_operations(site):
    for name in VENDORS:
        await site.add(name)
    await site.start()
    await site.simulators["lobby"].stop()
    results = await site.results("hq", *CREATE["operations"], {"op": "list", "type": "Door"})
    assert [(result["status"], result.get("errors", [{}])[0].get("code")) for result in results] == [
        ("failed", "unreachable"),
        ("ok", None),
    ]


async def test_limits_confinement_and_the_audit_trail(site):
    await site.add("lobby")
    await site.add("hq")
    key = site.add_key("panel", "operations", "people:write", "events:read", targets=["lobby"])
    await site.start()
    assert (await site.post("/v1/operations", {"operations": CREATE["operations"] * 1001})).status == 413
    assert (await site.post("/v1/operations", CREATE, dry_run="true")).status == 422
    elsewhere = {"target": "hq", "op": "create", "type": "Cardholder"}
    answer = await site.post("/v1/operations", {"operations": [elsewhere, *CREATE["operations"]]}, key=key)
    assert (answer["results"][0]["errors"][0]["code"], site.simulators["hq"].writes) == ("forbidden", 0)
    assert (await site.call("PUT", "/v1/people/e1", {"first_name": "A"}, key=key)).status == 403
    assert [target["name"] for target in (await site.get("/v1/targets", key=key))["items"]] == ["lobby"]
    assert "hq" not in {event["target"] for event in (await site.get("/v1/events", key=key))["items"]}
    (event,) = await site.events(1, type="operations.executed")
    assert (event["actor"], event["data"]["operations"][0]["id"]) == ("panel", (await site.systems["lobby"].only()).id)
    assert "480913" not in str(event)


async def test_an_idempotency_key_replays_across_a_restart(either_store):
    site = either_store
    lobby = await site.add("lobby")
    other = site.add_key("other", "operations")
    await site.start()
    lobby.inject("latency", latency_ms=300, writes_only=True, count=1)
    first = asyncio.create_task(site.post("/v1/operations", CREATE, headers=ONCE))
    await eventually(lambda: lobby.writes)
    assert (await site.post("/v1/operations", CREATE, headers=ONCE))["code"] == "in_progress"
    answered = (await first).text
    await site.restart()
    replay = await site.post("/v1/operations", CREATE, headers=ONCE)
    assert (replay.text, replay.headers["Idempotency-Replayed"], await site.systems["lobby"].names()) == (
        answered,
        "true",
        ["Once"],
    )
    assert (await site.post("/v1/operations", CREATE | {"dry_run": True}, headers=ONCE)).status == 422
    await site.post("/v1/operations", CREATE, headers=ONCE, key=other)
    assert await site.systems["lobby"].names() == ["Once", "Once"]


async def test_an_idempotency_key_is_free_again_after_a_day(site, monkeypatch):
    await site.add("lobby")
    await site.start()
    await site.post("/v1/operations", CREATE, headers=ONCE)
    monkeypatch.setattr("gateway.store.replays.KEPT_FOR", 0)
    await site.post("/v1/operations", CREATE, headers=ONCE)
    assert await site.systems["lobby"].names() == ["Once", "Once"]


async def test_a_request_cut_off_by_a_kill_does_not_run_again(site):
    lobby = await site.add("lobby")
    gateway = await site.process().start()
    await site.make_ready(gateway)
    lobby.inject("latency", latency_ms=300, writes_only=True, count=1)
    running = asyncio.create_task(gateway.post("/v1/operations", CREATE, headers=ONCE))
    await eventually(lambda: lobby.writes)
    await gateway.stop()
    await asyncio.gather(running, return_exceptions=True)
    await gateway.start()
    assert (await gateway.post("/v1/operations", CREATE, headers=ONCE))["code"] == "unknown_outcome"
    assert await eventually(site.systems["lobby"].names) == ["Once"]
