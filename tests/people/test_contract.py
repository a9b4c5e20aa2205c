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


async def test_the_whole_person_arrives(site, system, target):
    until = days(30)
    if target == "lobby":
        system.simulator.switches.refuses_empty_treepath = False  # Which would draw a warning.
    answer = await site.put(
        "e1",
        email="mira-o@example.org",
        phone="+420 555 0100",
        valid_until=until.isoformat(),
        cards=[{"uid": CARD}, WIEGAND],
        pin="480913",
        plates=["kx 482-tr"],
    )
    held = await system.only()
    assert (answer.status, answer.on(target)) == (200, {"status": "applied", "remote_id": held.id, "warnings": []})
    assert (held.name, held.email, held.valid_until) == ("Mira e1", "mira-o@example.org", until)
    assert held.groups == ({system.employees} if system.has_groups else set())
    assert system.lets_in(CARD) and system.lets_in(WIEGAND) and system.lets_in(plate="KX482TR")
    assert system.lets_in(pin="480913") == system.has_pins
    assert not system.lets_in(OTHER)


async def test_changes_arrive_in_the_same_record(site, system):
    await site.put("e1", email="a@example.org", cards=[{"uid": CARD}, WIEGAND], pin="1111", plates=["AA11"])
    before = await system.only()
    answer = await site.put("e1", first_name="Ode", cards=[{"uid": OTHER}], pin="2222", plates=["BB22"])
    after = await system.only()
    assert (answer.status, after.id, after.name, after.email, after.cards) == (200, before.id, "Ode e1", "", {OTHER})
    assert not any(
        [system.lets_in(CARD), system.lets_in(WIEGAND), system.lets_in(pin="1111"), system.lets_in(plate="AA11")]
    )
    assert system.lets_in(plate="BB22") and system.lets_in(pin="2222") == system.has_pins
    assert (await site.patch("e1", pin=None, plates=[], cards=[])).status == 200
    assert not any([system.lets_in(OTHER), system.lets_in(pin="2222"), system.lets_in(plate="BB22")])


async def test_every_change_of_validity_decides_the_door(site, system, target):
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
            assert system.lets_in(person["cards"][0]) == may_enter, pair
    assert (await site.reconcile(target, dry_run=True))["differences"] == []


async def test_a_start_in_the_future_comes_by_itself_unless_switched_off(site, system, target):
    start = days(10).isoformat()
    for person_id, card in (("on", CARD), ("off", OTHER)):
        await site.put(person_id, cards=[{"uid": card}], valid_from=start)
        await site.patch(person_id, active=False)
    await site.patch("on", active=True)
    system.simulator.switches.clock_offset_seconds = 11 * 86400
    assert (system.lets_in(CARD), system.lets_in(OTHER)) == (True, False)


async def test_removal_leaves_nothing_and_the_id_can_come_back(site, system, target):
    await site.put("e1", cards=[{"uid": CARD}], pin="4321")
    answer = await site.delete("e1")
    assert (answer.status, answer.on(target)["status"]) == (200, "applied")
    assert await system.people() == [] and not system.lets_in(CARD)
    assert not system.simulator.dump().get("credentials")
    assert (await site.get("/v1/people/e1")).status == 404
    assert (await site.put("e1", cards=[{"uid": CARD}])).status == 200
    assert system.lets_in(CARD) and not system.lets_in(pin="4321")


async def test_losing_the_grant_removes_the_record(site, system):
    await site.put("e1", cards=[{"uid": CARD}])
    assert (await site.patch("e1", groups=[])).status == 200
    assert await system.people() == []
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
    system = site.systems[target]
    assert {held.name: held.cards for held in await system.people()} == {
        "First0 Last0": {"04000001"},
        "First1 Last1": {"04000000"},
    }
    await site.patch("p000000", active=False)
    assert not system.lets_in(pin="1000001") and system.lets_in(pin="1000000") == system.has_pins


async def test_a_card_that_moves_during_an_outage_ends_with_its_new_holder(site, system):
    await site.put("old", cards=[{"uid": CARD}])
    await site.put("new")
    await system.simulator.stop()
    await site.patch("new", first_name="Earlier")  # The new holder is first in the queue.
    await site.patch("old", cards=[])
    await site.patch("new", cards=[{"uid": CARD}])
    await system.simulator.start()
    await site.settled()
    assert {held.name: held.cards for held in await system.people()} == {"Mira old": set(), "Earlier new": {CARD}}


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_moving_between_groups_leaves_other_memberships_alone(site, system, target):
    night, servers = await system.add_group("Night shift"), await system.add_group("Servers")
    await site.group("night", (target, "Night shift"))
    person = (await site.put("e1")).on(target)["remote_id"]
    await system.join(person, servers)
    assert (await site.patch("e1", groups=["night"])).status == 200
    assert (await system.only()).groups == {night, servers}
    await system.rename_group(night, "Nights")
    await site.group("night", (target, system.employees))
    assert (await system.only()).groups == {system.employees, servers}


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_a_missing_remote_group_fails_until_it_is_there(site, system, target):
    await site.group("night", (target, "Night"))
    await system.add_group("Night shift")
    answer = await site.put("e1", groups=["night"])
    assert (answer.status, answer.on(target)["error"]["code"]) == (207, "not_found")
    night = await system.add_group("Night")
    assert (await site.post(f"/v1/targets/{target}/retry"))["retried"] == 1
    await site.settled()
    assert (await system.only()).groups == {night}


async def test_others_records_are_left_alone(site, system):
    await system.add("Mira e1", card=OTHER, email="hand@example.org")
    before = await system.people()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.delete("e1")
    assert await system.people() == before


async def test_the_same_person_again_writes_nothing(site, system):
    await site.batch(staff(5))
    system.simulator.reset_counters()
    answer = await site.batch(staff(5))
    assert (answer.status, [item["version"] for item in answer["items"]], system.simulator.writes) == (200, [1] * 5, 0)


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


async def test_any_name_reads_back_the_same(site, system, names):
    people = {f"n{n}": {"first_name": name, "groups": ["staff"], "active": False} for n, name in enumerate(names)}
    answer = await site.batch(people)
    assert [item for item in answer["items"] if item["status"] != "applied"] == []
    held = await system.people()
    forbidden = str.maketrans("/<>", "-()") if "lobby" in site.systems else {}
    assert sorted(each.name for each in held) == sorted(name.translate(forbidden) for name in names)
    assert not any(each.active for each in held)
