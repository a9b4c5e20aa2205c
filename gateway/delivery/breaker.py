"""Whether a target is up. While it is down nothing is sent to it but a probe."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import replace

import structlog

from gateway.cluster.duties import Lease
from gateway.model.deliveries import backoff
from gateway.model.errors import Code, Failure, StoreUnavailable
from gateway.model.events import Event
from gateway.store.database import Database
from gateway.store.transaction import Transaction
from gateway.targets import State, Target
from gateway.tasks import failure_of, on_the_beat, regardless

log = structlog.get_logger()


class Breaker:
    def __init__(self, target: Target, database: Database, lease: Lease) -> None:
        self._target, self._database, self._lease = target, database, lease
        self._failures = 0
        self.closed = False
        self.probe_at = 0.0

    async def probe(self, also: Callable[[], Awaitable[None]] | None = None) -> bool:
        """Ask the target, record the answer, and set the time of the next probe. `also` must succeed too."""
        interval = self._target.config.probe_interval
        try:
            await self._target.adapter.probe()
            if also:
                await also()
        except StoreUnavailable:
            raise
        except Exception as error:
            await self.trip(failure_of(error))
            return False
        if not self.closed:
            await self._record("up")
        self.closed, self._failures = True, 0
        self.probe_at = time.monotonic() + on_the_beat(2 * interval)
        return True

    async def trip(self, failure: Failure) -> None:
        # Whatever stops the whole target is mended there or in the config, so no person has failed by it.
        failure = failure if failure.passing else replace(failure, code=Code.UPSTREAM_ERROR)
        self.closed = False
        self._failures += 1
        pause = max(
            backoff(self._failures, self._target.config.probe_interval), self._target.link.bulk.login.closed_for
        )
        self.probe_at = time.monotonic() + pause
        standing = self._target.standing
        if (standing.state, standing.last_error) != ("down", failure.to_json()) or pause > standing.retry_every:
            await self._record("down", failure, max(pause, self._target.config.probe_interval))

    async def _record(self, state: State, failure: Failure | None = None, retry_every: float = 0) -> None:
        target, now = self._target, time.time()
        changes: dict[str, object] = {"state": state, "retry_every": retry_every}
        if failure:
            changes |= {"last_error": failure.to_json(), "last_error_at": now}

        async def job(transaction: Transaction) -> None:
            await self._lease.verify(transaction.connection)
            if (await target.record(transaction, **changes)).state != state:
                await target.record(transaction, since=now)
                data = {"error": failure.to_json()} if failure else {}
                transaction.events.append(Event("target.down" if failure else "target.up", target.name, data=data))

        await regardless(self._database.write(job))
        if failure:
            log.warning("target is down", target=target.name, code=failure.code, cause=failure.message)
        else:
            log.info("target is up", target=target.name)
