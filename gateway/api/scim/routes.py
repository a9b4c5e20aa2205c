"""The SCIM routes. A write is answered once it is stored: providers know no "pending"."""

from typing import Any

from aiohttp import web

from gateway.api.routing import Call, Handler, Route
from gateway.api.scim import discovery, group_changes
from gateway.api.scim.queries import Groups, Query, Resources, Users
from gateway.api.scim.user_changes import Patch, Replacement
from gateway.api.scim.wire import ROOT, base_of, body_of, listed, reply
from gateway.model.errors import Rejection
from gateway.model.fields import is_id
from gateway.services.provisioning.directory import Directory

_KINDS: dict[str, type[Resources[Any]]] = {"Users": Users, "Groups": Groups}


async def create_user(call: Call) -> web.Response:
    users = _resources(call, Users)
    account = await call.gateway.provided_users.create(call.caller, Replacement(body_of(call)).first())
    return reply((await users.shown([account]))[0], 201, {"Location": f"{users.base}/Users/{account.id}"})


async def change_user(call: Call) -> web.Response:
    users, change = _resources(call, Users), (Patch if call.request.method == "PATCH" else Replacement)(body_of(call))
    account = await call.gateway.provided_users.update(call.caller, _id(call), change)
    return reply((await users.shown([account]))[0])


async def delete_user(call: Call) -> web.Response:
    await call.gateway.provided_users.delete(call.caller, _id(call))
    return web.Response(status=204)


async def create_group(call: Call) -> web.Response:
    groups = _resources(call, Groups)
    group_id = await call.gateway.provided_groups.create(call.caller, group_changes.replacement(body_of(call)))
    return reply(await groups.one(group_id), 201, {"Location": f"{groups.base}/Groups/{group_id}"})


async def change_group(call: Call) -> web.Response:
    groups, is_patch = _resources(call, Groups), call.request.method == "PATCH"
    change = (group_changes.patch if is_patch else group_changes.replacement)(body_of(call))
    await call.gateway.provided_groups.change(call.caller, _id(call), change)
    return web.Response(status=204) if is_patch and not groups.query.attributes else reply(await groups.one(_id(call)))


async def delete_group(call: Call) -> web.Response:
    await call.gateway.provided_groups.delete(call.caller, _id(call))
    return web.Response(status=204)


async def get_one(call: Call) -> web.Response:
    return reply(await _resources(call, _KINDS[_kind(call)]).one(_id(call)))


async def search(call: Call) -> web.Response:
    """At the root, users come first and then groups."""
    query = Query.parse(body_of(call) if call.request.method == "POST" else call.request.query)
    found, total = list[Any](), 0
    for kind in [_KINDS[_kind(call)]] if _kind(call) in _KINDS else _KINDS.values():
        resources = _resources(call, kind, query)
        some, count = await resources.search(max(0, query.start - 1 - total), query.count - len(found))
        found, total = found + some, total + count
    return listed(found, total, query.start)


async def describe(call: Call) -> web.Response:
    kind, wanted = _kind(call), call.request.match_info.get("id")
    if kind == "ServiceProviderConfig":
        return reply(discovery.configuration(base_of(call)))
    described = discovery.described(kind, base_of(call))
    if wanted is None:
        return listed(described)
    if found := [each for each in described if each["id"].lower() == wanted.lower()]:
        return reply(found[0])
    raise Rejection.missing("such entry as", wanted)


def _kind(call: Call) -> str:
    return call.request.path.removeprefix(ROOT).split("/")[1]


def _id(call: Call) -> str:
    if not is_id(given := call.request.match_info["id"]):
        raise Rejection.missing("resource", given)
    return given


def _resources(call: Call, kind: type[Resources[Any]], query: Query | None = None) -> Resources[Any]:
    return kind(Directory(call.gateway.store, call.caller), base_of(call), query or Query.of_one(call.request.query))


_HANDLERS: dict[str, Handler] = {
    "POST /.search": search,
    **{f"{each} /{kind}{tail}": search for kind in _KINDS for each, tail in (("GET", ""), ("POST", "/.search"))},
    **{f"GET /{kind}/{{id}}": get_one for kind in _KINDS},
    "POST /Users": create_user,
    "PUT /Users/{id}": change_user,
    "PATCH /Users/{id}": change_user,
    "DELETE /Users/{id}": delete_user,
    "POST /Groups": create_group,
    "PUT /Groups/{id}": change_group,
    "PATCH /Groups/{id}": change_group,
    "DELETE /Groups/{id}": delete_group,
    "GET /ServiceProviderConfig": describe,
    **{f"GET /{kind}{tail}": describe for kind in ("ResourceTypes", "Schemas") for tail in ("", "/{id}")},
}
routes = [
    Route(method, ROOT + path, handler, "scim", {}, query=None, large=path.startswith("/Groups"), repeatable=True)
    for (method, path), handler in ((name.split(), handler) for name, handler in _HANDLERS.items())
]
