"""Each case of tribefire's property page, and entities, from the operation to its effect."""

import asyncio
from urllib.parse import parse_qs, urlsplit

import pytest

PERSON = "example.Person"


@pytest.fixture
def target():
    return "records"


@pytest.fixture
def mira(system):
    return {"type": PERSON, "id": str(system.simulator.add(PERSON, firstName="Mira"))}


def held(system, address):
    return system.simulator.record(PERSON, int(address["id"]))


async def ok(site, **operation):
    result = await site.result("records", **operation)
    assert result["status"] == "ok", result
    return result


async def test_values_survive_both_ways(site, system, mira):
    values = {
        "name": "Bar",
        "active": True,
        "floor": 3,
        "rating": 2.5,
        "score": 2**53 + 1,
        "balance": "12345678901234567890.50",
        "validFrom": "2031-07-04T09:15:00.000+0000",
        "status": "ON_LEAVE",
        "tags": ["b", "a", "b"],
        "badgeNumbers": [2**60],
        "extras": {"floor": "3"},
        "limits": {"1": "0.10"},
    }
    await ok(site, op="update", **mira, values=values)
    assert {name: held(system, mira)[name] for name in values} == values
    assert (await ok(site, op="get", **mira, fields=list(values)))["value"] == values
    for name, value in values.items():
        assert (await ok(site, op="get", **mira, fields=[name]))["value"] == {name: value}
    body = b'{"operations": [{"target": "records", "op": "update", "type": "example.Person", "id": %s, "values": %s}]}'
    await site.post("/v1/operations", body % (mira["id"].encode(), b'{"balance": 0.12345678901234567890123}'))
    await ok(site, op="update", **mira, values={"validFrom": "2031-07-04T11:15:00.123456+02:00"})
    assert (held(system, mira)["balance"], held(system, mira)["validFrom"]) == (
        "0.12345678901234567890123",
        "2031-07-04T09:15:00.123+0000",
    )


async def test_null_clears_and_clear_gives_the_empty_value(site, system, mira):
    values = {"email": "x", "active": True, "score": 5, "tags": ["a"], "extras": {"a": "b"}}
    await ok(site, op="update", **mira, values=values)
    await ok(site, op="update", **mira, values=dict.fromkeys(values) | {"lastName": "Kept"})
    assert [held(system, mira)[name] for name in (*values, "lastName")] == [None, None, None, [], {}, "Kept"]
    await ok(site, op="update", **mira, values=values)
    for name in values:
        await ok(site, op="clear", **mira, field=name)
    assert [held(system, mira)[name] for name in values] == [None, False, 0, [], {}]


async def test_lists_sets_and_maps(site, system, mira):
    day, next_day = (f"2031-07-0{n}T00:00:00.000+0000" for n in (4, 5))
    for op, field, given, expected in [
        ("add", "tags", {"values": ["red", "blue", "red"]}, ["red", "blue", "red"]),
        ("add", "tags", {"values": ["x", "y"], "positions": [0, 99]}, ["x", "red", "blue", "red", "y"]),
        ("remove", "tags", {"values": ["red"], "positions": [3]}, ["x", "red", "blue", "y"]),
        ("remove", "tags", {"positions": [0]}, ["red", "blue", "y"]),
        ("remove", "tags", {"values": ["blue", "absent"]}, ["red", "y"]),
        ("replace", "tags", {"values": ["z"]}, ["z"]),
        ("replace", "tags", {"values": []}, []),
        ("add", "cards", {"values": ["a", "b", "a"]}, ["a", "b"]),
        ("remove", "cards", {"values": ["a"]}, ["b"]),
        ("add", "badgeNumbers", {"values": [7]}, [7]),
        ("add", "badgeNumbers", {"values": [8, 2**60]}, [7, 8, 2**60]),
        ("remove", "badgeNumbers", {"values": [7, str(2**60)]}, [8]),
        ("add", "visits", {"values": [day]}, [day]),
        ("add", "visits", {"values": ["2031-07-05T02:00:00+02:00"]}, [day, next_day]),
        ("remove", "visits", {"values": ["2031-07-04T00:00:00Z"]}, [next_day]),
        ("add", "extras", {"values": {"floor": "3", "system": "9"}}, {"floor": "3", "system": "9"}),
        ("remove", "extras", {"values": ["floor"]}, {"system": "9"}),
        ("replace", "extras", {"values": {"a": "b"}}, {"a": "b"}),
        ("remove", "extras", {"values": {"a": None}}, {}),
        ("add", "limits", {"values": {"1": "1.50"}}, {"1": "1.50"}),
        ("add", "limits", {"values": {"2": "2.50"}}, {"1": "1.50", "2": "2.50"}),
        ("remove", "limits", {"values": ["1"]}, {"2": "2.50"}),
    ]:
        await ok(site, op=op, **mira, field=field, **given)
        assert held(system, mira)[field] == expected, (op, field, given)
    await ok(site, op="replace", **mira, field="tags", values=["a", "b"])
    wrong = await site.result("records", op="remove", **mira, field="tags", values=["b"], positions=[0])
    assert (wrong["errors"][0]["code"], held(system, mira)["tags"]) == ("conflict", ["a", "b"])


async def test_references_and_cycles(site, system, mira):
    frank, john = (system.simulator.add(PERSON, firstName=name) for name in ("Frank", "John"))
    references = [{"_type": PERSON, "id": frank}, {"_type": PERSON, "id": str(john), "firstName": "Not written"}]
    await ok(site, op="add", **mira, field="friends", values=references, positions=[0, 1])
    await ok(site, op="remove", **mira, field="friends", values=references[:1])
    await ok(
        site,
        op="update",
        **mira,
        values={
            "manager": references[1],
            "friends": [references[1], mira_reference := {"_type": PERSON, "id": mira["id"]}],
        },
    )
    assert (held(system, mira)["manager"], held(system, mira)["friends"]) == (john, [john, int(mira_reference["id"])])
    assert await system.names() == ["Frank", "John", "Mira"]
    cycle = {
        "_id": "me",
        "firstName": "Egg",
        "manager": {"_type": PERSON, "firstName": "Hen", "manager": {"_ref": "me"}},
    }
    egg = {"type": PERSON, "id": (await ok(site, op="create", type=PERSON, values=cycle))["id"]}
    hen = (await ok(site, op="get", **egg, options={"depth": "reachable"}))["value"]["manager"]
    assert (hen["firstName"], hen["manager"]) == ("Hen", {"_type": PERSON, "id": int(egg["id"])})
    assert system.simulator.record(PERSON, held(system, egg)["manager"])["manager"] == int(egg["id"])


async def test_entities(site, system):
    creates = [{"op": "create", "type": PERSON, "values": {"firstName": f"N{n % 3}", "floor": n}} for n in range(7)]
    ids = [result["id"] for result in await site.results("records", *creates)]
    assert [held(system, {"id": each})["floor"] for each in ids] == list(range(7)) and system.simulator.writes == 1
    first = await ok(site, op="list", type=PERSON, fields=["floor"], limit=4)
    second = await ok(site, op="list", type=PERSON, fields=["floor"], limit=4, cursor=first["next_cursor"])
    assert ([row["floor"] for row in first["value"] + second["value"]], second["next_cursor"]) == (list(range(7)), None)
    for where, count in (
        ({"firstName": "N0"}, 3),
        ({"firstName": "n0"}, 0),
        ({"id": ids[0]}, 1),
        ({"floor": 2}, 1),
        ({"email": None}, 7),
    ):
        assert len((await ok(site, op="list", type=PERSON, where=where))["value"]) == count, where
    gone = {"type": PERSON, "id": ids[0]}
    results = await site.results(
        "records", {"op": "delete", **gone}, {"op": "exists", **gone}, {"op": "update", **gone, "values": {"floor": 1}}
    )
    assert (results[1]["value"], results[2]["errors"][0]["code"], len(await system.people())) == (False, "not_found", 6)
    await ok(site, op="update", type="Person", id=ids[1], values={"name": "By its simple name"})
    assert held(system, {"id": ids[1]})["name"] == "By its simple name"


async def test_a_create_with_an_id_never_merges(site):
    records = await site.add("records")
    await site.start()
    note = {"op": "create", "type": "example.Note", "id": "a b;ü"}
    first, second = await site.results(
        "records", note | {"values": {"text": "one"}}, note | {"values": {"text": "two"}}
    )
    assert (first["id"], second["errors"][0]["code"], records.record("example.Note", "a b;ü")["text"]) == (
        "a b;ü",
        "conflict",
        "one",
    )


async def test_partitions(site):
    records = await site.add("records", alternate=True)
    await site.start()
    for partition in ("east", "west"):
        records.add(PERSON, id=50, partition=partition, firstName=partition)
    west = {"type": PERSON, "id": 50, "options": {"partition": "west"}}
    await ok(site, op="update", **west, values={"lastName": "Changed"})
    assert (await ok(site, op="get", **west, fields=["firstName"]))["value"] == {"firstName": "west"}
    assert {person["partition"]: person["lastName"] for person in records.records(PERSON)} == {
        "east": None,
        "west": "Changed",
    }


async def test_every_endpoint_option(site, system, mira):
    options = {
        "projection": "envelope",
        "write-empty-properties": False,
        "stabilize_order": True,
        "prettiness": "med",
        "depth": "shallow",
        "entity-recurrence-depth": 0,
        "type-explicitness": "entities",
        "identityManagementMode": "_id",
    }
    assert (await ok(site, op="get", **mira, fields=["firstName"], options=options))["value"]["firstName"][
        "propertyValue"
    ] == "Mira"
    add = {"op": "add", **mira, "field": "tags", "values": ["a"], "options": options}
    sent = parse_qs(urlsplit((await site.operate("records", add, dry_run=True))["requests"][-1]["url"]).query)
    assert (len(sent), sent["prettiness"], held(system, mira)["tags"]) == (8, ["mid"], [])
    for operation in (
        add,
        {"op": "clear", **mira, "field": "email"},
        {"op": "update", **mira, "values": {"name": "x"}},
    ):
        assert (await ok(site, **operation | {"options": options}))["value"]["_type"].endswith("ManipulationResponse")
    assert held(system, mira)["tags"] == ["a"]


async def test_nothing_can_delete_a_whole_type(site, system, mira):
    delete = {"op": "delete", "type": PERSON}
    answer = await site.operate(
        "records",
        delete,
        *(delete | {"id": each} for each in ("", " ", ".", "..", "/", "2/..", "?allow-multiple-delete=true", ";")),
        delete | mira | {"options": {"allow-multiple-delete": True}},
        delete | mira | {"options": {"partition": "../.."}},
        {"op": "delete", "type": f"{PERSON}?allow-multiple-delete=true&", "id": 1},
        {"op": "clear", **mira, "field": ".."},
        {"op": "update", **mira, "values": {"id": 9}},
    )
    assert (answer["status"], await system.names()) == ("failed", ["Mira"])


@pytest.mark.parametrize("status", [400, 500])
async def test_one_callers_bad_create_neither_fails_nor_repeats_anothers(site, system, status):
    system.simulator.latency_ms, system.simulator.switches.refuse_text, system.simulator.switches.refuse_status = (
        10,
        "N20",
        status,
    )
    results = await asyncio.gather(
        *(site.result("records", op="create", type=PERSON, values={"firstName": f"N{n}"}) for n in range(30))
    )
    assert [n for n, result in enumerate(results) if result["status"] != "ok"] == [20]
    assert await system.names() == sorted(f"N{n}" for n in range(30) if n != 20)


async def test_an_unanswered_append_is_unknown_and_not_resent(site, system, mira):
    system.simulator.inject("drop_reply", writes_only=True, count=1)
    assert (await site.result("records", op="add", **mira, field="tags", values=["a"]))["status"] == "unknown"
    assert held(system, mira)["tags"] == ["a"]


async def test_passwords_are_masked(site):
    await site.add("records", access="auth", people=None)
    await site.start()
    create = {
        "op": "create",
        "type": "com.braintribe.model.user.User",
        "id": "u1",
        "values": {"name": "u", "password": "hunter2"},
    }
    trial = await site.operate("records", create, dry_run=True)
    read = {"op": "get", "type": create["type"], "id": "u1"}
    answer = await site.operate(
        "records",
        create,
        read,
        read | {"fields": ["password"]},
        read | {"fields": ["password"], "options": {"projection": "envelope"}},
    )
    bare = {
        "projection": "firstResult",
        "type-explicitness": "never",
        "entity-recurrence-depth": 1,
        "write-empty-properties": False,
    }
    unlabelled = await site.operate("records", read | {"options": bare})
    assert answer.status == unlabelled.status == 200 and "hunter2" not in answer.text + trial.text + unlabelled.text


async def test_nothing_lands_on_a_twin_or_on_the_entity_referred_to(site, system, mira):
    boss = system.simulator.add(PERSON, firstName="Boss")
    answer = await site.operate(
        "records",
        {"op": "update", **mira, "values": {"lastName": "One"}},
        {"op": "update", **mira, "id": int(mira["id"]), "values": {"lastName": "Two"}},
        *[{"op": "create", "type": PERSON, "values": {"firstName": "New", "manager": {"id": boss}}}] * 2,
        {"op": "update", **mira, "values": {"manager": {"id": boss, "firstName": "Overwritten"}}},
    )
    assert [result["status"] for result in answer["results"]] == ["ok"] * 4 + ["failed"]
    assert await system.names() == ["Boss", "Mira Two", "New", "New"]


async def test_a_list_goes_no_deeper_than_asked(site, system):
    previous = []
    for _ in range(200):
        previous = [system.simulator.add(PERSON, friends=previous)]
    rows = (await ok(site, op="list", type=PERSON, limit=200))["value"]
    assert len(rows) == 200 and "friends" not in rows[-1]["friends"][0]


async def test_only_times_that_the_server_would_refuse_are_respelled(site, system, mira):
    values = {
        "department": "2031-01-01T10:00:00+02:00",
        "validFrom": "2031-01-01T10:00:00.123456Z",
        "extras": {"1": "x"},
    }
    await ok(site, op="update", **mira, values=values)
    assert (held(system, mira)["department"], held(system, mira)["extras"]) == (values["department"], {"1": "x"})
