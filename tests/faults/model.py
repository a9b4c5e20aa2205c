"""What the acknowledged writes add up to, and the random writes themselves. Nothing here uses the gateway's code."""

import random
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

TARGETS = {"hq": "genetec", "lobby": "2n", "garage": "2n", "records": "tribefire"}
REMOTE_GROUPS = ("Employees", "Night")
REFUSED_ADDRESS = "x" * 130
_PAST = ("2020-01-01T00:00:00Z", f"{datetime.now(UTC) - timedelta(days=2):%Y-%m-%d}T00:00:00Z")
_ENDS = (*[None] * 5, "2035-01-01T00:00:00Z", "2036-06-01T00:00:00Z", *_PAST)
_FIELDS = {"card": "cards", "pin": "pin", "plate": "plates"}
_MOST_PEOPLE, PATIENT = 60, 3


class Credential(NamedTuple):
    kind: str
    value: str


class Way(NamedTuple):
    """One credential at one target's door."""

    target: str
    credential: Credential


@dataclass
class Write:
    method: str
    path: str
    body: dict | None = None
    person: str | None = None
    # The credential that the request names.
    about: Credential | None = None
    # By person, the ways in that this write closes.
    stops: dict = field(default_factory=dict)
    # The ways of which nothing said earlier holds after this write.
    reopens: set = field(default_factory=set)
    # A second client's write to the same person, sent at the same time. Either order gives the same person.
    rival: "Write | None" = None
    # Without it, the client picks a short one.
    wait: float | None = None
    query: dict = field(default_factory=dict)


class Twin(NamedTuple):
    """An operator makes a record with one of our credentials."""

    way: Way
    holder: str | None = None


class Extra(NamedTuple):
    """An operator puts something of their own on a person's record, so that it is parked and not removed."""

    target: str
    person: str


class Snag(NamedTuple):
    """The next write to this target that has this text in its body is carried out late."""

    target: str
    text: str = ""
    answer: str | None = None


@dataclass
class Share:
    """People, groups and credentials that no other share touches, so the order of their changes is known."""

    number: int
    random: random.Random
    people: dict = field(default_factory=dict)
    groups: dict = field(default_factory=dict)
    # A block outlasts a delete.
    blocked: set = field(default_factory=set)
    issued: list = field(default_factory=list)
    barred: list = field(default_factory=list)
    # For each credential that is nobody's, who lost it, unless they were deleted since.
    lost_by: dict = field(default_factory=dict)
    serial: int = 0

    def setup(self):
        return [self._regroup(f"g{self.number}-{n}") for n in range(2)]

    def next_steps(self):
        """One change, already applied to the model: the client sends each write until it is acknowledged."""
        if len(self.people) < 3:
            return self._create()
        weights = {
            self._create: 10 if len(self.people) < _MOST_PEOPLE else 0,
            self._delete: 6,
            self._change_group: 1,
            self._edit: 24,
            self._stop: 8,
            self._move: 10,
            self._revoke: 6,
            self._check: 3,
            self._import_barred: 3,
            self._block: 4,
            self._refused: 4,
            self._race: 6,
            self._twin: 5,
            self._park: 3,
            self._overtake: 4,
        }
        (change,) = self.random.choices(list(weights), list(weights.values()))
        return change(*self.random.sample(sorted(self.people), 2)) or self.next_steps()

    def drill(self):
        """One rare coincidence for each share, staged, so that even a short run meets them all."""
        group, ids = f"g{self.number}-all", [f"c{self.number}d{self._fresh()}" for _ in range(2)]
        (one, other), card = ids, Credential("card", self._issue("card"))
        plain = {"groups": [group], "active": True, "valid_until": None, "email": None, "cards": []}

        def give(key):
            return self._patch(key, **self._with(key, card))

        def twin(target, kind):
            credential = Credential(kind, self._issue(kind))
            given = self._patch(one, **self._with(one, credential))
            return [given, Twin(Way(target, credential), one), self._stopping(one, credential)]

        drills = (
            lambda: [Snag("lobby", card.value, "504"), give(one), self._stopping(one, card)],
            lambda: [Snag("garage", card.value, "504"), give(one), replace(self._revoking(one, card), wait=0.4)],
            lambda: [
                *(self._put(other, **plain), Snag("records", card.value, "504"), give(one)),
                *(replace(self._patch(one, cards=[]), wait=0), give(other), self._patch(other, cards=[])),
            ],
            lambda: twin("lobby", "pin"),
            lambda: twin("records", "plate"),
            lambda: [give(one), self._revoking(one, card, "lost"), self._naming(one, card)],
            lambda: [give(one), self._patch(one, cards=[], email=REFUSED_ADDRESS)],
        )
        if self.number >= len(drills):
            return []
        steps = [self._regroup(group, sorted(TARGETS)), self._put(one, **plain), *drills[self.number]()]
        return [replace(s, wait=PATIENT) if isinstance(s, Write) and s.wait is None else s for s in steps]

    def grants(self, person_id):
        """Each target that the person should be on, with the names of their groups there."""
        found = {}
        for group in self.people[person_id]["groups"] if person_id in self.people else ():
            for grant in self.groups[group]:
                found.setdefault(grant["target"], set()).update(filter(None, [grant.get("remote_group")]))
        return found

    def held(self, person_id):
        if (person := self.people.get(person_id)) is None:
            return []
        values = {"card": person["cards"], "pin": filter(None, [person["pin"]]), "plate": person["plates"]}
        return [Credential(kind, value) for kind in values for value in values[kind]]

    def may_enter(self, person_id):
        person = self.people.get(person_id)
        return (
            bool(person and person["active"] and person["valid_until"] not in _PAST) and person_id not in self.blocked
        )

    def ways_in(self, person_id):
        return self._on_record(person_id) if self.may_enter(person_id) else set()

    def _on_record(self, person_id):
        return {Way(target, each) for target in self.grants(person_id) for each in self.held(person_id)}

    def _write(self, method, path, body, change, *ids):
        """Makes the change, and works out what it means at the doors."""
        before = {key: (set(self.held(key)), self._on_record(key), self.ways_in(key)) for key in ids}
        change()
        write = Write(method, path, body, ids[0] if path.startswith("/v1/people/") else None)
        for key, (had, on_record, ways) in before.items():
            has, now = set(self.held(key)), self.ways_in(key)
            write.stops[key] = (ways - now) | {way for way in on_record if way.credential not in has}
            write.reopens |= now | {Way(target, each) for target in TARGETS for each in has - had}
            self.lost_by = {each: by for each, by in self.lost_by.items() if each not in has}
            self.lost_by |= dict.fromkeys(had - has, key)
        return write

    def _patch(self, person_id, **fields):
        body, person = _as_json(fields), self.people[person_id]
        return self._write("PATCH", f"/v1/people/{person_id}", body, lambda: person.update(fields), person_id)

    def _regroup(self, group, targets=None):
        grants = [
            {"target": target}
            | ({} if TARGETS[target] == "2n" else {"remote_group": self.random.choice(REMOTE_GROUPS)})
            for target in targets or self.random.sample(sorted(TARGETS), self.random.choice([2, 3, 4, 4]))
        ]
        members = [key for key, person in self.people.items() if group in person["groups"]]
        path = f"/v1/groups/{group}"
        return self._write("PUT", path, {"grants": grants}, lambda: self.groups.update({group: grants}), *members)

    def _fresh(self):
        self.serial += 1
        return self.number * 1_000_000 + self.serial

    def _issue(self, kind):
        number = self._fresh()
        value = {"card": f"04{number:06X}", "pin": str(100_000_000 + 3 * number), "plate": f"P{number}"}[kind]
        self.issued.append(Credential(kind, value))
        return value

    def _makers(self):
        pick = self.random
        return {
            "first_name": lambda: f"N{self._fresh()}",
            "email": lambda: pick.choice([None, f"m{self._fresh()}@example.org"]),
            "active": lambda: pick.random() < 0.85,
            "valid_until": lambda: pick.choice(_ENDS),
            "groups": lambda: pick.sample(sorted(self.groups), pick.choice([0, 1, 1, 1, 2, 2])),
            "cards": lambda: [self._issue("card") for _ in range(pick.choice([0, 1, 1, 2]))],
            "pin": lambda: self._issue("pin") if pick.random() < 0.6 else None,
            "plates": lambda: [self._issue("plate") for _ in range(pick.choice([0, 1]))],
        }

    def _without(self, person_id, credential):
        name = _FIELDS[credential.kind]
        return {name: None if name == "pin" else [v for v in self.people[person_id][name] if v != credential.value]}

    def _with(self, person_id, credential):
        name = _FIELDS[credential.kind]
        return {name: credential.value if name == "pin" else [*self.people[person_id][name][:1], credential.value]}

    def _unheld(self):
        held = {each for key in self.people for each in self.held(key)}
        return [each for each in self.issued[-40:] if each.kind != "pin" and each not in held]

    def _stopping(self, person_id, credential):
        """Any of the ways to keep a credential from opening doors."""
        fields = self.random.choice(
            [self._without(person_id, credential)] * 3
            + [{"active": False}, {"valid_until": self.random.choice(_PAST)}, {"groups": []}]
        )
        return self._patch(person_id, **fields)

    def _create(self, *_):
        # Some ids come back after a delete.
        return [self._put(f"c{self.number}x{self.random.randrange(self.serial // 8 + 6)}")]

    def _put(self, key, **fields):
        person = {"last_name": key} | {name: make() for name, make in self._makers().items()} | fields
        return self._write("PUT", f"/v1/people/{key}", _as_json(person), lambda: self.people.update({key: person}), key)

    def _delete(self, one, _):
        write = self._write("DELETE", f"/v1/people/{one}", None, lambda: self.people.pop(one), one)
        self.lost_by = {each: by for each, by in self.lost_by.items() if by != one}
        return [write]

    def _change_group(self, *_):
        return [self._regroup(self.random.choice(sorted(self.groups)))]

    def _edit(self, one, _):
        makers = self._makers()
        return [self._patch(one, **{name: makers[name]() for name in self.random.sample(sorted(makers), 2)})]

    def _stop(self, one, _):
        return self.held(one) and [self._stopping(one, self.random.choice(self.held(one)))]

    def _move(self, one, other):
        if not self.held(one):
            return None
        moved = self.random.choice(self.held(one))
        steps = [self._patch(one, **self._without(one, moved)), self._patch(other, **self._with(other, moved))]
        return steps + ([self._stopping(other, moved)] if self.random.random() < 0.6 else [])

    def _revoke(self, one, _):
        named = [each for each in self.held(one) if each.kind != "pin"] + self._unheld()[-1:]
        return named and [self._revoking(one, self.random.choice(named))]

    def _revoking(self, holder, credential, reason=None):
        body = {credential.kind: credential.value, "reason": reason or self.random.choice(["lost", "returned"])}
        if body["reason"] == "lost":
            self.barred.append(credential)
        rest = self._without(holder, credential)
        write = self._write("POST", "/v1/credentials:revoke", body, lambda: self.people[holder].update(rest), holder)
        write.about = credential
        return write

    def _check(self, *_):
        return self._unheld() and [_checking(self.random.choice(self._unheld()))]

    def _import_barred(self, one, _):
        return self.barred and [self._naming(one, self.random.choice(self.barred))]

    def _naming(self, one, barred):
        """It is stored without the barred credential, so nothing changes."""
        name = _FIELDS[barred.kind]
        body = _as_json({name: [*self.people[one][name], barred.value]})
        return Write("PATCH", f"/v1/people/{one}", body, one)

    def _block(self, one, _):
        key = min(self.blocked & self.people.keys(), default=one)
        path = f"/v1/people/{key}/{'unblock' if key in self.blocked else 'block'}"
        return [self._write("POST", path, None, lambda: self.blocked.symmetric_difference_update({key}), key)]

    def _refused(self, one, _):
        return self.held(one) and [
            self._patch(one, email=REFUSED_ADDRESS, **self._without(one, self.random.choice(self.held(one))))
        ]

    def _race(self, one, _):
        name = self.random.choice(["first_name", "pin", "plates"])
        write = self._patch(one, **{name: self._makers()[name]()})
        write.rival = self._patch(one, **self.random.choice([{"active": False}, {"cards": []}, {"groups": []}]))
        return [write]

    def _twin(self, one, _):
        if self.random.random() < 0.25 and (cards := [each for each in self._unheld() if each.kind == "card"]):
            card = self.random.choice(cards)  # Genetec gives a card to one cardholder only.
            return [Twin(Way("hq", card)), _checking(card), self._revoking(one, card)]
        ways = [way for way in sorted(self.ways_in(one)) if way.target in ("lobby", "records") and can_hold(way)]
        if not ways:
            return None
        way = self.random.choice(ways)
        return [Twin(way, one), self._stopping(one, way.credential)]

    def _park(self, one, _):
        if not (targets := sorted(self.grants(one))):
            return None
        groups = self.people[one]["groups"]
        steps = [Extra(self.random.choice(targets), one), self._patch(one, groups=[])]
        return steps + ([self._patch(one, groups=groups)] if self.random.random() < 0.5 else [])

    def _overtake(self, one, _):
        if not (self.may_enter(one) and self.grants(one)):
            return None
        card = Credential("card", self._issue("card"))
        target = self.random.choice(sorted(self.grants(one)))
        return [Snag(target), self._patch(one, **self._with(one, card)), self._stopping(one, card)]


def can_hold(way):
    return (TARGETS[way.target], way.credential.kind) != ("tribefire", "pin")


def _checking(credential):
    return Write("POST", "/v1/credentials:check", {credential.kind: credential.value}, about=credential, wait=0.5)


def _as_json(fields):
    return fields | ({"cards": [{"uid": uid} for uid in fields["cards"]]} if "cards" in fields else {})
