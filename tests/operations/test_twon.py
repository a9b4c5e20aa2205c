"""Each request example of 2N's directory page, and the rest of the directory, from the operation to its effect."""

import asyncio

import pytest

UUID = "01234567-89AB-CDEF-0123-456789ABCDEF"
USER = {"type": "user", "id": UUID}


@pytest.fixture
def target():
    return "lobby"


def errors(result):
    return [(error["code"], error.get("field")) for error in result["errors"]]


async def test_the_first_example_creates_overwrites_and_names_every_error(site, system):
    await system.add("Before", card="AABBCC", uuid=UUID)
    create = {"op": "create", "type": "user", "overwrite": True}
    bad = {"name": "Third", "email": "mycountry", "access": {"pin": "5678"}, "test": "something", "albert": "einstein"}
    answer = await site.operate(
        "lobby",
        create | {"id": UUID, "values": {"name": "First", "email": "first@example.com", "access": {"pin": "1234"}}},
        create | {"values": {"name": "Second", "owner": "My2N"}},
        create | {"id": UUID, "values": bad},
        create | {"values": {}},
        create,
    )
    assert (answer.status, answer["status"], answer["counts"]) == (207, "partial", {"ok": 4, "failed": 1, "unknown": 0})
    assert errors(answer["results"][2]) == [("invalid_value", field) for field in ("email", "test", "albert")]
    assert await system.names() == ["", "", "First", "Second"]
    assert system.lets_in(pin="1234") and not system.lets_in("AABBCC")
    assert {result["id"] for result in answer["results"] if "id" in result} == {
        held.id for held in await system.people()
    }


async def test_the_second_example_sets_call_numbers(site, system):
    emails = {"user1": "user1gmail.com", "user2": "user2@example.com"}
    values = [
        {"name": name, "email": email, "callPos": [{"peer": "2246", "grouped": False}]}
        for name, email in emails.items()
    ]
    first, second = await site.results("lobby", *({"op": "create", "type": "user", "values": each} for each in values))
    assert first["errors"][0]["vendor_code"] == "EDIR_FIELD_VALUE_ERROR"
    assert ((await system.only()).id, (await system.only()).raw["callPos"][0]["peer"]) == (second["id"], "2246")


async def test_update_get_and_delete_in_order_with_secrets_masked(site, system):
    answer = await site.operate(
        "lobby",
        {
            "op": "create",
            **USER,
            "values": {"name": "A", "email": "a@example.com", "access": {"card": ["AABBCC", "DDEEFF"]}},
        },
        {
            "op": "update",
            **USER,
            "values": {"access.pin": "480913", "access.code": ["775533"], "access.card": ["112233"], "email": None},
        },
        {"op": "get", **USER, "fields": ["email", "access.pin", "access.card", "callPos[0].peer"]},
        {"op": "get", **USER},
        {"op": "delete", **USER},
        {"op": "exists", **USER},
    )
    results = answer["results"]
    assert results[2]["value"] == {
        "email": "",
        "access.pin": "***",
        "access.card": ["112233", ""],
        "callPos[0].peer": "",
    }
    assert results[3]["value"]["access"]["code"] == ["***", "", "", ""]
    assert (answer.status, results[5]["value"], await system.people()) == (200, False, [])
    assert "480913" not in answer.text and "775533" not in answer.text


async def test_slots(site, system):
    await system.add("A", uuid=UUID)
    cards, plates = {**USER, "field": "access.card"}, {**USER, "field": "access.licensePlates"}
    added = await site.results(
        "lobby", *({"op": "add", **cards, "values": [card]} for card in ("AAAAAA", "aaaaaa", "BBBBBB", "CCCCCC"))
    )
    assert [result["status"] for result in added[:3]] == ["ok"] * 3 and errors(added[3]) == [
        ("capacity", "access.card")
    ]
    for operation, expected in [
        ({"op": "remove", "values": ["AAAAAA"]}, ["", "BBBBBB"]),
        ({"op": "replace", "values": ["DDDDDD"]}, ["DDDDDD", ""]),
        ({"op": "add", "values": ["EEEEEE"], "positions": [1]}, ["DDDDDD", "EEEEEE"]),
        ({"op": "remove", "positions": [0]}, ["", "EEEEEE"]),
        ({"op": "clear"}, ["", ""]),
    ]:
        await site.result("lobby", **cards, **operation)
        assert (await system.only()).raw["access"]["card"] == expected
    await asyncio.gather(*(site.result("lobby", op="add", **plates, values=[f"P{n}"]) for n in range(5)))
    await site.result("lobby", op="remove", **plates, values=["P0"])
    assert [system.lets_in(plate=f"P{n}") for n in range(5)] == [False, True, True, True, True]


async def test_every_item_error_has_a_code(site, alternate):
    unit = await site.add("lobby", model="access-unit", alternate=alternate)
    await site.add("verso", "2n", alternate=alternate)
    await site.start()
    unit.switches.entry_limit = 1
    site.simulators["verso"].switches.photo_limit = site.simulators["verso"].switches.fingerprint_limit = 0
    create, other = {"op": "create", "type": "user"}, {"type": "user", "id": UUID.replace("0", "1")}
    cases = [
        (create | {"id": UUID}, None),
        (create | {"id": UUID}, "conflict"),
        (create, "capacity"),
        ({"op": "update", **other, "values": {"name": "x"}}, "not_found"),
        ({"op": "delete", **other}, "not_found"),
        ({"op": "get", **other}, "not_found"),
        ({"op": "update", **USER, "values": {"virtNumber": "1"}}, "unsupported"),
        ({"op": "update", **USER, "values": {"access": {"validFrom": 20, "validTo": 10}}}, "invalid_value"),
        ({"op": "update", **USER, "values": {"name": 5}}, "invalid_value"),
        ({"op": "update", **USER, "values": {"access": {"pin": "***"}}}, "invalid_value"),
        ({"op": "get", **USER, "fields": ["nope"]}, "invalid_value"),
        ({"op": "delete", "type": "user", "id": "x"}, "invalid_value"),
        ({"op": "call", **USER, "method": "x"}, "unsupported"),
        ({"op": "list", "type": "group"}, "unsupported"),
        (create | {"target": "verso", "values": {"photo": "/9j/4AAQ"}}, "capacity"),
        (create | {"target": "verso", "values": {"access": {"fpt": "AAAA"}}}, "capacity"),
        (create | {"target": "nowhere"}, "not_found"),
        ({"op": "explode"}, "invalid_value"),
    ]
    results = await site.results("lobby", *(operation for operation, _ in cases))
    assert [result.get("errors", [{}])[0].get("code") for result in results] == [expected for _, expected in cases]
    assert "call" not in (await site.targets())["lobby"]["capabilities"]["operations"]


async def test_200_creates_take_at_most_6_requests_and_can_be_listed(site, system):
    system.simulator.reset_counters()
    creates = ({"op": "create", "type": "user", "values": {"name": f"N{n % 100}"}} for n in range(200))
    assert (await site.operate("lobby", *creates)).status == 200
    assert system.simulator.counters()["requests"] <= 6
    first = await site.result("lobby", op="list", type="user", fields=["name"], limit=150)
    second = await site.result("lobby", op="list", type="user", fields=["name"], limit=150, cursor=first["next_cursor"])
    assert sorted(row["uuid"] for row in first["value"] + second["value"]) == sorted(
        h.id for h in await system.people()
    )
    assert second["next_cursor"] is None
    assert len((await site.result("lobby", op="list", type="user", where={"name": "N7"}))["value"]) == 2
    assert (await site.result("lobby", op="get", type="template"))["value"]["access"]["card"] == ["", ""]


async def test_a_request_refused_whole_is_split(site, system):
    system.simulator.refuse("dir/create", 12, count=2)
    answer = await site.operate(
        "lobby", *({"op": "create", "type": "user", "values": {"name": f"N{n}"}} for n in range(8))
    )
    assert (answer.status, len(await system.people())) == (200, 8)


async def test_a_lost_reply_is_unknown_and_nothing_is_sent_after_it(site, system):
    await system.add("Stays", uuid=UUID)
    system.simulator.inject("drop_reply", writes_only=True, count=1)
    results = await site.results(
        "lobby", {"op": "create", "type": "user", "values": {"name": "Once"}}, {"op": "delete", **USER}
    )
    assert [result["status"] for result in results] == ["unknown", "failed"]
    assert await system.names() == ["Once", "Stays"]


async def test_a_dry_run_writes_nothing_and_masks_the_pin(site, system):
    trial = await site.operate("lobby", {"op": "create", **USER, "values": {"access": {"pin": "480913"}}}, dry_run=True)
    body = {"users": [{"uuid": UUID, "access": {"pin": "***"}}]}
    assert trial["requests"] == [
        {"target": "lobby", "method": "PUT", "url": f"{system.simulator.url}/api/dir/create", "body": body}
    ]
    assert await system.people() == [] and await site.events(type="operations.executed") == []


async def test_another_managers_entry_is_changed_only_on_purpose(site, system):
    await system.add("Cloud", uuid=UUID, owner="My2N")
    assert errors(await site.result("lobby", op="delete", **USER)) == [("forbidden", "id")]
    await site.result("lobby", op="delete", **USER, options={"ignore_owner": True})
    assert await system.people() == []
