"""`Idempotency-Key`: a POST that is sent again gets the first answer, and runs once.

The store holds the keys for all nodes. Beside it a node remembers how its own requests ended: until the store has
taken that, and for urgent routes longer, so that a door opens once even while the store cannot be asked.
"""

import asyncio
import json
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from aiohttp import web

from gateway import tasks
from gateway.api.replies import PROBLEM_JSON, problem
from gateway.api.routing import Call, Route
from gateway.model.errors import Rejection, StoreUnavailable, TargetError, Unanswered
from gateway.runtime import Gateway
from gateway.store import replays
from gateway.store.replays import Name, Replay
from gateway.store.transaction import Transaction

HEADER = "Idempotency-Key"
# Seconds that an urgent request gives the store for a write, and for the read that stands in for one.
_URGENT_PATIENCE, _URGENT_READ_PATIENCE = 0.3, 0.7
_PATIENCE = 10.0
_RETRY_PAUSE = 0.2
_MOST_REMEMBERED = 10_000
_MOST_PER_COMMIT = 50

# What a request gets instead of being run.
_Answer = web.Response | Rejection


@dataclass(eq=False)
class _Attempt:
    route: Route
    name: Name
    begun: Replay
    # Whether the store may hold `begun`, or should hear of the end.
    owes_store: bool = False
    # None while it runs, and if it did nothing.
    ended: Replay | None = None
    settled: asyncio.Event = field(default_factory=asyncio.Event)


class Idempotency:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._database, self._vault = gateway, gateway.database, gateway.store.vault
        self._known: dict[Name, Replay] = {}
        self._running: set[_Attempt] = set()
        # Ended, and not yet so in the store; oldest first.
        self._unsettled: dict[tuple[Name, Replay], _Attempt] = {}
        self._settler: asyncio.Task[None] | None = None

    async def run(self, route: Route, call: Call) -> web.StreamResponse:
        key = call.request.headers[HEADER]
        if not (0 < len(key) <= 255 and key.isascii() and key.isprintable()):
            raise Rejection.invalid({"field": HEADER, "message": "must be 1 to 255 printable ASCII characters"})
        # Keyed, since the body may hold a PIN.
        canonical = json.dumps([call.request.path, call.body.strip() and call.json()], sort_keys=True, default=repr)
        begun = Replay(self._vault.digest(canonical.encode()), time.time(), self._database.node)
        attempt = _Attempt(route, (call.caller.name, key), begun)
        self._running.add(attempt)
        try:
            answer = await self._admit(attempt)
            if isinstance(answer, Rejection):
                raise answer
            return await self._run_once(attempt, call) if answer is None else answer
        finally:
            self._running.remove(attempt)
            await self._settle(attempt)

    async def close(self) -> None:
        if self._settler:
            await asyncio.wait([self._settler], timeout=1)
            await tasks.cancel(self._settler)

    async def _admit(self, attempt: _Attempt) -> _Answer | None:
        """None: the key is this request's."""
        answer = self._judge(attempt, None)
        if answer is None:
            answer = await (self._claim_promptly(attempt) if attempt.route.urgent else self._claim(attempt))
        # Another request here may have gone ahead without the store meanwhile.
        return self._judge(attempt, None) if answer is None else answer

    async def _claim(self, attempt: _Attempt) -> _Answer | None:
        async def job(transaction: Transaction) -> _Answer | None:
            answer = self._judge(attempt, await replays.find(transaction.connection, attempt.name))
            if answer is None and attempt in self._running:
                attempt.owes_store = True
                await replays.put(transaction.connection, attempt.name, attempt.begun)
            return answer

        return await self._database.write(job)

    async def _look_up(self, attempt: _Attempt) -> _Answer | None:
        async with self._database.reading() as connection:
            return self._judge(attempt, await replays.find(connection, attempt.name))

    async def _claim_promptly(self, attempt: _Attempt) -> _Answer | None:
        """A store that takes no write may still be read. If it does neither in time, the request goes ahead."""
        for ask, patience in ((self._claim, _URGENT_PATIENCE), (self._look_up, _URGENT_READ_PATIENCE)):
            # A task of its own, since even giving up on a hung connection takes time.
            asking = asyncio.create_task(ask(attempt))
            asking.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([asking], timeout=patience)
            if not asking.cancel():
                with suppress(StoreUnavailable):
                    return asking.result()
        return None

    def _judge(self, attempt: _Attempt, stored: Replay | None) -> _Answer | None:
        name = attempt.name
        earlier = self._known.get(name)
        if earlier is None or earlier.expired:
            earlier = None if stored == attempt.begun else stored
        if earlier and (name, earlier) in self._unsettled:
            earlier = self._unsettled[name, earlier].ended
        if earlier is None:
            return None
        if earlier.request_digest != attempt.begun.request_digest:
            message = "this key was used for another request"
            return Rejection(422, "idempotency_key_reused", message, [{"field": HEADER, "message": message}])
        if earlier.status and earlier.sealed_body is None:
            message = "the request with this key was carried out, and its reply is shown only once; use a new key"
            return Rejection(409, "shown_once", message)
        if earlier.status and earlier.sealed_body:
            return web.Response(
                body=zlib.decompress(self._vault.open(earlier.sealed_body, name[1])),
                status=earlier.status,
                content_type=PROBLEM_JSON if earlier.status >= 400 else "application/json",
                headers={"Idempotency-Replayed": "true"},
            )
        if self._is_running(name, earlier):
            message = "the request with this key is still running"
            return Rejection(409, "in_progress", message, headers={"Retry-After": "1"})
        if not attempt.route.repeatable:
            message = "the request with this key was cut off, and may have taken effect; look, then use a new key"
            return Rejection(409, "unknown_outcome", message)
        return None

    def _is_running(self, name: Name, earlier: Replay) -> bool:
        if earlier.node == self._database.node:
            return any((attempt.name, attempt.begun) == (name, earlier) for attempt in self._running)
        return self._gateway.locks.is_alive(earlier.node)

    async def _run_once(self, attempt: _Attempt, call: Call) -> web.StreamResponse:
        route, begun = attempt.route, attempt.begun
        self._remember(attempt.name, begun)
        attempt.owes_store = True
        # Unless it turns out otherwise, it was cut off, which is no obstacle to a request that may run twice.
        ended = None if route.repeatable else replace(begun, node="")
        try:
            response = await route.handler(call)
            ended = replace(begun, status=response.status) if route.secret_reply else self._kept(attempt, response)
        except Rejection as rejection:
            if rejection.code != "unknown_outcome":  # Nothing happened, so the key is free for another try.
                ended = None
                raise
            response = problem(rejection, call.request_id)
            ended = self._kept(attempt, response)
        except TargetError as error:
            ended = ended if isinstance(error, Unanswered) else None
            raise
        finally:
            attempt.ended = ended
            self._remember(attempt.name, ended)
        return response

    def _kept(self, attempt: _Attempt, response: web.StreamResponse) -> Replay:
        body = response.body if isinstance(response, web.Response) else None
        sealed = self._vault.seal(zlib.compress(body, 1), attempt.name[1]) if isinstance(body, bytes) else None
        return replace(attempt.begun, status=response.status, sealed_body=sealed)

    def _remember(self, name: Name, replay: Replay | None) -> None:
        self._known.pop(name, None)
        if replay:
            self._known[name] = replay
        if len(self._known) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]

    async def _settle(self, attempt: _Attempt) -> None:
        """Tell the store of the end, for as long as that takes. The caller waits for the first try only."""
        if not attempt.owes_store:
            return
        self._unsettled[attempt.name, attempt.begun] = attempt
        if len(self._unsettled) > _MOST_REMEMBERED:
            # The newest goes: only the oldest can have reached the store before it failed.
            self._unsettled.popitem()
            return
        if self._settler is None or self._settler.done():
            self._settler = tasks.spawn(self._settle_all())
        await tasks.wait_for(attempt.settled, _URGENT_PATIENCE if attempt.route.urgent else _PATIENCE)

    async def _settle_all(self) -> None:
        async def job(transaction: Transaction) -> list[_Attempt]:
            some = list(islice(self._unsettled.values(), _MOST_PER_COMMIT))
            for attempt in some:
                await replays.settle(transaction.connection, attempt.name, attempt.begun, attempt.ended)
            return some

        while self._unsettled:
            try:
                settled = await self._database.write(job)
            except StoreUnavailable:
                for attempt in self._unsettled.values():
                    attempt.settled.set()
                await asyncio.sleep(_RETRY_PAUSE)
                continue
            for attempt in settled:
                del self._unsettled[attempt.name, attempt.begun]
                if not attempt.route.urgent and self._known.get(attempt.name) is attempt.ended:
                    self._remember(attempt.name, None)
                attempt.settled.set()
