"""The Genetec simulator's listings, searches and history."""

import aiohttp
import pytest

from simulators.genetec import GenetecSwitches
from simulators.genetec.directory import ALL_CARDHOLDERS
from simulators.genetec.seed import ACCESS_MANAGER, EMPLOYEES, FRONT_DOOR, LOADING_DOCK
from simulators.genetec.values import NO_GUID
from tests.simulators.test_genetec_support import HEADERS, Client, in_seconds


async def test_a_page_ends_with_the_first_row_of_the_next(sdk: Client) -> None:
    people = [await sdk.create("Cardholder") for _ in range(5)]

    async def page(number: int) -> tuple[str, list[str]]:
        rsp = await sdk.rsp("GET", "report/EntityConfiguration", f"EntityTypes@Cardholder,Page={number},PageSize=2")
        return rsp["Status"], [row["Guid"] for row in rsp["Result"]]

    assert await page(1) == ("TooManyResults", people[:3])
    assert await page(2) == ("TooManyResults", people[2:])
    assert await page(3) == ("Ok", people[4:])
    await sdk.ok("DELETE", f"entity/{people[0]}")
    assert await page(2) == ("Ok", people[3:])
    assert await page(3) == ("Ok", [])


async def test_search_modes(sdk: Client) -> None:
    short, long = [await sdk.create("Cardholder", f"Description={text}") for text in ("gw1", "gw12")]
    await sdk.create("Credential", "Description=gw1")
    for filters, expected in {
        "Description=GW1": [short, long],
        "Description=gw1,DescriptionSearchMode=Is": [short],
        "Description=gw1,DescriptionSearchMode=IsNot": [long],
        "Description=w12,DescriptionSearchMode=Contains": [long],
        "Description=2,DescriptionSearchMode=DoesNotEndWith": [short],
        "Description=gw1,Name=nobody": [],
    }.items():
        assert await sdk.search("Entity", f"EntityTypes@Cardholder,{filters}") == expected, filters


async def test_filters_of_the_typed_reports(sdk: Client) -> None:
    employee, card = await sdk.employee()
    leaver = await sdk.create(
        "Cardholder", "FirstName=Ana,LastName=Diaz,Status.Deactivate(2091-01-01),Status.Deactivate()"
    )
    spare = await sdk.create("Credential", "Format=WiegandCsn32CredentialFormat(1)")
    rule = await sdk.create("AccessRule,Temporary")
    for report, filters, expected in [
        ("Cardholder", f"CardholderGroupIds@{EMPLOYEES}", employee),
        ("Cardholder", "FullName=Ana D", leaver),
        ("Cardholder", "AccessStatus@Inactive", leaver),
        ("Cardholder", "ExpirationTimeRange.SetTimeRange(2090-01-01,2092-01-01)", leaver),
        ("Credential", f"FormatType@{NO_GUID[:-3]}200", card),
        ("Credential", "UnassignedOnly=true", spare),
        ("AccessRule", "AccessRuleType=Temporary", rule),
    ]:
        assert await sdk.search(report, filters) == [expected], filters
    assert ALL_CARDHOLDERS in await sdk.search("Entity", "EntityTypes@CardholderGroup")
    assert await sdk.error("Colour=red", "GET", "report/CardholderConfiguration") == "InvalidOperation"


async def test_the_other_readings_of_a_listing(sdk: Client) -> None:
    report, named = "report/EntityConfiguration", "EntityTypes@Door,Name=Front,ReturnFields@Name"
    assert await sdk.ok("GET", report, named) == [{"Guid": FRONT_DOOR, "Name": "Front door"}]
    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    assert await sdk.error(named, "GET", report) == "InvalidOperation"
    assert await sdk.rsp("GET", report, "EntityTypes@Door") == {"Status": "Ok"}
    assert await sdk.search("Entity", "EntityTypes@Door,Page=1,PageSize=1") == [LOADING_DOCK, FRONT_DOOR]


async def test_activity(sdk: Client) -> None:
    person, card = await sdk.employee()
    await sdk.present()
    await sdk.control("door-event", door=1, event="forced")
    (row,) = await sdk.history()
    assert (row["EventType"], row["CardholderGuid"], row["CredentialGuid"]) == (35, person, card)
    assert await sdk.read(row["SourceGuid"], "Door") == row["AccessPointGroupGuid"] == FRONT_DOOR
    assert await sdk.history(f"Cardholders@{person}", "CardholderActivity") == [row]
    assert await sdk.history(f"Credentials@{card}", "CredentialActivity") == [row]
    assert await sdk.history(f"Doors@{LOADING_DOCK}") == []
    assert len(await sdk.history(f"Doors@{FRONT_DOOR},Events@32")) == 2
    assert len(await sdk.history(f"Doors@{FRONT_DOOR},Events*,Events@32")) == 1
    assert await sdk.history(f"Doors@{FRONT_DOOR},Events@32,MaximumResultCount=1") == [row]
    period = "TimeRange.SetTimeRange(2001-01-01,2091-01-01)"
    assert (await sdk.rsp("GET", "report/DoorActivity", f"Doors@{FRONT_DOOR},{period}"))["Status"] == "Partial"
    for q in (period, f"Doors@{FRONT_DOOR}", f"Doors@{FRONT_DOOR},{period},Page=1"):
        assert await sdk.error(q, "GET", "report/DoorActivity") == "InvalidOperation"


async def test_raw_events_catch_a_late_upload(sdk: Client) -> None:
    report = "report/AccessControlRawEvent"
    sdk.sim.raise_door_event(1, "opened")
    sdk.sim.raise_door_event(1, "closed", seconds_ago=3600)
    first, late = await sdk.ok("GET", report, f"InsertionStartTimeUtc={in_seconds(-60)}")
    assert late["EventTimestamp"] < first["EventTimestamp"]
    assert late["CardholderGuid"] is None
    resume = f"StartingAfterIndexes@RawEventIndex({ACCESS_MANAGER},{first['Position']})"
    assert await sdk.ok("GET", report, resume) == [late]


async def test_credentials_are_found_by_value_whatever_the_constructor(sdk: Client) -> None:
    cases = {
        "WiegandCsn32CredentialFormat(255)": "RawCardCredentialFormat(000000ff,32)",
        "RawCardCredentialFormat(100,32)": "WiegandCsn32CredentialFormat(256)",
        "RawCardCredentialFormat(FF,40)": "RawCardCredentialFormat(FF,40)",
        "KeypadCredentialFormat(255)": "KeypadCredentialFormat(255)",
        "LicensePlateCredentialFormat(255)": "LicensePlateCredentialFormat(255)",
    }
    made = {sought: await sdk.create("Credential", f"Format={stored}") for stored, sought in cases.items()}
    for sought, credential in made.items():
        assert await sdk.search("Credential", f"UniqueIds@{sought}") == [credential]


async def test_equal_pins_are_both_found_where_they_are_allowed(sdk: Client) -> None:
    pin = "KeypadCredentialFormat(480913)"
    first = await sdk.create("Credential", f"Format={pin}")
    assert await sdk.error(f"entity=NewEntity(Credential),Format={pin}") == "AlreadyExist"
    sdk.switches.refuses_equal_pins = False
    second = await sdk.create("Credential", f"Format={pin}")
    assert await sdk.search("Credential", f"UniqueIds@{pin}") == [first, second]


async def test_every_read_of_one_cardholder_can_fail_or_hang(sdk: Client) -> None:
    good, bad = [await sdk.create("Cardholder") for _ in range(2)]
    batch = sdk.url("entity", f"entity={good},Guid,entity={bad},Guid")
    sdk.sim.inject("error", status=500, method="GET", match=bad)
    for url in (batch, sdk.url(f"entity/{bad}")):
        async with sdk.http.get(url, headers=HEADERS) as reply:
            assert reply.status == 500
    sdk.sim.faults.clear()
    sdk.sim.inject("hang", method="GET", match=bad)
    with pytest.raises(TimeoutError):
        await sdk.http.get(batch, headers=HEADERS, timeout=aiohttp.ClientTimeout(total=0.1))
    assert await sdk.read(good, "Guid") == good
