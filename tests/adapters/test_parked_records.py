"""A grant that is taken away and given back."""

import pytest

from simulators.genetec import seed
from tests.support.site import TRIBEFIRE_PEOPLE

pytestmark = pytest.mark.one_reading

CARD, OTHER = "04C7E21B", "04A1B2C3"


async def assert_stable(bench, assignment):
    (record,), _ = await bench.scan()
    set_aside = dict(assignment.set_aside)
    assert not record.profile.differences(bench.plan(assignment, record).profile)
    assert assignment.set_aside == set_aside


async def test_a_record_with_nothing_of_others_is_removed(bench_for, target):
    bench = await bench_for(target)
    assert await bench.park(await bench.add(card=CARD, pin="246802", email="mira@example.org")) is None
    assert await bench.system.people() == []


@pytest.mark.parametrize("active", [True, False])
async def test_2n_gets_back_numbers_codes_and_access_points(bench_for, active):
    bench = await bench_for("lobby")
    assignment = await bench.add(card=CARD)
    uuid, porter = assignment.remote_id, await bench.system.add("Night Porter", callPos=[{"peer": "100"}])
    points = [{"enabled": True, "profiles": ""}, {"enabled": False, "profiles": "P=1"}]
    access = {"code": ["4711", "", "", ""], "accessPoints": points, "fpt": "abc"}
    await bench.system.update(
        uuid, deputy=porter, callPos=[{"peer": "5014", "grouped": True}, {"peer": "7"}], access=access
    )
    before = (await bench.system.named("Mira Holt")).raw
    assert bench.system.lets_in(pin="4711") and bench.simulator.can_be_called(uuid)

    record = await bench.park(assignment)
    assert not (bench.system.lets_in(CARD) or bench.system.lets_in(pin="4711") or bench.simulator.can_be_called(uuid))
    assert not (await bench.system.named("Mira Holt")).active and record.credentials() == []
    await bench.system.remove(porter)
    await assert_stable(bench, assignment)

    record = await bench.bring_back(assignment, card=CARD, active=active)
    assert "4711" not in repr(record.profile.text.values())
    if not active:
        before["access"] |= {"code": [""] * 4, "accessPoints": [point | {"enabled": False} for point in points]}
    assert (await bench.system.only()).raw | {"timestamp": 0} == before | {"timestamp": 0}


@pytest.mark.parametrize("values", [{"virtNumber": "214"}, {"photo": "abcd"}, {"access": {"fpt": "abc"}}])
async def test_2n_keeps_an_entry_for_any_key_of_others_until_it_is_removed(bench_for, values):
    bench = await bench_for("lobby")
    assignment = await bench.add(card=CARD)
    await bench.system.update(assignment.remote_id, **values)
    assert await bench.park(assignment) and not bench.system.lets_in(CARD)
    assignment.may_return = False
    await bench.deliver(assignment)
    assert await bench.system.people() == []


async def test_2n_without_access_points_leaves_nothing_that_opens(bench_for):
    bench = await bench_for("lobby", model="uni")
    assignment = await bench.add()
    await bench.system.update(assignment.remote_id, access={"code": ["4711"]})
    assert await bench.park(assignment) and not bench.system.lets_in(pin="4711")
    await bench.bring_back(assignment)
    assert bench.system.lets_in(pin="4711")
    await bench.bring_back(assignment, active=False)
    assert not bench.system.lets_in(pin="4711")


@pytest.mark.parametrize("dates", [{}, {"valid_from": "2036-01-01T00:00:00Z"}])
async def test_genetec_keeps_an_operators_card_and_group(bench_for, dates):
    bench = await bench_for("hq")
    assignment = await bench.add(card=CARD, pin="246802", **dates)
    guid, lab = assignment.remote_id, await bench.system.add_group("Lab")
    await bench.system.join(guid, lab)
    await bench.system.give(guid, f"RawCardCredentialFormat({OTHER},32)")
    await bench.park(assignment)
    held = await bench.system.only()
    assert (held.active, held.cards, held.groups, len(held.raw["Credentials"])) == (False, {OTHER}, {lab}, 1)
    assert not bench.system.lets_in(OTHER)
    await assert_stable(bench, assignment)
    await bench.bring_back(assignment, card=CARD)
    held = await bench.system.only()
    assert (held.id, held.groups) == (guid, {lab, bench.system.employees})
    assert bench.system.lets_in(CARD) and bench.system.lets_in(OTHER)


@pytest.mark.parametrize("thing", ["rule", "picture", "custom field", "description", "block"])
async def test_genetec_keeps_a_cardholder_for_anything_of_others(bench_for, thing):
    bench = await bench_for("hq")
    assignment = await bench.add(card=CARD)
    guid, row = assignment.remote_id, (await bench.system.only()).raw
    if thing == "custom field":
        await bench.system.call("PUT", f"customField/{guid}/BuildingCode/B7")
    else:
        edits = {
            "rule": f"entity={seed.EMPLOYEES_RULE},AddCardholders({guid})",
            "picture": f"entity={guid},Picture=abcd",
            "description": f"entity={guid},Description={row['Description']} has a locker",
            "block": f"entity={row['Credentials'][0]},Status.Stolen()",
        }
        await bench.system.write(edits[thing])
    assert await bench.park(assignment) and not bench.system.lets_in(CARD)
    await bench.bring_back(assignment, card=CARD)
    assert bench.system.lets_in(CARD) == (thing != "block")
    assignment.person = None
    await bench.deliver(assignment)
    assert await bench.system.people() == []


@pytest.mark.parametrize("active", ["active", None])
async def test_tribefire_keeps_others_groups(bench_for, active):
    bench = await bench_for(
        "records", people=TRIBEFIRE_PEOPLE | {"fields": TRIBEFIRE_PEOPLE["fields"] | {"active": active}}
    )
    assignment = await bench.add(card=CARD)
    lab, gone = await bench.system.add_group("Lab"), await bench.system.add_group("Gone")
    await bench.system.join(assignment.remote_id, lab)
    await bench.system.join(assignment.remote_id, gone)
    await bench.park(assignment)
    held = await bench.system.only()
    assert (held.cards, held.groups, held.active) == (set(), {lab, gone} if active else set(), not active)
    await assert_stable(bench, assignment)
    if active:
        bench.simulator.update("example.Person", int(held.id), groups=[int(lab)])
    bench.simulator.remove("example.Group", int(gone))
    await bench.bring_back(assignment, card=CARD)
    held = await bench.system.only()
    assert (held.cards, held.groups, held.active) == ({CARD}, {lab, bench.system.employees}, True)


@pytest.mark.parametrize("values", [{}, {"tags": ["x"]}, {"floor": 3}, {"extras": {"dept": "R", "system": "4"}}])
async def test_tribefire_keeps_others_values_only(bench_for, values):
    fields = TRIBEFIRE_PEOPLE["fields"] | {"attributes": "extras"}
    bench = await bench_for("records", people=TRIBEFIRE_PEOPLE | {"fields": fields})
    assignment = await bench.add(card=CARD, attributes={"dept": "R"})
    bench.simulator.update("example.Person", int(assignment.remote_id), **values)
    assert bool(await bench.park(assignment)) == bool(values)
