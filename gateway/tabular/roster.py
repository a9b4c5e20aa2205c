"""What the gateway holds, as far as a file must be judged against it."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from gateway.model.cards import Card
from gateway.model.fields import id_likeness
from gateway.tabular import Number

_GROUPED = re.compile(r"[0-9]{1,3}([.,'’\s][0-9]{3})+")


class Known(NamedTuple):
    name: str
    email: str | None
    phone: str | None
    active: bool
    valid_from: datetime | None
    valid_until: datetime | None
    groups: tuple[str, ...]
    # In their text form.
    cards: tuple[str, ...]
    plates: tuple[str, ...]
    has_pin: bool
    blocked: bool
    # If a list has made them inactive: `missing` or `left`.
    dropped: str | None
    # No staff list is expected to have them.
    visitor: bool = False
    # An identity provider has deactivated them, which no list can undo.
    held_off: bool = False

    def has_access(self, now: datetime) -> bool:
        return self.active and not self.blocked and not (self.valid_until and self.valid_until <= now)


@dataclass
class Roster:
    # False if the key may not read people, so that nothing is known.
    is_read: bool = True
    people: dict[str, Known] = field(default_factory=dict)
    # Each group's id, by its id and by its name without case.
    groups: dict[str, str] = field(default_factory=dict)
    # Those whose members an identity provider decides.
    provided_groups: set[str] = field(default_factory=set)
    # By `Card.key`.
    holders: dict[str, str] = field(default_factory=dict)
    plate_holders: dict[str, str] = field(default_factory=dict)
    _by_likeness: dict[str, str] = field(default_factory=dict)

    def add(self, shown: Mapping[str, Any]) -> None:
        """A person as the API shows them."""
        cards = [Card.model_construct(**card) for card in shown["cards"]]
        self.people[shown["id"]] = Known(
            " ".join(filter(None, (shown["first_name"], shown["last_name"]))),
            shown["email"],
            shown["phone"],
            shown["active"],
            moment(shown["valid_from"]),
            moment(shown["valid_until"]),
            tuple(map(sys.intern, shown["groups"])),
            tuple(card.text for card in cards),
            tuple(shown["plates"]),
            shown["has_pin"],
            shown["blocked"],
            shown["dropped"],
            shown["visitor"],
            bool(shown["scim"] and not shown["scim"]["active"]),
        )
        self.holders.update((card.key, shown["id"]) for card in cards)
        self.plate_holders.update(dict.fromkeys(shown["plates"], shown["id"]))
        self._by_likeness[id_likeness(shown["id"])] = shown["id"]

    def add_groups(self, groups: Iterable[Mapping[str, Any]]) -> None:
        """By each spelling that can mean only one group."""
        spellings = defaultdict(set)
        for group in groups:
            self.groups[group["id"]] = group["id"]
            self.provided_groups.update([group["id"]] * group.get("scim", False))
            for text in (group["id"], group["name"] or group["id"]):
                spellings[text.casefold()].add(group["id"])
        self.groups = {text: min(ids) for text, ids in spellings.items() if len(ids) == 1} | self.groups

    def group_named(self, name: str) -> str | None:
        return self.groups.get(name) or self.groups.get(name.casefold())

    def twin_of(self, person_id: str) -> str | None:
        """For an id that is new: a stored one that a spreadsheet may have turned into it."""
        if person_id in self.people:
            return None
        digits = person_id.digits if isinstance(person_id, Number) else person_id
        bare = re.sub(r"\D", "", person_id) if _GROUPED.fullmatch(person_id) else person_id.removeprefix("'")
        return next(
            filter(None, (self._by_likeness.get(id_likeness(each)) for each in (person_id, digits, bare))), None
        )


def moment(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
