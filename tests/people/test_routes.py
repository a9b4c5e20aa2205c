"""The people, group and target routes, on both kinds of store."""

import asyncio

import pytest

from gateway.api.app import ROUTES
from tests.support.site import eventually, staff

CARD = {"uid": "04C7E21B"}


@pytest.fixture
async def api(either_store):
    await either_store.add("lobby")
    return await either_store.start()


async def ids(api, **query):
    found, position = [], {}
    while True:
        page = await api.get("/v1/people", **query, **position)
        found += [item["id"] for item in page["items"]]
        if not page["next_cursor"]:
            return found
        position = {"cursor": page["next_cursor"]}


async def test_get_edit_put_keeps_the_pin_and_never_shows_it(api):
    await api.put("e1", pin="480913", cards=[{"uid": "04:c7:e2:1b"}], valid_until="2031-12-31T19:00:00+01:00")
    shown = await api.get("/v1/people/e1")
    assert "480913" not in shown.text and shown["has_pin"]
    assert (shown["cards"], shown["valid_until"]) == ([CARD], "2031-12-31T18:00:00Z")
    assert (await api.call("PUT", "/v1/people/e1", shown.body))["version"] == 1
    assert (await api.call("PUT", "/v1/people/e1", shown.body | {"first_name": "Ode"}))["version"] == 2
    assert api.systems["lobby"].lets_in(pin="480913")
    assert not (await api.put("e1", pin=None))["has_pin"]


async def test_if_match_lets_one_of_two_racing_writers_win(api):
    tag = {"If-Match": (await api.put("e1")).headers["ETag"]}
    answers = await asyncio.gather(*(api.call("PATCH", "/v1/people/e1", {"first_name": n}, headers=tag) for n in "AB"))
    assert sorted(answer.status for answer in answers) == [200, 412]
    assert (await api.call("DELETE", "/v1/people/e1", headers=tag)).status == 412
    assert (await api.call("PUT", "/v1/people/e1", {"first_name": "A"}, headers={"If-None-Match": "*"})).status == 412
    await api.delete("e1")
    await api.put("e1")
    assert (await api.call("DELETE", "/v1/people/e1", headers=tag)).status == 412


async def test_what_is_invalid_is_named_and_not_stored(site):
    await site.add("lobby")
    await site.start()
    for fields, field, words in [
        ({"valid_untill": "2031-01-01T00:00:00Z"}, "valid_untill", "did you mean 'valid_until'"),
        ({"valid_until": "2031-01-01T00:00:00"}, "valid_until", "offset"),
        ({"valid_until": 1900000000}, "valid_until", "offset"),
        ({"valid_from": "2032-01-01T00:00:00Z", "valid_until": "2031-01-01T00:00:00Z"}, "valid_until", "later"),
        ({"active": None}, "active", "boolean"),
        ({"pin": 1234}, "pin", "string"),
        ({"pin": "12ab"}, "pin", "digits"),
        ({"cards": [{"uid": "XYZ"}]}, "cards[0].uid", "hex"),
        ({"cards": [{"format": "wiegand26", "facility": 256, "number": 1}]}, "cards[0]", "0 to 255"),
        ({"groups": ["stuff"]}, "groups", "no group"),
        ({"first_name": " ", "last_name": None}, "", "name"),
        ({"first_name": "a\nb"}, "first_name", "control"),
    ]:
        answer = await site.put("e1", **fields)
        assert (answer.status, answer.headers["Content-Type"]) == (422, "application/problem+json")
        assert answer["errors"][0]["field"] == field and words in answer["errors"][0]["message"], answer.text
    assert (await site.put("_e1")).status == 422
    assert (await site.put("e1", wait=61)).status == 422
    assert (await site.patch("e1", first_name="A")).status == 404
    assert await ids(site) == []


async def test_a_credential_has_one_holder(api):
    wiegand = {"format": "wiegand26", "facility": 42, "number": 31007}
    await api.put("e1", cards=[CARD, wiegand], pin="480913", plates=["AA11"])
    same = [CARD, {"uid": "C7E21B"}, {"uid": "FF2A791F"}, {"format": "csn32", "number": 0x04C7E21B}]
    for fields in (*({"cards": [card]} for card in same), {"plates": ["aa-11"]}):
        answer = await api.put("e2", **fields)
        assert answer.status == 409 and "e1" in answer["detail"]
    answer = await api.put("e2", pin="480913")
    assert answer.status == 409 and "e1" not in answer["detail"]
    assert (await api.put("e2", cards=[{"uid": "05C7E21B"}])).status == 200
    racing = await asyncio.gather(*(api.put(f"r{n}", cards=[{"uid": "AABBCCDD"}]) for n in range(20)))
    assert sorted(answer.status for answer in racing) == [200] + [409] * 19


async def test_a_deleted_person_shows_until_every_target_has_confirmed(api):
    await api.put("e1", cards=[CARD])
    await api.simulators["lobby"].stop()
    assert (await api.delete("e1")).status == 202
    assert (await api.get("/v1/people/e1"))["deleted"] is True
    await api.simulators["lobby"].start()
    await api.settled()
    assert (await api.get("/v1/people/e1")).status == (await api.delete("e1")).status == 404
    assert await ids(api, q="mira") == []


async def test_listing_and_search(api):
    await api.add("records")
    await api.restart()
    await api.group("both", "lobby", "records")
    await api.batch(staff(7))
    await api.put("x1", first_name="Zoë", last_name="Müller-Mül", groups=["both"], email="no-at-sign", cards=[CARD])
    await api.put("x2", first_name="100%", email="bad")
    await api.post("/v1/targets/records/pause")
    await api.put("x3", groups=["both"])
    everyone = [*staff(7), "x1", "x2", "x3"]
    for query, expected in [
        ({}, everyone),
        ({"q": "mul"}, ["x1"]),
        ({"q": "MÜLLER zoe"}, ["x1"]),
        ({"q": "04c7"}, ["x1"]),
        ({"q": "p"}, everyone[:7]),
        ({"q": "first %"}, []),
        ({"q": "mira", "group": "both"}, ["x3"]),
        ({"group": "both"}, ["x1", "x3"]),
        ({"target": "records"}, ["x1", "x3"]),
        ({"sync_status": "applied"}, everyone[:7]),
        ({"sync_status": "partial"}, ["x1"]),
        ({"sync_status": "failed"}, ["x2"]),
        ({"sync_status": "pending"}, ["x3"]),
        ({"sync_status": "failed", "target": "lobby"}, ["x1", "x2"]),
    ]:
        assert await ids(api, limit=2, **query) == expected, query
    assert (await api.get("/v1/people", cursor="!")).status == 422


async def test_a_batch_answers_in_order_and_rejects_an_item_alone(api):
    person = {"first_name": "A", "groups": ["staff"]}
    items = [
        {"op": "put", "id": "a", "person": person | {"cards": [CARD]}},
        {"op": "put", "id": "b", "person": person | {"cards": [CARD]}},
        {"op": "patch", "id": "a", "person": {"last_name": "Patched"}},
        {"op": "put", "id": "c", "person": {"nme": "C"}},
        7,
        {"op": "delete", "id": "nobody"},
        {"op": "merge", "id": "d", "person": person},
    ]
    statuses = ["applied", "rejected", "applied", "rejected", "rejected", "rejected", "applied"]
    trial = await api.post("/v1/people:batch", {"items": items, "dry_run": True})
    assert trial["counts"]["rejected"] == 4 and await ids(api) == []
    answer = await api.post("/v1/people:batch", {"items": items})
    assert (answer.status, answer["status"], [item["status"] for item in answer["items"]]) == (207, "partial", statuses)
    assert await api.systems["lobby"].names() == ["A", "A Patched"]


async def test_a_changed_grant_redelivers_its_members(api):
    await api.add("records")
    await api.restart()
    await api.batch(staff(250))
    await api.group("staff", "records")
    await api.settled()
    assert (len(await api.systems["records"].people()), await api.systems["lobby"].people()) == (250, [])
    assert (await api.call("DELETE", "/v1/groups/staff")).status == 409
    await api.batch(dict.fromkeys(staff(250)))
    assert (await api.call("DELETE", "/v1/groups/staff")).status == 200
    assert (await api.get("/v1/groups"))["items"] == []
    typo = await api.call("PUT", "/v1/groups/g", {"grants": [{"target": "loby"}]})
    assert typo.status == 422 and "did you mean 'lobby'" in typo["detail"]


async def test_a_group_change_is_pending_until_it_has_reached_a_member_and_survives_a_restart(api, monkeypatch):
    await api.put("e1")
    monkeypatch.setattr(api.server.gateway.groups, "_regrant", lambda _: asyncio.sleep(0))
    await api.group("staff")
    assert (await api.get("/v1/people/e1"))["sync"]["status"] == "pending"
    await api.restart()
    await eventually(lambda: not api.simulators["lobby"].dump()["users"])


async def test_a_paused_target_gets_nothing_until_resumed(api):
    await api.post("/v1/targets/lobby/pause")
    await api.restart()
    answer = await api.put("e1")
    assert (answer.status, answer.on("lobby")["error"]["code"], api.simulators["lobby"].writes) == (202, "paused", 0)
    assert await api.metric('gateway_deliveries_pending{target="lobby"}') == 1
    await api.post("/v1/targets/lobby/resume")
    await api.until("lobby", counts={"applied": 1, "pending": 0, "failed": 0})
    assert await api.metric('gateway_deliveries_total{status="applied",target="lobby"}') == 1


async def test_nothing_under_v1_without_a_key_or_its_scope(site):
    reader = site.add_key("reader", "people:read")
    await site.add("lobby")
    await site.start()
    for route in ROUTES:
        path = route.path.format(id="1", person="1", name="lobby", target="lobby")
        for key in (None, "wrong"):
            assert (await site.call(route.method, path, key=key)).status == 401
        refused = (await site.call(route.method, path, key=reader)).status == 403
        assert refused == (route.scope not in (None, "people:read") or path.endswith("/access")), path
    assert (await site.get("/v1/nothing", key=None)).status == 401
    assert (await site.get("/v1/nothing"))["code"] == "not_found"
    for path in ("/healthz", "/readyz", "/metrics", "/openapi.json"):
        assert (await site.get(path, key=None)).status == 200
    site.config["metrics_need_key"] = True
    await site.restart()
    assert [(await site.get("/metrics", key=key)).status for key in (None, reader)] == [401, 200]


async def test_the_request_id_follows_the_work_and_no_label_names_a_person(site):
    await site.add("lobby")
    gateway = await site.process().start()
    await site.make_ready(gateway)
    body, headers = {"first_name": "A", "groups": ["staff"]}, {"X-Request-Id": "trace-1"}
    assert (await gateway.call("PUT", "/v1/people/e4711x", body, headers=headers)).headers["X-Request-Id"] == "trace-1"
    metrics = (await gateway.get("/metrics")).text
    assert {line["event"] for line in gateway.log() if "trace-1" in str(line)} == {"request", "batch delivered"}
    assert "e4711x" not in metrics and 'route="/v1/people/{id}"' in metrics
