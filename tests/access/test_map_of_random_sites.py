"""Both routes of the access map, held against the doors of random sites. Everyone here is invented.

MAP_SEEDS=100 tries more sites.
"""

import os
import random
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import product

import pytest

from gateway.services import access_map
from simulators.base import Presentation
from simulators.genetec import seed as seeded
from simulators.genetec.coverage import WEEKDAYS
from simulators.genetec.directory import ALL_CARDHOLDERS, ALL_VISITORS, ALWAYS

# Odd seeds take the simulators' other reading.
SEEDS = range(int(os.environ.get("MAP_SEEDS", "0"))) or (0, 3)
DAY = timedelta(days=1)


@pytest.fixture(autouse=True)
def rules_are_kept(monkeypatch):
    """As on a large site. Reading them for each question would take most of the time."""
    monkeypatch.setattr(access_map, "_QUICK", 0)


@dataclass
class Someone:
    remote_id: str
    credentials: list
    person: str | None = None


@dataclass
class Audit:
    """Every answer of one target, against what its doors then do."""

    site: object
    target: str
    doors: list
    people: list = field(default_factory=list)
    hidden: set = field(default_factory=set)
    not_started: set = field(default_factory=set)
    compared: Counter = field(default_factory=Counter)

    async def hold(self, moments, sides=("in", "out")):
        await self.site.get(f"/v1/doors/{self.target}/{self.doors[0]}/access", fresh="true")
        for moment, side in product(moments, sides):
            question = {"at": written(moment), "side": side}
            with clock_at(self.site.simulators[self.target], moment):
                opens = {(p.remote_id, d): self.opens(p, d, side) for p in self.people for d in self.doors}
            for door in self.doors:
                await self._hold_door(door, question, opens)
            for someone in (each for each in self.people if each.person):
                answer = await self.site.get(f"/v1/people/{someone.person}/access", **question)
                items = {self.door_of(item): item for item in answer["items"]}
                assert not answer["errors"] and items.keys() >= set(self.doors)
                for door in self.doors:
                    self._compare("person", someone, items[door], opens[someone.remote_id, door], (door, question))

    async def _hold_door(self, door, question, opens):
        page = (await self.site.get(f"/v1/doors/{self.target}/{door}/access", **question)).body
        listed = {item["remote_id"]: item for item in page["items"]}
        assert page["next_cursor"] is None and listed.keys() <= {each.remote_id for each in self.people}
        assert page["complete"] or self.hidden, page["not_covered"]
        for someone in self.people:
            gets_in = opens[someone.remote_id, door]
            if item := listed.get(someone.remote_id):
                assert item["person"] == someone.person
                self._compare("door", someone, item, gets_in, (door, question))
            elif page["complete"] and not self.leaves_no_trace(someone, door, opens):
                assert not gets_in, f"{someone} is missing at {door}, {question}"
                self.compared["door", False] += 1

    def _compare(self, route, someone, item, gets_in, where):
        if item["allowed"] is None:
            assert self.cannot_be_known(someone, item), (route, someone, item, where)
        else:
            assert item["allowed"] == gets_in, (route, someone, item, where)
        assert not (gets_in and item.get("ever") is False), (route, someone, item, where)
        self.compared[route, item["allowed"]] += 1

    async def hold_paging(self, door, limit):
        path, items, cursor = f"/v1/doors/{self.target}/{door}/access", [], ""
        while cursor is not None:
            page = await self.site.get(path, limit=limit, cursor=cursor)
            assert len(page["items"]) <= limit
            items, cursor = items + page["items"], page["next_cursor"]
        assert items == (await self.site.get(path))["items"] and len(items) > limit

    def assert_both_answers_were_compared(self):
        least = {"door": 10, "person": 3}
        assert all(self.compared[r, answer] >= least[r] for r in least for answer in (True, False)), self.compared

    def leaves_no_trace(self, someone, door, opens):
        return False


@contextmanager
def clock_at(simulator, moment):
    """Nothing is awaited inside, so the gateway never sees a clock that is off."""
    simulator.switches.clock_offset_seconds = (moment - datetime.now(UTC)).total_seconds()
    try:
        yield
    finally:
        simulator.switches.clock_offset_seconds = 0


def written(moment):
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def midnight(days):
    return datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) + days * DAY


def moment_at(rng, hour):
    """Limits fall on whole hours. This is a minute from one, so the time that the test takes changes nothing."""
    return midnight(rng.randint(1, 7)) + timedelta(hours=hour, minutes=rng.choice((1, 59)))


def some(rng, choices, most, least=0):
    return rng.sample(list(choices), rng.randint(least, most))


async def put_managed(audit, rng, groups):
    """The first two are staff without limits, and the last is inactive."""
    limits = [{"valid_from": written(midnight(4))}, {"valid_until": written(midnight(4))}, {}]
    for n, fields in enumerate([{"groups": ["staff"]}] * 2 + some(rng, limits, 2, 2) + [{"active": False}]):
        card = {"uid": f"04AB00{n:02}"}
        answer = await audit.site.put(f"m{n}", cards=[card], **{"groups": some(rng, groups, 2, 1)} | fields)
        if remote_id := answer.on(audit.target).get("remote_id"):
            audit.people.append(Someone(remote_id, [{"card": card}], f"m{n}"))
            audit.not_started |= {remote_id} if "valid_from" in fields else set()
        assert answer.status < 300 and answer.on(audit.target)["status"] == "applied", answer.text


class GenetecAudit(Audit):
    has_unknown_hours = False

    def __init__(self, site):
        super().__init__(site, "hq", [1, 3, 4, 5])
        self.hq, self.system = site.simulators["hq"], site.systems["hq"]
        self.visitors, self.may_be_hidden = set(), []
        # The doors that lead into an area by their Out side, and by their In side.
        self.swapped, self.unswapped = set(), set()
        self.door_ids = {seeded.FRONT_DOOR: 1}
        for door in self.doors[1:]:
            self.door_ids[self.hq.add_door(f"Door {door}", door, readers=("In", "Out")[: 1 + (door < 5)])] = door

    def opens(self, someone, door, side):
        is_swapped = door in self.swapped - self.unswapped and door < 5
        reader = "In" if (side == "in") != is_swapped else "Out"
        return any(self.hq.present(Presentation(door=door, **each), reader) for each in someone.credentials)

    def door_of(self, item):
        return self.door_ids.get(item["door"]) or (int(item["door"]) if item["door"].isdigit() else None)

    def cannot_be_known(self, someone, item):
        reasons = " ".join(item["reasons"])
        # Where someone reads Inactive before their start, they look like someone who was switched off.
        looks_off = self.hq.switches.state_before_start == "Inactive" and someone.remote_id in self.not_started
        return (
            (self.hidden and "be read" in reasons)
            or (self.has_unknown_hours and "times unknown" in reasons)
            or (someone.remote_id in self.visitors and "takes in visitors" in reasons)
            or (looks_off and ("may be inactive" in reasons or "credential" in reasons))
        )

    def leaves_no_trace(self, someone, door, opens):
        """No list names a hidden person who comes in as one of All cardholders; `not_covered` warns of that."""
        return someone.remote_id in self.hidden and opens[self.in_no_group.remote_id, door]

    async def add_people(self, rng):
        past, later = written(datetime.now(UTC) - timedelta(seconds=5)), written(midnight(4))
        starting = f"Activate({later})"
        changes = [f"Deactivate({past})", f"Deactivate({later})", "Deactivate()", starting]
        for n, made in enumerate(self.hq.add_people(14)):
            self.people.append(Someone(made.guid, [{"card": made.card}]))
            self.may_be_hidden += [made.guid, made.credential][: 2 * (n % 3 == 0)]
            if n < 7:
                entity, change = rng.choice((made.guid, made.credential)), rng.choice(changes)
                await self.system.write(f"entity={entity},Status.{change}")
                self.not_started |= {made.guid} if change == starting else set()
            if n % 5 == 0:
                await self._give_card(self.people[-1])
        for kind in ("Cardholder", "Visitor", "Visitor"):
            self.people.append(
                Someone((await self.system.write(f"entity=NewEntity({kind}),Name=Ada,Guid"))["Guid"], [])
            )
            if kind == "Visitor":
                self.visitors.add(self.people[-1].remote_id)
                await self._give_card(self.people[-1])

    async def _give_card(self, someone):
        uid = f"04CD00{self.people.index(someone):02}"
        await self.system.give(someone.remote_id, f"RawCardCredentialFormat({uid},32)")
        someone.credentials.append({"card": {"uid": uid}})

    def add_rules(self, rng):
        hq, people = self.hq, [each.remote_id for each in self.people]
        groups = []
        for n in range(6):
            groups.append(hq.add_group(f"Group {n}", some(rng, people, 6, 2) + some(rng, groups, min(n, 2))))
        hq.add_members(groups[0], [groups[3]])
        hq.add_members(groups[3], [groups[0]])
        areas = []
        for n in range(3):
            first, swapped, captive, *_ = rng.sample(self.doors[1:], 3)
            parent = rng.choice([None, *areas])
            self.swapped.add(swapped)
            self.unswapped.add(first)
            areas.append(hq.add_area(f"Area {n}", [first], swapped=[swapped], captive=[captive], parent=parent))
        schedules = self._add_schedules(rng)
        hq.add_members(seeded.EMPLOYEES, some(rng, people, 8, 5))
        hq.assign_on_door(rng.choice(self.doors[1:]), some(rng, people + groups, 3, 1))
        rules = []
        for n in range(10):
            members = [rng.choice((ALL_CARDHOLDERS, ALL_VISITORS))] if n < 2 else some(rng, groups, 2, 1)
            dates = rng.choice([(None, None)] * 3 + [(midnight(-2), midnight(4)), (midnight(4), midnight(30))])
            rules.append(
                hq.add_rule(
                    f"Rule {n}",
                    members + some(rng, people, 2),
                    rng.choice(schedules),
                    denying=rng.random() < 0.25,
                    start=dates[0],
                    end=dates[1],
                    doors={door: rng.choice(("In", "Out", "Both")) for door in some(rng, self.doors[1:3], 1)},
                    areas={area: rng.choice(("In", "Out", "Both")) for area in some(rng, areas, 1, n % 2)},
                )
            )
        (made,) = hq.add_people(1)
        self.in_no_group = Someone(made.guid, [{"card": made.card}])
        self.people.append(self.in_no_group)
        self.may_be_hidden = [self.may_be_hidden, groups, areas, rules, schedules[2:]]

    def _add_schedules(self, rng):
        def hours():
            return [(f"{rng.randint(6, 12):02}:00", f"{rng.choice((13, 19, 20, 24))}:00")]

        add = self.hq.add_schedule
        found = [ALWAYS, ALWAYS, seeded.EVENINGS, add("Shift", daily=hours())]
        found.append(add("Some days", weekly={day: hours() for day in some(rng, WEEKDAYS, 5, 2)}))
        if self.has_unknown_hours:
            found.append(add("Odd", daily=hours(), unknown_shape=True))
            found.append(add("Dates", dates=[midnight(n).date() for n in (1, 3, 5)]))
        return found


@pytest.mark.parametrize("seed", SEEDS)
async def test_genetec(site, seed):
    rng = random.Random(seed)
    hq = await site.add("hq", alternate=bool(seed % 2), timezone="UTC")
    audit = GenetecAudit(site)
    audit.has_unknown_hours = seed % 4 > 1
    await site.start()
    await site.group("late", {"target": "hq", "doors": ["3", "5"], "schedule": "Evenings"})
    await put_managed(audit, rng, ["staff", "late"])
    await audit.add_people(rng)
    audit.add_rules(rng)

    await audit.hold([moment_at(rng, hour) for hour in (rng.choice((5, 17, 22)), 12, rng.choice((18, 21)))])
    await audit.hold_paging(1, 2)
    audit.assert_both_answers_were_compared()

    for kind in some(rng, audit.may_be_hidden, 3, 2):
        audit.hidden.update(some(rng, kind, 2, 1))
    for guid in audit.hidden:
        hq.hide(guid)
    await audit.hold([moment_at(rng, 12), moment_at(rng, 21)])


class TwoNAudit(Audit):
    def __init__(self, site):
        super().__init__(site, "lobby", [1, 2])
        self.unit, self.system = site.simulators["lobby"], site.systems["lobby"]
        self.unit.configure_switch(2, enabled=True)

    def opens(self, someone, door, side):
        """The simulator lets a test show a card at any switch, but a unit's readers are wired to one."""
        self.unit.switches.reader_access_point = int(side == "out")
        tried = [each for each in someone.credentials if each.get("door", 1) == door]
        return any(self.unit.present(Presentation(**each)) for each in tried)

    def door_of(self, item):
        return int(item["door"])

    def cannot_be_known(self, someone, item):
        access = self._access[someone.remote_id]
        return any(access["code"]) or any(point["profiles"] for point in access["accessPoints"])

    @cached_property
    def _access(self):
        return {user["uuid"].upper(): user["access"] for user in self.unit.dump()["users"]}

    async def add_people(self, rng):
        for n in range(24):
            card, pin, code, switch = f"04CD00{n:02}", f"71{n:02}0", f"82{n:02}0", rng.choice((1, 2))
            codes = [code if number == switch else "" for number in (1, 2, 3, 4)]
            kinds = [({"card": [card, ""]}, {"card": {"uid": card}}), ({"pin": pin}, {"pin": pin})]
            kinds += [
                ({"licensePlates": f"AB{n}"}, {"plate": f"AB{n}"}),
                ({"code": codes}, {"pin": code, "door": switch}),
            ]
            held, access = some(rng, kinds, 2) if n > 3 else kinds[:1], {}
            for stored, _ in held:
                access |= stored
            if n > 3:
                points = [{"enabled": rng.random() < 0.75, "profiles": rng.choice(("", "", "P=1"))} for _ in range(2)]
                limit = {rng.choice(("validFrom", "validTo")): str(int(midnight(rng.choice((-1, 4))).timestamp()))}
                access |= {"accessPoints": points, "accessException": rng.random() < 0.3} | rng.choice(({}, limit))
            self.people.append(Someone(await self.system.add(f"Ada {n}", access=access), [shown for _, shown in held]))


@pytest.mark.parametrize("seed", SEEDS)
async def test_2n(site, seed):
    rng = random.Random(seed)
    unit = await site.add("lobby", alternate=bool(seed % 2))
    audit = TwoNAudit(site)
    await audit.system.add_schedule("Evenings", "P=3")
    await site.start()
    await site.group("late", {"target": "lobby", "schedule": "Evenings"})
    await put_managed(audit, rng, ["staff", "late"])
    await audit.add_people(rng)

    for blocked, in_hours in product((None, rng.choice((0, 1))), (True, False)):
        if blocked is not None:
            await audit.system.call("GET", f"accesspoint/blocking/ctrl?id={blocked}&action=on")
        unit.switches.time_profiles_active = in_hours
        await audit.hold([moment_at(rng, 12)])
    await audit.hold_paging(1, 3)
    audit.assert_both_answers_were_compared()
