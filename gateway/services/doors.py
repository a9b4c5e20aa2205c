"""Door commands. One is sent at most once, and only just after the door has answered a read."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractContextManager

from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, Failure, Rejection, TargetError, Unanswered
from gateway.port import Doors
from gateway.targets import Target
from gateway.tasks import failure_of

# Seconds for the read before a command. A target known to be down gets only enough to prove that wrong.
_FIND, _FIND_WHEN_DOWN = 3.0, 0.5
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
            message = f"this key has unlocked this door {most} times within a minute"
            raise Rejection(429, "rate_limited", message, headers={"Retry-After": wait})
        if take:
            times.append(now)
            self._times[name] = times


class DoorService:
    def __init__(self, targets: Mapping[str, Target]) -> None:
        self._targets = targets
        self._limit = RateLimit()
        self._by_alias: dict[tuple[str, str], str] = {}
        self._last_seen: dict[str, list[Door]] = {}

    async def list_all(self, names: list[str]) -> dict[str, tuple[list[Door], Failure | None]]:
        """Each target's doors. For one that does not answer: the doors last seen, with their state unknown."""
        names = [name for name in names if self._targets[name].adapter.doors]
        return dict(zip(names, await asyncio.gather(*map(self._list, names)), strict=True))

    def right_of_way(self, target_name: str) -> AbstractContextManager[None]:
        """To be held from `find` to the end of the command. Raises `Rejection`."""
        return self._doors(target_name)[0].link.right_of_way()

    async def find(self, target_name: str, door_id: str) -> Door:
        """Raises `Rejection`."""
        target, doors = self._doors(target_name)
        try:
            async with asyncio.timeout(_FIND_WHEN_DOWN if target.standing.state == "down" else _FIND):
                door = await doors.find(door_id)
        except TimeoutError:
            raise _not_opened(Failure(Code.TIMEOUT, f"{target_name} does not answer")) from None
        except Exception as error:
            raise _not_opened(failure_of(error)) from None
        if door.alias:
            self._by_alias[target_name, door.alias] = door.id
        return door

    def id_of(self, target_name: str, name: str) -> str:
        """A door's id, if `name` is an alias that has been met."""
        return self._by_alias.get((target_name, name), name)

    def admit(self, actor: str, target_name: str, door_id: str, per_minute: int, *, take: bool) -> None:
        self._limit.check((actor, target_name, door_id), per_minute, take=take)

    async def unlock(self, target_name: str, door: Door, seconds: int | None) -> Assurance:
        return await self._command(target_name, door, lambda doors: doors.unlock(door, seconds))

    async def relock(self, target_name: str, door: Door) -> Assurance:
        return await self._command(target_name, door, lambda doors: doors.relock(door))

    async def _command(self, target_name: str, door: Door, send: Callable[[Doors], Awaitable[Assurance]]) -> Assurance:
        _, doors = self._doors(target_name)
        if door.online is False:
            raise _not_opened(Failure(Code.UNREACHABLE, f"the door {door.name!r} is offline"))
        try:
            async with asyncio.timeout(_COMMAND):
                return await send(doors)
        except Exception as error:
            if isinstance(error, TargetError) and not isinstance(error, Unanswered):
                raise _not_opened(error.failure) from None
            cause = "no answer came in time" if isinstance(error, TimeoutError) else failure_of(error).message
            message = f"the command was sent, and the door may have obeyed: {cause}"
            raise Rejection(504, "unknown_outcome", message) from None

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


def _not_opened(failure: Failure) -> Rejection:
    return Rejection(_STATUS.get(failure.code, 502), failure.code, failure.message)
