"""What the acknowledged writes add up to, and the random writes themselves. Nothing here uses the gateway's code."""

import random
from dataclasses import dataclass, field

TARGETS = {"hq": "genetec", "lobby": "2n", "garage": "2n", "records": "tribefire"}
REMOTE_GROUPS = ("Employees", "Night")
_ENDS = (None, "2020-01-01T00:00:00Z", "2035-01-01T00:00:00Z", "2036-06-01T00:00:00Z")


@dataclass
class Write:
    method: str
    path: str
    body: dict | None = None
    # Cards that this write takes from their holder.
    revokes: tuple = ()


@dataclass
class Share:
    """One client's people, groups and credentials. No other client touches them, so their order is known."""

    number: int
    random: random.Random
    people: dict = field(default_factory=dict)
    groups: dict = field(default_factory=dict)
    cards: set = field(default_factory=set)
    pins: set = field(default_factory=set)
    # For each card that was moved, the paths of its earlier holders.
    moved_from: dict = field(default_factory=dict)
    serial: int = 0

    def setup(self):
        return [self._regroup(f"g{self.number}-{n}") for n in range(2)]

    def next_writes(self):
        """One change, already applied to the model: the client sends each write until it is acknowledged."""
        roll = self.random.random()
        if roll < 0.2 or len(self.people) < 3:
            return [self._create()]
        one, other = self.random.sample(sorted(self.people), 2)
        if roll < 0.32:
            return [Write("DELETE", f"/v1/people/{one}", None, tuple(self.people.pop(one)["cards"]))]
        if roll < 0.325:
            return [self._regroup(self.random.choice(sorted(self.groups)))]
        if roll < 0.45 and self.people[one]["cards"]:
            moved, *kept = self.people[one]["cards"]
            self.moved_from.setdefault(moved, set()).add(f"/v1/people/{one}")
            return [self._patch(one, cards=kept), self._patch(other, cards=[*self.people[other]["cards"][:1], moved])]
        name, make = self.random.choice(list(self._makers().items()))
        return [self._patch(one, **{name: make()})]

    def grants(self, person):
        """Each target that the person should be on, with the names of their groups there."""
        found = {}
        for group in person["groups"]:
            for grant in self.groups[group]:
                found.setdefault(grant["target"], set()).update(filter(None, [grant.get("remote_group")]))
        return found

    def _fresh(self):
        self.serial += 1
        return self.number * 1_000_000 + self.serial

    def _makers(self):
        def note(kind, value):
            kind.add(value)
            return value

        pick = self.random
        return {
            "first_name": lambda: f"N{self._fresh()}",
            "email": lambda: pick.choice([None, f"m{self._fresh()}@example.org"]),
            "active": lambda: pick.random() < 0.75,
            "valid_until": lambda: pick.choice(_ENDS),
            "groups": lambda: pick.sample(sorted(self.groups), pick.choice([0, 1, 1, 1, 2])),
            "cards": lambda: [note(self.cards, f"04{self._fresh():06X}") for _ in range(pick.choice([0, 1, 1, 2]))],
            "pin": lambda: pick.choice([None, note(self.pins, str(100_000_000 + self._fresh()))]),
        }

    def _create(self):
        # Some ids come back after a delete.
        person_id = f"c{self.number}x{self.random.randrange(self.serial // 4 + 10)}"
        before = self.people.get(person_id, {"cards": []})
        person = self.people[person_id] = {"last_name": person_id} | {
            name: make() for name, make in self._makers().items()
        }
        return Write("PUT", f"/v1/people/{person_id}", _as_json(person), tuple(before["cards"]))

    def _patch(self, person_id, **fields):
        lost = set(self.people[person_id]["cards"]) - set(fields.get("cards", self.people[person_id]["cards"]))
        self.people[person_id] |= fields
        return Write("PATCH", f"/v1/people/{person_id}", _as_json(fields), tuple(lost))

    def _regroup(self, group):
        self.groups[group] = [
            {"target": target}
            | ({} if TARGETS[target] == "2n" else {"remote_group": self.random.choice(REMOTE_GROUPS)})
            for target in self.random.sample(sorted(TARGETS), self.random.choice([2, 3, 4, 4]))
        ]
        return Write("PUT", f"/v1/groups/{group}", {"grants": self.groups[group]})


def _as_json(fields):
    return fields | ({"cards": [{"uid": uid} for uid in fields["cards"]]} if "cards" in fields else {})


def may_enter(person):
    return person["active"] and person["valid_until"] != _ENDS[1]
