"""Reading and saving deliveries, with the tallies kept in step."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from itertools import groupby, repeat
from operator import attrgetter
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import TypeAdapter
from pydantic_core import from_json
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery
from gateway.model.doubt import Spoken
from gateway.model.errors import Failure
from gateway.model.terms import PLAIN, Terms
from gateway.port import cut
from gateway.store import links, sql, strays
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.tables import ON_ANY_TARGET, deliveries, tallies
from gateway.store.transaction import Transaction

_PAGE = 200
_UNSAVED = ("", None)
_target_of = attrgetter("target")
ON_TARGET = deliveries.c.target == sa.bindparam("on")
# Spelled out, since SQLite uses a partial index only for a literal.
FAILED = deliveries.c.status == sa.literal_column("'failed'")
_OF_PEOPLE = sa.select(deliveries).where(ON_ANY_TARGET, sql.IsAmong(deliveries.c.person_id))
_OF_PEOPLE_ON_TARGET = sa.select(deliveries).where(ON_TARGET, sql.IsAmong(deliveries.c.person_id))
_TOTAL = sa.cast(sa.func.sum(tallies.c.total), sa.BigInteger)
_TOTALS = sa.select(tallies.c.target, tallies.c.status, _TOTAL).group_by(tallies.c.target, tallies.c.status)
_OLDEST_REVOCATION = sa.select(sa.func.min(deliveries.c.revoked_at)).where(
    deliveries.c.target == tallies.c.target, deliveries.c.revoked_at.is_not(None)
)
_OLDEST_REVOCATIONS = sa.select(tallies.c.target, _OLDEST_REVOCATION.scalar_subquery()).distinct()


# The fields that share one JSON column, each with how it is read.
_DETAILS: dict[str, Callable[[Any], Any]] = {
    "groups": tuple,
    "error": Failure.from_json,
    "warnings": tuple,
    "memo": dict,
    "kept_until": float,
    "set_aside": str,
    "known_as": str,
    "spoken": TypeAdapter(Spoken).validate_python,
    "left_open": tuple,
    "terms": TypeAdapter(Terms).validate_python,
    "lapsed": tuple,
}
_NO_DETAILS = "{}"
LACKS_DETAILS = deliveries.c.details == _NO_DETAILS
_CONFIRM_CREATED = (
    "UPDATE deliveries SET status = 'applied', remote_id = ?3, due_at = NULL, request_id = NULL, attempts = 0,"
    " in_doubt = false WHERE target = ?4 AND person_id = ?1 AND revision = ?2 AND status = 'pending'"
    f" AND revoked_at IS NULL AND NOT alone AND details = '{_NO_DETAILS}'"
)
# Takes a row without its two ids, and then each person's id with their request's, as JSON.
_ADD_FOR_EACH = "INSERT INTO deliveries SELECT key, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, value, ?10, ?11, ?12 FROM {}"


def from_row(row: Any) -> Delivery:
    (
        person_id, target, status, revision, wanted, due_at, revoked_at, remote_id, in_doubt,
        attempts, request_id, details, review_at, alone,
    ) = row  # fmt: skip
    delivery = Delivery(
        person_id, target, status, revision, wanted == 1, due_at, revoked_at, remote_id, in_doubt == 1,
        attempts, request_id,
    )  # fmt: skip
    delivery.review_at, delivery.alone = review_at, alone == 1
    if details != _NO_DETAILS:
        for name, value in from_json(details).items():
            setattr(delivery, name, _DETAILS[name](value))
    return delivery


def _to_row(d: Delivery) -> tuple[Any, ...]:
    has_details = (
        d.groups or d.error or d.warnings or d.memo or d.kept_until or d.set_aside or d.known_as or d.spoken
        or d.left_open or d.terms is not PLAIN or d.lapsed
    )  # fmt: skip
    details = _spelled_details(d) if has_details else _NO_DETAILS
    return (
        d.person_id, d.target, d.status, d.revision, d.wanted, d.due_at, d.revoked_at, d.remote_id, d.in_doubt,
        d.attempts, d.request_id, details, d.review_at, d.alone,
    )  # fmt: skip


def _spelled_details(d: Delivery) -> str:
    details = {name: value for name in _DETAILS if (value := getattr(d, name)) and value != PLAIN}
    return sql.dumps(details | {"error": d.error.to_json()} if d.error else details)


async def of_people(connection: AsyncConnection, ids: Collection[str], target: str | None = None) -> list[Delivery]:
    query = _OF_PEOPLE_ON_TARGET if target else _OF_PEOPLE
    return list(map(from_row, await sql.among(connection, sql.locking(connection, query), ids, bare=True, on=target)))


async def load(connection: AsyncConnection, query: sa.Select[Any], **bound: Any) -> list[Delivery]:
    return list(map(from_row, await sql.rows(connection, sql.locking(connection, query), bare=True, **bound)))


async def by_person(connection: AsyncConnection, ids: Collection[str]) -> dict[str, list[Delivery]]:
    found: dict[str, list[Delivery]] = {person_id: [] for person_id in ids}
    for delivery in await of_people(connection, ids):
        found[delivery.person_id].append(delivery)
    return found


async def of_records(connection: AsyncConnection, target: str, remote_ids: Collection[str]) -> list[Delivery]:
    wanted, candidates = set(remote_ids), await links.people_behind(connection, remote_ids)
    return [delivery for delivery in await of_people(connection, candidates, target) if delivery.remote_id in wanted]


async def walk(
    database: Database, target: str, which: Literal["pending", "failed", "linked"]
) -> AsyncIterator[list[Delivery]]:
    """A target's deliveries of one kind, a page at a time."""
    d = deliveries.c
    condition, order = {
        "pending": (d.due_at.is_not(None), (d.due_at, d.person_id)),
        "failed": (FAILED, (d.person_id,)),
        "linked": (d.remote_id.is_not(None), (d.person_id,)),
    }[which]
    first = sa.select(deliveries).where(d.target == target, condition).order_by(*order).limit(_PAGE)
    query = first
    while True:
        async with database.reading() as connection:
            rows = (await connection.execute(query)).all()
        yield [from_row(row) for row in rows]
        if len(rows) < _PAGE:
            return
        last = [sa.literal(getattr(rows[-1], column.name)) for column in order]
        query = first.where(order[0] >= last[0], sa.tuple_(*order) > sa.tuple_(*last))


async def totals(connection: AsyncConnection) -> dict[str, dict[str, int]]:
    """For each target that has deliveries, their number by status. Strays that await removal count as pending."""
    found: dict[str, dict[str, int]] = {}
    for target, status, total in await sql.rows(connection, _TOTALS):
        if total:
            found.setdefault(target, {})[status] = total
    for target, (count, _) in (await strays.backlog(connection)).items():
        counts = found.setdefault(target, {})
        counts["pending"] = counts.get("pending", 0) + count
    return found


async def oldest_revocations(connection: AsyncConnection) -> dict[str, float]:
    found = {target: since for target, since in await sql.rows(connection, _OLDEST_REVOCATIONS) if since}
    return found | {t: min(since, found.get(t, since)) for t, (_, since) in (await strays.backlog(connection)).items()}


async def add_by_pattern(
    transaction: Transaction, alike: Iterable[tuple[Sequence[Delivery], Mapping[str, str | None]]]
) -> None:
    """For people who have none yet. Each pattern comes with the ids of those who get it, and of their requests."""
    connection, shift, added = transaction.connection, Counter[tuple[str, str]](), list[Delivery]()
    statement = _ADD_FOR_EACH.format(sql.pairs_in("?13", sql.is_sqlite(connection)))
    for pattern, request_ids in alike:
        everyone = sql.dumps(dict(sorted(request_ids.items())))
        rows = [(*row[1:10], *row[11:], everyone) for row in map(_to_row, pattern)]
        await sql.for_each(connection, statement, rows, weight=len(request_ids))
        shift.update({(each.target, each.status): len(request_ids) for each in pattern})
        added += pattern
    await _tally(transaction, shift)
    _notify_of(transaction, added)


async def confirm_created(
    transaction: Transaction, target: str, ids: Sequence[str], revisions: Sequence[int], remote_ids: Sequence[str]
) -> bool:
    """What `Delivery.settle` does for new records about which there is nothing else to note, without reading first.

    A delivery that has changed since it was sent is left as it is. Returns whether none had.
    """
    each = list(zip(ids, revisions, remote_ids, repeat(target)))
    confirmed = await sql.update(transaction.connection, _CONFIRM_CREATED, each)
    await links.note(transaction.connection, target, ids, remote_ids)
    await _tally(transaction, {(target, "applied"): confirmed, (target, "pending"): -confirmed})
    return confirmed == len(ids)


async def _tally(transaction: Transaction, shift: Mapping[tuple[str, str], int]) -> None:
    await sql.insert(
        transaction.connection,
        tallies,
        [(*key, transaction.has_write_lock, by) for key, by in shift.items() if by],
        on_conflict="(target, status, under_write_lock) DO UPDATE SET total = tallies.total + excluded.total",
    )


def _notify_of(transaction: Transaction, saved: Sequence[Delivery]) -> None:
    for target in {delivery.target for delivery in saved if delivery.due_at}:
        transaction.notify(Topic.QUEUED, target)
    if reviews := [delivery.review_at for delivery in saved if delivery.review_at and delivery.due_at]:
        transaction.notify(Topic.REVIEW, min(reviews))


class DeliveryChanges:
    """The deliveries that one job changes. Only this, `add_by_pattern` and `confirm_created` write a status."""

    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        # The status and the remote id of each, as they are in the store.
        self._saved: dict[tuple[str, str], tuple[str, str | None]] = {}
        self._changes: dict[tuple[str, str], Delivery | None] = {}

    def track(self, loaded: Iterable[Delivery]) -> list[Delivery]:
        """Note deliveries as they are in the store. One that is put without this counts as new."""
        listed = list(loaded)
        self._saved.update({(d.target, d.person_id): (d.status, d.remote_id) for d in listed})
        return listed

    def put(self, delivery: Delivery) -> None:
        self._changes[delivery.target, delivery.person_id] = delivery

    def drop(self, delivery: Delivery) -> None:
        self._changes[delivery.target, delivery.person_id] = None

    async def save(self) -> None:
        connection, saved = self._transaction.connection, self._saved
        # In the order of the table, where neighbours share pages and most of their values.
        kept = sorted(filter(None, self._changes.values()), key=_target_of)
        shift = Counter[tuple[str, str]](map(attrgetter("target", "status"), kept))
        shift.subtract(Counter([(key[0], saved[key][0]) for key in saved if key in self._changes]))
        for some in cut(kept, _PAGE):
            await sql.upsert(connection, deliveries, list(map(_to_row, some)))
        await sql.delete(connection, deliveries, [key for key, delivery in self._changes.items() if not delivery])
        linked = [d for d in kept if d.remote_id and d.remote_id != saved.get((d.target, d.person_id), _UNSAVED)[1]]
        for target, theirs in groupby(linked, _target_of):
            await links.note(connection, target, *zip(*((d.person_id, d.remote_id) for d in theirs), strict=True))
        await _tally(self._transaction, shift)
        _notify_of(self._transaction, kept)
        self._saved, self._changes = {}, {}
