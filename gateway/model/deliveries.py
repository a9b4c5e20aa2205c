"""The life cycle of a delivery: one person on one target.

    any      --a change, a retry, drift-->  pending
    pending  --the target confirms------->  applied   (a confirmed removal ends the delivery)
    pending  --a passing fault----------->  pending   due again after a backoff
    pending  --the target refuses-------->  failed    due again only while a revocation is unconfirmed

A delivery holds no payload. It says that the target is behind, and the worker sends the person as they are then,
so many edits cost one delivery, their order cannot invert, and trying again is always safe.
"""

import hashlib
import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from gateway.model.errors import Failure

Status = Literal["applied", "pending", "failed"]
SyncStatus = Literal["applied", "pending", "partial", "failed"]

# A record of ours that belongs to nobody is removed under this prefix and its remote id. No person's id starts so.
STRAY = "~"
LONGEST_BACKOFF = 60.0
LONGEST_REVOCATION_BACKOFF = 5.0


def person_tag(site: str, person_id: str) -> str:
    """24 hex digits that mark a person's records. Stored on targets, so this can never change."""
    return hashlib.sha256(f"{site}\n{person_id}".encode()).hexdigest()[:24]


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
    # Stored before anything is sent: the target may hold something that we have not heard of.
    in_doubt: bool = False
    attempts: int = 0
    request_id: str | None = None
    groups: tuple[str, ...] = ()
    # Credentials and remote groups once given here and since withdrawn, as `kind:value`. They are kept for good,
    # because an old backup can bring one back, and only this tells it from something an administrator added.
    retired: tuple[str, ...] = ()
    error: Failure | None = None
    warnings: tuple[str, ...] = ()
    memo: dict[str, str] = field(default_factory=dict)

    @property
    def answered(self) -> bool:
        """Whether a waiting caller should hear now. One stumble is retried too soon to be worth reporting."""
        return self.status != "pending" or self.attempts >= 2

    def queue(self, now: float, *, revokes: bool = False, request_id: str | None = None) -> None:
        self.status, self.error, self.attempts = "pending", None, 0
        self.revision = max(self.revision + 1, int(now * 1e6))
        self.due_at = min(self.due_at or now, now)
        self.request_id = request_id or self.request_id
        if revokes and self.revoked_at is None:
            self.revoked_at = now

    def grant(self, groups: tuple[str, ...] | None, held: Iterable[str], withdrawn: Iterable[str]) -> bool:
        """Set the remote groups (None: the person should be gone). Returns whether that takes access away."""
        kept = groups or ()
        dropped = [f"group:{name}" for name in self.groups if name not in kept]
        revokes = bool(dropped) or (self.wanted and groups is None)
        if retired := {*self.retired, *withdrawn, *dropped}:
            if groups is not None:
                retired -= {*held, *(f"group:{name}" for name in kept)}
            self.retired = tuple(sorted(retired))
        self.wanted, self.groups = groups is not None, kept
        return revokes

    def settle(self, revision: int, outcome: Outcome, now: float) -> None:
        self.remote_id = outcome.remote_id or self.remote_id
        if outcome.memo is not None:
            self.memo = outcome.memo
        if revision != self.revision:
            self.in_doubt &= not outcome.confirmed
            return
        if outcome.confirmed or outcome.revocation_confirmed:
            self.revoked_at = None
        elif outcome.found_too_wide:
            self.revoked_at = self.revoked_at or now
        if outcome.confirmed:
            self.status, self.error, self.warnings = "applied", None, outcome.warnings
            self.due_at, self.attempts, self.in_doubt = None, 0, False
        elif outcome.failure:
            self.status = "pending" if outcome.failure.passing else "failed"
            self.error, self.warnings = outcome.failure, outcome.warnings
            self.attempts += 1
            longest = LONGEST_REVOCATION_BACKOFF if self.revoked_at else LONGEST_BACKOFF
            retried = outcome.failure.passing or self.revoked_at
            self.due_at = now + backoff(self.attempts, longest) if retried else None


def overall(statuses: Iterable[str]) -> SyncStatus:
    """One status for several targets, or for the items of a batch."""
    seen = set(statuses)
    refused = seen & {"failed", "partial", "rejected"}
    if refused:
        return "failed" if seen <= {"failed", "rejected"} else "partial"
    return "pending" if "pending" in seen else "applied"
