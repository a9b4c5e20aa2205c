"""The Genetec adapter against the vendor's recordings and manuals. The people are invented."""

import asyncio
import base64
from datetime import UTC, datetime, timedelta

import pytest

from simulators.genetec import seed
from simulators.genetec.events import REFUSALS
from tests.support.site import eventually

CARD, OTHER = "04C7E21B", "0A0B0C0D"
WIEGAND = {"format": "wiegand26", "facility": 42, "number": 31007}


@pytest.fixture
def target():
    return "hq"


async def test_a_genetec_clock_that_is_ahead_fails_no_new_person(site, alternate):
    (await site.add("hq", alternate=alternate)).switches.clock_offset_seconds = 20
    await site.start()
    assert (await site.put("e1", cards=[{"uid": CARD}], wait=5)).status == 200 and site.systems["hq"].lets_in(CARD)
    assert (await site.put("e2", cards=[{"uid": OTHER}], active=False, wait=5)).status == 200
    assert not site.systems["hq"].lets_in(OTHER) and (await site.reconcile("hq"))["differences"] == []


async def test_a_genetec_end_date_counts_whatever_its_type(site):
    hq, system = await site.add("hq"), site.systems["hq"]
    hq.switches.expired_reads_never = True
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    yesterday = f"{datetime.now(UTC) - timedelta(days=1):%Y-%m-%dT%H:%M:%SZ}"
    await system.write(f"entity={(await system.only()).id},Status.Deactivate({yesterday})")
    assert not system.lets_in(CARD)
    await site.reconcile("hq")
    assert system.lets_in(CARD)


async def test_all_is_created_in_the_partition_also_after_the_session_has_ended(site, alternate):
    hq = await site.add("hq", alternate=alternate, partition="Tenant B")
    hq.switches.creates_only_in_partition = partition = hq.add_partition("Tenant B")
    await site.start()
    for person, card in (("e1", CARD), ("e2", OTHER)):
        assert (await site.put(person, cards=[{"uid": card}])).status == 200
        hq.expire()
    door = await site.result("hq", op="create", type="Door", values={"Name": "Annex"})
    made = [guid for held in await site.systems["hq"].people() for guid in (held.id, *held.raw["Credentials"])]
    assert [hq.partitions_of(guid) for guid in (*made, door["id"])] == [[partition]] * 5
    hq.switches.creates_only_in_partition = None
    hq.inject("latency", latency_ms=300, match="NewEntity(Area", count=1)
    area = asyncio.create_task(site.result("hq", op="create", type="Area", values={"Name": "Yard"}))
    await eventually(lambda: hq.faults[0].count == 0)
    hq.expire()
    assert partition in hq.partitions_of((await area)["id"])
    wing = await site.result("hq", op="create", type="Partition", values={"Name": "East wing"})
    read = await site.result("hq", op="get", type="Partition", id=wing["id"], fields=["Name", "EntityType"])
    assert read["value"] == {"Name": "East wing", "EntityType": "Partition"}
    assert hq.partitions_of(wing["id"]) == [partition]


async def test_a_refused_pin_fails_alone(site, system):
    system.simulator.switches.min_pin_length = 6
    people = {"e1": {"cards": [{"uid": CARD}], "pin": "4812"}, "e2": {"pin": "4812481248124812"}}
    answer = await site.batch({key: {"last_name": key, "groups": ["staff"]} | more for key, more in people.items()})
    assert [result["status"] for result in answer["items"]] == ["failed", "applied"]
    assert (await site.sync("e1"))["targets"]["hq"]["error"]["field"] == "pin"
    assert system.lets_in(CARD) and system.lets_in(pin="4812481248124812") and not system.lets_in(pin="4812")


@pytest.mark.parametrize("shape", ["null", "other_keys", "no_value"])
async def test_a_format_of_an_unrecorded_shape_is_confirmed_by_search(site, shape):
    hq, system = await site.add("hq"), site.systems["hq"]
    hq.switches.format_shape = shape
    await site.start()
    credentials = [{"card": CARD}, {"card": WIEGAND}, {"pin": "480913"}, {"plate": "KX482TR"}]
    answer = await site.put("e1", cards=[{"uid": CARD}, WIEGAND], pin="480913", plates=["KX482TR"])
    assert answer.status == 200 and all(system.lets_in(**each) for each in credentials)
    assert (await site.reconcile("hq"))["differences"] == []
    assert (await site.patch("e1", cards=[WIEGAND], pin=None)).status == 200
    assert [system.lets_in(**each) for each in credentials] == [False, True, False, True]
    await system.add("By Hand", OTHER)
    assert (await site.revoke(OTHER))["verdict"] == "live"
    await system.give(answer.on("hq")["remote_id"], "RawCardCredentialFormat(04EE00EE,32)")
    await site.put("e2", cards=[{"uid": "04EE00EE"}], groups=[])
    await site.patch("e1", pin="480914")
    assert (await site.revoke("04EE00EE"))["verdict"] == "live" and system.lets_in("04EE00EE")
    await site.reconcile("hq")
    assert {each["value"] for each in (await site.get("/v1/credentials", verdict="live"))["items"]} == {
        OTHER,
        "04EE00EE",
    }


async def test_a_report_of_an_unknown_shape_is_not_an_empty_one(site, system):
    await site.put("e1", cards=[{"uid": CARD}])
    await system.add("By Hand", OTHER)
    switches = system.simulator.switches
    for switches.report_shape in ("table_other_columns", "other_columns", "other_keys", "text", "null", "missing"):
        assert (await site.post("/v1/targets/hq/reconcile", {}, wait=20)).status != 200, switches.report_shape
        assert (await site.post("/v1/credentials:check", {"card": OTHER}, wait=20))["verdict"] == "unproven"
    switches.report_shape = "table"
    assert (await site.reconcile("hq"))["checked"] == 2


async def test_each_kind_of_denial_is_logged_at_once(site, alternate):
    hq = await site.add("hq", alternate=alternate, events=True)
    await site.start()
    holder = (await site.put("e1")).on("hq")["remote_id"]
    kinds = [name for name, number in REFUSALS.items() if 2544 <= number < 2560 or (number > 9000 and not alternate)]
    for count, kind in enumerate(kinds):
        hq.switches.clock_offset_seconds = count / 100
        hq.raise_denial(1, kind, holder)
    logged = {event["data"]["vendor_event"] for event in await site.events(len(kinds), type="access.denied")}
    assert len(logged) == len(kinds) and {kind for kind in kinds if "Unnamed" not in kind} <= logged


async def test_an_enrolled_card_without_a_holder_is_taken(site, system):
    spare = system.simulator.add_unassigned_credential(f"RawCardCredentialFormat({CARD},32)")
    await system.write(f"entity={spare},Status.Deactivate(2099-01-01T00:00:00Z)")
    answer = await site.put("e1", cards=[{"uid": CARD}])
    assert answer.status == 200 and "ends on 2099-01-01" in answer.on("hq")["warnings"][0]
    assert (await system.only()).raw["Credentials"] == [spare] and system.lets_in(CARD)
    assert (await site.patch("e1", cards=[])).status == 200 and not system.lets_in(CARD)


async def test_everyone_is_in_all_cardholders(site, system):
    await site.group("all", ("hq", "All cardholders"))
    assert (await site.put("e1", groups=["all", "staff"])).status == 200
    assert (await site.reconcile("hq"))["differences"] == []
    assert "All cardholders" in (await site.patch("e1", groups=["staff"])).on("hq")["warnings"][0]
    assert (await site.patch("e1", groups=[])).status == 200 and await system.people() == []


async def test_a_picture_goes_in_the_vendors_framing(site, system):
    holder, picture = await system.add("Mira Holt"), base64.b64encode(bytes(3000)).decode()
    result = await site.result("hq", op="update", type="Cardholder", id=holder, values={"Picture": picture})
    assert (result["status"], (await system.read([holder], "Picture"))[0]["Picture"]) == ("ok", picture)


async def test_an_older_server_gets_its_members_in_the_older_way(site, system):
    await site.group("plain", "hq")
    await site.put("e1", cards=[{"uid": CARD}], groups=["staff", "plain"])
    system.simulator.switches.group_membership_methods = False
    await site.restart()
    assert (await site.patch("e1", groups=["plain"])).status == 200 and not system.lets_in(CARD)
    await site.restart()
    assert (await site.put("e2")).status == 200 and (await system.named("Mira e2")).groups == {seed.EMPLOYEES}


@pytest.mark.parametrize("switch", ["keeps_dash_escapes", "dashes_need_escaping"])
async def test_whether_dashes_need_escaping_is_found_out(site, switch):
    hq, system = await site.add("hq"), site.systems["hq"]
    group = await system.add_group("Night-shift")
    setattr(hq.switches, switch, True)
    await site.start()
    created = await site.result("hq", op="create", type="Cardholder", values={"Name": "Ann-Kristin *"})
    assert (created.get("warnings"), await system.names()) == (None, ["Ann-Kristin *"])
    await site.restart()
    await site.group("staff", ("hq", "Night-shift"))
    assert (await site.put("e1")).status == 200
    await site.restart()
    assert (await site.patch("e1", first_name="Jean-Luc")).status == 200
    assert (await system.named("Jean-Luc e1")).groups == {group}
