"""The users and groups of an identity provider."""

from collections.abc import Collection
from typing import Any, NamedTuple
from unicodedata import normalize

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.accounts import Account
from gateway.store import sql
from gateway.store.tables import account_terms, accounts, memberships, provided_groups

EMAIL, EXTERNAL_ID = "email:", "external:"
_ACCOUNT = TypeAdapter(Account)
_a, _g, _m = accounts.c, provided_groups.c, memberships.c
_BY = {name: sa.select(_a.document).where(sql.IsAmong(_a[name])) for name in ("id", "person_id", "name_key")}
_BY["term"] = sa.select(_a.document).where(
    _a.id.in_(sa.select(account_terms.c.account_id).where(sql.IsAmong(account_terms.c.term)))
)
_GROUPS_BY = {
    name: sa.select(provided_groups).where(sql.IsAmong(_g[name])) for name in ("id", "name_key", "external_id")
}
_MEMBERS = sa.select(_a.id, _a.person_id).join(memberships, _m.person_id == _a.person_id)
_MEMBERS = _MEMBERS.where(_m.group_id == sa.bindparam("group"))
_SOME_MEMBERS = sa.select(_a.id, _a.person_id).where(
    sql.IsAmong(_a.id), sa.exists().where(_m.group_id == sa.bindparam("group"), _m.person_id == _a.person_id)
)


class ProvidedGroup(NamedTuple):
    id: str
    name_key: str
    name: str
    external_id: str | None
    created_at: float
    updated_at: float


def folded(text: str) -> str:
    """As SCIM compares what is not case-exact."""
    return normalize("NFC", text.lower())


async def find(connection: AsyncConnection, by: str, values: Collection[str]) -> list[Account]:
    """`by` is `id`, `person_id`, `name_key` or `term`."""
    return [_ACCOUNT.validate_json(row[0]) for row in await sql.among(connection, _BY[by], values)]


async def page(connection: AsyncConnection, offset: int, limit: int) -> list[Account]:
    """In the order in which they were made, so that a new one does not shift the pages."""
    rows = await connection.scalars(sa.select(_a.document).order_by(_a.id).offset(offset).limit(limit))
    return [_ACCOUNT.validate_json(document) for document in rows]


async def count(connection: AsyncConnection, table: sa.Table = accounts) -> int:
    return await connection.scalar(sa.select(sa.func.count()).select_from(table)) or 0


async def save(connection: AsyncConnection, before: Account | None, account: Account) -> None:
    row = (account.id, account.person_id, folded(account.details.user_name), _ACCOUNT.dump_json(account).decode())
    await sql.upsert(connection, accounts, [row])
    old, new = _terms(before) if before else set(), _terms(account)
    await sql.delete(connection, account_terms, sorted(old - new))
    await sql.upsert(connection, account_terms, sorted(new - old))


async def drop(connection: AsyncConnection, ids: Collection[str]) -> list[Account]:
    dropped = await find(connection, "id", ids)
    for account in dropped:
        await sql.delete(connection, account_terms, sorted(_terms(account)))
        await sql.delete(connection, accounts, [(account.id,)])
    return dropped


def _terms(account: Account) -> set[tuple[str, str]]:
    details = account.details
    terms = [EMAIL + folded(address) for address in details.emails]
    terms += [EXTERNAL_ID + details.external_id] if details.external_id else []
    return {(term, account.id) for term in terms}


async def find_groups(connection: AsyncConnection, by: str, values: Collection[str]) -> list[ProvidedGroup]:
    """`by` is `id`, `name_key` or `external_id`."""
    return [ProvidedGroup(*row) for row in await sql.among(connection, _GROUPS_BY[by], values)]


async def page_of_groups(connection: AsyncConnection, offset: int, limit: int | None) -> list[ProvidedGroup]:
    rows = await connection.execute(sa.select(provided_groups).order_by(_g.id).offset(offset).limit(limit))
    return [ProvidedGroup(*row) for row in rows]


async def save_group(connection: AsyncConnection, group: ProvidedGroup) -> None:
    await sql.upsert(connection, provided_groups, [tuple(group)])


async def members(connection: AsyncConnection, group_id: str, among: Collection[str] | None = None) -> dict[str, str]:
    """Each account's id, with its person's."""
    rows: Any
    if among is None:
        rows = await connection.execute(_MEMBERS.order_by(_m.person_id), {"group": group_id})
    else:
        rows = await sql.among(connection, _SOME_MEMBERS, among, group=group_id)
    return dict(map(tuple, rows))
