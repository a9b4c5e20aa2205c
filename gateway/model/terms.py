"""On what terms a person is on one target: at which doors, in which hours, between which dates, and callable how."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from gateway.model.access import Access
from gateway.model.people import Person

# The kinds of `Terms.traces`.
PASS, HOURS, LISTED, NUMBER, DIAL_CODE = "pass:", "hours", "listed", "number:", "dial_code:"


@dataclass(frozen=True, slots=True, order=True)
class Pass:
    """A grant that names doors, a schedule or both."""

    doors: tuple[str, ...] = ()
    schedule: str = ""

    @property
    def key(self) -> str:
        """23 hex digits. They are part of marks on targets, so this can never change."""
        return hashlib.sha256(json.dumps([self.doors, self.schedule]).encode()).hexdigest()[:23]


@dataclass(frozen=True, slots=True)
class Terms:
    # Some grant lets them in without naming a door or a schedule.
    whole: bool = True
    passes: tuple[Pass, ...] = ()
    call: bool = False
    # The person's own, if they are to be callable.
    call_numbers: tuple[str, ...] = ()
    dial_code: str | None = None
    # Set where all their grants come from dated memberships.
    valid_from: datetime | None = None
    valid_until: datetime | None = None

    @property
    def admits(self) -> bool:
        return self.whole or bool(self.passes)

    @property
    def traces(self) -> frozenset[str]:
        """What these terms put on a record that an installer could have put there too."""
        found = [PASS + each.key for each in self.passes] + [NUMBER + number for number in self.call_numbers]
        found += [HOURS] * (not self.whole and any(each.schedule for each in self.passes)) + [LISTED] * self.call
        return frozenset([*found, DIAL_CODE + self.dial_code] if self.dial_code else found)

    def exceeds(self, wanted: "Terms") -> bool:
        """Whether going to `wanted` is a revocation. Whoever can be called can open the door by phone."""
        return self is not wanted and self._access().exceeds(wanted._access())

    def limit(self, person: Person, now: float) -> Person:
        """The person as the target gets them: within these dates as well as their own."""
        if not (self.valid_from or self.valid_until):
            return person
        within = Access(person.active, person.valid_from, person.valid_until).narrowed(
            Access(True, self.valid_from, self.valid_until)
        )
        is_over = within.valid_until is not None and within.valid_until.timestamp() <= now
        dates = {"valid_from": within.valid_from, "valid_until": within.valid_until}
        return person.model_copy(update={"active": within.active and not is_over, **dates})

    def _access(self) -> Access:
        ways_in = {*(each.key for each in self.passes), *self.call_numbers, *["whole"] * self.whole}
        return Access(True, self.valid_from, self.valid_until, groups=frozenset(ways_in))


PLAIN = Terms()


class Allowance(NamedTuple):
    """All that a person's groups give them on one target."""

    groups: tuple[str, ...] = ()
    terms: Terms = PLAIN
