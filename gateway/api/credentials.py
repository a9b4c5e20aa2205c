"""The credential routes."""

from typing import Annotated, Literal, Self

from aiohttp import web
from pydantic import ConfigDict, Field, StrictBool, WithJsonSchema, model_validator
from typing_extensions import TypedDict

from gateway.api.cursors import Cursor, cursor_for, position_of
from gateway.api.replies import reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.cards import AnyCard
from gateway.model.credentials import Credential, Kind
from gateway.model.fields import Id, Input, Text
from gateway.model.people import Plate
from gateway.services.credentials import CredentialReport
from gateway.store.credential_search import CredentialFilter

routes = Routes()

_STATUS = {"dead": 200, "unproven": 202, "live": 207}


class Named(Input):
    """One card, as text or as an object, or one plate."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"card": "04C7E21B"}]})

    card: AnyCard | None = None
    plate: Plate | None = None

    @model_validator(mode="after")
    def _just_one(self) -> Self:
        if (self.card is None) == (self.plate is None):
            raise ValueError("give either card or plate")
        return self

    @property
    def credential(self) -> Credential:
        return Credential("card", self.card.text) if self.card else Credential("plate", self.plate or "")


class Revoke(Named):
    reason: Text | None = Field(None, description="With `lost` or `stolen`, nobody gets it again until it is released")
    foreign: Literal["report", "remove"] = Field("report", description="`remove` takes it off hand-made records too")


class Release(Named):
    forget: StrictBool = Field(False, description="Also stop reporting the records that have it")


class CredentialsQuery(Input):
    limit: int = Field(100, ge=1, le=1000)
    cursor: Cursor = ""
    state: Literal["held", "revoked"] | None = None
    verdict: Literal["dead", "unproven", "live"] | None = Field(
        None, description="Revoked ones have a verdict, and those of a switched-off person if `live`"
    )
    person: Id | None = Field(None, description="Who holds it, or was the last to")
    card: Annotated[AnyCard, WithJsonSchema({"type": "string"})] | None = Field(
        None, description="Just this card, in its text form. The other filters do not apply"
    )
    plate: Plate | None = Field(None, description="Just this plate. The other filters do not apply")
    kind: Kind | None = Field(None, description="PINs are listed, without their value, only with `pin` or `live`")


class CredentialsPage(TypedDict):
    items: list[CredentialReport]
    next_cursor: str | None


@routes.add(
    "POST",
    "/v1/credentials:revoke",
    "people:write",
    dict.fromkeys(_STATUS.values(), CredentialReport),
    query=Waiting,
    body=Revoke,
    repeatable=True,
)
async def revoke_credential(call: Call) -> web.Response:
    """Take a card or plate from its holder, and ask every target about it. 200 is dead, 202 unproven, 207 live."""
    asked, wait = call.parsed(Revoke), call.query(Waiting).wait
    reason, remove = (asked.reason or "").lower() or None, asked.foreign == "remove"
    report = await call.gateway.credentials.revoke(
        call.caller, asked.credential, reason, remove_foreign=remove, wait=wait
    )
    return reply(report, _STATUS[report["verdict"] or "live"])


@routes.add("POST", "/v1/credentials:release", "people:write", {200: CredentialReport}, body=Release, repeatable=True)
async def release_credential(call: Call) -> web.Response:
    """Allow a lost or stolen card or plate to be issued again. Nobody gets it back by this."""
    asked = call.parsed(Release)
    return reply(await call.gateway.credentials.release(call.caller, asked.credential, forget=asked.forget))


@routes.add(
    "POST", "/v1/credentials:check", "people:read", {200: CredentialReport}, query=Waiting, body=Named, repeatable=True
)
async def check_credential(call: Call) -> web.Response:
    """Ask every target now which records have a card or plate. Nothing is changed."""
    credential, wait = call.parsed(Named).credential, call.query(Waiting).wait
    return reply(await call.gateway.credentials.check(call.caller, credential, wait))


@routes.add("GET", "/v1/credentials", "people:read", {200: CredentialsPage}, query=CredentialsQuery)
async def list_credentials(call: Call) -> web.Response:
    """The credentials that are held or were revoked, with what is known of each."""
    query = call.query(CredentialsQuery)
    if query.card or query.plate:
        named = Named.model_construct(card=query.card, plate=query.plate).credential
        return reply(CredentialsPage(items=[await call.gateway.credentials.get(call.caller, named)], next_cursor=None))
    wanted = CredentialFilter(query.state, query.verdict, query.person, query.kind)
    items, following = await call.gateway.credentials.page(call.caller, wanted, position_of(query.cursor), query.limit)
    return reply(CredentialsPage(items=items, next_cursor=cursor_for(following)))
