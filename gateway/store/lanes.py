"""On PostgreSQL, a target's routine jobs run beside other targets' and beside callers', without the write lock.

Three rules keep that as safe as taking turns:

- The jobs of one target take turns, by a lock of its own.
- Every job locks the deliveries that it reads. Whatever hangs on a delivery, such as its person and what was withdrawn
  from it, changes only under that lock.
- A job calls `Transaction.require_write_lock` before it changes anything else that is not its target's alone.
  So does one that would pass over a credential for being neither held nor revoked: a caller may commit between any
  two of its statements.

A job that needs the write lock, or has waited for a row for a while, is rolled back and joins the writer's queue. If
the server ends a deadlock before that, at the writer's cost, the writer runs its jobs again. So no caller fails by one.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.store import sql
from gateway.store.engines import is_lock_conflict
from gateway.store.notices import Notice, Notices, Topic, send_to_other_nodes
from gateway.store.pool import Pool
from gateway.store.transaction import CommitUnanswered, Job, NeedsWriteLock, Transaction

_CONNECTIONS = 4
_RETRY_PAUSE = 0.2
_TARGET_LOCKS = 0x7472_6774
_LOCK_TARGET = sa.text(f"SELECT pg_advisory_xact_lock({_TARGET_LOCKS}, hashtext(:target))").columns(sa.column("locked"))


async def lock_target(connection: AsyncConnection, target: str) -> None:
    await sql.rows(connection, _LOCK_TARGET, target=target)


class Lanes:
    def __init__(
        self,
        connect: Callable[[], Awaitable[AsyncConnection]],
        notices: Notices,
        on_unanswered: Callable[[str], None],
    ) -> None:
        self._pool, self._notices, self._on_unanswered = Pool(connect, _CONNECTIONS), notices, on_unanswered
        self._relay = Pool(connect, 1)
        self._unsent: list[Notice] = []
        self._sender: asyncio.Task[None] | None = None

    async def run(self, job: Job, target: str) -> Any:
        """Raises `NeedsWriteLock`, what the job raises, or `StoreUnavailable`."""
        async with self._pool.lend(patience=None) as connection:
            transaction = Transaction(connection, has_write_lock=False)
            try:
                await sql.run(connection, "BEGIN; SET LOCAL lock_timeout = '500ms'")
                await lock_target(connection, target)
                result = await job(transaction)
                await transaction.log_events()
                await transaction.commit()
            except CommitUnanswered:
                self._on_unanswered(target)
                raise
            except Exception as error:
                await sql.run(connection, "ROLLBACK")
                if is_lock_conflict(error):
                    raise NeedsWriteLock from None
                raise
        self._announce(transaction.notices)
        return result

    async def close(self) -> None:
        if self._sender:
            await asyncio.wait([self._sender], timeout=1)
            self._sender.cancel()
        await self._pool.close()
        await self._relay.close()

    def _announce(self, notices: list[Notice]) -> None:
        """Other nodes hear afterwards, since PostgreSQL commits one transaction at a time of those that notify."""
        for topic, payload in notices:
            self._notices.publish(topic, payload)
        self._unsent += notices
        if self._unsent and (self._sender is None or self._sender.done()):
            self._sender = asyncio.create_task(self._send(), name="store notices")

    async def _send(self) -> None:
        while self._unsent:
            notices, self._unsent = self._unsent, []
            with suppress(StoreUnavailable):
                async with self._relay.lend() as connection:
                    await send_to_other_nodes(connection, self._notices.node, notices)
                continue
            await asyncio.sleep(_RETRY_PAUSE)
            self._unsent.append((Topic.MISSED, None))
