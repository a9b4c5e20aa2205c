"""The Genetec simulator's entity requests: grammar, result shapes and transactions."""

import aiohttp
import pytest

from simulators.genetec import GenetecSwitches
from simulators.genetec.directory import ALWAYS, SYSTEM_CONFIGURATION
from simulators.genetec.seed import (
    ALARM,
    CAMERA,
    ELEVATOR,
    EMPLOYEES,
    FRONT_DOOR,
    HOLIDAYS,
    LOADING_DOCK,
    LOCKER_DESCRIPTOR,
    OFFICE_HOURS,
    OPERATOR,
    WEEKENDS,
)
from tests.simulators.test_genetec_support import BADGE, NOBODY, Client, connected


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (r"fun\,crazy\,cool", "fun,crazy,cool"),
        (r"Price is 10\@50% off", "Price is 10@50% off"),
        (r"Formula: \(a+b\)*c :\)", "Formula: (a+b)*c :)"),
        (r"a\\\,b\-c-d@e=f", r"a\,b-c-d@e=f"),
        ("25°C & {more", "25°C & {more"),
        ("$5", "$5"),
        ("", ""),
    ],
)
async def test_text_round_trips(sdk: Client, written: str, read: str) -> None:
    await sdk.post(f"entity={FRONT_DOOR},Description=old,Description={written}")
    assert await sdk.read(FRONT_DOOR, "Description") == read


async def test_refusals(sdk: Client) -> None:
    for terms, code in {
        "Name=Diaz, Ana": "TransactionFailed",
        "Name=smile :)": "InvalidOperation",
        "Name=Ana (R&D)": "InvalidOperation",
        "Name=ends in \\": "InvalidOperation",
        "Name=" + "(" * 2000: "InvalidOperation",
        "Name@x": "TransactionFailed",
        "IsLocked=false": "InvalidOperation",
        f"Cameras@{CAMERA}": "InvalidOperation",
        f"UnlockSchedules.Add({WEEKENDS}).Add({HOLIDAYS})": "InvalidOperation",
        f"UnlockSchedules@{CAMERA}": "InvalidEntityType",
        f"UnlockSchedules@{NOBODY}": "UnableToRetrieveEntity",
        "SetBuzzerState(loud)": "InvalidValue",
        "SetBuzzerState()": "TransactionFailed",
        "LogicalId=2": "LogicalIdInUse",
        "buildingcode": "TransactionFailed",
    }.items():
        assert await sdk.error(f"entity={FRONT_DOOR},{terms}") == code, terms
    assert await sdk.error(None, "GET") == "InvalidOperation"
    assert await sdk.error(f"entity={FRONT_DOOR},Name=x", "GET") == "InvalidOperation"
    assert await sdk.error("entity=NewEntity(Camera)") == "InvalidEntityType"
    assert await sdk.error("entity=NewEntity(CustomEntity)") == "InvalidOperation"
    sdk.switches.wraps_errors = True
    assert await sdk.error(f"entity={FRONT_DOOR},LogicalId=2") == "TransactionFailed"


async def test_multi_value_operators(sdk: Client) -> None:
    a, b, c = OFFICE_HOURS, WEEKENDS, HOLIDAYS
    for operation, expected in [
        (f"@{a}@{b}@{c}", [a, b, c]),
        (f"-{a}-{c.replace('-', '')}", [b]),
        (f"*@{c}", [c]),
        (f"={a}@{b}", [a, b]),
        (f".Remove({a})", [b]),
        (f".Add({c})", [b, c]),
        (".Clear()", []),
        (f"@{a},UnlockSchedules*", []),
    ]:
        await sdk.post(f"entity={FRONT_DOOR},UnlockSchedules{operation}")
        assert await sdk.read(FRONT_DOOR, "UnlockSchedules") == expected, operation
    await sdk.post(rf"entity={OPERATOR},Emails@a\-b\@x.com@c\@x.com,Emails.Add(d\,e),Emails-a\-b\@x.com")
    assert await sdk.read(OPERATOR, "Emails") == ["c@x.com", "d,e"]


async def test_the_guides_other_examples(sdk: Client) -> None:
    await sdk.post("entity=LogicalID(Door, 2),Name=South Door,IsEnabled=true,Note=x,SetBuzzerState(true)")
    row = await sdk.ok("GET", "entity", f"entity={LOADING_DOCK},name,IsEnabled,BuildingCode,CustomField1")
    assert row == {"Name": "South Door", "IsEnabled": True, "BuildingCode": "", "CustomField1": ""}
    assert await sdk.post(f"entity={ELEVATOR},AddCamera({CAMERA}),Cameras") == {"Cameras": [CAMERA]}
    assert await sdk.post(f"entity={ELEVATOR},RemoveCamera({CAMERA}),Cameras") == {"Cameras": []}
    assert len(await sdk.read(FRONT_DOOR, "GetPartitions()")) == 1
    assert await sdk.read(await sdk.create("AccessRule,Temporary"), "AccessRuleType") == "Temporary"
    assert await sdk.read(await sdk.create(f"CustomEntity,{LOCKER_DESCRIPTOR}"), "EntityType") == "CustomEntity"
    for entity_type in ("Cardholder", "Credential", "CardholderGroup", "Alarm", "Schedule", "Visitor"):
        assert (await sdk.read(await sdk.create(entity_type), "Name")).startswith(f"New_{entity_type}_")


async def test_result_shapes(sdk: Client) -> None:
    assert await sdk.rsp("POST", "entity", f"entity={ALARM},Name=A") == {"Status": "Ok"}
    mixed = f"entity={ALARM},Name=A,entity={CAMERA},logicalid"
    assert await sdk.post(mixed) == [{"LogicalId": 1}]
    dotted = f"entity={await sdk.create('Cardholder')},Status.State"
    assert await sdk.post(dotted) == {"State": "Active"}
    with_missing = f"entity={NOBODY},Name,entity={ALARM},Name"
    assert await sdk.error(with_missing, "GET") == "UnableToRetrieveEntity"

    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    assert await sdk.post(mixed) == [{}, {"logicalid": 1}]
    assert await sdk.post(dotted) == {"Status.State": "Active"}
    assert await sdk.ok("GET", "entity", with_missing) == [{"Name": "A"}]


async def test_a_failed_request_leaves_no_trace(sdk: Client) -> None:
    holder, card = await sdk.employee()
    before = sdk.sim.dump()
    q = (
        f"entity=NewEntity(Cardholder),LogicalId=7,Description=mark,Credentials@{card},Groups@{EMPLOYEES},"
        f"entity={card},Format=KeypadCredentialFormat(1),entity={FRONT_DOOR},SetMaintenanceMode(true),"
        f"entity={holder},Status.Deactivate(),Nonsense=1"
    )
    assert await sdk.error(q) == "TransactionFailed"
    assert sdk.sim.dump() == before
    assert await sdk.search("Entity", "Description=mark,DescriptionSearchMode=Is") == []
    assert await sdk.search("Credential", f"UniqueIds@{BADGE}") == [card]

    sdk.switches.atomic = False
    assert await sdk.error(q) == "TransactionFailed"
    assert await sdk.read("LogicalId(Cardholder,7)", "Credentials") == [card]
    assert await sdk.read(holder, "Status.State") == "Active"


async def test_reading_and_deleting_by_path(sdk: Client) -> None:
    whole = await sdk.rsp("GET", "entity/LogicalID(Door,1)")
    assert whole["Result"]["IsLocked"] is True
    assert whole["ObsoletedMembers"] == ["ModifiedOn", "DoorSides"]
    basic = (await sdk.ok("GET", f"entity/basic/{FRONT_DOOR}"))["Entity"]
    assert basic["Name"] == "Front door"
    assert "IsLocked" not in basic
    assert await sdk.ok("GET", f"entity/exists/{FRONT_DOOR}") == {"Value": True}
    assert await sdk.rsp("DELETE", f"entity/{FRONT_DOOR}") == {"Status": "Ok"}
    assert await sdk.error(None, "GET", f"entity/exists/{FRONT_DOOR}") == "UnableToRetrieveEntity"
    sdk.switches.exists_answers_false = True
    assert await sdk.ok("GET", f"entity/exists/{FRONT_DOOR}") == {"Value": False}
    assert await sdk.error(None, "DELETE", f"entity/{ALWAYS}") == "InvalidOperation"


async def test_picture_from_the_body(sdk: Client) -> None:
    person = await sdk.create("Cardholder")
    sdk.switches.multipart_framing = "standard"
    form = aiohttp.FormData({"$photo": "iVBORw0KGgo+/A=="}, default_to_multipart=True)
    await sdk.ok("POST", "entity", f"entity={person},Picture=$photo", data=form)
    assert await sdk.read(person, "Picture") == "iVBORw0KGgo+/A=="
    assert await sdk.error(f"entity={person},Picture=$photo") == "InvalidValue"


async def test_custom_fields(sdk: Client) -> None:
    await sdk.ok("POST", "customField/Cardholder/GatewayId/Text/")
    person, other = await sdk.create("Cardholder"), await sdk.create("Cardholder", "GatewayId=gw7x")
    await sdk.ok("PUT", f"customField/{person}/GatewayId/gw7")
    assert await sdk.ok("GET", f"customField/{person}/GatewayId") == {"Value": "gw7"}
    (field,) = [f["Guid"] for f in await sdk.read(SYSTEM_CONFIGURATION, "CustomFields") if f["Name"] == "GatewayId"]
    assert await sdk.search("Cardholder", f"CustomFields@CustomField({field},gw7)") == [person]
    sdk.switches.custom_field_search = "Contains"
    assert await sdk.search("Entity", f"CustomFields@CustomField({field},gw7)") == [person, other]
    await sdk.ok("DELETE", "customField/Cardholder/GatewayId")
    assert await sdk.error(f"entity={person},GatewayId") == "TransactionFailed"

    await sdk.control("custom-fields", entity_type="Cardholder", name="Floor", mandatory=True)
    assert await sdk.error("entity=NewEntity(Cardholder)") == "TransactionFailed"
    await sdk.create("Cardholder", "Floor=3")


async def test_lossy_readings() -> None:
    async with connected(GenetecSwitches(**GenetecSwitches.LOSSY)) as sdk:
        person = await sdk.create("Cardholder", r"Name=Zoë\-A", "FirstName=Zoë", "FirstName=")
        assert await sdk.search("Cardholder", "FirstName=Z") == []
        assert await sdk.post(f"entity={person},Name,FirstName") == {"Name": r"Zo\-A", "FirstName": "Zoë"}
        assert await sdk.error(f"entity={person},Name=$5") == "InvalidOperation"


async def test_snapshot_and_reset(sdk: Client) -> None:
    person, _ = await sdk.employee()
    await sdk.control("snapshot")
    for _ in range(2):
        await sdk.post(f"entity={person},Groups*,Status.Deactivate()")
        await sdk.control("restore")
        assert await sdk.present()
    await sdk.control("reset")
    assert sdk.sim.dump()["cardholders"] == []
    assert sdk.front_door()["openings"] == 0
