"""The group routes."""

from collections.abc import Mapping
from typing import Any, NotRequired

from aiohttp import web
from pydantic import Field
from typing_extensions import TypedDict

from gateway.api import conditions
from gateway.api.replies import reply
from gateway.api.routing import Call, MergePatch, Routes, Waiting
from gateway.model.errors import Rejection
from gateway.model.fields import Id, Input
from gateway.model.groups import Grant, Group
from gateway.services.group_previews import Impact
from gateway.services.groups import GroupEdit, GroupSync, Precondition

routes = Routes()
_CONDITIONS = conditions.described("group")
# Ignored in a request, so that a reply can be edited and sent back.
_READ_ONLY = frozenset({"id", "scim", "sync", "impact"})


class ShownGroup(TypedDict):
    id: str
    name: str | None
    grants: list[Grant]
    # Only there if an identity provider decides its name and members.
    scim: NotRequired[bool]
    # After a write: how far the members have come.
    sync: NotRequired[GroupSync]
    # After a dry run, in its place.
    impact: NotRequired[Impact]


class GroupPatch(Group, MergePatch):
    """The fields to change. `grants` is replaced as a whole."""


class GroupWriteQuery(Waiting):
    dry_run: bool = Field(False, description="Store nothing, and count who would lose and gain what")


class GroupsPage(TypedDict):
    items: list[ShownGroup]
    next_cursor: str | None


class GroupsQuery(Input):
    limit: int = Field(1000, ge=1, le=1000)
    cursor: Id | None = None


class DeletedGroup(TypedDict):
    id: str


@routes.add(
    "PUT", "/v1/groups/{id}", "people:write", {200: ShownGroup}, query=GroupWriteQuery, body=Group, headers=_CONDITIONS
)
async def put_group(call: Call) -> web.Response:
    """Store a group. Omitted `grants` are kept. The reply is 200 once it is stored; `sync` says if it is in force."""
    return await _write(call, {"name": None} | _fields(call), creates=True)


@routes.add(
    "PATCH",
    "/v1/groups/{id}",
    "people:write",
    {200: ShownGroup},
    query=GroupWriteQuery,
    body=GroupPatch,
    headers=_CONDITIONS,
)
async def patch_group(call: Call) -> web.Response:
    """Change some fields of a group, by JSON merge patch. It answers like PUT."""
    return await _write(call, _fields(call), creates=False)


@routes.add("GET", "/v1/groups/{id}", "people:read", {200: ShownGroup})
async def get_group(call: Call) -> web.Response:
    """A group."""
    group_id = call.id
    group = await call.gateway.groups.get(call.caller, group_id)
    return reply((await _shown(call, {group_id: group}))[0], headers=_etag(group))


@routes.add("DELETE", "/v1/groups/{id}", "people:write", {200: DeletedGroup}, headers=_CONDITIONS)
async def delete_group(call: Call) -> web.Response:
    """Delete a group that has no members."""
    group_id = call.id
    await call.gateway.groups.delete(call.caller, group_id, _precondition(call.request))
    return reply(DeletedGroup(id=group_id))


@routes.add("GET", "/v1/groups", "people:read", {200: GroupsPage}, query=GroupsQuery)
async def list_groups(call: Call) -> web.Response:
    """List the groups."""
    query = call.query(GroupsQuery)
    found = await call.gateway.groups.page(call.caller, query.cursor or "", query.limit + 1)
    items = (await _shown(call, found))[: query.limit]
    return reply(GroupsPage(items=items, next_cursor=items[-1]["id"] if len(found) > query.limit else None))


def _fields(call: Call) -> dict[str, Any]:
    if not isinstance(body := call.json(), dict):
        raise Rejection.invalid({"field": "", "message": "must be an object"})
    return {name: value for name, value in body.items() if name not in _READ_ONLY}


async def _write(call: Call, fields: dict[str, Any], *, creates: bool) -> web.Response:
    query, service = call.query(GroupWriteQuery), call.gateway.groups
    edit = GroupEdit(call.id, fields, creates, _precondition(call.request))
    if query.dry_run:
        group, impact = await service.rehearse(call.caller, edit)
        return reply({**(await _shown(call, {edit.id: group}))[0], "impact": impact})
    group, sync = await service.write(call.caller, edit, query.wait)
    return reply({**(await _shown(call, {edit.id: group}))[0], "sync": sync}, headers=_etag(group))


def _etag(group: Group) -> dict[str, str]:
    return {"ETag": f'"{group.tag}"'}


def _precondition(request: web.Request) -> Precondition:

    def check(group: Group | None) -> None:
        if not conditions.are_met(request, [group.tag] if group else ()):
            state = f"has the ETag {group.tag}" if group else "does not exist"
            raise Rejection(412, "precondition_failed", f"the group {state}")

    return check


async def _shown(call: Call, groups: Mapping[str, Group]) -> list[ShownGroup]:
    provided, shown = await call.gateway.groups.provided(groups), []
    for group_id, group in groups.items():
        shown.append(ShownGroup(id=group_id, name=group.name, grants=group.model_dump(exclude_none=True)["grants"]))
        if group_id in provided:
            shown[-1]["scim"] = True
    return shown
