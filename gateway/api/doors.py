"""The door routes."""

from aiohttp import web
from pydantic import Field, StrictInt
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes
from gateway.model.doors import Assurance, Door
from gateway.model.errors import TargetFailure
from gateway.model.fields import Input
from gateway.services.doors import Deadline

routes = Routes()


class ShownDoor(TypedDict):
    target: str
    id: str
    alias: str | None
    name: str
    online: bool | None
    locked: bool | None
    open: bool | None
    reader: bool
    # The ids of the lockdowns that name it.
    lockdowns: list[str]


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
    found = await call.gateway.doors.list_all(call.caller)
    items = [_shown(call, name, door) for name, (doors, _) in found.items() for door in doors]
    return reply(Doors(items=items, errors={name: error.to_json() for name, (_, error) in found.items() if error}))


@routes.add("GET", "/v1/doors/{target}/{id}", "doors:read", {200: ShownDoor}, problems=(502,))
async def get_door(call: Call) -> web.Response:
    """One door, by its id or alias, as its target shows it now."""
    target, name = call.request.match_info.values()
    return reply(_shown(call, target, await call.gateway.doors.get(call.caller, target, name)))


@routes.add(
    "POST",
    "/v1/doors/{target}/{id}/unlock",
    "doors:unlock",
    {200: DoorOutcome},
    body=Unlock,
    body_required=False,
    checks_scope=True,
    urgent=True,
    problems=(423, 429, 502, 504),
)
async def unlock_door(call: Call) -> web.Response:
    """Unlock a door now or never. 502 and 503 mean that it did not open; after 504 it may have."""
    target, door_id = call.request.match_info.values()
    status = await call.gateway.doors.unlock(
        call.caller, target, door_id, _deadline(call), lambda: call.parsed(Unlock).seconds
    )
    return reply(DoorOutcome(status=status))


@routes.add(
    "POST",
    "/v1/doors/{target}/{id}/relock",
    "doors:unlock",
    {200: DoorOutcome},
    checks_scope=True,
    urgent=True,
    problems=(429, 502, 504),
)
async def relock_door(call: Call) -> web.Response:
    """End a timed unlock."""
    target, door_id = call.request.match_info.values()
    return reply(DoorOutcome(status=await call.gateway.doors.relock(call.caller, target, door_id, _deadline(call))))


def _shown(call: Call, target: str, door: Door) -> ShownDoor:
    return ShownDoor(
        target=target,
        id=door.id,
        alias=door.alias,
        name=door.name,
        online=door.online,
        locked=door.locked,
        open=door.open,
        reader=door.reader,
        lockdowns=call.gateway.lockdowns.covering(target, door),
    )


def _deadline(call: Call) -> Deadline:
    return Deadline(call.arrived, call.is_awaited)
