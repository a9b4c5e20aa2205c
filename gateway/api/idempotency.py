"""`Idempotency-Key`: a POST that is sent again gets the first answer, and runs once."""

import json
import zlib
from contextlib import suppress
from typing import Any

from aiohttp import web

from gateway.api.replies import PROBLEM_JSON, problem
from gateway.api.routing import Call, Route
from gateway.model.errors import Rejection, StoreUnavailable
from gateway.store import replays

HEADER = "Idempotency-Key"


class Idempotency:
    def __init__(self) -> None:
        self._running: set[tuple[str, str]] = set()

    async def run(self, route: Route, call: Call) -> web.StreamResponse:
        key = call.request.headers[HEADER]
        if not (0 < len(key) <= 255 and key.isascii() and key.isprintable()):
            raise Rejection.invalid({"field": HEADER, "message": "must be 1 to 255 printable ASCII characters"})
        name, database = (call.caller.name, key), call.gateway.database
        # Keyed, since the body may hold a PIN.
        canonical = json.dumps([call.request.path, call.body.strip() and call.json()], sort_keys=True, default=repr)
        digest = call.gateway.store.vault.digest(canonical.encode())
        running_here = name in self._running
        self._running.add(name)
        try:
            earlier = await database.write(lambda t: replays.begin(t.connection, *name, digest, database.node))
            if earlier and (replayed := self._replay(route, call, earlier, digest, running_here)) is not None:
                return replayed
            return await self._run_once(route, call, name)
        finally:
            if not running_here:
                self._running.discard(name)

    def _replay(self, route: Route, call: Call, earlier: Any, digest: str, running_here: bool) -> web.Response | None:
        gateway = call.gateway
        if earlier.request_digest != digest:
            message = "this key was used for another request"
            raise Rejection(422, "idempotency_key_reused", message, [{"field": HEADER, "message": message}])
        if earlier.status:
            return web.Response(
                body=zlib.decompress(gateway.store.vault.open(earlier.sealed_body, earlier.key)),
                status=earlier.status,
                content_type=PROBLEM_JSON if earlier.status >= 400 else "application/json",
                headers={"Idempotency-Replayed": "true"},
            )
        if running_here or (earlier.node != gateway.database.node and gateway.locks.is_alive(earlier.node)):
            raise Rejection(
                409, "in_progress", "the request with this key is still running", headers={"Retry-After": "1"}
            )
        if not route.repeatable:
            message = "the request with this key was cut off, and may have taken effect; look, then use a new key"
            raise Rejection(409, "unknown_outcome", message)
        return None

    async def _run_once(self, route: Route, call: Call, name: tuple[str, str]) -> web.StreamResponse:
        database = call.gateway.database
        try:
            response = await route.handler(call)
        except Rejection as rejection:
            if rejection.code != "unknown_outcome":  # Nothing happened, so the key is free for another try.
                with suppress(StoreUnavailable):
                    await database.write(lambda t: replays.release(t.connection, *name))
                raise
            response = problem(rejection, call.request_id)
        if isinstance(response, web.Response) and isinstance(response.body, bytes):
            sealed = call.gateway.store.vault.seal(zlib.compress(response.body, 1), name[1])
            with suppress(StoreUnavailable):  # The work is done, and its caller must hear so.
                await database.write(lambda t: replays.finish(t.connection, *name, response.status, sealed))
        return response
