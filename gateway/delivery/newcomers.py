"""A batch in which everyone is new to the target, as most of a bulk delivery is.

There is nothing to compare, take away or remember for such people, so the batch is claimed, sent and confirmed as a
whole. At the first thing that is out of the ordinary, it becomes claims and parcels, and goes on like any other.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

from gateway.delivery.claims import Batch, Claim, note_under_way
from gateway.model.credentials import Credential
from gateway.model.deliveries import Delivery, person_tag
from gateway.model.people import Person, has_expired
from gateway.model.sharing import Shared
from gateway.port import Assignment, Change, People, Plan, Request, Written, turns
from gateway.port.link import loose_writes
from gateway.store import late_writes, people, queue, withdrawals
from gateway.store.credentials import by_key
from gateway.store.people import Stored
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target


class Newcomer(NamedTuple):
    """The same for every target."""

    id: str
    tag: str
    person: Person
    credentials: Mapping[str, Credential]
    endings: tuple[str, ...]


_NEWCOMERS = Shared[Newcomer]()


@dataclass(frozen=True, slots=True)
class Newcomers:
    target: str
    people: Sequence[Newcomer]
    revisions: Sequence[int]
    due_times: Sequence[float]
    request_ids: Sequence[str | None]

    def __len__(self) -> int:
        return len(self.people)

    def as_batch(self) -> Batch:
        """Just as `claims.take` would have taken them."""
        claims = []
        for new, revision, due_at, request_id in zip(
            self.people, self.revisions, self.due_times, self.request_ids, strict=True
        ):
            delivery = Delivery(new.id, self.target, revision=revision, due_at=due_at, request_id=request_id)
            claims.append(Claim(delivery, new.person, new.tag, new.person))
        return Batch(claims)


async def take(transaction: Transaction, store: Store, target: Target, runner: int, most: int) -> Newcomers | None:
    """The next of the work that is no revocation, unless someone in it has a past or is not let in now."""
    connection, standing, search = transaction.connection, target.standing, target.adapter.search
    if standing.unknown_records is not False or standing.restored_at or not (search and search.cheap):
        return None
    if not (due := await queue.due_untried(connection, target.name, most)):
        return None
    ids, revisions, due_times, request_ids = zip(*due, strict=True)
    everyone, now = await people.load_shared(connection, store.vault, ids, store.recent_people), time.time()
    let_in = [each for each in everyone.values() if not (each.deleted or each.blocked or has_expired(each.person, now))]
    if len(let_in) < len(ids):
        return None
    new = [_NEWCOMERS.get(stored := everyone[each], None, _newcomer, stored, store) for each in ids]
    if await withdrawals.of_tags(connection, target.name, [each.tag for each in new]):
        return None
    if await late_writes.of_people(connection, target.name, ids):
        return None
    await note_under_way(connection, target.name, runner, dict(zip(ids, revisions, strict=True)))
    return Newcomers(target.name, new, revisions, due_times, request_ids)


def _newcomer(stored: Stored, store: Store) -> Newcomer:
    credentials = by_key(stored.person, store.vault)
    endings = tuple(each.ending for each in credentials.values())
    return Newcomer(stored.id, person_tag(store.site, stored.id), stored.person, credentials, endings)


@dataclass(slots=True)
class Creation:
    """How far the writing of their records has come."""

    assignments: list[Assignment]
    # Empty unless a write was begun.
    plans: Sequence[Plan] = ()
    written: Sequence[Written] = ()
    loose: list[Request] = field(default_factory=list)
    error: Exception | None = None

    def plain_ids(self) -> list[str] | None:
        """The new records' ids, if those are all that there is to store."""
        ids = [w.remote_id for w in self.written if w.remote_id and w.acknowledged and not (w.failure or w.warnings)]
        remarks = [plan for plan in self.plans if plan.warnings or plan.shortfall or plan.still_aside]
        notes = [assignment for assignment in self.assignments if assignment.memo]
        return ids if len(ids) == len(self.assignments) and not (self.loose or remarks or notes) else None


async def create(directory: People, newcomers: Sequence[Newcomer]) -> Creation:
    """Writes nothing if the target turns out to know one of them."""
    assignments = [Assignment(new.tag, new.person, None, False, (), (), new.id, {}, False, {}) for new in newcomers]
    creation = Creation(assignments)
    try:
        if any(await directory.read(assignments)):
            return creation
        plans = await turns.mapped(directory.plan, assignments, [new.person for new in newcomers], repeat(None))
        if [assignment for assignment in assignments if assignment.set_aside]:
            return creation
        changes = [Change(assignment, None, plan.profile) for assignment, plan in zip(assignments, plans, strict=True)]
        with loose_writes() as creation.loose:
            creation.plans = plans
            creation.written = await directory.write(changes)
    except Exception as error:
        creation.error = error
    return creation


class Created(NamedTuple):
    newcomers: Newcomers
    remote_ids: Sequence[str]
