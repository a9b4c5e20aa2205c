"""Rules, sides, areas, schedules and hidden entities in the Genetec simulator. The people are invented."""

from datetime import UTC, datetime

import pytest

from simulators.genetec import GenetecSwitches
from simulators.genetec.directory import ALWAYS, LOCKDOWN_RULE
from simulators.genetec.seed import EMPLOYEES, EMPLOYEES_RULE, EVENINGS, FRONT_DOOR, HOLIDAYS, OFFICE_HOURS
from simulators.genetec.values import NO_GUID
from tests.simulators.test_genetec_support import NOBODY, Client


def set_clock(sdk, moment):
    sdk.switches.clock_offset_seconds = (datetime.fromisoformat(f"{moment}Z") - datetime.now(UTC)).total_seconds()


async def opens(sdk, person, door):
    """At the In side, and at the Out side."""
    controls = ("present", "present-out")
    verdicts = [(await sdk.control(name, door=door, card=person.card))["granted"] for name in controls]
    assert verdicts == [sdk.sim.admits(person.guid, door, side) for side in ("In", "Out")]
    return verdicts


async def fetch(sdk, place, side):
    return (await sdk.post(f"entity={place},FetchAccessRulesForSide({side})"))["FetchAccessRulesForSide"]


async def test_rules_act_by_side(sdk: Client) -> None:
    (person,), door = sdk.sim.add_people(1), sdk.sim.add_door("Lab")
    rule = sdk.sim.add_rule("Lab", [person.guid], doors={door: "Both"})
    inside, outside = await sdk.read(door, "DoorSides")
    assert await sdk.read(rule, "RelatedAccessPoints") == [inside, outside]
    assert [await sdk.read(each, "AccessPointSide") for each in (inside, outside)] == ["Alpha", "Omega"]
    assert await fetch(sdk, door, "In") == [{"Id": rule, "Side": "Both"}]
    await sdk.post(f"entity={inside},AccessRules.Add({LOCKDOWN_RULE})")
    assert await opens(sdk, person, 3) == [False, True]
    await sdk.post(f"entity={inside},AccessRules.Remove({LOCKDOWN_RULE}),entity={door},RemoveAccessRule({rule},Out)")
    assert await opens(sdk, person, 3) == [True, False]

    await sdk.control("switches", **GenetecSwitches.ALTERNATE)
    await sdk.post(f"entity={door},AddAccessRule({rule},Both),RemoveAccessRule({rule},In)")
    assert (await fetch(sdk, door, "In"), await fetch(sdk, door, "Both")) == ([], [{"Guid": rule, "Side": "Both"}])
    assert await sdk.read(rule, "RelatedAccessPoints") == [door]
    await sdk.ok("DELETE", f"entity/{rule}")
    assert await opens(sdk, person, 3) == [False, False]


async def test_a_side_without_a_reader_and_a_default_rule(sdk: Client) -> None:
    (person,), door = sdk.sim.add_people(1), sdk.sim.add_door("Store", readers=("In",))
    await sdk.post(f"entity={door},AddAccessRule({EMPLOYEES_RULE},Out)")
    side = await sdk.read(door, "DoorSideOut")
    assert (side["Reader"], side["Rex"]["Door"], await sdk.read(door, "AccessRules")) == (None, door, [])
    rule = sdk.sim.assign_on_door(door, [person.guid])
    assert await opens(sdk, person, 3) == [True, False]
    assert await sdk.read(rule, "IsSystemRule")
    assert await sdk.search("Entity", "EntityTypes@AccessRule,Name=Default rule:") == [rule]
    sdk.switches.lists_default_rules = False
    assert rule not in await sdk.search("AccessRule", "Page=1,PageSize=99")


async def test_an_area_rules_its_perimeter(sdk: Client) -> None:
    (person,) = sdk.sim.add_people(1)
    hall = sdk.sim.add_door("Hall")
    area = sdk.sim.add_area("Wing", [1], swapped=[2], captive=[hall])
    rule = sdk.sim.add_rule("Wing", [person.guid], areas=[area])
    assert [await opens(sdk, person, door) for door in (1, 2, 3)] == [[True, False], [False, True], [False, False]]
    entries = await sdk.read(area, "EntryAccessPoints")
    assert entries == [sdk.sim.reader(1), sdk.sim.reader(2, "Out")]
    assert await fetch(sdk, area, "In") == [{"Id": rule, "Side": "In"}]
    (direction,) = await sdk.read(rule, "RelatedAccessPoints")
    assert (await sdk.read(direction, "AccessPointGroup"), await sdk.read(direction, "Door")) == (area, NO_GUID)
    assert await sdk.read(entries[0], "AccessRules") == [EMPLOYEES_RULE]
    sdk.switches.repeats_area_rules = True
    assert await sdk.read(entries[0], "AccessRules") == [EMPLOYEES_RULE, rule]


async def test_schedules_decide_by_the_clock(sdk: Client) -> None:
    (person,) = sdk.sim.add_people(1, [EMPLOYEES])
    feast = sdk.sim.add_schedule("Feast", dates=["2041-04-10"])
    odd = sdk.sim.add_schedule("Odd", monthly={9: [("06:00", "07:00")]}, unknown_shape=True)
    sdk.sim.add_rule("Feast", [EMPLOYEES], feast, denying=True, doors=[1])
    sdk.sim.add_door("Lab")
    for schedule in (EVENINGS, OFFICE_HOURS, odd):
        sdk.sim.add_rule("Lab", [EMPLOYEES], schedule, doors=[3])
    await sdk.post(f"entity={FRONT_DOOR},UnlockSchedules@{EVENINGS},UnlockExceptionSchedules@{feast}")
    for moment, expected in {
        "2041-04-09T06:30": (True, True, True),
        "2041-04-09T09:00": (True, True, True),
        "2041-04-10T19:00": (True, False, True),
        "2041-04-13T09:00": (True, True, False),
        "2041-04-13T19:00": (False, True, True),
    }.items():
        set_clock(sdk, moment)
        locked = await sdk.read(FRONT_DOOR, "IsLocked")
        assert (locked, *(sdk.sim.admits(person.guid, door) for door in (1, 3))) == expected, moment


async def test_hours_are_read_but_not_written(sdk: Client) -> None:
    midnight = {"Hour": 0, "Minute": 0, "Second": 0}
    all_day = [{"SdkStartTime": midnight, "SdkEndTime": midnight | {"Hour": 24}}]
    assert await sdk.read(EMPLOYEES_RULE, "Schedule.Coverage") == {"CoverageItems": all_day}
    assert (await sdk.read(HOLIDAYS, "Coverage"))["SpecificCoverageItems"][0]["Coverage"]["CurrentDay"] == all_day
    assert await sdk.read(OFFICE_HOURS, "Coverage.SundayCoverage") == {"CoverageItems": []}
    guess = f"entity={EVENINGS},Coverage.Add(DailyCoverageItem(SdkTime(8,0,0),SdkTime(17,0,0)))"
    assert await sdk.error(guess) == await sdk.error(f"entity={ALWAYS},Reset()") == "InvalidOperation"
    sdk.switches.coverage_writes = "ignored"
    await sdk.post(guess)
    covered = [await sdk.read(EVENINGS, f"IsTimeCovered(2041-04-09T{hour}:00:00)") for hour in (10, 18, 22)]
    assert covered == [False, True, False]


async def test_a_temporary_rule_ends_and_is_deleted(sdk: Client) -> None:
    (person,) = sdk.sim.add_people(1)
    dates = "StartTime=2041-04-09T07:00:00Z,EndTime=2041-04-11T17:00:00Z"
    rule = await sdk.create("AccessRule,Temporary", dates, f"AddCardholders({person.guid})")
    sdk.sim.attach_rule(rule, doors=[1])
    for day, granted in [("08", False), ("10", True), ("12", False)]:
        set_clock(sdk, f"2041-04-{day}T12:00")
        assert await sdk.present(card=person.card) == granted
        assert await sdk.read(rule, "EndTime") == "2041-04-11T17:00:00Z"
    set_clock(sdk, "2041-04-19T12:00")
    assert await sdk.error(f"entity={rule},Name", "GET") == "UnableToRetrieveEntity"


async def test_hidden_groups_in_a_cycle_still_act(sdk: Client) -> None:
    inner = sdk.sim.add_group("Inner")
    outer = sdk.sim.add_group("Outer", [inner], description="gw1")
    sdk.sim.add_members(inner, [outer])
    (person,) = sdk.sim.add_people(1, [inner, EMPLOYEES], groups_each=2)
    rule = sdk.sim.add_rule("Shut", [outer], denying=True, doors=[1], description="gw1")
    search = "EntityTypes@CardholderGroup@AccessRule,Description=gw1"
    assert await sdk.search("Entity", search) == [outer, rule]
    sdk.sim.hide(rule)
    assert await sdk.search("Entity", search) == [outer]
    assert await sdk.error(f"entity={rule},Name", "GET") == "UnableToRetrieveEntity"
    assert await sdk.read(FRONT_DOOR, "AccessRules") == [EMPLOYEES_RULE, rule]
    sdk.switches.lists_name_hidden_entities = False
    assert await sdk.read(FRONT_DOOR, "AccessRules") == [EMPLOYEES_RULE]
    assert await opens(sdk, person, 1) == [False, True]
    await sdk.ok("DELETE", f"entity/{outer}")
    assert await opens(sdk, person, 1) == [True, True]


async def test_a_mistake_in_building_leaves_nothing(sdk: Client) -> None:
    before = sdk.sim.dump()
    with pytest.raises(ValueError, match=NOBODY):
        sdk.sim.add_rule("Lab", [EMPLOYEES], doors=[1, NOBODY])
    with pytest.raises(ValueError, match="two ranges"):
        sdk.sim.add_schedule("Night", daily=[("22:00", "06:00")])
    assert sdk.sim.dump() == before
