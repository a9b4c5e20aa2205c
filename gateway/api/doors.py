"""The door routes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from aiohttp import web
from pydantic import Field, StrictInt
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Rejection, TargetFailure
from gateway.model.events import Event
from gateway.model.fields import Input, is_id
from gateway.services.caller import forbidden

routes = Routes()


class ShownDoor(TypedDict):
    target: str
    id: str
    alias: str | None
    name: str
    online: bool | None
    locked: bool | None
    open: bool | None


class Doors(TypedDict):
    items: list[ShownDoor]
    # The targets that did not answer.
    errors: dict[str, TargetFailure]


class Unlock(Input):
    seconds: StrictInt | None = Field(None, ge=1, description="Without it, the door's own pulse")


class DoorOutcome(TypedDict):
    # `confirmed`: the device says that it did. `accepted`: it took the command.
    status: Assurance


@routes.add("GET", "/v1/doors", "doors:read", {200: Doors})
async def list_doors(call: Call) -> web.Response:
    """The doors of all targets, with their state."""
    found = await call.gateway.doors.list_all([n for n in call.gateway.targets if call.caller.reaches_doors_of(n)])
    items = [
        ShownDoor(target=name, id=d.id, alias=d.alias, name=d.name, online=d.online, locked=d.locked, open=d.open)
        for name, (doors, _) in found.items()
        for d in doors
        if call.caller.reaches_door(name, d.id, d.alias)
    ]
    return reply(Doors(items=items, errors={name: error.to_json() for name, (_, error) in found.items() if error}))


@routes.add(
    "POST",
    "/v1/doors/{target}/{id}/unlock",
    "doors:unlock",
    {200: DoorOutcome},
    body=Unlock,
    body_required=False,
    checks_scope=True,
)
async def unlock_door(call: Call) -> web.Response:
    """Unlock a door now or never. 502 and 503 mean that it did not open; after 504 it may have."""
    service, rules = call.gateway.doors, call.gateway.config.doors
    with _attempt(call, "door.unlock_requested") as (event, target, door_id):
        seconds = call.parsed(Unlock).seconds
        if seconds and seconds > rules.max_unlock_seconds:
            raise Rejection.invalid({"field": "seconds", "message": f"must be at most {rules.max_unlock_seconds}"})
        event.data["seconds"] = seconds
        # Asked before the target is, so that a flood does not occupy the connections that others' unlocks need.
        service.admit(call.caller.name, target, service.id_of(target, door_id), rules.unlocks_per_minute, take=False)
        door = await _permitted_door(call, event, target, door_id)
        service.admit(call.caller.name, target, door.id, rules.unlocks_per_minute, take=True)
        status = event.data["outcome"] = await service.unlock(target, door, seconds)
    return reply(DoorOutcome(status=status))


@routes.add("POST", "/v1/doors/{target}/{id}/relock", "doors:unlock", {200: DoorOutcome}, checks_scope=True)
async def relock_door(call: Call) -> web.Response:
    """End a timed unlock."""
    with _attempt(call, "door.relock_requested") as (event, target, door_id):
        door = await _permitted_door(call, event, target, door_id)
        status = event.data["outcome"] = await call.gateway.doors.relock(target, door)
    return reply(DoorOutcome(status=status))


@contextmanager
def _attempt(
    call: Call, kind: Literal["door.unlock_requested", "door.relock_requested"]
) -> Iterator[tuple[Event, str, str]]:
    """Logs the attempt however it ends."""
    target, door_id = (text if is_id(text) else "invalid" for text in call.request.match_info.values())
    event = Event(
        kind,
        target,
        call.gateway.doors.id_of(target, door_id),
        actor=call.caller.name,
        data={"outcome": "unknown_outcome"},
    )
    event.data["request_id"] = call.request_id
    try:
        call.caller.require("doors:unlock")
        if not call.caller.reaches_doors_of(target):
            raise _confined(call)
        with call.gateway.doors.right_of_way(target):
            yield event, target, door_id
    except Rejection as rejection:
        event.data |= {"outcome": rejection.code, "message": rejection.message}
        raise
    finally:
        call.gateway.audit.record(event)
        if kind == "door.unlock_requested" and target in call.gateway.targets:
            call.gateway.metrics.unlocks.labels(target, event.data["outcome"]).inc()


async def _permitted_door(call: Call, event: Event, target: str, door_id: str) -> Door:
    try:
        door = await call.gateway.doors.find(target, door_id)
    except Rejection as rejection:
        hidden = rejection.status == 404 and not call.caller.reaches_door(target, door_id)
        raise (_confined(call) if hidden else rejection) from None
    event.door = door.id
    if not call.caller.reaches_door(target, door.id, door.alias):
        raise _confined(call)
    return door


def _confined(call: Call) -> Rejection:
    return forbidden(f"the key {call.caller.name} is confined to other doors")
