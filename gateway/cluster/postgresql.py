"""Sharing duties and notices through PostgreSQL: an advisory lock per duty, and LISTEN/NOTIFY.

One connection holds this node's locks. The server frees them when it closes, and closes it after SILENCE seconds
without a query. A node trusts its locks for less than that after each heartbeat, so one that is frozen or cut off
has stopped writing by the time another takes over.
"""

import hashlib
import json
import time
from collections.abc import Collection
from typing import Any

import asyncpg
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.cluster.duties import Lease, Locks
from gateway.cluster.shares import fair_share
from gateway.model.errors import StoreUnavailable
from gateway.store import sql
from gateway.store.database import Database
from gateway.store.engines import connect_to_postgresql, unavailable
from gateway.store.notices import CHANNEL, Topic
from gateway.store.stalls import SILENCE, end_stalled
from gateway.store.writer import WRITE_LOCK

TRUSTED_FOR = 4.0
# A duty left free for this many heartbeats is taken even beyond a fair share: the others may not know of it.
_ORPHANED_AFTER = 3
_MEMBERS = 0x6761_7465
_ADVISORY = """
    FROM pg_locks WHERE locktype = 'advisory' AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
_KEY = "(CAST(classid AS bigint) << 32 | CAST(objid AS bigint))"
_STILL_HELD = sa.text(f"SELECT 1 {_ADVISORY} AND pid = :pid AND {_KEY} = :key")


def _key(duty: str) -> int:
    return int.from_bytes(hashlib.sha256(duty.encode()).digest()[:8]) >> 2


class _HeldLock(Lease):
    def __init__(self, locks: "PostgresqlLocks", key: int, pid: int) -> None:
        self._locks, self.key, self._pid = locks, key, pid
        self.lost = False

    def check(self) -> None:
        if self.lost or time.monotonic() > self._locks.trusted_until:
            raise StoreUnavailable("this node has lost its lock")

    async def verify(self, connection: AsyncConnection) -> None:
        if not await sql.rows(connection, _STILL_HELD, pid=self._pid, key=self.key):
            self.lost = True
        if self.lost:
            raise StoreUnavailable("this node has lost its lock")


class PostgresqlLocks(Locks):
    heartbeat = 1.0

    def __init__(self, database: Database) -> None:
        super().__init__(database.node)
        self.trusted_until = 0.0
        self._database = database
        self._connection: Any = None
        self._held: dict[str, _HeldLock] = {}
        self._nodes: set[str] = set()
        self._free_for: dict[str, int] = {}
        self._adopted: set[str] = set()

    def is_alive(self, node: str) -> bool:
        return node == self.node or node in self._nodes

    async def balance(self, wanted: Collection[str], running: Collection[str]) -> dict[str, Lease]:
        try:
            taken = await self._heartbeat()
            self._database.outage = None
            await end_stalled(self._connection)
            return await self._share_out(wanted, running, taken)
        except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError) as error:
            await self.close()
            self._database.outage = unavailable(error)
            raise unavailable(error) from None

    async def close(self) -> None:
        self._lose_all()
        connection, self._connection, self._held = self._connection, None, {}
        if connection is not None:
            connection.terminate()

    async def _heartbeat(self) -> set[int]:
        """Renews the trust in our locks, and returns the keys of everyone's."""
        connection = self._connection or await self._connect()
        asked_at = time.monotonic()
        taken = {row[0] for row in await connection.fetch(f"SELECT {_KEY} {_ADVISORY}")}
        self.trusted_until = asked_at + TRUSTED_FOR
        # The write lock's key happens to begin like a member's.
        nodes = {f"{key & 0xFFFF_FFFF:08x}" for key in taken - {WRITE_LOCK} if key >> 32 == _MEMBERS}
        if self._nodes - nodes:  # It may have gone between a commit and its notices.
            self._database.notices.publish(Topic.MISSED)
        if nodes != self._nodes:
            self._nodes, self._adopted = nodes, set()
        return taken

    async def _share_out(self, wanted: Collection[str], running: Collection[str], taken: set[int]) -> dict[str, Lease]:
        share = fair_share(len(wanted), self._nodes, self.node)
        ours = sorted(self._held.keys() & wanted, key=lambda name: name not in running)
        keep = {*ours[:share], *self._adopted.intersection(ours)}
        for name in self._held.keys() - keep - set(running):
            await self._connection.execute("SELECT pg_advisory_unlock($1)", self._held.pop(name).key)
        free = [name for name in wanted if _key(name) not in taken]
        self._free_for = {name: self._free_for.get(name, 0) + 1 for name in free}
        for name in free:
            orphaned = self._free_for[name] > _ORPHANED_AFTER
            # A task from before a lost connection must end first: its lease is dead, and it would keep the name.
            if (len(keep) < share or orphaned) and name not in running and await self._take(name):
                keep.add(name)
                self._adopted.update([name] if orphaned else [])
        return {name: self._held[name] for name in keep}

    async def _take(self, name: str) -> bool:
        if got := await self._connection.fetchval("SELECT pg_try_advisory_lock($1)", _key(name)):
            self._held[name] = _HeldLock(self, _key(name), self._connection.get_server_pid())
        return bool(got)

    async def _connect(self) -> Any:
        self._connection = await connect_to_postgresql(self._database.url, 3, idle_session_timeout=f"{SILENCE}s")
        self._connection.add_termination_listener(self._terminated)
        await self._connection.execute("SELECT pg_advisory_lock_shared($1)", _MEMBERS << 32 | int(self.node, 16))
        await self._connection.add_listener(CHANNEL, self._relay)
        self._database.notices.publish(Topic.MISSED)
        return self._connection

    def _terminated(self, connection: Any) -> None:
        if connection is self._connection:
            self._lose_all()
            self.changed.set()

    def _lose_all(self) -> None:
        for lease in self._held.values():
            lease.lost = True

    def _relay(self, _connection: Any, _pid: int, _channel: str, notice: str) -> None:
        node, topic, payload = json.loads(notice)
        if node != self.node:
            self._database.notices.publish(Topic(topic), payload)
