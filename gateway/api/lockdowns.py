"""The lockdown routes."""

from typing import Annotated

from aiohttp import web
from pydantic import Field
from typing_extensions import TypedDict

from gateway.api.people import written
from gateway.api.replies import SYNC_STATUS_CODES, reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.errors import Rejection
from gateway.model.fields import Input, Text, matching
from gateway.services.lockdown_reports import LockdownReport

routes = Routes()

_DOOR = r"^(\*|[A-Za-z0-9][A-Za-z0-9._-]{0,63}/(\*|[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}))$"


class NewLockdown(Input):
    doors: list[Annotated[str, matching(_DOOR, "must be target/door, target/* or *")]] = Field(
        min_length=1, max_length=5000, description="Each `target/door`, `target/*`, or `*` for every door"
    )
    reason: Text | None = Field(None, description="For the event log and the console")


class Ending(Waiting):
    force: bool = Field(False, description="Also lift blocks that were at these doors before the lockdown")


class Lockdowns(TypedDict):
    items: list[LockdownReport]


@routes.add("PUT", "/v1/lockdowns/{id}", "doors:lockdown", written(LockdownReport), query=Waiting, body=NewLockdown)
async def start_lockdown(call: Call) -> web.Response:
    """Refuse entry at these doors until the lockdown is ended. The way out is never blocked."""
    new, wait = call.parsed(NewLockdown), call.query(Waiting).wait
    doors = list(dict.fromkeys(new.doors))
    return _reply(await call.gateway.lockdowns.start(call.caller, call.id, doors, new.reason, wait))


@routes.add("DELETE", "/v1/lockdowns/{id}", "doors:lockdown", written(LockdownReport), query=Ending)
async def end_lockdown(call: Call) -> web.Response:
    """Undo what a lockdown did. It is listed as `ended` until all its doors have followed."""
    query = call.query(Ending)
    return _reply(await call.gateway.lockdowns.end(call.caller, call.id, query.wait, force=query.force))


@routes.add("GET", "/v1/lockdowns/{id}", "doors:read", {200: LockdownReport}, checks_scope=True)
async def get_lockdown(call: Call) -> web.Response:
    """A lockdown, and how far each door has followed it. `doors:lockdown` may read it too."""
    for report in await call.gateway.lockdowns.list_all(call.caller):
        if report["id"] == call.id:
            return reply(report)
    raise Rejection.missing("lockdown", call.id)


@routes.add("GET", "/v1/lockdowns", "doors:read", {200: Lockdowns}, checks_scope=True)
async def list_lockdowns(call: Call) -> web.Response:
    """Those in force, and those that some door has yet to end. `doors:lockdown` may read them too."""
    return reply(Lockdowns(items=await call.gateway.lockdowns.list_all(call.caller)))


def _reply(report: LockdownReport) -> web.Response:
    return reply(report, SYNC_STATUS_CODES[report["status"]])
