"""Credentials, validity and the decision at the door, in the Genetec simulator."""

from datetime import datetime, timedelta
from typing import Any

import pytest

from simulators.genetec import GenetecSwitches
from simulators.genetec.directory import ALL_CARDHOLDERS, LOCKDOWN_RULE
from simulators.genetec.formats import CUSTOM_FORMAT
from simulators.genetec.seed import (
    EMPLOYEES,
    EMPLOYEES_RULE,
    FRONT_DOOR,
    HOLIDAYS,
)
from simulators.genetec.values import NO_GUID
from tests.simulators.test_genetec_support import BADGE, NOBODY, PRESENTED_BADGE, Client, in_seconds
from tests.support.site import eventually


async def test_the_recorded_26_bit_card(sdk: Client) -> None:
    card = await sdk.create("Credential", f"Format={BADGE}")
    assert await sdk.read(card, "Format") == {
        "FormatName": "Standard 26 bits",
        "BitLength": 26,
        "Facility": 42,
        "CardId": 31007,
        "Name": "26 bit Wiegand",
        "FormatId": "00000000-0000-0000-0000-000000000200",
        "RawData": "0000000000000000000000000054F23E",
        "Type": "UndecodedWiegand",
        "UniqueId": "0000000000000000000000000054F23E|26",
        "IsMobile": False,
        "IsCustomFormat": False,
    }


@pytest.mark.parametrize(
    ("name", "constructor", "facility", "number", "frame_of_zero"),
    [
        ("wiegand26", "WiegandStandard", 255, 65535, 1),
        ("h10306", "WiegandH10306", 65535, 65535, 1),
        ("h10302", "WiegandH10302", None, 34359738367, 1),
        ("h10304", "WiegandH10304", 65535, 524287, 1),
        ("corporate1000_35", "WiegandCorporate1000", 4095, 1048575, 1),
        ("csn32", "WiegandCsn32", None, 4294967295, 0),
        ("corporate1000_48", "Wiegand48BitCorporate1000", 4194303, 8388607, 1),
    ],
)
async def test_each_format_at_its_limits(
    sdk: Client, name: str, constructor: str, facility: int | None, number: int, frame_of_zero: int
) -> None:
    def written(facility_code: int | None, card_id: int) -> str:
        arguments = card_id if facility is None else rf"{facility_code}\,{card_id}"
        return rf"{constructor}CredentialFormat\({arguments}\)"

    _, card = await sdk.employee(written(facility, number))
    read = await sdk.read(card, "Format")
    assert (read.get("Facility"), read["CardId"]) == (facility, number)
    assert await sdk.present(card={"format": name, "facility": facility, "number": number})
    assert not await sdk.present(card={"format": name, "facility": facility, "number": number - 1})
    assert await sdk.error(f"entity={card},Format={written(facility, number + 1)}") == "InvalidValue"
    zero = await sdk.post(f"entity={card},Format={written(0, 0)},Format.RawData")
    assert int(zero["RawData"], 16) == frame_of_zero


@pytest.mark.parametrize(
    ("written", "presented"),
    [
        ("KeypadCredentialFormat(048091)", {"pin": "048091"}),
        ("<Keypad><Code>4809</Code></Keypad>", {"pin": "4809"}),
        ("LicensePlateCredentialFormat(KX482TR)", {"plate": "KX482TR"}),
        ("<Plate><Plate>KX482TR</Plate></Plate>", {"plate": "KX482TR"}),
        ("RawCardCredentialFormat(04C7E21B3A5D80,56)", {"card": {"uid": "04c7e21b3a5d80"}}),
        (f"WiegandCsn32CredentialFormat({0x04C7E21B})", {"card": {"uid": "04C7E21B"}}),
        (
            f"<UndecodedWiegand><BitLength>26</BitLength><FormatType>{NO_GUID[:-3]}200</FormatType>"
            "<Raw>54F23E</Raw></UndecodedWiegand>",
            {"card": PRESENTED_BADGE},
        ),
    ],
)
async def test_other_credentials_open_the_door(sdk: Client, written: str, presented: dict[str, Any]) -> None:
    assert not await sdk.present(**presented)
    _, credential = await sdk.employee(written)
    assert await sdk.present(**presented)
    assert await sdk.search("Credential", f"UniqueIds@KeypadCredentialFormat(1)@{written}") == [credential]


async def test_custom_format(sdk: Client) -> None:
    card = await sdk.create("Credential", f"Format=CustomCredentialFormat({CUSTOM_FORMAT},{{{{Field,1}},{{Other,2}}}})")
    assert await sdk.read(card, "Format.UniqueId") == f"{0x1000002:032X}|40"


async def test_duplicates_and_moves(sdk: Client) -> None:
    first, card = await sdk.employee()
    same_bits = "entity=NewEntity(Credential),Format=RawCardCredentialFormat(54F23E,26)"
    assert await sdk.error(same_bits) == "AlreadyExist"
    second = await sdk.create("Cardholder", f"Credentials@{card}")
    assert await sdk.read(first, "Credentials") == []
    await sdk.ok("DELETE", f"entity/{second}")
    assert await sdk.read(card, "CardholderGuid") == NO_GUID

    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    assert await sdk.error(same_bits) == "TransactionFailed"
    await sdk.post(f"entity={first},Credentials@{card}")
    assert await sdk.error(f"entity=NewEntity(Cardholder),Credentials@{card}") == "TransactionFailed"
    await sdk.ok("DELETE", f"entity/{first}")
    assert sdk.sim.dump()["credentials"] == []
    await sdk.create("Credential", "Format=KeypadCredentialFormat(4809)")
    _, pin = await sdk.employee("KeypadCredentialFormat(4809)")
    assert "Code" not in await sdk.read(pin, "Format")
    assert await sdk.present(pin="4809")


async def test_each_refusal_has_its_own_event(sdk: Client) -> None:
    person, card = await sdk.employee()
    await sdk.control("snapshot")
    for change, number in {
        f"entity={card},Format=KeypadCredentialFormat(1)": 33,
        f"entity={person},Credentials-{card}": 34,
        f"entity={card},Status.Deactivate({in_seconds(-5)})": 37,
        f"entity={card},Status.Stolen()": 38,
        f"entity={card},Status.Lost()": 39,
        f"entity={card},Status.Deactivate()": 40,
        f"entity={person},Status.Deactivate()": 41,
        f"entity={person},Status.Activate({in_seconds(99)})": 41,
        f"entity={EMPLOYEES},RemoveCardholderFromGroup({person})": 2546,
        rf"entity={FRONT_DOOR},AddAccessRule({LOCKDOWN_RULE}\,Both)": 2546,
        f"entity={EMPLOYEES_RULE},Schedule={HOLIDAYS}": 2549,
        f"entity={FRONT_DOOR},RemoveAccessRule({EMPLOYEES_RULE},In)": 2550,
    }.items():
        await sdk.post(change)
        assert not await sdk.present(), change
        assert (await sdk.history())[-1]["EventType"] == number, change
        await sdk.control("restore")
    assert sdk.front_door()["openings"] == 0


async def test_validity_follows_the_servers_clock(sdk: Client) -> None:
    person, _ = await sdk.employee()
    await sdk.post(f"entity={person},Status.Activate({in_seconds(100)},{in_seconds(200)})")
    for offset, state, granted in [(0, "Active", False), (150, "Active", True), (250, "Expired", False)]:
        sdk.switches.clock_offset_seconds = offset
        assert (await sdk.read(person, "Status.State"), await sdk.present()) == (state, granted)
    await sdk.post(f"entity={person},Status.ExpireOnFirstUseInDays(1)")
    assert await sdk.present()
    sdk.switches.clock_offset_seconds = 90000
    assert not await sdk.present()


async def test_status_calls(sdk: Client) -> None:
    person = await sdk.create("Cardholder", "Status.Deactivate()", "Status.Deactivate(2091-04-09T09:30:00.41+02:00)")
    status = await sdk.read(person, "Status")
    assert (status["State"], status["ExpirationDate"]) == ("Active", "2091-04-09T07:30:00.41Z")
    await sdk.post(f"entity={person},Status.SetExpirationToNever()")
    assert await sdk.read(person, "ExpirationDate") == "0001-01-01T00:00:00"
    assert await sdk.error(f"entity={person},Status.ExpireOn(2091-01-01)") == "TransactionFailed"
    assert await sdk.error(f"entity={person},ActivationDate=2091-01-01") == "InvalidOperation"

    await sdk.control("switches", date_call_reenables=False, accepts_past_dates=False)
    await sdk.post(f"entity={person},Status.Deactivate(),Status.Deactivate(9999-12-31T23:59:59.9999999)")
    assert await sdk.read(person, "Status.State") == "Inactive"
    assert await sdk.error(f"entity={person},Status.Activate(2001-01-01)") == "InvalidValue"


async def test_nested_groups_and_a_new_rule(sdk: Client) -> None:
    person, _ = await sdk.employee()
    inner = await sdk.create("CardholderGroup", f"AddCardholderIntoGroup({person})")
    outer = await sdk.create("CardholderGroup", f"Members@{inner}")
    rule = await sdk.create("AccessRule", f"AddCardholders({outer})")
    door = (await sdk.control("doors", name="Lab"))["guid"]
    assert not await sdk.present(door=3, card=PRESENTED_BADGE)
    await sdk.post(f"entity={door},AddAccessRule({rule},Both)")
    assert await sdk.present(door=3, card=PRESENTED_BADGE)
    assert await sdk.error(f"entity={inner},Members@{outer}") == "InvalidValue"
    assert await sdk.error(f"entity={inner},Members@{person}") == "TransactionFailed"
    await sdk.post(f"entity={outer},Members-{person}")
    sdk.switches.expands_rule_members = True
    assert (await sdk.read(rule, "Cardholders"))[0]["Guid"] == outer


async def test_every_unlock_counts_and_ends(sdk: Client) -> None:
    assert await sdk.ok("POST", "action", f"UnlockDoor({FRONT_DOOR}),Open(LogicalId(Door,1))") == []
    assert (sdk.front_door()["openings"], await sdk.read(FRONT_DOOR, "IsLocked")) == (2, False)
    sdk.switches.clock_offset_seconds = 6
    assert await sdk.read(FRONT_DOOR, "IsLocked")


async def test_an_override_ends_by_itself_or_on_request(sdk: Client) -> None:
    await sdk.ok(
        "POST", "action", f"OverrideLockingScheduleOnDoor({FRONT_DOOR},true,{in_seconds(-1)},{in_seconds(1.5)})"
    )
    assert sdk.front_door()["unlocked"]

    async def has_ended():
        return [row["EventType"] for row in await sdk.history(f"Doors@{FRONT_DOOR},Events*@30@31")] == [31, 30]

    await eventually(has_ended)
    assert await sdk.read(FRONT_DOOR, "AutoUnlockOverride") is None
    await sdk.post(f"entity={FRONT_DOOR},SetAutoUnlockOverride(true,{in_seconds(-1)},{in_seconds(99)})")
    await sdk.post(f"entity={FRONT_DOOR},RemoveAutoUnlockOverride()")
    assert (sdk.front_door()["openings"], sdk.front_door()["unlocked"]) == (2, False)


async def test_an_override_that_ends_while_the_lock_is_being_set_still_ends(sdk: Client, monkeypatch) -> None:
    end = in_seconds(60)
    await sdk.post(f"entity={FRONT_DOOR},SetAutoUnlockOverride(true,{in_seconds(-1)},{end})")
    after, before = datetime.fromisoformat(end), [datetime.fromisoformat(end) - timedelta(microseconds=1)]
    monkeypatch.setattr("simulators.genetec.doors.server_time", lambda _: before.pop() if before else after)
    doors, door = sdk.sim._site.doors, sdk.sim._site.directory.entities[FRONT_DOOR]
    doors.settle(door)
    await eventually(lambda: not doors.hardware(door).unlocked, seconds=5)


async def test_an_offline_door_answers_ok_and_stays_shut(sdk: Client) -> None:
    await sdk.control("door-online", door=1, online=False)
    await sdk.ok("POST", "action", f"UnlockDoor({FRONT_DOOR}),UnlockDoor({NOBODY})")
    assert await sdk.read(FRONT_DOOR, "IsOnline") is False
    sdk.switches.checks_door_commands = True
    assert await sdk.error(f"UnlockDoor({FRONT_DOOR})", path="action") == "SdkRequestError"
    sdk.sim.set_door_online(FRONT_DOOR, True)
    assert sdk.front_door()["openings"] == 0


async def test_controls_refuse_bad_input(sdk: Client) -> None:
    await sdk.control("present", 400, door=9, pin="1")
    await sdk.control("present", 400, card={"format": "wiegand99", "number": 1})
    await sdk.control("door-online", 400, door=1)
    await sdk.control("doors", 400, name="Twin", logical_id=1)


@pytest.mark.parametrize("through_all_cardholders", [False, True])
async def test_a_visitor_is_let_in_like_a_cardholder(sdk: Client, through_all_cardholders: bool) -> None:
    card = await sdk.create("Credential", f"Format={BADGE}")
    visitor = await sdk.create("Visitor", f"Credentials@{card}")
    assert await sdk.read(card, "CardholderGuid") == visitor
    assert not await sdk.present()
    by_rule = f"entity={EMPLOYEES_RULE},AddCardholders({ALL_CARDHOLDERS})"
    await sdk.post(by_rule if through_all_cardholders else f"entity={visitor},Groups@{EMPLOYEES}")
    assert await sdk.present()
    await sdk.post(f"entity={visitor},Status.Deactivate()")
    assert not await sdk.present()
