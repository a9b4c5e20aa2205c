"""Recognising that a store was put back from a copy, and recording it."""

import time

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.store import event_log, sql, state
from gateway.store.notices import Topic
from gateway.store.tables import facts
from gateway.store.transaction import Transaction
from gateway.store.witness import Witness

_OIDS = sa.text(
    "SELECT oid, CAST(CAST('facts' AS regclass) AS oid) FROM pg_database WHERE datname = current_database()"
)
_MAY_ASK_CLUSTER = sa.text("SELECT has_function_privilege('pg_control_system()', 'EXECUTE')")
_CLUSTER = sa.text("SELECT system_identifier FROM pg_control_system()")


async def recognise(
    connection: AsyncConnection, witness: Witness | None, *, declared: bool = False
) -> state.Restore | None:
    """Changes nothing. `witness` is None on PostgreSQL."""
    signs = [state.Restore(sign="--restored was given", last_event=0)] if declared else []
    if await state.SITE.get(connection):  # A new store has nothing to bring back, whatever lies beside it.
        found = (
            await state.PENDING_RESTORE.get(connection),
            await (witness.objection(connection) if witness else _moved_in_postgresql(connection)),
            await _marked_in_standings(connection),
        )
        signs += filter(None, found)
    if not signs:
        return None
    return state.Restore(sign=signs[0]["sign"], last_event=max(sign["last_event"] for sign in signs))


async def record(transaction: Transaction, restore: state.Restore) -> None:
    connection = transaction.connection
    await state.RESTORED_AT.put(connection, time.time())
    await state.PENDING_RESTORE.put(connection, None)
    doubt = {"unknown_records": True}
    for name, standing in (await state.STANDINGS.all(connection)).items():
        await state.STANDINGS[name].put(connection, standing | doubt)
        transaction.notify(Topic.TARGET, (name, doubt))
    await event_log.resume_after_restore(connection, restore["last_event"])
    transaction.notify(Topic.EVENTS)


async def settle(connection: AsyncConnection) -> None:
    """Take the store's present place for its own. On SQLite, `Witness.following` completes this."""
    await state.WITNESS_TOKEN.put(connection, None)
    identity = None if sql.is_sqlite(connection) else await _postgresql_identity(connection)
    await state.POSTGRESQL_IDENTITY.put(connection, identity)


async def _marked_in_standings(connection: AsyncConnection) -> state.Restore | None:
    """The first release marked a copy, by `backup` or by the SQL in its manual, with `unknown_records` null.

    A gateway stores null too, for a target that it has yet to look at, and an operator may reconcile such a target.
    But a gateway writes no space after the colon, and both ways of marking do.
    """
    marked = facts.c.name.startswith(f"{state.STANDINGS.kind}:") & facts.c.value.contains('"unknown_records": null')
    if await connection.scalar(sa.select(facts.c.name).where(marked).limit(1)):
        return state.Restore(sign="it is marked as a backup", last_event=0)
    return None


async def _moved_in_postgresql(connection: AsyncConnection) -> state.Restore | None:
    before = await state.POSTGRESQL_IDENTITY.get(connection) or {}
    for part, number in (await _postgresql_identity(connection)).items():
        if number is not None and before.get(part) not in (None, number):
            return state.Restore(sign=f"it is in another PostgreSQL {part} than before", last_event=0)
    return None


async def _postgresql_identity(connection: AsyncConnection) -> dict[str, int | None]:
    database, table = (await connection.execute(_OIDS)).one()
    cluster = await connection.scalar(_CLUSTER) if await connection.scalar(_MAY_ASK_CLUSTER) else None
    return {"cluster": cluster, "database": database, "table": table}
