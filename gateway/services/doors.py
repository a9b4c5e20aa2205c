"""Door commands. One is sent at most once, and only just after the door has answered a read."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

from gateway.config import Config
from gateway.events.audit import Audit
from gateway.metrics import Metrics
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, Failure, Rejection, TargetError, Unanswered
from gateway.model.events import Event, EventType
from gateway.model.fields import is_id
from gateway.port import Doors, turns
from gateway.services.caller import Caller, forbidden
from gateway.services.wording import counted
from gateway.targets import Target
from gateway.tasks import failure_of

# Seconds for the read before a command. A target known to be down gets only enough to prove that wrong.
_FIND, _FIND_WHEN_DOWN = 3.0, 0.5
# Seconds from a request's arrival within which its command leaves, or never does.
_SEND_WITHIN = 4.0
_COMMAND = 5.0
_LIST = 5.0
_WINDOW = 60.0
_STATUS = {
    Code.NOT_FOUND: 404,
    Code.INVALID_VALUE: 422,
    Code.UNSUPPORTED: 422,
    Code.UNREACHABLE: 503,
    Code.TIMEOUT: 503,
}


@dataclass
class Deadline:
    """A command leaves soon after it was asked for, and while its caller is there, or not at all."""

    # By `time.monotonic`.
    arrived: float
    is_awaited: Callable[[], bool]
    # What follows the first write completes or undoes it, and is not held back.
    met: bool = False
    # Raises `Rejection` if the command has been forbidden meanwhile.
    veto: Callable[[], None] = lambda: None

    @property
    def remaining(self) -> float:
        return self.arrived + _SEND_WITHIN - time.monotonic()

    def check(self) -> None:
        if self.remaining <= 0:
            raise TargetError(Code.TIMEOUT, f"the command could not be sent within {_SEND_WITHIN:g} s, and was dropped")
        if not self.is_awaited():
            raise TargetError(Code.TIMEOUT, "the caller had gone, so the command was dropped")


# An adapter may read, or queue for a connection, before it writes. So the link asks at the last moment.
_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def _before_write() -> None:
    if (deadline := _deadline.get()) and not deadline.met:
        deadline.check()
        deadline.veto()
        deadline.met = True


class RateLimit:
    """At most so many in any minute, per name."""

    def __init__(self) -> None:
        self._times: dict[object, deque[float]] = {}

    def check(self, name: object, most: int, *, take: bool) -> None:
        times, now = self._times.get(name) or deque(), time.monotonic()
        while times and times[0] <= now - _WINDOW:
            times.popleft()
        if len(times) >= most:
            wait = str(math.ceil(times[-most] + _WINDOW - now))
            message = f"this key has unlocked this door {counted(most, 'time')} within a minute"
            raise Rejection(429, "rate_limited", message, headers={"Retry-After": wait})
        if take:
            times.append(now)
            self._times[name] = times


class DoorService:
    def __init__(
        self,
        targets: Mapping[str, Target],
        audit: Audit,
        metrics: Metrics,
        config: Callable[[], Config],
        lockdowns_at: Callable[[str, Door], list[str]],
    ) -> None:
        self._lockdowns_at = lockdowns_at
        self._targets, self._audit, self._metrics, self._config = targets, audit, metrics, config
        self._limit = RateLimit()
        self._by_alias: dict[tuple[str, str], str] = {}
        self._last_seen: dict[str, list[Door]] = {}

    async def list_all(self, caller: Caller) -> dict[str, tuple[list[Door], Failure | None]]:
        """Each target's doors. For one that does not answer: the doors last seen, as offline."""
        caller.require("doors:read")
        names = [
            name for name, target in self._targets.items() if target.adapter.doors and caller.reaches_doors_of(name)
        ]
        return {
            name: ([door for door in doors if caller.reaches_door(name, door.id, door.alias)], failure)
            for name, (doors, failure) in zip(names, await asyncio.gather(*map(self._list, names)), strict=True)
        }

    async def unlock(
        self,
        caller: Caller,
        target_name: str,
        door_name: str,
        deadline: Deadline,
        read_seconds: Callable[[], int | None],
    ) -> Assurance:
        """`read_seconds` is called within the attempt, so that a request that cannot be read is logged too."""
        rules = self._config().doors
        with self._attempt(caller, "door.unlock_requested", target_name, door_name) as (event, target, name):
            seconds = read_seconds()
            if seconds and seconds > rules.max_unlock_seconds:
                raise Rejection.invalid({"field": "seconds", "message": f"must be at most {rules.max_unlock_seconds}"})
            event.data["seconds"] = seconds
            # Asked before the target is, so that a flood does not occupy the connections that others' unlocks need.
            self._limit.check((caller.name, target, self._id_of(target, name)), rules.unlocks_per_minute, take=False)
            self._refuse_in_lockdown(caller, target, Door(self._id_of(target, name), name, alias=name))
            door = await self._permitted_door(caller, event, target, name, deadline)
            deadline.veto = partial(self._refuse_in_lockdown, caller, target, door)
            deadline.veto()
            self._limit.check((caller.name, target, door.id), rules.unlocks_per_minute, take=True)
            status = event.data["outcome"] = await self._command(
                target, door, deadline, lambda doors: doors.unlock(door, seconds)
            )
        return status

    async def relock(self, caller: Caller, target_name: str, door_name: str, deadline: Deadline) -> Assurance:
        with self._attempt(caller, "door.relock_requested", target_name, door_name) as (event, target, name):
            door = await self._permitted_door(caller, event, target, name, deadline)
            status = event.data["outcome"] = await self._command(
                target, door, deadline, lambda doors: doors.relock(door)
            )
        return status

    async def id_behind(self, target_name: str, name: str) -> str:
        """The id of the door that a key names, perhaps by its alias. Raises `Rejection` if the target cannot say."""
        if (target_name, name) in self._by_alias:
            return self._by_alias[target_name, name]
        try:
            door = await self._find(target_name, name)
        except Rejection as rejection:
            if rejection.status == 404:
                return name
            message = f"cannot tell which door {target_name}/{name} is: {rejection.message}"
            raise Rejection(503, rejection.code, message, headers={"Retry-After": "5"}) from None
        return self._id_of(target_name, name) if door.alias == name else name

    async def find(self, caller: Caller, target_name: str, name: str) -> Door:
        caller.require("doors:read")
        if not caller.reaches_doors_of(target_name):
            raise _confined(caller)
        return await self._permitted_door(caller, None, target_name, name, None)

    async def get(self, caller: Caller, target_name: str, name: str) -> Door:
        """With its state, which finding a door need not read."""
        door = await self.find(caller, target_name, name)
        if door.locked is not None or door.online is False:
            return door
        listed, failure = await self._list(target_name)
        return door if failure else next((each for each in listed if each.id == door.id), door)

    async def ids_behind(self, name: str, target_name: str | None) -> list[tuple[str, str]]:
        """What a door's name may stand for, on one target or on any: each as a target and an id."""
        targets = [t for n, t in self._targets.items() if t.adapter.doors and target_name in (None, n)]
        names = [target.name for target in targets if not target.adapter.capabilities.is_one_door]
        return list(zip(names, await asyncio.gather(*(self.id_behind(each, name) for each in names)), strict=True))

    def is_target(self, name: str) -> bool:
        return name in self._targets

    def last_seen(self, target_name: str) -> list[Door]:
        return self._last_seen.get(target_name, [])

    def _refuse_in_lockdown(self, caller: Caller, target: str, door: Door) -> None:
        if caller.reaches_door(target, door.id, door.alias) and (names := self._lockdowns_at(target, door)):
            raise Rejection(423, "locked_down", f"the door is in the lockdown {' and '.join(names)}")

    @contextmanager
    def _attempt(self, caller: Caller, kind: EventType, *names: str) -> Iterator[tuple[Event, str, str]]:
        """Authorises the attempt, holds deliveries back for it, and logs it however it ends."""
        target, name = (text if is_id(text) else "invalid" for text in names)
        data = {"outcome": "unknown_outcome", "request_id": caller.request_id}
        event = Event(kind, target, self._id_of(target, name), actor=caller.name, data=data)
        try:
            caller.require("doors:unlock")
            if not caller.reaches_doors_of(target):
                raise _confined(caller)
            with turns.urgent(), self._doors(target)[0].link.right_of_way():
                yield event, target, name
        except Rejection as rejection:
            event.data |= {"outcome": rejection.code, "message": rejection.message}
            raise
        finally:
            self._audit.record(event)
            if kind == "door.unlock_requested" and target in self._targets:
                self._metrics.unlocks.labels(target, event.data["outcome"]).inc()

    async def _permitted_door(
        self, caller: Caller, event: Event | None, target: str, name: str, deadline: Deadline | None
    ) -> Door:
        try:
            door = await self._find(target, name, min(_FIND, deadline.remaining) if deadline else _LIST)
        except Rejection as rejection:
            hidden = rejection.status == 404 and not caller.reaches_door(target, name)
            raise (_confined(caller) if hidden else rejection) from None
        if event:
            event.door = door.id
        if not caller.reaches_door(target, door.id, door.alias):
            raise _confined(caller)
        return door

    async def _find(self, target_name: str, door_id: str, patience: float = _FIND) -> Door:
        """Raises `Rejection`."""
        target, doors = self._doors(target_name)
        try:
            async with asyncio.timeout(min(patience, _FIND_WHEN_DOWN) if target.standing.state == "down" else patience):
                door = await doors.find(door_id)
        except TimeoutError:
            raise _not_opened(Failure(Code.TIMEOUT, f"{target_name} does not answer")) from None
        except Exception as error:
            raise _not_opened(failure_of(error)) from None
        for name in filter(None, (door.alias, door.id)):
            self._by_alias[target_name, name] = door.id
        return door

    def _id_of(self, target_name: str, name: str) -> str:
        """A door's id, if `name` is an alias that has been met."""
        return self._by_alias.get((target_name, name), name)

    async def _command(
        self, target_name: str, door: Door, deadline: Deadline, send: Callable[[Doors], Awaitable[Assurance]]
    ) -> Assurance:
        target, doors = self._doors(target_name)
        if door.online is False:
            raise _not_opened(Failure(Code.UNREACHABLE, f"the door {door.name!r} is offline"))
        target.link.door.before_write = _before_write
        token = _deadline.set(deadline)
        try:
            deadline.check()
            async with asyncio.timeout(_COMMAND):
                return await send(doors)
        except Rejection:
            raise
        except Exception as error:
            if isinstance(error, TargetError) and not isinstance(error, Unanswered):
                raise _not_opened(error.failure) from None
            cause = "no answer came in time" if isinstance(error, TimeoutError) else failure_of(error).message
            message = f"the command was sent, and the door may have obeyed: {cause}"
            raise Rejection(504, "unknown_outcome", message) from None
        finally:
            _deadline.reset(token)

    def _doors(self, name: str) -> tuple[Target, Doors]:
        target = self._targets.get(name)
        if target is None or target.adapter.doors is None:
            raise Rejection.missing("target with doors named", name)
        return target, target.adapter.doors

    async def _list(self, name: str) -> tuple[list[Door], Failure | None]:
        target, doors = self._doors(name)
        try:
            async with asyncio.timeout(_FIND_WHEN_DOWN if target.standing.state == "down" else _LIST):
                self._last_seen[name] = await doors.list_all()
            return self._last_seen[name], None
        except Exception as error:
            failure = Failure(Code.TIMEOUT, f"{name} does not answer") if isinstance(error, TimeoutError) else None
            last_seen = [Door(door.id, door.name, False, alias=door.alias) for door in self._last_seen.get(name, ())]
            return last_seen, failure or failure_of(error)


def _confined(caller: Caller) -> Rejection:
    return forbidden(f"the key {caller.name} is confined to other doors")


def _not_opened(failure: Failure) -> Rejection:
    return Rejection(_STATUS.get(failure.code, 502), failure.code, failure.message)
