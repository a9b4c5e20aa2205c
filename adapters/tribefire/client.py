"""Requests to tribefire's REST API, within a session."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, Literal
from urllib.parse import quote, urlencode

from pydantic_core import to_json

from adapters.tribefire import gm
from adapters.tribefire.bodies import is_integer
from adapters.tribefire.config import TribefireConfig
from adapters.tribefire.keys import type_and_id
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.model.operations import MASK
from gateway.port import Channel, Reply, Request, invalid, unreadable

IdType = Literal["long", "integer", "string"]
NO_BODY: Any = object()
# With these a reply names every type, and a missing key means "not loaded", never "empty".
EXPLICIT = {"type-explicitness": "always", "write-empty-properties": "true", "prettiness": "none"}
_ID_TYPES: dict[type, IdType] = {int: "integer", str: "string"}
_HEADERS = {"Accept": "application/json", "Content-Type": "application/json"}
_CODES = {
    400: Code.INVALID_VALUE,
    401: Code.FORBIDDEN,
    403: Code.FORBIDDEN,
    404: Code.NOT_FOUND,
    412: Code.INVALID_VALUE,
}


class Session:
    """One login, shared by all channels."""

    def __init__(self, config: TribefireConfig) -> None:
        self._config = config
        self._id: str | None = None
        self._logging_in = asyncio.Lock()
        self.id_types: dict[str, IdType] = {}
        # By type and property: what `shapes.shape_of` found, and until when that holds.
        self.shapes: dict[tuple[str, str], tuple[str, float]] = {}

    async def id(self, channel: Channel, refused: str | None = None) -> str:
        if self._id in (None, refused):
            async with self._logging_in:
                if self._id in (None, refused):
                    self._id = None
                    self._id = await self._log_in(channel)
        return self._id or ""

    async def end(self, channel: Channel) -> None:
        """It would otherwise last for a day."""
        if session_id := self._id:
            self._id = None
            await channel.send(Request("POST", "/api/v1/logout", b"{}", _HEADERS | {"gm-session-id": session_id}))

    async def _log_in(self, channel: Channel) -> str:
        body = to_json({"user": self._config.username, "password": self._config.password.get_secret_value()})
        reply = await channel.send(Request("POST", "/api/v1/authenticate", body, _HEADERS))
        if reply.status in (401, 403):
            raise channel.login.refused("tribefire refused the user or password", str(reply.status))
        try:
            session_id = reply.json() if reply.status == 200 else None
        except Unanswered:
            session_id = None
        if not (isinstance(session_id, str) and session_id.isascii() and session_id.isprintable()):
            raise TargetError(
                Code.UPSTREAM_ERROR,
                f"tribefire answered the login with HTTP {reply.status} and no session",
                None,
                "login",
            )
        channel.login.accepted()
        return session_id


class Client:
    def __init__(self, config: TribefireConfig, session: Session, channel: Channel) -> None:
        self.config, self.session, self.channel = config, session, channel

    def entities(self, kind: str, entity_id: object = None, partition: str | None = None) -> str:
        """The path of a type, or of one entity."""
        place = () if entity_id is None else (entity_id, *filter(None, [partition or self.config.partition]))
        return "/rest/v2/entities/" + "/".join(map(_segment, (self.config.access, kind, *place)))

    def property(self, kind: str, entity_id: object, name: str, partition: str | None = None) -> str:
        return f"{self.entities(kind, entity_id, partition).replace('entities', 'properties', 1)}/{_segment(name)}"

    async def call(
        self,
        method: str,
        path: str,
        options: Mapping[str, Any] | None = None,
        body: Any = NO_BODY,
        *,
        may_grant: bool = True,
    ) -> Any:
        """The decoded reply. Raises `TargetError`."""
        query = "?" + urlencode(options, doseq=True, quote_via=quote) if options else ""
        request = Request(method, path + query, None if body is NO_BODY else to_json(body), write=method != "GET")
        request.may_grant = may_grant
        self.channel.note(
            lambda: replace(request, body=request.body and to_json(_masked(body, path.rpartition("/")[2])))
        )
        session_id = None
        for _ in range(2):  # A 401 for the session comes before anything is done.
            try:
                session_id = await self.session.id(self.channel, refused=session_id)
            except Unanswered as error:  # The request itself never left.
                raise error.as_harmless() from None
            reply = await self.channel.send(replace(request, headers=_HEADERS | {"gm-session-id": session_id}))
            if reply.status != 401:
                break
        if reply.status != 200:
            raise self._error(reply, session_id or "", *_passwords(body, path.rpartition("/")[2]))
        return gm.decode(reply.json(parse_float=Decimal))

    async def get(
        self,
        kind: str,
        entity_id: object,
        options: Mapping[str, Any],
        partition: str | None = None,
        *,
        proves_type: bool = True,
    ) -> gm.Entity | None:
        """A read includes subtypes. If several have the id, this is the one of exactly that type.

        Without `proves_type`, None means nothing until the caller has called `prove_type`.
        """
        try:
            return gm.as_entity(await self._read(self.entities(kind, entity_id, partition), options))
        except TargetError as error:
            if error.failure.code is Code.NOT_FOUND:
                if proves_type:
                    await self.prove_type(kind)
                return None
            if not (is_answer(error, "400", "500") and is_integer(str(entity_id))):
                raise
            where = {"where.id": await self.id_condition(kind, str(entity_id))}
            sharing = await self.find(
                kind, {**options, **where, **({"where.partition": partition} if partition else {})}
            )
            if len(exact := [entity for entity in sharing if entity.is_exactly(kind)]) > 1 or len(sharing) < 2:
                raise
            return exact[0] if exact else None

    async def prove_type(self, kind: str) -> None:
        """An unknown type or access is a 404, like a missing entity. This raises for them."""
        await self.find(kind, {"max-results": 1, "depth": 0})

    async def get_by_key(
        self, configured: str, key: str, options: Mapping[str, Any], *, proves_type: bool = True
    ) -> gm.Entity | None:
        kind, entity_id = type_and_id(key, configured)
        if "/" not in entity_id and "\\" not in entity_id:
            return await self.get(kind, entity_id, options, proves_type=proves_type)
        # No URL can name it.
        found = await self.find(kind, {**options, "where.id": await self.id_condition(kind, entity_id)})
        return next((entity for entity in found if entity.id == entity_id), None)

    async def find(self, kind: str, options: Mapping[str, Any]) -> list[gm.Entity]:
        partition = {"where.partition": self.config.partition} if self.config.partition else {}
        options = {**EXPLICIT, **partition, **options}
        found = await self._read(self.entities(kind), options)
        if not isinstance(found, list):
            raise unreadable("it is no list of entities")
        entities = list(map(gm.as_entity, found))
        if entities and options["type-explicitness"] == "always":  # Which wraps a long, and leaves an integer bare.
            shown = entities[0].properties.get("id")
            self.session.id_types[kind] = _ID_TYPES.get(type(shown), "long")
        return entities

    async def id_type(self, kind: str) -> IdType:
        if kind not in self.session.id_types:
            await self.find(kind, {"max-results": 1, "depth": 0})
        return self.session.id_types.get(kind, "long")

    async def typed_id(self, kind: str, entity_id: int | str) -> int | str:
        """In a body, "7" does not stand for the long 7, nor the other way round."""
        return int(entity_id) if is_integer(str(entity_id)) and await self.id_type(kind) != "string" else str(entity_id)

    async def id_condition(self, kind: str, entity_id: str) -> str:
        if isinstance(await self.typed_id(kind, entity_id), str):
            return f"'{entity_id}'"
        return entity_id if await self.id_type(kind) == "integer" else f"{entity_id}L"

    async def _read(self, path: str, options: Mapping[str, Any]) -> Any:
        try:
            return await self.call("GET", path, options)
        except TargetError as error:
            if is_answer(error, "500") and str(options.get("depth")) not in ("0", "shallow", "reachable"):
                with suppress(TargetError):  # A map whose keys are entities can be read only so.
                    return await self.call("GET", path, {**options, "depth": "reachable"})
            raise

    def _error(self, reply: Reply, *secrets: str) -> TargetError:
        try:
            body = json.loads(reply.body)
        except (ValueError, RecursionError):
            body = None
        details = body if isinstance(body, dict) else {}
        why = details["why"] if isinstance(details.get("why"), dict) else {}
        # `details` holds a stack trace, and is never passed on.
        text = details.get("message") or why.get("text") or f"tribefire answered HTTP {reply.status}"
        message = self.channel.link.scrub(text, *secrets)
        if reply.status == 401 and why:
            # The login has just been accepted, and the server's filter reports its own faults in this way.
            return TargetError(Code.UPSTREAM_ERROR, message, None, "401")
        # The server's own failure report is an answer; a bare 5xx may come from anything on the way.
        kind = Unanswered if reply.status >= 500 and not details.keys() & {"tracebackId", "_type"} else TargetError
        return kind(_CODES.get(reply.status, Code.UPSTREAM_ERROR), message, None, str(reply.status))


def is_answer(error: TargetError, *statuses: str) -> bool:
    """Whether the server itself has refused the request, with one of these."""
    return error.failure.vendor_code in statuses and not isinstance(error, Unanswered)


def _segment(value: object) -> str:
    """An empty id would address the whole type, and the server splits a path after decoding it."""
    text = str(value)
    if text.strip() in ("", ".", "..") or "/" in text or "\\" in text or not text.isprintable():
        raise invalid("id", "must not be empty, . or .., nor hold a slash or a control character")
    return quote(text, safe="")


def _masked(value: Any, name: str = "") -> Any:
    if name == "password" and value:
        return MASK
    if isinstance(value, dict):
        return {key: _masked(item, key) for key, item in value.items()}
    return [_masked(item) for item in value] if isinstance(value, list) else value


def _passwords(value: Any, name: str = "") -> list[str]:
    if name == "password":
        return [str(value)]
    inner = (
        value.items() if isinstance(value, dict) else (("", item) for item in value) if isinstance(value, list) else ()
    )
    return [password for key, item in inner for password in _passwords(item, key)]
