"""What every adapter must do with a person, under both readings of its vendor's protocol."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.site import staff

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"
WIEGAND = {"format": "wiegand26", "facility": 42, "number": 31007}


def days(count):
    return (datetime.now(UTC) + timedelta(days=count)).replace(microsecond=0)


async def test_the_whole_person_arrives(site, desk, target):
    until = days(30)
    answer = await site.put(
        "e1",
        email="mira-o@example.org",
        phone="+420 555 0100",
        valid_until=until.isoformat(),
        cards=[{"uid": CARD}, WIEGAND],
        pin="480913",
        plates=["kx 482-tr"],
    )
    held = await desk.only()
    assert (answer.status, answer.on(target)) == (200, {"status": "applied", "remote_id": held.id, "warnings": []})
    assert (held.name, held.email, held.valid_until) == ("Mira e1", "mira-o@example.org", until)
    assert held.groups == ({desk.employees} if desk.has_groups else set())
    assert desk.lets_in(CARD) and desk.lets_in(WIEGAND) and desk.lets_in(plate="KX482TR")
    assert desk.lets_in(pin="480913") == desk.has_pins
    assert not desk.lets_in(OTHER)


async def test_changes_arrive_in_the_same_record(site, desk):
    await site.put("e1", email="a@example.org", cards=[{"uid": CARD}, WIEGAND], pin="1111", plates=["AA11"])
    before = await desk.only()
    answer = await site.put("e1", first_name="Ode", cards=[{"uid": OTHER}], pin="2222", plates=["BB22"])
    after = await desk.only()
    assert (answer.status, after.id, after.name, after.email, after.cards) == (200, before.id, "Ode e1", "", {OTHER})
    assert not any([desk.lets_in(CARD), desk.lets_in(WIEGAND), desk.lets_in(pin="1111"), desk.lets_in(plate="AA11")])
    assert desk.lets_in(plate="BB22") and desk.lets_in(pin="2222") == desk.has_pins
    assert (await site.patch("e1", pin=None, plates=[], cards=[])).status == 200
    assert not any([desk.lets_in(OTHER), desk.lets_in(pin="2222"), desk.lets_in(plate="BB22")])


async def test_every_change_of_validity_decides_the_door(site, desk, target):
    past, future = [days(-20).isoformat(), days(-10).isoformat()], [days(10).isoformat(), days(20).isoformat()]
    windows = [(None, None), (past[0], future[1]), (None, future[0]), past, (None, past[1]), future, (future[0], None)]
    states = [(active, *window) for active in (True, False) for window in windows]
    # Every ordered pair of states, each as one person.
    pairs = [(one, other) for one in states for other in states]
    for step in (0, 1):
        people = staff(len(pairs))
        for person, pair in zip(people.values(), pairs, strict=True):
            person.update(zip(("active", "valid_from", "valid_until"), pair[step], strict=True))
        answer = await site.batch(people)
        assert [item for item in answer["items"] if item["status"] != "applied"] == []
        for person, pair in zip(people.values(), pairs, strict=True):
            may_enter = pair[step][0] and pair[step][1:] in windows[:3]
            assert desk.lets_in(person["cards"][0]) == may_enter, pair
    assert (await site.reconcile(target, dry_run=True))["differences"] == []


async def test_a_start_in_the_future_comes_by_itself_unless_switched_off(site, desk, target):
    start = days(10).isoformat()
    for person_id, card in (("on", CARD), ("off", OTHER)):
        await site.put(person_id, cards=[{"uid": card}], valid_from=start)
        await site.patch(person_id, active=False)
    await site.patch("on", active=True)
    desk.simulator.switches.clock_offset_seconds = 11 * 86400
    assert (desk.lets_in(CARD), desk.lets_in(OTHER)) == (True, False)


async def test_removal_leaves_nothing_and_the_id_can_come_back(site, desk, target):
    await site.put("e1", cards=[{"uid": CARD}], pin="4321")
    answer = await site.delete("e1")
    assert (answer.status, answer.on(target)["status"]) == (200, "applied")
    assert await desk.people() == [] and not desk.lets_in(CARD)
    assert not desk.simulator.dump().get("credentials")
    assert (await site.get("/v1/people/e1")).status == 404
    assert (await site.put("e1", cards=[{"uid": CARD}])).status == 200
    assert desk.lets_in(CARD) and not desk.lets_in(pin="4321")


async def test_losing_the_grant_removes_the_record(site, desk):
    await site.put("e1", cards=[{"uid": CARD}])
    assert (await site.patch("e1", groups=[])).status == 200
    assert await desk.people() == []
    assert "sent nowhere" in (await site.get("/v1/people/e1"))["sync"]["message"]


@pytest.mark.parametrize("batch_size", [1, 50])
async def test_cards_and_pins_swap_holders(site, target, alternate, batch_size):
    await site.add(target, alternate=alternate, batch_size=batch_size)
    await site.start()
    people = staff(2)
    await site.batch(people)
    one, other = people.values()
    for field in ("cards", "pin"):
        one[field], other[field] = other[field], one[field]
    assert (await site.batch(people))["counts"]["rejected"] == 0
    await site.until(target, counts={"applied": 2, "pending": 0, "failed": 0})
    desk = site.desks[target]
    assert {held.name: held.cards for held in await desk.people()} == {
        "First0 Last0": {"04000001"},
        "First1 Last1": {"04000000"},
    }
    await site.patch("p000000", active=False)
    assert not desk.lets_in(pin="1000001") and desk.lets_in(pin="1000000") == desk.has_pins


async def test_a_card_that_moves_during_an_outage_ends_with_its_new_holder(site, desk):
    await site.put("old", cards=[{"uid": CARD}])
    await site.put("new")
    await desk.simulator.stop()
    await site.patch("new", first_name="Earlier")  # The new holder is first in the queue.
    await site.patch("old", cards=[])
    await site.patch("new", cards=[{"uid": CARD}])
    await desk.simulator.start()
    await site.settled()
    assert {held.name: held.cards for held in await desk.people()} == {"Mira old": set(), "Earlier new": {CARD}}


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_moving_between_groups_leaves_other_memberships_alone(site, desk, target):
    night, servers = await desk.add_group("Night shift"), await desk.add_group("Servers")
    await site.group("night", (target, "Night shift"))
    person = (await site.put("e1")).on(target)["remote_id"]
    await desk.join(person, servers)
    assert (await site.patch("e1", groups=["night"])).status == 200
    assert (await desk.only()).groups == {night, servers}
    await desk.rename_group(night, "Nights")
    await site.group("night", (target, desk.employees))
    assert (await desk.only()).groups == {desk.employees, servers}


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_a_missing_remote_group_fails_until_it_is_there(site, desk, target):
    await site.group("night", (target, "Night"))
    await desk.add_group("Night shift")
    answer = await site.put("e1", groups=["night"])
    assert (answer.status, answer.on(target)["error"]["code"]) == (207, "not_found")
    night = await desk.add_group("Night")
    assert (await site.post(f"/v1/targets/{target}/retry"))["retried"] == 1
    await site.settled()
    assert (await desk.only()).groups == {night}


async def test_others_records_are_left_alone(site, desk):
    await desk.add("Mira e1", card=OTHER, email="hand@example.org")
    before = await desk.people()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.delete("e1")
    assert await desk.people() == before


async def test_the_same_person_again_writes_nothing(site, desk):
    await site.batch(staff(5))
    desk.simulator.reset_counters()
    answer = await site.batch(staff(5))
    assert (answer.status, [item["version"] for item in answer["items"]], desk.simulator.writes) == (200, [1] * 5, 0)


def _names():
    names = [
        "x,Status.Activate()",
        "Diaz, Ana (R&D)",
        "a@b*c-d",
        "back\\slash\\,",
        "=%+&#?/",
        "[x]{y}",
        "Иван 王 😀",
        "$photo",
        "null",
    ]
    awkward = st.sampled_from(",@*-()[]{}\\=%+&#'\";/<> $")
    letters = st.characters(exclude_categories=("Cc", "Cs"))

    @settings(max_examples=150)
    @given(st.text(awkward | letters, min_size=1, max_size=15).map(str.strip).filter(bool))
    def collect(name):
        names.append(name)

    collect()
    return names


@pytest.fixture(scope="module")
def names():
    return _names()


async def test_any_name_reads_back_the_same(site, desk, names):
    people = {f"n{n}": {"first_name": name, "groups": ["staff"], "active": False} for n, name in enumerate(names)}
    answer = await site.batch(people)
    assert [item for item in answer["items"] if item["status"] != "applied"] == []
    held = await desk.people()
    assert sorted(each.name for each in held) == sorted(names)
    assert not any(each.active for each in held)
