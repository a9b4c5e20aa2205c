"""A write that is refused because its PIN is taken tells the caller a PIN that opens doors. So tries are counted.

The count is the `pin.tried` events of the last hour, which makes it the same on every node and after a restart.
"""

import time
from collections.abc import Callable, Sequence

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import Config
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.wording import counted
from gateway.store import event_log
from gateway.store.event_log import EventFilter
from gateway.store.store import Store
from gateway.store.transaction import Transaction

_HOUR = 3600
_MOST_EVENTS = 10_000


class PinGuard:
    def __init__(self, store: Store, config: Callable[[], Config]) -> None:
        self._database, self._config = store.database, config
        # By key: until when its real writes may set no PIN.
        self._shut_out: dict[str, float] = {}

    async def ration(self, caller: Caller, edits: Sequence[Edit]) -> tuple[Sequence[Edit], dict[Edit, str]]:
        """For a dry run: the edits to try, and a warning for each whose PIN was taken out. Raises `Rejection`."""
        count, limit = sum(bool(edit.pin) for edit in edits), self._config().limits.pin_tries_per_hour
        if not count:
            return edits, {}

        async def take(transaction: Transaction) -> bool:
            tried = await _tries(transaction.connection, caller, dry_run=True)
            if granted := tried + count <= limit:
                transaction.events.append(_event(caller, count, dry_run=True))
            return granted

        if await self._database.write(take):
            return edits, {}
        if count == 1:
            raise _too_many(limit, "tried in dry runs")
        tried = [edit.without_pin() if edit.pin else edit for edit in edits]
        most = counted(limit, "PIN")
        warning = f"pin: not compared with other people's, since a key's dry runs may try only {most} an hour"
        return tried, {each: warning for each, edit in zip(tried, edits, strict=True) if each is not edit}

    def refusal(self, caller: Caller, edit: Edit) -> Rejection | None:
        if self._shut_out and edit.pin and self._shut_out.get(caller.name, 0) > time.time():
            limit = self._config().limits.pin_tries_per_hour
            return _too_many(limit, "that was taken" if limit == 1 else "that were taken")
        return None

    async def note_refusals(self, caller: Caller, results: Sequence[object]) -> None:
        refused = [r for r in results if isinstance(r, Rejection) and r.status == 409 and r.errors[0]["field"] == "pin"]
        if not refused:
            return
        await self._database.log(_event(caller, len(refused), dry_run=False))
        async with self._database.reading() as connection:
            if await _tries(connection, caller, dry_run=False) >= self._config().limits.pin_tries_per_hour:
                self._shut_out[caller.name] = time.time() + _HOUR


async def _tries(connection: AsyncConnection, caller: Caller, *, dry_run: bool) -> int:
    recent = EventFilter(["pin.tried"], since=time.time() - _HOUR)
    events = await event_log.newest(connection, recent, None, _MOST_EVENTS)
    return sum(e["data"]["count"] for e in events if e["actor"] == caller.name and e["data"]["dry_run"] == dry_run)


def _event(caller: Caller, count: int, *, dry_run: bool) -> Event:
    return Event(
        "pin.tried", actor=caller.name, data={"count": count, "dry_run": dry_run, "request_id": caller.request_id}
    )


def _too_many(limit: int, what: str) -> Rejection:
    message = f"this key has had {counted(limit, 'PIN')} {what} within an hour; leave the PIN out, or use pin:generate"
    return Rejection(429, "rate_limited", message, headers={"Retry-After": str(_HOUR)})
