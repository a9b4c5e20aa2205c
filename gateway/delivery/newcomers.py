"""A batch in which everyone is new to the target, as most of a bulk delivery is.

There is nothing to compare, take away or remember for such people, so the batch is claimed, sent and confirmed as a
whole. At the first thing that is out of the ordinary, it becomes claims and parcels, and goes on like any other.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.delivery.claims import Batch, Claim, note_under_way
from gateway.delivery.parcels import Result
from gateway.model.deliveries import Delivery, Outcome, person_tag
from gateway.model.sharing import CROWDS_IN_FLIGHT, Recent
from gateway.port import Assignment, Change, Crowd, Intake, People, Plan, Request, Shipment, Shipped, Written, turns
from gateway.port.link import loose_writes
from gateway.store import late_writes, people, queue, withdrawals
from gateway.store.credentials import by_key
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

_CROWDS = Recent[Crowd](CROWDS_IN_FLIGHT)


@dataclass(frozen=True, slots=True)
class Newcomers:
    target: str
    crowd: Crowd
    revisions: Sequence[int]
    due_times: Sequence[float]
    request_ids: Sequence[str | None]

    def __len__(self) -> int:
        return len(self.revisions)

    def as_batch(self) -> Batch:
        """Just as `claims.take` would have taken them."""
        claims, crowd = [], self.crowd
        for n, person in enumerate(crowd.people):
            delivery = Delivery(crowd.ids[n], self.target, revision=self.revisions[n], due_at=self.due_times[n])
            delivery.request_id = self.request_ids[n]
            claims.append(Claim(delivery, person, crowd.tags[n], person))
        return Batch(claims)


async def take(transaction: Transaction, store: Store, target: Target, runner: int, most: int) -> Newcomers | None:
    """The next of the work that is no revocation, unless someone in it has a past or is not let in now."""
    connection, standing, search = transaction.connection, target.standing, target.adapter.search
    if standing.unknown_records is not False or standing.restored_at or not (search and search.cheap):
        return None
    if not (due := await queue.due_untried(connection, target.name, most)):
        return None
    ids, revisions, due_times, request_ids = zip(*due, strict=True)
    # Revisions alone would do, if no clock ever went back.
    key = store.vault, ids, revisions, await people.summary(connection, ids)
    (crowd,) = _CROWDS.each([key])
    if crowd is None:
        _CROWDS.put(key, crowd := await _crowd_of(connection, store, ids))
    if time.time() >= crowd.plain_until or await withdrawals.of_tags(connection, target.name, crowd.tags):
        return None
    if await late_writes.of_people(connection, target.name, ids):
        return None
    await note_under_way(connection, target.name, runner, dict(zip(ids, revisions, strict=True)))
    return Newcomers(target.name, crowd, revisions, due_times, request_ids)


async def _crowd_of(connection: AsyncConnection, store: Store, ids: Sequence[str]) -> Crowd:
    stored = await people.load_shared(connection, store.vault, ids, store.recent_people)
    everyone = [each.person for key in ids if (each := stored.get(key)) and not (each.deleted or each.blocked)]
    credentials = {key: each for person in everyone for key, each in by_key(person, store.vault).items()}
    has_lookalikes = len({each.ending for each in credentials.values()}) < len(credentials)
    first_end = min((person.valid_until.timestamp() for person in everyone if person.valid_until), default=math.inf)
    tags = [person_tag(store.site, key) for key in ids]
    return Crowd(ids, tags, everyone, credentials, has_lookalikes, first_end if len(everyone) == len(ids) else 0)


@dataclass(slots=True)
class Creation:
    """How far the writing of their records has come."""

    # Empty if the adapter takes them as a whole.
    assignments: Sequence[Assignment] = ()
    # Empty unless a write was begun.
    plans: Sequence[Plan] = ()
    written: Sequence[Written] = ()
    # See `Shipped`.
    unshared: bool = False
    loose: list[Request] = field(default_factory=list)
    error: Exception | None = None

    def plain_ids(self) -> list[str] | None:
        """The new records' ids, if those are all that there is to store."""
        ids = [w.remote_id for w in self.written if w.remote_id and w.acknowledged and not (w.failure or w.warnings)]
        remarks = [plan for plan in self.plans if plan.warnings or plan.shortfall or plan.still_aside]
        notes = [assignment for assignment in self.assignments if assignment.memo]
        return ids if len(ids) == len(self.plans) and not (self.loose or remarks or notes) else None


async def create(directory: People, intake: Intake | None, crowd: Crowd) -> Creation:
    """Writes nothing if the target turns out to know one of them."""
    creation = Creation()
    try:
        if shipment := (await intake.prepare(crowd) if intake else None) or await _by_each(directory, crowd, creation):
            with loose_writes() as creation.loose:
                creation.plans = shipment.plans
                creation.written, creation.unshared = await shipment.send()
    except Exception as error:
        creation.error = error
    return creation


async def _by_each(directory: People, crowd: Crowd, creation: Creation) -> Shipment | None:
    assignments = creation.assignments = crowd.assignments()
    if any(await directory.read(assignments)):
        return None
    plans = await turns.mapped(directory.plan, assignments, crowd.people, repeat(None))
    changes = [Change(assignment, None, plan.profile) for assignment, plan in zip(assignments, plans, strict=True)]

    async def send() -> Shipped:
        return Shipped(await directory.write(changes))

    return None if any(assignment.set_aside for assignment in assignments) else Shipment(plans, send)


class Created(NamedTuple):
    newcomers: Newcomers
    remote_ids: Sequence[str]

    def results(self) -> list[Result]:
        claims = zip(self.newcomers.as_batch().claims, self.remote_ids, strict=True)
        return [Result(claim, Outcome(confirmed=True, remote_id=each, memo={})) for claim, each in claims]
