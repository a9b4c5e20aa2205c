"""What lets someone in, and the one definition of a revocation: a change after which something no longer does."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Self


class Narrowing:
    """For frozen dataclasses with these fields: what a person is given, and what a target's record holds."""

    __slots__ = ()

    active: bool
    valid_from: datetime | None
    valid_until: datetime | None
    cards: frozenset[str]
    pin: str | None
    plates: frozenset[str]
    groups: frozenset[str]

    def narrowed(self, wanted: Self) -> Self:
        """This, less all that `wanted` does not allow, and with nothing added."""
        start = max(filter(None, (self.valid_from, wanted.valid_from)), default=None)
        end = min(filter(None, (self.valid_until, wanted.valid_until)), default=None)
        active = self.active and wanted.active
        if not active or (start and end and start >= end):
            active, start, end = False, self.valid_from, self.valid_until
        same_times = (active, start, end) == (self.active, self.valid_from, self.valid_until)
        kept = self.cards <= wanted.cards and self.plates <= wanted.plates and self.groups <= wanted.groups
        if same_times and kept and self.pin in (None, wanted.pin):
            return self
        whole: Any = self
        narrowed: Self = replace(
            whole,
            active=active,
            valid_from=start,
            valid_until=end,
            cards=self.cards & wanted.cards,
            pin=self.pin if self.pin == wanted.pin else None,
            plates=self.plates & wanted.plates,
            groups=self.groups & wanted.groups,
        )
        return narrowed

    def exceeds(self, wanted: Self) -> bool:
        """Whether this lets someone in where `wanted` would not, so that going there is a revocation."""
        return self.narrowed(wanted) != self


@dataclass(frozen=True, slots=True)
class Access(Narrowing):
    active: bool = True
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    cards: frozenset[str] = frozenset()
    pin: str | None = field(default=None, repr=False)
    plates: frozenset[str] = frozenset()
    groups: frozenset[str] = frozenset()


ACCESS_FIELDS = tuple(Access.__dataclass_fields__)
