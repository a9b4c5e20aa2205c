"""The routes for access that lasts a while: dated memberships, and visitors."""

from typing import NotRequired

from aiohttp import web

from gateway.api.people import PinQuery, ShownPerson, person_reply, shown_person, written
from gateway.api.replies import SYNC_STATUS_CODES, reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.fields import checked_id
from gateway.model.people import Dates
from gateway.services.visitors import Visit

routes = Routes()

_MEMBER = "/v1/groups/{id}/members/{person}"


class NewVisitor(ShownPerson):
    pin: str
    # A PNG image, as a `data:` address.
    qr: NotRequired[str]


@routes.add("PUT", _MEMBER, "people:write", written(ShownPerson), query=Waiting, body=Dates, body_required=False)
async def put_member(call: Call) -> web.Response:
    """Put a person in a group, between two dates if any are given. The reply is the person."""
    return await _set_membership(call, call.parsed(Dates))


@routes.add("DELETE", _MEMBER, "people:write", written(ShownPerson), query=Waiting)
async def delete_member(call: Call) -> web.Response:
    """End a membership now. The reply is the person."""
    return await _set_membership(call, None)


@routes.add("POST", "/v1/visitors", "people:write", written(NewVisitor), query=PinQuery, body=Visit, secret_reply=True)
async def add_visitor(call: Call) -> web.Response:
    """Make a person who is deleted some days after their end. Their PIN is shown in this reply, and never again."""
    query = call.query(PinQuery)
    secret, report = await call.gateway.visitors.add(call.caller, call.parsed(Visit), query.wait, qr=query.qr)
    return reply({**shown_person(report), **secret}, SYNC_STATUS_CODES[report.sync["status"]])


async def _set_membership(call: Call, dates: Dates | None) -> web.Response:
    (group_id, person_id), wait = map(checked_id, call.request.match_info.values()), call.query(Waiting).wait
    return person_reply(await call.gateway.people.set_membership(call.caller, person_id, group_id, dates, wait))
