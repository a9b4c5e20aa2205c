"""Each request example of Genetec's entity guide, from the operation to its effect."""

import asyncio
import base64
from urllib.parse import unquote

import pytest

from simulators.genetec import seed

DOOR = {"type": "Door", "id": {"logical_id": 1}}
SCHEDULES = [seed.OFFICE_HOURS, seed.WEEKENDS, seed.HOLIDAYS]
NOBODY = "12345678-1234-1234-1234-123456789999"


@pytest.fixture
def target():
    return "hq"


def held(system, guid):
    return next(entity for kind in system.simulator.dump().values() for entity in kind if entity["Guid"] == guid)


def code(result):
    return result["errors"][0]["code"]


async def test_reads(site, system):
    await system.call("PUT", f"customField/{seed.FRONT_DOOR}/BuildingCode/B7")
    system.simulator.reset_counters()
    by_guid, by_logical_id, whole, basic, there, absent, missing, unknown = await site.results(
        "hq",
        {"op": "get", "type": "Door", "id": seed.LOADING_DOCK, "fields": ["Name", "description", "EntityType"]},
        {"op": "get", **DOOR, "fields": ["Name", "BuildingCode"]},
        {"op": "get", **DOOR},
        {"op": "get", **DOOR, "options": {"basic": True}},
        {"op": "exists", **DOOR},
        {"op": "exists", "type": "Door", "id": NOBODY},
        {"op": "get", "type": "Door", "id": NOBODY, "fields": ["Name"]},
        {"op": "get", **DOOR, "fields": ["InvalidProperty"]},
    )
    assert by_guid["value"] == {"Name": "Loading dock", "description": "", "EntityType": "Door"}
    assert by_logical_id == {
        "status": "ok",
        "id": seed.FRONT_DOOR,
        "value": {"Name": "Front door", "BuildingCode": "B7"},
    }
    assert whole["value"]["IsLocked"] and basic["value"]["Name"] == "Front door" and "IsLocked" not in basic["value"]
    assert (there["value"], absent["value"], code(missing), code(unknown)) == (
        True,
        False,
        "not_found",
        "invalid_value",
    )
    assert system.simulator.writes == 0


@pytest.mark.parametrize(
    "texts", [["fun,crazy,cool", "Price is 10@50% off", "Check this smiley :)", "(a+b)*c", "25°C", "x,Name=y\\"]]
)
async def test_updates_keep_text_as_text(site, system, texts):
    for text in texts:
        assert (await site.result("hq", op="update", **DOOR, values={"Name": "South Door", "Description": text}))[
            "status"
        ] == "ok"
        door = held(system, seed.FRONT_DOOR)
        assert (door["Name"], door["Description"]) == ("South Door", text)
    await site.result("hq", op="update", **DOOR, values={"Description": None})
    assert held(system, seed.FRONT_DOOR)["Description"] == ""


async def test_a_null_that_does_not_clear_is_a_failure(site, system):
    system.simulator.switches.empty_value_clears = False
    results = await site.results(
        "hq", *({"op": "update", **DOOR, "values": {"Description": text}} for text in ("x", None))
    )
    assert [result["status"] for result in results] == ["ok", "failed"]


async def test_multi_value_fields(site, system):
    field = {**DOOR, "field": "UnlockSchedules"}
    for operation, expected in [
        ({"op": "add", **field, "values": SCHEDULES}, SCHEDULES),
        ({"op": "remove", **field, "values": SCHEDULES[:2]}, SCHEDULES[2:]),
        ({"op": "replace", **field, "values": SCHEDULES[:1]}, SCHEDULES[:1]),
        ({"op": "replace", **field, "values": SCHEDULES[1:], "options": {"set": True}}, SCHEDULES[1:]),
        ({"op": "clear", **field}, []),
        ({"op": "call", **DOOR, "method": "UnlockSchedules.Add", "args": SCHEDULES[:1]}, SCHEDULES[:1]),
        ({"op": "call", **DOOR, "method": "UnlockSchedules.Remove", "args": SCHEDULES[:1]}, []),
        ({"op": "update", **DOOR, "values": {"UnlockSchedules": SCHEDULES}}, SCHEDULES),
        ({"op": "call", **DOOR, "method": "UnlockSchedules.Clear"}, []),
    ]:
        assert (await site.result("hq", **operation))["status"] == "ok"
        assert sorted(held(system, seed.FRONT_DOOR)["UnlockSchedules"]) == sorted(expected), operation
    emails = {"type": "User", "id": seed.OPERATOR, "field": "Emails"}
    await site.result("hq", op="replace", **emails, values=["a-b@example.com", "admin@example.com"])
    await site.result("hq", op="remove", **emails, values=["a-b@example.com"])
    assert held(system, seed.OPERATOR)["Emails"] == ["admin@example.com"]


async def test_methods(site, system):
    elevator = {"op": "call", "type": "Elevator", "id": seed.ELEVATOR, "args": [seed.CAMERA]}
    await site.results(
        "hq", {"op": "call", **DOOR, "method": "SetBuzzerState", "args": [True]}, elevator | {"method": "AddCamera"}
    )
    assert held(system, seed.FRONT_DOOR)["buzzing"] and held(system, seed.ELEVATOR)["Cameras"] == [seed.CAMERA]
    await site.result("hq", **elevator, method="RemoveCamera")
    assert held(system, seed.ELEVATOR)["Cameras"] == []
    assert isinstance((await site.result("hq", op="call", **DOOR, method="GetPartitions"))["value"], list)


async def test_every_creatable_type_and_deleting_it(site, system):
    kinds = dict.fromkeys(("Cardholder", "Credential", "CardholderGroup", "Alarm", "Schedule", "Visitor"), {})  # noqa: RUF024
    kinds |= {"AccessRule": {"access_rule_type": "Temporary"}, "CustomEntity": {"descriptor": seed.LOCKER_DESCRIPTOR}}
    before = system.simulator.dump()
    creates = [
        {"op": "create", "type": kind, "values": {"Name": f"My {kind}"}, "options": kinds[kind]} for kind in kinds
    ]
    ids = dict(zip(kinds, (result["id"] for result in await site.results("hq", *creates)), strict=True))
    assert [(held(system, ids[kind])["Name"], held(system, ids[kind])["Description"]) for kind in kinds] == [
        (f"My {k}", "") for k in kinds
    ]
    assert held(system, ids["AccessRule"])["AccessRuleType"] == "Temporary"
    await site.results("hq", *({"op": "delete", "type": kind, "id": guid} for kind, guid in ids.items()))
    assert system.simulator.dump() == before
    assert code(await site.result("hq", op="create", type="Camera")) == "unsupported"


async def test_a_create_an_update_and_a_read_share_a_request(site, system):
    credential = await site.result("hq", op="create", type="Credential", id={"logical_id": 42})
    system.simulator.reset_counters()
    created, _, read = await site.results(
        "hq",
        {"op": "create", "type": "Cardholder", "values": {"Name": "Alice Smith", "FirstName": "Alice"}},
        {"op": "update", "type": "Credential", "id": {"logical_id": 42}, "values": {"Name": "My Credential"}},
        {"op": "get", "type": "Door", "id": seed.FRONT_DOOR, "fields": ["Name"]},
    )
    assert (held(system, created["id"])["FirstName"], held(system, credential["id"])["Name"]) == (
        "Alice",
        "My Credential",
    )
    assert (read["value"], system.simulator.writes) == ({"Name": "Front door"}, 1)


async def test_a_picture_too_large_for_a_url(site, system):
    picture = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 400).decode()
    holder = {"type": "Cardholder", "id": await system.add("Ode Larsen")}
    _, read = await site.results(
        "hq", {"op": "update", **holder, "values": {"Picture": picture}}, {"op": "get", **holder, "fields": ["Picture"]}
    )
    assert (
        read["value"]
        == {"Picture": picture}
        == {"Picture": (await system.read([holder["id"]], "Picture"))[0]["Picture"]}
    )


async def test_credentials_are_made_from_plain_values_and_pins_never_come_back(site, system):
    holder = await system.add("Ode Larsen")
    formats = [
        {"pin": "480913"},
        {"uid": "04C7E21B"},
        {"plate": "kx 482"},
        {"constructor": "WiegandH10302CredentialFormat", "args": [9]},
    ]
    creates = [{"op": "create", "type": "Credential", "values": {"Format": value}} for value in formats]
    trial = await site.operate("hq", *creates, dry_run=True)
    ids = [result["id"] for result in await site.results("hq", *creates)]
    await site.result("hq", op="add", type="Cardholder", id=holder, field="Credentials", values=ids)
    assert system.lets_in(pin="480913") and system.lets_in("04C7E21B") and system.lets_in(plate="KX482")
    pin = {"op": "get", "type": "Credential", "id": ids[0]}
    too_long = {"op": "create", "type": "Credential", "values": {"Format": {"pin": "48091348091348091"}}}
    listing = {"op": "list", "type": "Credential", "fields": ["Format"]}
    answer = await site.operate("hq", pin, pin | {"fields": ["Format.RawData"]}, listing, too_long)
    assert answer["counts"]["ok"] == 3
    assert not any(spelling in text for spelling in ("480913", f"{480913:X}") for text in (answer.text, trial.text))


async def test_paged_listing(site, system):
    await site.results(
        "hq",
        *(
            {"op": "create", "type": "Cardholder", "values": {"Name": f"N{n}", "LastName": f"L{n % 2}"}}
            for n in range(12)
        ),
    )
    names, position = [], {}
    while not names or position["cursor"]:
        page = await site.result("hq", op="list", type="Cardholder", limit=5, **position)
        names += [row["Name"] for row in page["value"]]
        position = {"cursor": page["next_cursor"]}
    assert sorted(names) == await system.names()
    for where, count in (
        ({"Name": "N1"}, 1),
        ({"Name": "N1", "NameSearchMode": "StartsWith"}, 3),
        ({"LastName": "L0"}, 6),
    ):
        assert len((await site.result("hq", op="list", type="Cardholder", where=where))["value"]) == count


async def test_nothing_reaches_an_entity_of_another_type_or_carries_syntax(site, system):
    before, door = system.simulator.dump(), {"type": "Cardholder", "id": seed.FRONT_DOOR}
    answer = await site.operate(
        "hq",
        {"op": "delete", **door},
        {"op": "update", **door, "values": {"Name": "x"}},
        {"op": "update", **DOOR, "values": {"entity": seed.LOADING_DOCK, "Name": "x"}},
        {"op": "update", **DOOR, "values": {"Name=x,Description": "y"}},
        {"op": "get", **DOOR, "fields": ["Name,SetMaintenanceMode(true)"]},
        {"op": "call", **DOOR, "method": "SetBuzzerState(true),GetPartitions"},
        {"op": "delete", "type": "Door,1),x(", "id": {"logical_id": 1}},
        {"op": "delete", "type": "Door", "id": f"../{seed.FRONT_DOOR}"},
        {"op": "create", "type": "Credential", "values": {"Format": {"constructor": "X", "args": ["1),Name=(y"]}}},
        {"op": "list", "type": "Door", "where": {"Name=x,Page": 1}},
    )
    assert {code(result) for result in answer["results"]} == {"invalid_value"}
    assert (answer["status"], system.simulator.writes, system.simulator.dump()) == ("failed", 0, before)


async def test_one_callers_bad_operation_neither_fails_nor_repeats_anothers(site, system):
    system.simulator.latency_ms = 20
    creates = [
        {"op": "create", "type": "Cardholder", "values": {"Name": f"N{n}", "Description": "kept"}} for n in range(30)
    ]
    creates[20]["values"]["NoSuchField"] = 1
    results = await asyncio.gather(*(site.result("hq", **create) for create in creates))
    assert [n for n, result in enumerate(results) if result["status"] != "ok"] == [20]
    holders = await system.people()
    assert sorted(h.name for h in holders) == sorted(f"N{n}" for n in range(30) if n != 20)
    assert {h.raw["Description"] for h in holders} == {"kept"} and system.simulator.writes < 25


async def test_operations_on_one_entity_take_effect_in_order_around_a_failure(site, system):
    read = {"op": "get", "type": "Door", "id": seed.FRONT_DOOR, "fields": ["Name"]}
    renames = [{"op": "update", **DOOR, "values": {"Name": name}} for name in "AB"]
    bad = {"op": "update", "type": "Door", "id": seed.LOADING_DOCK, "values": {"Nope": 1}}
    results = await site.results("hq", read, renames[0], bad, read, renames[1], read)
    assert [result.get("value", {}).get("Name") for result in results] == ["Front door", None, None, "A", None, "B"]


@pytest.mark.parametrize("count", [1, 3])
async def test_an_unanswered_create_is_unknown_and_not_resent(site, system, count):
    system.simulator.inject("drop_reply", writes_only=True, count=1)
    results = await site.results("hq", *[{"op": "create", "type": "Cardholder", "values": {"Name": "Once"}}] * count)
    assert [result["status"] for result in results] == ["unknown"] * count
    assert [(h.name, h.raw["Description"]) for h in await system.people()] == [("Once", "")] * count


async def test_200_reads_take_at_most_10_requests(site, system):
    ids = [
        r["id"]
        for r in await site.results(
            "hq", *({"op": "create", "type": "Alarm", "values": {"Name": f"A{n}"}} for n in range(200))
        )
    ]
    system.simulator.reset_counters()
    results = await site.results(
        "hq", *({"op": "get", "type": "Alarm", "id": guid, "fields": ["Name"]} for guid in ids)
    )
    assert [result["value"]["Name"] for result in results] == [f"A{n}" for n in range(200)]
    assert system.simulator.counters()["requests"] <= 10


async def test_a_dry_run_shows_the_requests_that_are_then_sent(site, system):
    operation, sent, serve = {"op": "update", **DOOR, "values": {"Name": "A, b"}}, [], system.simulator._serve
    trial = await site.operate("hq", operation, dry_run=True)
    assert system.simulator.writes == 0 and "Name=A\\, b" in unquote(trial["requests"][-1]["url"])
    system.simulator._serve = lambda request, *rest: (
        sent.append((request.method, request.raw_path)) or serve(request, *rest)
    )
    await site.operate("hq", operation)
    shown = [(request["method"], request["url"].removeprefix(system.simulator.origin)) for request in trial["requests"]]
    assert shown == [request for request in sent if "entity" in request[1]]


async def test_a_mistyped_type_fails_alone(site, system):
    results = await site.results(
        "hq", *({"op": "update", **DOOR, "type": kind, "values": {"Name": "A"}} for kind in ("Dor", "Door"))
    )
    assert [result["status"] for result in results] == ["failed", "ok"]


async def test_a_create_that_names_an_entity_keeps_its_place(site, system):
    holder = await system.add("Ode Larsen")
    create = {"op": "create", "type": "Credential", "values": {"Format": {"uid": "04C7E21B"}, "CardholderGuid": holder}}
    answer = await site.operate(
        "hq", create, {"op": "clear", "type": "Cardholder", "id": holder, "field": "Credentials"}
    )
    assert answer.status == 200 and not system.lets_in("04C7E21B")


async def test_a_credential_is_not_taken_from_its_holder(site, system):
    one, other = await system.add("First Holder", card="04C7E21B"), await system.add("Second Holder")
    values = held(system, one)["Credentials"]
    assert (
        code(await site.result("hq", op="add", type="Cardholder", id=other, field="Credentials", values=values))
        == "conflict"
    )


async def test_text_that_is_stored_differently_is_a_failure_and_a_password_is_masked(site, system):
    system.simulator.switches.strips_non_ascii_names = True
    assert code(await site.result("hq", op="update", **DOOR, values={"Name": "Süd"})) == "invalid_value"
    trial = await site.operate(
        "hq", {"op": "update", "type": "User", "id": seed.OPERATOR, "values": {"Password": "hunter,2x"}}, dry_run=True
    )
    assert "Password" in trial.text and "hunter" not in trial.text and "2x" not in trial.text
