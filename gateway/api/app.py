"""What happens to every request: an id, a key, a bounded body, a problem reply if need be, a metric and a log line."""

import random
import re
import time
from functools import cache, partial

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.api import (
    access_map,
    administration,
    credentials,
    doors,
    events,
    groups,
    lockdowns,
    members,
    monitoring,
    operations,
    pages,
    people,
    targets,
)
from gateway.api.body import SMALL_BODY, read_body
from gateway.api.idempotency import HEADER as IDEMPOTENCY_KEY
from gateway.api.idempotency import Idempotency
from gateway.api.keys import Keyring
from gateway.api.replies import problem
from gateway.api.routing import GATEWAY, STREAMS, Call, NoQuery, Route
from gateway.api.scim import wire as scim
from gateway.api.scim.routes import routes as scim_routes
from gateway.model.errors import Rejection, StoreUnavailable, TargetError
from gateway.runtime import Gateway
from gateway.services.caller import Caller

log = structlog.get_logger()
ROUTES = [
    *people.routes,
    *credentials.routes,
    *groups.routes,
    *targets.routes,
    *operations.routes,
    *members.routes,
    *doors.routes,
    *access_map.routes,
    *lockdowns.routes,
    *events.routes,
    *administration.routes,
]
_REQUEST_ID = re.compile(r"[A-Za-z0-9._:-]{1,64}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"})
_POLLED = frozenset({"/healthz", "/readyz", "/metrics"})
_LARGE_BODIES_AT_ONCE = 4
_CALLER = web.RequestKey("caller", Caller)


def create_app(gateway: Gateway) -> web.Application:
    front = _Front(gateway)
    app = web.Application(middlewares=[front.middleware])
    app[GATEWAY], app[STREAMS] = gateway, set()
    for route in (*ROUTES, *scim_routes):
        app.router.add_route(route.method, route.path, partial(front.serve, route))
    app.add_routes([*monitoring.routes, *pages.routes(ROUTES)])
    app.on_shutdown.append(_release_callers)
    app.on_cleanup.append(front.close)
    return app


async def _release_callers(app: web.Application) -> None:
    app[GATEWAY].waiters.close()
    for stream in app[STREAMS]:
        stream.cancel()


class _Front:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._keyring = Keyring()
        self._idempotency = Idempotency(gateway)
        self._bytes_held = 0
        self._log = log.bind()
        self._duration = cache(gateway.metrics.http_duration.labels)

    async def close(self, _: web.Application) -> None:
        await self._idempotency.close()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        started, given = time.perf_counter(), request.headers.get("X-Request-Id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else f"{random.getrandbits(64):016x}"
        structlog.contextvars.bind_contextvars(request_id=request_id)
        config, path = self._gateway.config, request.path
        try:
            if (
                path.startswith(("/v1/", scim.ROOT))
                or path == "/v1"
                or (path == "/metrics" and config.metrics_need_key)
            ):
                request[_CALLER] = self._keyring.caller(
                    config.api_keys, request.headers.get("Authorization", ""), request_id
                )
            response = await handler(request)
        except Exception as error:
            rejection = _rejection_for(error)
            response = scim.error(rejection) if path.startswith(scim.ROOT) else problem(rejection, request_id)
        if not response.prepared:
            response.headers["X-Request-Id"] = request_id
        self._observe(request, response.status, time.perf_counter() - started)
        return response

    async def serve(self, route: Route, request: web.Request) -> web.StreamResponse:
        call = Call(request, self._gateway, request[_CALLER])
        if route.scope and not route.checks_scope:
            call.caller.require(route.scope)
        if route.query is NoQuery and request.query_string:
            call.query(NoQuery)  # An ignored `?dry_run=true` would do for real what was meant as a trial.
        limit = self._gateway.config.limits.body_bytes
        limit = limit if route.large else min(limit, SMALL_BODY)
        held = self._make_room(request, limit)
        try:
            if request.body_exists:
                call.body = await read_body(request, limit)
            if route.method == "POST" and IDEMPOTENCY_KEY in request.headers:
                response = await self._idempotency.run(route, call)
            else:
                response = await route.handler(call)
        finally:
            self._bytes_held -= held
        if route.secret_reply:
            response.headers["Cache-Control"] = "no-store"
        return response

    def _make_room(self, request: web.Request, limit: int) -> int:
        """Bounds the memory of all bodies together. Small ones, unlocks among them, always fit."""
        size = (request.content_length or limit) if request.body_exists else 0
        size = size if SMALL_BODY // 16 < size <= limit else 0
        if size and self._bytes_held + size > _LARGE_BODIES_AT_ONCE * self._gateway.config.limits.body_bytes:
            raise Rejection(503, "busy", "too many large requests are under way", headers={"Retry-After": "1"})
        self._bytes_held += size
        return size

    def _observe(self, request: web.Request, status: int, seconds: float) -> None:
        resource = request.match_info.route.resource
        route = resource.canonical if resource else "unmatched"
        method = request.method if request.method in _METHODS else "other"
        self._duration(route, method, status).observe(seconds)
        caller = request.get(_CALLER)
        emit = self._log.debug if route in _POLLED else self._log.info
        emit(
            "request",
            method=method,
            route=route,
            status=status,
            ms=round(seconds * 1000, 1),
            key=caller and caller.name,
        )


def _rejection_for(error: Exception) -> Rejection:
    match error:
        case Rejection():
            return error
        case StoreUnavailable():
            log.error("the store is unavailable", cause=str(error))
            return Rejection(
                503, "store_unavailable", f"the store is unavailable: {error}", headers={"Retry-After": "1"}
            )
        case TargetError(failure=failure):
            status = 422 if failure.code in ("invalid_value", "unsupported") else 502
            return Rejection(status, failure.code, failure.message)
        case web.HTTPException():
            allow = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            return Rejection(error.status, error.reason.lower().replace(" ", "_"), error.reason.lower(), headers=allow)
    log.error("a request failed", exc_info=error)
    return Rejection(500, "internal_error", "the gateway failed; its log has the details under this request id")
