"""How a route is declared. The same declaration serves requests and writes the OpenAPI document."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar, cast

from aiohttp import web
from pydantic import BaseModel, Field
from yarl import URL

from gateway.api.body import parse_json
from gateway.config import Scope
from gateway.model.fields import Input, checked_id, validated
from gateway.runtime import Gateway
from gateway.services.caller import Caller

M = TypeVar("M", bound=BaseModel)
GATEWAY = web.AppKey("gateway", Gateway)
# The tasks that serve event streams.
STREAMS = web.AppKey("streams", set[asyncio.Task[Any]])


class NoQuery(Input):
    pass


class MergePatch(Input):
    """Mixed into a model, names the schema of a patch to it. Neither is then described with any default."""


class Waiting(Input):
    wait: float = Field(5, ge=0, le=60, description="Seconds to wait for the targets")


@dataclass(slots=True)
class Call:
    request: web.Request
    gateway: Gateway
    caller: Caller
    body: bytes = field(default=b"", repr=False)
    arrived: float = field(default_factory=time.monotonic)

    @property
    def request_id(self) -> str:
        return self.caller.request_id

    @property
    def id(self) -> str:
        """The `{id}` in the path. Raises `Rejection`."""
        return checked_id(self.request.match_info["id"])

    def is_awaited(self) -> bool:
        """Whether the caller is still connected."""
        return self.request.transport is not None and not self.request.transport.is_closing()

    def json(self) -> Any:
        return parse_json(self.body)

    def parsed(self, model: type[M]) -> M:
        """The body; a missing one counts as `{}`."""
        return validated(model, self.json() if self.body.strip() else {})

    def query(self, model: type[M]) -> M:
        return cast(M, _query(model, self.request.rel_url.raw_query_string))


@lru_cache(maxsize=256)  # Most callers send the same few.
def _query(model: type[BaseModel], encoded: str) -> BaseModel:
    given = URL.build(query_string=encoded, encoded=True).query
    return validated(model, {name: ",".join(given.getall(name)) for name in given})


Handler = Callable[[Call], Awaitable[web.StreamResponse]]


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    handler: Handler
    # None: any key will do.
    scope: Scope | None
    # Each status of success with the type of its body, or with the name of a media type other than JSON.
    replies: Mapping[int, Any]
    # None: the handler reads the query itself.
    query: type[BaseModel] | None = NoQuery
    body: type[BaseModel] | None = None
    body_required: bool = True
    # May be as large as `limits.body_bytes`.
    large: bool = False
    # Running it twice does no harm, so a request that was cut off may run again under its Idempotency-Key.
    repeatable: bool = False
    # The handler checks the scope itself: to log refusals, or since another scope will do too.
    checks_scope: bool = False
    # It must not wait for the store, so its Idempotency-Key is checked only as far as the store answers promptly.
    urgent: bool = False
    # The reply is never stored or replayed. A repeat under its Idempotency-Key is refused.
    secret_reply: bool = False
    # Statuses of problems beyond those that OpenAPI infers from the rest of this declaration.
    problems: tuple[int, ...] = ()
    headers: Mapping[str, str] = field(default_factory=dict)


class Routes(list[Route]):
    def add(
        self, method: str, path: str, scope: Scope | None, replies: Mapping[int, Any], **details: Any
    ) -> Callable[[Handler], Handler]:
        """The handler's name becomes the operation id, and its docstring the description."""

        def register(handler: Handler) -> Handler:
            self.append(Route(method, path, handler, scope, replies, **details))
            return handler

        return register
