"""The routes of the access map."""

from datetime import UTC, datetime

from aiohttp import web
from pydantic import Field

from gateway.api.cursors import Cursor, cursor_for, position_of
from gateway.api.replies import reply
from gateway.api.routing import Call, Routes
from gateway.model.fields import Input, Time
from gateway.port import Side
from gateway.services.access_map import DoorAccess, PersonAccess, Question, Schedules

routes = Routes()


class AccessQuery(Input):
    at: Time | None = Field(None, description="The moment that `allowed` is about. Left out: now")
    side: Side = Field("in", description="Whether they are on their way in, or out")
    fresh: bool = Field(False, description="Read the rules again, even where that takes long")

    @property
    def question(self) -> Question:
        return Question(self.side, self.at or datetime.now(UTC), self.fresh)


class DoorAccessQuery(AccessQuery):
    limit: int = Field(100, ge=1, le=1000, description="The most people on a page")
    cursor: Cursor = Field("", description="The last page's `next_cursor`")


@routes.add(
    "GET", "/v1/doors/{target}/{id}/access", "doors:read", {200: DoorAccess}, query=DoorAccessQuery, problems=(502,)
)
async def door_access(call: Call) -> web.Response:
    """Who can open a door at some time, managed by the gateway or not, and why. It needs `people:read` too."""
    query, (target, door) = call.query(DoorAccessQuery), call.request.match_info.values()
    after = position_of(query.cursor)
    page = await call.gateway.access.of_door(call.caller, target, door, query.question, after, query.limit)
    return reply(page | {"next_cursor": cursor_for(page["next_cursor"])})


@routes.add("GET", "/v1/people/{id}/access", "people:read", {200: PersonAccess}, query=AccessQuery)
async def person_access(call: Call) -> web.Response:
    """For every door, whether a person can open it, and why. It needs `doors:read` too."""
    person_id = call.id
    return reply(await call.gateway.access.of_person(call.caller, person_id, call.query(AccessQuery).question))


@routes.add("GET", "/v1/schedules", "doors:read", {200: Schedules})
async def list_schedules(call: Call) -> web.Response:
    """The schedules that grants can name."""
    return reply(await call.gateway.access.schedules(call.caller))
