"""The life cycle of a delivery: one person on one target.

    any      --a change, a retry, drift-->  pending
    pending  --the target confirms------->  applied   (a removal then ends, unless the record is parked)
    pending  --a passing fault----------->  pending   due again after a backoff
    pending  --confirmed, but in doubt---->  pending   see `gateway.model.doubt`
    pending  --the target refuses-------->  failed    due again only while a revocation is unconfirmed

A delivery holds no payload. It says that the target is behind, and the worker sends the person as they are then,
so many edits cost one delivery, their order cannot invert, and trying again is always safe.
"""

import hashlib
import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from gateway.model.access import Access
from gateway.model.doubt import AWAITS_CONFIRMATION, MAY_STILL_LAND, Spoken
from gateway.model.errors import Failure
from gateway.model.people import Person
from gateway.model.sharing import PEOPLE_IN_FLIGHT
from gateway.model.terms import PLAIN, Allowance, Terms

Status = Literal["applied", "pending", "failed"]
SyncStatus = Literal["applied", "pending", "partial", "failed"]

# No person's id starts so. Stores of format 0001 kept the removal of a stray record under it.
STRAY = "~"
LONGEST_BACKOFF = 60.0
LONGEST_REVOCATION_BACKOFF = 5.0
_WHILE_A_WRITE_MAY_LAND, _WHILE_UNCONFIRMED = 2.0, 3600.0


@lru_cache(maxsize=2 * PEOPLE_IN_FLIGHT)
def person_tag(site: str, person_id: str) -> str:
    """24 hex digits that mark a person's records. Stored on targets, so this can never change."""
    return hashlib.sha256(f"{site}\n{person_id}".encode()).hexdigest()[:24]


def first_revision(now: float) -> int:
    """By the clock, so that a delivery that is made anew starts above the one that it follows."""
    return int(now * 1e6)


def backoff(attempts: int, longest: float, first: float = 0.2) -> float:
    return min(longest, first * 2.0 ** min(attempts - 1, 30)) * random.uniform(0.5, 1)


@dataclass(slots=True)
class Outcome:
    """What one attempt came to. With neither `confirmed` nor `failure`, nothing is known and it is due at once."""

    confirmed: bool = False
    failure: Failure | None = None
    # The record allowed more than it should.
    found_too_wide: bool = False
    revocation_confirmed: bool = False
    remote_id: str | None = None
    warnings: tuple[str, ...] = ()
    memo: dict[str, str] | None = None
    # The target has no record of the person now.
    absent: bool = False
    # The record is as it should be, but a write that would undo that may land until this time.
    unsure_until: float | None = None
    # All was delivered that a restored store may deliver, and more is left.
    held_back: bool = False
    # The target did not answer in time, perhaps just for this record.
    hangs: bool = False
    # See `Delivery`.
    left_open: tuple[str, ...] = ()
    known_as: str | None = None
    set_aside: str | None = field(default=None, repr=False)


@dataclass(slots=True)
class Delivery:
    person_id: str
    target: str
    status: Status = "pending"
    # Rises with each change, so the answer to an older attempt cannot confirm a newer version.
    revision: int = 0
    wanted: bool = True
    due_at: float | None = None
    # Since when access has been waiting to be taken away.
    revoked_at: float | None = None
    remote_id: str | None = None
    # The target may hold something that we have not heard of.
    in_doubt: bool = False
    attempts: int = 0
    request_id: str | None = None
    groups: tuple[str, ...] = ()
    # What `grant` has withdrawn since this was loaded, as `kind:value`. The store keeps that apart from deliveries.
    retired: tuple[str, ...] = ()
    error: Failure | None = None
    warnings: tuple[str, ...] = ()
    memo: dict[str, str] = field(default_factory=dict)
    # When time alone changes what the record should hold.
    review_at: float | None = None
    # Its last try timed out, so it is tried by itself, beside the other work.
    alone: bool = False
    # After a lost grant: until when the record stays, switched off, if it holds something of others'.
    kept_until: float | None = None
    # `Assignment.set_aside`, encrypted.
    set_aside: str | None = field(default=None, repr=False)
    # The name in an adopted record, by which it is recognised until it bears our mark.
    known_as: str | None = None
    spoken: Spoken | None = None
    # Kinds of credential that were all taken away, while an operator's own still work in the record.
    left_open: tuple[str, ...] = ()
    terms: Terms = PLAIN
    # The `Terms.traces` of earlier terms, until the target has confirmed that they are gone.
    lapsed: tuple[str, ...] = ()

    @property
    def allowance(self) -> Allowance | None:
        return Allowance(self.groups, self.terms) if self.wanted else None

    @property
    def ended(self) -> bool:
        return not self.wanted and self.status == "applied" and self.remote_id is None

    @property
    def parked(self) -> bool:
        return not self.wanted and self.status == "applied" and self.remote_id is not None

    @property
    def answered(self) -> bool:
        """Whether a waiting caller should hear now. One stumble is retried too soon to be worth reporting."""
        return self.status != "pending" or self.attempts >= 2

    def queue(self, now: float, *, revokes: bool = False, request_id: str | None = None) -> None:
        self.status, self.error, self.attempts = "pending", None, 0
        self.revision = max(self.revision + 1, first_revision(now))
        self.due_at = min(self.due_at or now, now)
        self.request_id = request_id or self.request_id
        if revokes and self.revoked_at is None:
            self.revoked_at = now

    def grant(self, groups: tuple[str, ...] | None, held: Iterable[str], withdrawn: Iterable[str]) -> bool:
        """Set the remote groups (None: the person should be gone). Returns whether that takes access away."""
        kept = groups or ()
        dropped = [f"group:{name}" for name in self.groups if name not in kept]
        revokes = Access(self.wanted, groups=frozenset(self.groups)).exceeds(
            Access(groups is not None, groups=frozenset(kept))
        )
        if retired := {*self.retired, *withdrawn, *dropped}:
            if groups is not None:
                retired -= {*held, *(f"group:{name}" for name in kept)}
            self.retired = tuple(sorted(retired))
        self.wanted, self.groups = groups is not None, kept
        return revokes

    def set_terms(self, terms: Terms) -> bool:
        """Returns whether that takes access away."""
        if terms is self.terms:
            return False
        before, self.terms = self.terms, terms
        self.lapsed = tuple(sorted({*self.lapsed, *before.traces} - terms.traces))
        return before.exceeds(terms)

    def plan_review(self, person: Person | None, keeps_expired_days: float | None, now: float) -> None:
        if person and not (self.kept_until or person.valid_until or person.group_validity or self.terms.call):
            self.review_at = None
            return
        moments = [self.kept_until]
        if self.wanted and person and person.valid_until:
            end = person.valid_until.timestamp()
            moments = [end, None if keeps_expired_days is None else end + keeps_expired_days * 86400]
        if self.wanted and person:
            edges = [edge for dates in person.group_validity.values() for edge in (dates.valid_from, dates.valid_until)]
            edges += [person.valid_from] * self.terms.call  # No target limits calls by date.
            moments += [edge.timestamp() for edge in edges if edge]
        self.review_at = min((moment for moment in moments if moment and moment > now), default=None)

    def settle(self, revision: int, outcome: Outcome, now: float) -> None:
        self.remote_id = None if outcome.absent else outcome.remote_id or self.remote_id
        self.in_doubt = not outcome.confirmed
        self.alone = outcome.hangs
        if outcome.memo is not None:
            self.memo = outcome.memo
        if revision != self.revision:
            return
        if outcome.confirmed or outcome.revocation_confirmed:
            self.revoked_at, self.left_open = None, outcome.left_open
        elif outcome.found_too_wide:
            self.revoked_at = self.revoked_at or now
        if outcome.confirmed:
            self.status, self.error, self.warnings, self.request_id = "applied", None, outcome.warnings, None
            self.due_at, self.attempts, self.known_as, self.lapsed = None, 0, outcome.known_as, ()
            self.set_aside = self.set_aside if self.parked else outcome.set_aside
        elif outcome.unsure_until:
            self.status, self.error, self.attempts = "pending", MAY_STILL_LAND, 0
            self.due_at = min(outcome.unsure_until, now + _WHILE_A_WRITE_MAY_LAND)
        elif outcome.held_back:
            self.status, self.error, self.attempts = "pending", AWAITS_CONFIRMATION, 2
            self.due_at = now + _WHILE_UNCONFIRMED
        elif outcome.failure:
            self._fail(outcome.failure, now)
            self.warnings = outcome.warnings

    def _fail(self, failure: Failure, now: float) -> None:
        self.status, self.error = "pending" if failure.passing else "failed", failure
        self.attempts += 1
        longest = LONGEST_REVOCATION_BACKOFF if self.revoked_at else LONGEST_BACKOFF
        self.due_at = now + backoff(self.attempts, longest) if failure.passing or self.revoked_at else None


def overall(statuses: Iterable[str]) -> SyncStatus:
    """One status for several targets, or for the items of a batch."""
    seen = set(statuses)
    refused = seen & {"failed", "partial", "rejected"}
    if refused:
        return "failed" if seen <= {"failed", "rejected"} else "partial"
    return "pending" if "pending" in seen else "applied"
