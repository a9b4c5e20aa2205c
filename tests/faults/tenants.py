"""Grants by door and schedule, and memberships with dates: their model, their writes, and what may open meanwhile."""

import time
from datetime import UTC, datetime

from tests.faults.model import PATIENT, Write
from tests.faults.world import GRANTED_DOORS, IN_HOURS, OUT_OF_HOURS

_GROUPS = ("t-a", "t-b", "t-c")
# Nobody changes the last one's membership, so only the clock can end it.
_PINS = {f"tenant{n}": str(900_000_000 + 10 * n) for n in range(4)}
*_CHANGED, _LEFT_ALONE = _PINS
_PLACES = frozenset({*(("hq", door) for door in GRANTED_DOORS), IN_HOURS, OUT_OF_HOURS})
_PAST, _FUTURE = {"valid_until": "2020-01-01T00:00:00Z"}, {"valid_from": "2035-01-01T00:00:00Z"}


class Tenants:
    people = _PINS.keys()

    def __init__(self, world, random, counts):
        self._world, self._random, self._counts = world, random, counts
        self._groups, self._memberships = {}, {person: {} for person in _PINS}
        # By person: what their grants open, and what earlier ones did that no reply has yet called closed.
        self._tolerated = {person: set() for person in _PINS}
        self._is_restored, self._broken = False, {}
        # Hours of ours that a restored unit brings back stay, if the store has forgotten that it gave them.
        self._had_hours, self._may_keep_hours = set(), set()

    def setup(self):
        yield from map(self._regroup, _GROUPS)
        yield self._grant("t-brief", [{"target": "hq", "doors": GRANTED_DOORS[:1]}, {"target": "lobby"}])
        for person, group in zip(_PINS, (*_GROUPS, "t-a"), strict=True):
            self._memberships[person][group] = {}
            yield self._put(person)
        yield self._join(_LEFT_ALONE, "t-brief", _ending_in(5))

    def next_steps(self):
        pick = self._random
        person, group = pick.choice(_CHANGED), pick.choice(_GROUPS)
        if self._tolerated[person] - self._allowed(person) and pick.random() < 0.8:
            yield Write("GET", f"/v1/people/{person}", person=person)
            return
        match pick.choice(["regroup"] * 3 + ["join"] * 3 + ["leave", "put"]):
            case "regroup":
                yield self._regroup(group)
            case "leave" if group in self._memberships[person]:
                del self._memberships[person][group]
                yield self._write("DELETE", f"/v1/groups/{group}/members/{person}", None, person)
            case "put":
                yield self._put(person)
            case _:
                yield self._join(person, group, pick.choice([{}, {}, _PAST, _FUTURE, _ending_in(2)]))

    def drill(self):
        """One door in one set of hours becomes another in others, and the reply is awaited."""
        one, other, _ = GRANTED_DOORS
        yield self._join(_CHANGED[0], "t-b", {})
        for grants in (
            [{"target": "hq", "doors": [one]}, {"target": "lobby"}],
            [{"target": "hq", "doors": [other], "schedule": "Holidays"}, {"target": "lobby", "schedule": "Evenings"}],
        ):
            write = self._grant("t-b", grants)
            write.wait = PATIENT
            yield write

    def hear(self, write, reply):
        if self._is_restored:  # Until it has reconciled, the gateway repeats what was confirmed before the restore.
            return
        sync = reply.get("sync", {})
        if write.person:
            done = {name for name, there in sync.get("targets", {}).items() if there["status"] == "applied"}
            called = {write.person: {place for place in _PLACES if place[0] in done} - self._allowed(write.person)}
        else:
            called = write.stops if sync["status"] == "applied" else {}
        for person, places in called.items():
            self._counts["doors_called_closed"] += len(self._tolerated[person] & places)
            self._tolerated[person] -= places
        for target in ("hq", "lobby"):
            self.look(target, f"at the reply to {write.method} {write.path} {write.body}")

    def look(self, target, when):
        for person, pin in () if self._is_restored else _PINS.items():
            for place in _PLACES - self._tolerated[person]:
                if place[0] == target and self._world.opens_place(place, pin):
                    self._broken.setdefault((person, place), when)

    def suspend(self):
        """A backup is put back, with whatever it grants."""
        self._is_restored, self._tolerated = True, {person: set(_PLACES) for person in _PINS}

    def resume(self, **_):
        self._is_restored, self._may_keep_hours = False, set(self._had_hours)
        return ()

    async def faults(self):
        wrong = []
        for person, pin in _PINS.items():
            opened = {place for place in _PLACES if self._world.opens_place(place, pin)}
            allowed, excused = (
                self._allowed(person, time.time()),
                {OUT_OF_HOURS} if person in self._may_keep_hours else set(),
            )
            if not allowed - excused <= opened <= allowed:
                wrong.append(f"{person} opens {sorted(opened)}, not {sorted(allowed)}")
        on_hq = [grant for grants in self._groups.values() for grant in grants if grant["target"] == "hq"]
        needed = len({(*grant["doors"], grant.get("schedule")) for grant in on_hq})
        rules = [rule["Name"] for rule in await self._world.our_rules(denying=False)]
        return {
            "opened_without_a_grant": [f"{person} at {place} {when}" for (person, place), when in self._broken.items()],
            "wrong_doors": wrong,
            "rules_left": [f"{needed} grants have the rules {rules}"] * (len(rules) > needed),
        }

    def _allowed(self, person, now=None):
        """Without `now`, a membership that ends during the run counts, since the gateway may be down at its end."""
        places = set()
        for group, dates in self._memberships[person].items():
            end = dates.get("valid_until")
            if dates not in (_PAST, _FUTURE) and not (now and end and datetime.fromisoformat(end).timestamp() <= now):
                places.update(*map(_opened_by, self._groups[group]))
        return places

    def _write(self, method, path, body, person=None):
        """The model has the change already. From here on the doors may show the old grants or the new."""
        for each, tolerated in self._tolerated.items():
            tolerated |= self._allowed(each)
            grants = (grant for group in self._memberships[each] for grant in self._groups[group])
            if any(_opened_by(grant) == {IN_HOURS} for grant in grants):
                self._had_hours.add(each)
        self._counts["grant_writes"] += 1
        return Write(method, path, body, person)

    def _regroup(self, group):
        pick = self._random
        doors = sorted(pick.sample(GRANTED_DOORS, pick.choice([1, 1, 2])))
        hq = {"target": "hq", "doors": doors} | pick.choice([{}, {}, {"schedule": "Holidays"}])
        lobby = pick.choice([[], [{"target": "lobby"}], *[[{"target": "lobby", "schedule": "Evenings"}]] * 2])
        return self._grant(group, [hq, *lobby])

    def _grant(self, group, grants):
        before = {person: self._allowed(person, time.time() + PATIENT) for person in _PINS}
        self._groups[group] = grants
        write = self._write("PUT", f"/v1/groups/{group}", {"grants": grants})
        write.stops = {person: places - self._allowed(person) for person, places in before.items()}
        return write

    def _join(self, person, group, dates):
        self._memberships[person][group] = dates
        return self._write("PUT", f"/v1/groups/{group}/members/{person}", dates, person)

    def _put(self, person):
        """As a staff list does: it names the groups and not their dates, which must stay."""
        body = {"first_name": f"N{self._random.randrange(1000)}", "last_name": person, "pin": _PINS[person]}
        return self._write("PUT", f"/v1/people/{person}", body | {"groups": [*self._memberships[person]]}, person)


def _opened_by(grant):
    """The simulator's holidays are all past, so that schedule opens nothing."""
    if grant["target"] == "lobby":
        return {IN_HOURS} if "schedule" in grant else {IN_HOURS, OUT_OF_HOURS}
    return set() if "schedule" in grant else {("hq", door) for door in grant["doors"]}


def _ending_in(seconds):
    return {"valid_until": f"{datetime.fromtimestamp(time.time() + seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"}
