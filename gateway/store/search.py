"""Pages of people. Each kind of listing walks the index that holds its answer, so a page costs the same at any size."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import SyncStatus
from gateway.store import card_search, deliveries, sql, tables
from gateway.store.people import Remains, Stored, from_row, load, words
from gateway.store.tables import ON_ANY_TARGET, memberships, people, terms
from gateway.store.vault import Vault

# Beyond this many matches an index is no longer "small": walking people in order finds a page sooner.
_FEW = 2000
_VISIBLE = people.c.remains.is_distinct_from(Remains.BLOCK.value)
_NOT_PARKED = tables.deliveries.c.wanted | (tables.deliveries.c.status != "applied")
_LAST_CHARACTER = "\U0010ffff"
_WITH_TERM = sa.select(terms.c.person_id).where(sql.IsAmong(terms.c.term))


@dataclass(frozen=True)
class Search:
    q: str | None = None
    group: str | None = None
    target: str | None = None
    # With `target`, the status there; without, the person's overall status.
    sync_status: SyncStatus | None = None
    active: bool | None = None
    email: str | None = None


async def page(
    connection: AsyncConnection, vault: Vault, search: Search, after: str, limit: int
) -> tuple[list[Stored], str | None]:
    """People after the position `after`, and the position of the next page. Without `q` they come in order of id."""
    query = sa.select(people).where(_VISIBLE, *_sync_conditions(search), *await _shortlist(connection, search))
    if search.active is not None:
        # Text within a document has its quotes escaped, and attributes are never true or false.
        says_so = people.c.document.contains('"active":true') & ~people.c.blocked & ~people.c.deleted
        query = query.where(says_so if search.active else ~says_so)
    if search.email:
        query = query.where(people.c.id.in_(await _with_email(connection, vault, search.email)))
    in_group = (memberships.c.person_id == people.c.id) & (memberships.c.group_id == search.group)
    order: list[sa.ColumnElement[Any]] = [people.c.id]
    first: list[Any] = []
    if search.q and (holders := await card_search.holders(connection, search.q)):
        by_card = query.where(people.c.id.in_(holders), *([sa.exists().where(in_group)] if search.group else []))
        first = [] if after else list(await connection.execute(by_card.order_by(people.c.id).limit(limit)))
        query, limit = query.where(people.c.id.not_in(holders)), limit - len(first)
    if wanted := words(search.q or ""):
        rarest = wanted[0] if len(wanted) == 1 else await _rarest(connection, wanted)
        query = query.join(terms, terms.c.person_id == people.c.id).where(
            terms.c.term >= max(rarest, after.partition(" ")[0]),
            terms.c.term < rarest + _LAST_CHARACTER,
            terms.c.previous < rarest,
            *(people.c.terms.contains(f" {word}", autoescape=True) for word in wanted if word != rarest),
            *([sa.exists().where(in_group)] if search.group else []),
        )
        order = [terms.c.term, terms.c.person_id]
    elif search.group:
        query, order = query.join(memberships, in_group), [memberships.c.person_id]
    position = [*after.split(" "), ""][: len(order)]
    query = query.where(sa.tuple_(*order) > sa.tuple_(*map(sa.literal, position))).order_by(*order)
    rows = (
        await connection.execute(query.add_columns(*(column.label(None) for column in order)).limit(limit + 1))
    ).all()
    width = len(people.columns)
    following = (" ".join(rows[limit - 1][width:]) if limit else " ") if len(rows) > limit else None
    return [from_row(row, vault) for row in (*first, *rows[:limit])], following


async def _with_email(connection: AsyncConnection, vault: Vault, address: str) -> list[str]:
    near = await load(connection, vault, await with_term(connection, [address]))
    return [each.id for each in near.values() if (each.person.email or "").casefold() == address.casefold()]


async def with_term(connection: AsyncConnection, wanted: Collection[str]) -> set[str]:
    """The ids of the people who have one of these texts as a whole term."""
    return {
        row[0] for row in await sql.among(connection, _WITH_TERM, {word for text in wanted for word in words(text)})
    }


async def _rarest(connection: AsyncConnection, wanted: list[str]) -> str:
    """The word to walk. It is the same for each page unless the counts change meanwhile."""
    counts = {}
    for word in wanted[:5]:
        matches = sa.select(terms.c.term).where(terms.c.term >= word, terms.c.term < word + _LAST_CHARACTER)
        counts[word] = await connection.scalar(sa.select(sa.func.count()).select_from(matches.limit(_FEW).subquery()))
    return min(counts, key=lambda word: counts[word] or 0)


def _sync_conditions(search: Search) -> list[sa.ColumnElement[bool]]:
    def has(*conditions: sa.ColumnElement[bool]) -> sa.Exists:
        return sa.exists().where(there, tables.deliveries.c.person_id == people.c.id, _NOT_PARKED, *conditions)

    status, there = (
        tables.deliveries.c.status,
        tables.deliveries.c.target == search.target if search.target else ON_ANY_TARGET,
    )
    if search.target:
        return [has(status == search.sync_status) if search.sync_status else has()]
    conditions: dict[SyncStatus | None, list[sa.ColumnElement[bool]]] = {
        None: [],
        "applied": [~has(status != "applied")],
        "pending": [has(status == "pending"), ~has(status == "failed")],
        "partial": [has(status == "failed"), has(status != "failed")],
        "failed": [has(status == "failed"), ~has(status != "failed")],
    }
    return conditions[search.sync_status]


async def _shortlist(connection: AsyncConnection, search: Search) -> list[sa.ColumnElement[bool]]:
    """When few deliveries are pending or failed, name their people, so that nobody else is looked at."""
    if search.sync_status in (None, "applied"):
        return []
    unsettled = tables.deliveries.c.due_at.is_not(None) if search.sync_status == "pending" else deliveries.FAILED
    query = sa.select(tables.deliveries.c.person_id).where(unsettled).limit(_FEW)
    if search.target:
        query = query.where(tables.deliveries.c.target == search.target)
    ids = list(await connection.scalars(query))
    return [people.c.id.in_(ids)] if len(ids) < _FEW else []
