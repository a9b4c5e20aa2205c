"""The small file beside a SQLite store that says how far the store has come, so that an older copy is known."""

import asyncio
import os
import secrets
import struct
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import structlog
from pydantic import BaseModel, Field, ValidationError
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import StoreUnavailable
from gateway.store import event_log, state
from gateway.store.database import Database
from gateway.store.notices import Topic

log = structlog.get_logger()
# Seconds between writes, so that a busy store does not wait for the disk twice as often.
_PAUSE = 0.25
_FS_IOC_GETVERSION = 0x8000_7601 | struct.calcsize("l") << 16


class _Statement(BaseModel):
    """Files are named by inode alone: device numbers change with reboots and mounts, and times with `chown`."""

    token: str
    last_event: int = Field(ge=0, lt=2**53)
    store_inode: int
    # Each write makes a new file, so these give away a witness that was put back together with its store.
    own_inode: int
    own_generation: int | None


class Witness:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._store = Path(database.url.database or "").resolve()
        self._path = Path(f"{self._store}.witness")
        self._token, self._store_inode = secrets.token_hex(16), self._store.stat().st_ino
        self._failing = False

    async def objection(self, connection: AsyncConnection) -> state.Restore | None:
        """Why this is not the store that was last served from here."""
        token = await state.WITNESS_TOKEN.get(connection)
        try:
            said, is_original = self._read()
        except (OSError, ValidationError):
            return state.Restore(sign=f"{self._path.name} is missing or unreadable", last_event=0) if token else None
        if await event_log.last_id(connection) < said.last_event:
            sign = f"it is older than {self._path.name} says"
        elif token is None:
            return None
        elif token != said.token:
            sign = "it is not the store that was last served here"
        elif said.store_inode != self._store_inode or not is_original:
            sign = "its files are copies"
        else:
            return None
        return state.Restore(sign=sign, last_event=said.last_event)

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        """The store must hold no token now. It gets one after the file, so a crash between looks like no restore."""
        news, stop = asyncio.Event(), asyncio.Event()

        async def follow() -> None:
            while not stop.is_set():
                await news.wait()
                news.clear()
                await self._update()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_PAUSE):
                        await stop.wait()
            await self._update()

        if await self._update():
            await self._database.write(lambda t: state.WITNESS_TOKEN.put(t.connection, self._token))
        with self._database.notices.subscribed(lambda _: news.set(), Topic.EVENTS):
            follower = asyncio.create_task(follow(), name="store witness")
            try:
                yield
            finally:
                # Not cancelled: its thread would write on after the store's lock is given up.
                stop.set()
                news.set()
                await follower

    async def _update(self) -> bool:
        try:
            # A reader sees only what is on disk, so the file is never ahead of the store.
            async with self._database.reading() as connection:
                last_event = await event_log.last_id(connection)
            await asyncio.to_thread(self._write, last_event)
        except (OSError, StoreUnavailable) as error:
            if not self._failing:
                log.warning(
                    "cannot write beside the store, so a copy put in its place may go unrecognised",
                    file=str(self._path),
                    cause=str(error),
                )
            self._failing = True
        else:
            self._failing = False
        return not self._failing

    def _read(self) -> tuple[_Statement, bool]:
        with self._path.open("rb") as file:
            said = _Statement.model_validate_json(file.read(4096))
            inode, generation = _identity(file.fileno())
        comparable = None not in (generation, said.own_generation)
        return said, inode == said.own_inode and (not comparable or generation == said.own_generation)

    def _write(self, last_event: int) -> None:
        draft = Path(f"{self._path}.new")
        with draft.open("w") as file:
            inode, generation = _identity(file.fileno())
            said = _Statement(
                token=self._token, last_event=last_event, store_inode=self._store_inode, own_inode=inode,
                own_generation=generation,
            )  # fmt: skip
            file.write(said.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        sync_directory(self._path.parent)


def _identity(descriptor: int) -> tuple[int, int | None]:
    """The inode, and where the file system tells it, the generation that differs when an inode is used again."""
    generation = None
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            generation = struct.unpack_from("I", fcntl.ioctl(descriptor, _FS_IOC_GETVERSION, bytes(8)))[0]
    return os.fstat(descriptor).st_ino, generation


def sync_directory(directory: Path) -> None:
    """Make a rename last. Windows and some network file systems have no way to."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
