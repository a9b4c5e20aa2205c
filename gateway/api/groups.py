"""The group routes."""

from aiohttp import web
from pydantic import Field
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.fields import Id, Input, checked_id, validated
from gateway.model.groups import Grant, Group

routes = Routes()


class ShownGroup(TypedDict):
    id: str
    name: str | None
    grants: list[Grant]


class GroupsPage(TypedDict):
    items: list[ShownGroup]
    next_cursor: str | None


class GroupsQuery(Input):
    limit: int = Field(1000, ge=1, le=1000)
    cursor: Id | None = None


class DeletedGroup(TypedDict):
    id: str


@routes.add("PUT", "/v1/groups/{id}", "people:write", {200: ShownGroup}, query=Waiting, body=Group)
async def put_group(call: Call) -> web.Response:
    """Store a group. A changed grant delivers its members again; their `sync` tells how far that has come."""
    group_id, body = checked_id(call.request.match_info["id"]), call.json()
    if isinstance(body, dict):
        body.pop("id", None)
    group = validated(Group, body)
    await call.gateway.groups.put(call.caller, group_id, group, call.query(Waiting).wait)
    return reply(_shown(group_id, group))


@routes.add("GET", "/v1/groups/{id}", "people:read", {200: ShownGroup})
async def get_group(call: Call) -> web.Response:
    """A group."""
    group_id = checked_id(call.request.match_info["id"])
    return reply(_shown(group_id, await call.gateway.groups.get(call.caller, group_id)))


@routes.add("DELETE", "/v1/groups/{id}", "people:write", {200: DeletedGroup})
async def delete_group(call: Call) -> web.Response:
    """Delete a group that has no members."""
    group_id = checked_id(call.request.match_info["id"])
    await call.gateway.groups.delete(call.caller, group_id)
    return reply(DeletedGroup(id=group_id))


@routes.add("GET", "/v1/groups", "people:read", {200: GroupsPage}, query=GroupsQuery)
async def list_groups(call: Call) -> web.Response:
    """List the groups."""
    query = call.query(GroupsQuery)
    found = await call.gateway.groups.page(call.caller, query.cursor or "", query.limit + 1)
    items = [_shown(*entry) for entry in found.items()][: query.limit]
    return reply(GroupsPage(items=items, next_cursor=items[-1]["id"] if len(found) > query.limit else None))


def _shown(group_id: str, group: Group) -> ShownGroup:
    return {"id": group_id, "name": group.name, "grants": group.model_dump(exclude_none=True)["grants"]}
