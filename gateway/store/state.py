"""Small JSON values that the gateway keeps by name. Each is declared here, with its type."""

import json
from dataclasses import dataclass
from typing import Any, Generic, NotRequired, TypeVar

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.store import sql
from gateway.store.tables import facts

T = TypeVar("T")

_ONE = sa.select(facts.c.value).where(facts.c.name == sa.bindparam("name"))
_BETWEEN = sa.select(facts).where(facts.c.name > sa.bindparam("after"), facts.c.name < sa.bindparam("before"))


@dataclass(frozen=True)
class Value(Generic[T]):
    name: str

    async def get(self, connection: AsyncConnection) -> T | None:
        stored = await sql.value(connection, _ONE, name=self.name)
        value: T | None = None if stored is None else json.loads(stored)
        return value

    async def put(self, connection: AsyncConnection, value: T | None) -> None:
        """None removes it."""
        if value is None:
            await sql.delete(connection, facts, [(self.name,)])
        else:
            await sql.upsert(connection, facts, [(self.name, sql.dumps(value))])


@dataclass(frozen=True)
class Values(Generic[T]):
    """One value for each target, group or webhook."""

    kind: str

    def __getitem__(self, owner: str) -> Value[T]:
        return Value(f"{self.kind}:{owner}")

    async def all(self, connection: AsyncConnection, starting: str = "") -> dict[str, T]:
        """By owner; with `starting`, only the owners whose name goes on from that."""
        return {name.partition(":")[2]: json.loads(value) for name, value in await self._rows(connection, starting)}

    async def mentioning(self, connection: AsyncConnection, text: str) -> dict[str, T]:
        """By owner: those that have this string somewhere in them. It spares parsing a whole fleet's."""
        spelled, rows = sql.dumps(text), await self._rows(connection, "")
        return {name.partition(":")[2]: json.loads(value) for name, value in rows if spelled in value}

    async def _rows(self, connection: AsyncConnection, starting: str) -> list[Any]:
        prefix = f"{self.kind}:{starting}"
        return await sql.rows(connection, _BETWEEN, after=prefix, before=prefix[:-1] + chr(ord(prefix[-1]) + 1))


class Regrant(TypedDict):
    # The last member that the group's change has reached.
    after: str
    request_id: str | None
    # When the caller made it.
    at: NotRequired[float]


SITE = Value[str]("site")
# Sealed by `secret_key`, in hex.
DATA_KEY = Value[str]("data_key")
# Written and removed, to learn whether the disk has room.
BALLAST = Value[str]("ballast")
# The id of the last event that retention has dropped.
EVENTS_PRUNED = Value[int]("events_pruned")
# When the store was last put back from a copy. It stays until an operator has confirmed every target.
RESTORED_AT = Value[float]("restored_at")
# The serial of the latest revocation.
LAST_REVOCATION = Value[int]("last_revocation")

# The fields of `gateway.targets.Standing`.
STANDINGS = Values[dict[str, Any]]("target")
# Where each target's listener resumes, in its adapter's own form.
LISTENER_CURSORS = Values[Any]("events")
# The id of the last event that each webhook has accepted.
WEBHOOK_CURSORS = Values[int]("webhook")
# The target that each device is known as, by what `Adapter.identify` gave.
DEVICES = Values[str]("device")
# By `target/runner`: the batch under way, as the revision of each person's delivery. Stored before anything is sent.
BATCHES = Values[dict[str, int]]("batch")
# Each target's `Adapter.bookmark` after its last batch.
BOOKMARKS = Values[str]("bookmark")
# After a restore: a short digest of each gain that the last dry run showed an operator.
PREVIEWS = Values[list[str]]("preview")
# By id, each a `gateway.model.lockdowns.Lockdown`; and for each target its `Blocks`.
LOCKDOWNS = Values[dict[str, Any]]("lockdown")
BLOCKS = Values[dict[str, Any]]("blocks")
# Rises with each change of a lockdown.
LOCKDOWN_SERIAL = Value[int]("lockdown_serial")
# The tags of each target that has any.
TAGS = Value[dict[str, list[str]]]("tags")
# Changes of groups that have yet to reach all members.
REGRANTS = Values[Regrant]("regrant")


class Restore(TypedDict):
    # How it is known, in words for the log.
    sign: str
    # The highest event id that is known to have been given out, or 0.
    last_event: int


# Set in a store that is a copy, until a gateway starts on it.
PENDING_RESTORE = Value[Restore]("pending_restore")
# The ids of the `events.gap` that restores have logged.
RESTORE_GAPS = Value[list[int]]("restore_gaps")
# Also in the file beside a SQLite store. Absent while there is no such file to rely on.
WITNESS_TOKEN = Value[str]("witness_token")
# The numbers by which PostgreSQL knows this store. A restored dump gets others.
POSTGRESQL_IDENTITY = Value[dict[str, int | None]]("postgresql_identity")
