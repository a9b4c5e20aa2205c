"""Reasons not to believe that a target is as the store says. All of them are stored, so a restart forgets none.

| Doubt | Kept in | Ends when |
|---|---|---|
| A record may exist that we have not heard of | `Delivery.in_doubt` | The delivery is confirmed |
| An unanswered write may yet be carried out | `LateWrite` | It is seen to have landed, or its time is up |
| The store has forgotten changes | The time of the restore, and `Spoken` | An operator confirms a preview |
| The target was reset, restored or exchanged | Its standing | It has been reconciled, and asked again |
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from gateway.model.errors import Code, Failure

# For this long after a write went unanswered, its record is looked at again, ever more seldom.
WATCHED_FOR = 900.0
# Stands for a write of which nothing is known but the revision that it was planned for.
AS_PLANNED = "planned"

MAY_STILL_LAND = Failure(
    Code.TIMEOUT, "the target has taken this away, but an earlier write went unanswered and may yet give it back"
)
AWAITS_CONFIRMATION = Failure(
    Code.RESTORED, "the store was restored, so the rest waits until an operator has reconciled this target"
)


@dataclass(frozen=True, slots=True)
class LateWrite:
    """One or more writes to a person's record that the target may carry out after the ones that follow."""

    person_id: str
    # The oldest revision of the delivery that such a write was for.
    revision: int
    since: float
    # Until then no later revocation counts as done. 0 for a write that lets nobody in.
    holds_until: float
    look_at: float
    # A digest of the access that it gives, while finding just that in the record would show that it has landed.
    sent: str | None = None

    def holds_back(self, revision: int, now: float) -> bool:
        return revision != self.revision and now < self.holds_until

    def followed_by(self, other: "LateWrite") -> "LateWrite":
        revision = self.revision if self.holds_until > other.since else other.revision
        return replace(other, revision=revision, holds_until=max(self.holds_until, other.holds_until), sent=None)

    def looked_at(self, now: float) -> "LateWrite | None":
        return replace(self, look_at=2 * now - self.since) if now < self.since + WATCHED_FOR else None


@dataclass(frozen=True, slots=True)
class Spoken:
    """What callers have said about a person since a restore. Nothing else in a restored store is known to hold."""

    restored_at: float
    # Fields that a write named. Whatever the target has there beyond the store's value is taken away.
    named: frozenset[str] = frozenset()
    # Fields that a write changed, `record` if it granted the target, `terms` if it changed those there.
    # They are delivered as they are.
    changed: frozenset[str] = frozenset()
    # The keys of the credentials, the remote groups and the passes that a write added.
    credentials: frozenset[str] = frozenset()
    groups: frozenset[str] = frozenset()

    def and_also(
        self, named: Iterable[str], changed: Iterable[str], credentials: Iterable[str], groups: Iterable[str]
    ) -> "Spoken":
        return Spoken(
            self.restored_at,
            self.named.union(named),
            self.changed.union(changed),
            self.credentials.union(credentials),
            self.groups.union(groups),
        )


def spoken_since(restored_at: float, stored: Spoken | None) -> Spoken:
    """What was said before this restore is as doubtful as all else in the copy."""
    return stored if stored and stored.restored_at == restored_at else Spoken(restored_at)
