"""The routes about the caller's own key, and about webhooks."""

from aiohttp import web
from pydantic import Field, StrictInt
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes
from gateway.config import Scope
from gateway.model.fields import Input
from gateway.services.webhooks import ShownWebhook

routes = Routes()


class ShownKey(TypedDict):
    name: str
    scopes: list[Scope]
    targets: list[str] | None
    doors: list[str] | None


class Webhooks(TypedDict):
    items: list[ShownWebhook]


class Skip(Input):
    event: StrictInt = Field(description="The id of the webhook's `next_event`")


@routes.add("GET", "/v1/key", None, {200: ShownKey})
async def get_key(call: Call) -> web.Response:
    """What the key of this request may do."""
    key = call.caller.key
    return reply(
        {"name": call.caller.name, "scopes": call.caller.usable_scopes, "targets": key.targets, "doors": key.doors}
    )


@routes.add("GET", "/v1/webhooks", "admin", {200: Webhooks})
async def list_webhooks(call: Call) -> web.Response:
    """Each webhook's backlog, and the event that it is trying to send."""
    return reply(Webhooks(items=await call.gateway.webhooks.list_all(call.caller)))


@routes.add("POST", "/v1/webhooks/{name}/skip", "admin", {200: ShownWebhook}, body=Skip, repeatable=True)
async def skip_event(call: Call) -> web.Response:
    """Give up on the event that a webhook keeps refusing, so that the later ones can follow."""
    return reply(
        await call.gateway.webhooks.skip(call.caller, call.request.match_info["name"], call.parsed(Skip).event)
    )
