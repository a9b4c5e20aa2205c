"""The Genetec simulator's partitions, site policies, built-in groups, refusals and unrecorded shapes."""

import aiohttp
import pytest

from simulators.genetec import GenetecSwitches
from simulators.genetec.directory import ALL_CARDHOLDERS, ALL_OPEN_RULE, LOCKDOWN_RULE, ROOT_PARTITION
from simulators.genetec.events import REFUSALS
from simulators.genetec.seed import ALARM, EMPLOYEES, EMPLOYEES_RULE, FRONT_DOOR, TENANT_PARTITION
from tests.simulators.test_genetec_http import listen, received
from tests.simulators.test_genetec_support import BADGE, HEADERS, NOBODY, PRESENTED_BADGE, Client


async def test_new_entities_go_where_the_session_said(sdk: Client) -> None:
    person, annex = await sdk.create("Cardholder"), (await sdk.control("partitions", name="Annex"))["guid"]
    assert sdk.sim.partitions_of(person) == [ROOT_PARTITION]
    await sdk.post(f"entity={annex},AddMember({person}),entity={person},InsertIntoPartition({TENANT_PARTITION})")
    assert await sdk.read(person, "GetPartitions()") == [ROOT_PARTITION, annex, TENANT_PARTITION]
    assert await sdk.error(None, path=f"creationpartition/{NOBODY}") == "UnableToRetrieveEntity"
    await sdk.ok("POST", f"creationpartition/{annex},{TENANT_PARTITION}")
    assert sdk.sim.partitions_of(await sdk.create("Credential")) == [annex, TENANT_PARTITION]

    sdk.switches.creates_only_in_partition = annex
    assert await sdk.error("entity=NewEntity(Cardholder)") == "UnsufficientPrivilege"
    await sdk.ok("POST", f"creationpartition/{annex}")
    sdk.switches.creation_partition_outlives_session = True
    sdk.sim.expire()
    assert sdk.sim.partitions_of(await sdk.create("Cardholder")) == [annex]
    sdk.switches.creation_partition_outlives_session = False
    sdk.sim.expire()
    assert await sdk.error("entity=NewEntity(Cardholder)") == "UnsufficientPrivilege"


async def test_creating_premises(sdk: Client) -> None:
    for kind in ("Area", "Partition", "Elevator", "Door"):
        guid = await sdk.create(kind, "Name=Annex", "LogicalId=3")
        assert await sdk.search("Entity", f"EntityTypes@{kind},Name=Annex") == [guid]
    await sdk.employee()
    assert not await sdk.present(door=3, card=PRESENTED_BADGE)
    await sdk.post(f"entity={guid},AddAccessRule({EMPLOYEES_RULE},In)")
    assert await sdk.present(door=3, card=PRESENTED_BADGE)
    before = sdk.sim.dump()
    await sdk.error("entity=NewEntity(Door),Nonsense=1")
    assert sdk.sim.dump() == before
    sdk.switches.new_doors_have_sides = False
    assert await sdk.read(await sdk.create("Door", f"AddAccessRule({EMPLOYEES_RULE},In)"), "AccessRules") == []


async def test_pin_lengths(sdk: Client) -> None:
    for pin in ("4809", "1234567890123456"):
        await sdk.employee(f"KeypadCredentialFormat({pin})")
    sdk.switches.min_pin_length = 6
    assert await sdk.present(pin="4809")
    assert await sdk.present(pin="1234567890123456")
    write = f"entity={ALARM},Name=Changed,entity=NewEntity(Credential),Format="
    for value in (f"KeypadCredentialFormat({'1' * 17})", "<Keypad><Code>12345</Code></Keypad>"):
        assert await sdk.error(write + value) == "InvalidValue"
    assert await sdk.read(ALARM, "Name") == "Intrusion"
    search = "UniqueIds@KeypadCredentialFormat(4809)"
    assert len(await sdk.search("Credential", search)) == 1
    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    assert await sdk.error(write + "KeypadCredentialFormat(12345)") == "TransactionFailed"
    assert (await sdk.read(ALARM, "Name"), len(sdk.sim.dump()["credentials"])) == ("Changed", 2)
    assert await sdk.error(search, "GET", "report/CredentialConfiguration") == "InvalidValue"


async def test_a_spare_card_in_unrecorded_shapes(sdk: Client) -> None:
    card = (await sdk.control("credentials", value=BADGE))["guid"]
    with pytest.raises(ValueError, match="already exists"):
        sdk.sim.add_unassigned_credential(BADGE)
    assert not await sdk.present()
    assert [row["EventType"] for row in await sdk.history()] == [34]
    for shape in ("null", "empty", "text", "other_keys", "nested", "no_value"):
        sdk.switches.format_shape = shape
        assert not {"CardId", "RawData", "UniqueId"} & set(await sdk.read(card, "Format") or ())
        assert await sdk.search("Credential", f"UniqueIds@{BADGE},UnassignedOnly=true") == [card]
    assert [each["Format"]["CardId"] for each in sdk.sim.dump()["credentials"]] == [31007]

    sdk.switches.reshaped_reports = ("CredentialConfiguration",)
    for shape, answer in {
        "table": {"Result": {"Columns": ["Guid"], "Body": [[card]]}},
        "table_other_columns": {"Result": {"Columns": ["SdkGuid"], "Body": [[card]]}},
        "other_columns": {"Result": [{"SdkGuid": card}]},
        "other_keys": {"Result": {"Items": [{"Guid": card}], "Count": 1}},
        "text": {"Result": f'[{{"Guid":"{card}"}}]'},
        "null": {"Result": None},
        "missing": {},
    }.items():
        sdk.switches.report_shape = shape
        assert await sdk.rsp("GET", "report/CredentialConfiguration", f"UniqueIds@{BADGE}") == {"Status": "Ok"} | answer
    assert await sdk.search("Entity", "EntityTypes@Credential") == [card]


async def test_every_denial_is_streamed_and_reported(sdk: Client) -> None:
    person, card = await sdk.employee()
    stream = await listen(sdk, ",".join(f"event(Door,{name})" for name in REFUSALS))
    for number in REFUSALS.values():
        sdk.sim.raise_denial(1, number, person, card)
    await sdk.control("denial", door=2, kind="ExpiredValidity", seconds_ago=5)
    await sdk.control("denial", 400, door=1, kind="AccessGranted")
    assert [part["Rsp"]["Result"]["EventType"] for part in await received(sdk, stream)] == list(REFUSALS)
    rows = await sdk.history()
    assert {row["EventType"] for row in rows} > {33, 34, *range(36, 42), *range(2544, 2560)}
    assert {(row["CardholderGuid"], row["CredentialGuid"]) for row in rows} == {(person, card)}
    assert len(await sdk.history("Doors@LogicalId(Door,2)")) == 1
    sdk.switches.knows_newer_denials = False
    assert await sdk.error("event(Door,ExpiredValidity)", "GET", "events/subscribe") == "InvalidValue"


async def test_all_cardholders_is_implicit(sdk: Client) -> None:
    person, visitor = await sdk.create("Cardholder"), await sdk.create("Visitor")
    await sdk.create("Credential", f"Format={BADGE}", f"CardholderGuid={person}")
    nested = await sdk.create("Cardholder", f"Groups@{await sdk.create('CardholderGroup', f'Groups@{EMPLOYEES}')}")
    rule = await sdk.create("AccessRule", f"AddCardholders({ALL_CARDHOLDERS})")
    await sdk.post(f"entity={FRONT_DOOR},AddAccessRule({rule},In)")
    for each in (person, visitor):
        assert await sdk.read(each, "Groups") == await sdk.read(each, "Parents") == []
        assert set(await sdk.read(each, "AccessRules")) == {LOCKDOWN_RULE, ALL_OPEN_RULE, rule}
    assert EMPLOYEES_RULE in await sdk.read(nested, "AccessRules")
    assert await sdk.read(ALL_CARDHOLDERS, "Members") == []
    writes = [f"entity={ALL_CARDHOLDERS},Members{change}" for change in (f"@{person}", f"-{person}", "*")]
    writes.append(f"entity={person},Groups-{ALL_CARDHOLDERS}")
    assert {await sdk.error(write) for write in writes} == {"InvalidOperation"}

    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    await sdk.post(",".join(writes))
    assert await sdk.present()
    assert await sdk.read(ALL_CARDHOLDERS, "Members") == [person, nested]
    assert set(await sdk.read(visitor, "AccessRules")) == {LOCKDOWN_RULE, ALL_OPEN_RULE}
    assert EMPLOYEES_RULE not in await sdk.read(nested, "AccessRules")


async def test_multipart_framing(sdk: Client) -> None:
    line, part_type = "-" * 26, "Content-Type: image/jpeg\r\n"
    part = f'Content-Disposition: form-data; name="$picture"\r\n{part_type}\r\nQUJD\r\n'
    recorded = f"{line}\r\n{part}{line}\r\n"
    for boundary, body, read_by in [
        (line, recorded, {"recorded", "any"}),
        (line, recorded.replace(part_type, ""), {"any"}),
        (line, recorded.replace("\r\n", "\n"), {"any"}),
        ("b", recorded.replace(line, "b"), {"any"}),
        (line, f"--{line}\r\n{part}--{line}--\r\n", {"any", "standard"}),
        (line, f"{line}\r\n{part}", set()),
    ]:
        for framing in ("recorded", "any", "standard"):
            sdk.switches.multipart_framing = framing
            async with sdk.http.post(
                sdk.url("entity", "entity=NewEntity(Cardholder),Picture=$picture,Picture"),
                headers=HEADERS | {aiohttp.hdrs.CONTENT_TYPE: f"multipart/form-data; boundary={boundary}"},
                data=body.encode(),
            ) as response:
                result = (await response.json(content_type=None))["Rsp"]["Result"]
            outcome = result.get("Picture") or result["SdkErrorCode"]
            assert outcome == ("QUJD" if framing in read_by else "InvalidOperation"), (framing, body)


async def test_an_older_server_that_wants_dashes_escaped(sdk: Client) -> None:
    await sdk.control("switches", **GenetecSwitches.OLDER_SERVER, dashes_need_escaping=True)
    person = await sdk.create("Cardholder", r"Name=Ana\-Lu", f"Description={NOBODY}")
    assert await sdk.error(f"entity={person},Name=Lu-Ana") == "InvalidOperation"
    assert await sdk.read(person, "Name") == "Ana-Lu"
    await sdk.post(f"entity={EMPLOYEES},Members@{person}")
    for method in ("AddCardholderIntoGroup", "RemoveCardholderFromGroup"):
        assert await sdk.error(f"entity={EMPLOYEES},{method}({person})") == "TransactionFailed"
    assert await sdk.read(person, "Groups") == [EMPLOYEES]
    await sdk.post(f"entity={EMPLOYEES},Members-{person}")
    assert await sdk.read(person, "Groups") == []
