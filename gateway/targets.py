"""A configured target: its link, its adapter, and what is known of it."""

import hashlib
import time
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import adapter_class
from gateway.metrics import Metrics
from gateway.model.errors import Code, Failure
from gateway.port import Link, TargetConfig
from gateway.port.tls import client_context
from gateway.store import state
from gateway.store.database import Transaction
from gateway.store.notices import Topic

State = Literal["up", "down", "unknown"]
_PAUSED = Failure(Code.PAUSED, "deliveries to this target are paused")
# Keys that change how a target is reached, and not what it should hold.
_TRANSPORT = {*TargetConfig.model_fields} - {"url", "vendor"}


@dataclass
class Standing:
    """What all nodes know about a target. Stored as one fact."""

    state: State = "unknown"
    since: float | None = None
    last_error: Any = None
    last_error_at: float | None = None
    # Seconds between probes while it is down.
    retry_every: float = 0
    # None: as the config says.
    paused: bool | None = None
    listening: bool = False
    listening_error: Any = None
    # Whether the target may hold records of ours that the store does not know. None: not looked yet.
    unknown_records: bool | None = None
    # The last reconciliation: when, in which epoch, where it ended, and what it left open.
    reconciled: dict[str, Any] = field(default_factory=dict)

    def update(self, changes: dict[str, Any]) -> None:
        vars(self).update(changes)


class Target:
    def __init__(self, name: str, config: TargetConfig, site: str, metrics: Metrics | None = None) -> None:
        self.name, self.config, self.site = name, config, site
        self.standing = Standing()
        self._metrics = metrics
        if config.tls.ca_file:
            client_context(config.tls)  # A useless file is a config error, to be heard of now.
        self.link = Link(config, self._observe)
        self.adapter = adapter_class(config.vendor)(config, self.link, site)
        mapping = config.model_dump_json(exclude=_TRANSPORT)
        self._mapping_digest = hashlib.sha256(mapping.encode()).hexdigest()[:12]

    @property
    def paused(self) -> bool:
        return self.config.paused if self.standing.paused is None else self.standing.paused

    @property
    def epoch(self) -> str:
        """Changes when earlier confirmations can no longer be trusted: a reset, or another address or mapping."""
        return f"{self._mapping_digest}:{self.adapter.epoch or ''}"

    @property
    def obstacle(self) -> Failure | None:
        """Why nothing can be delivered at present."""
        if self.paused:
            return _PAUSED
        return Failure.from_json(self.standing.last_error) if self.standing.state == "down" else None

    @property
    def next_probe_at(self) -> float:
        return time.time() + self.standing.retry_every

    async def load(self, connection: AsyncConnection) -> None:
        self.standing = await stored_standing(connection, self.name)

    async def record(self, transaction: Transaction, **changes: Any) -> Standing:
        """Change the standing for all nodes. Returns what was stored before."""
        before = await stored_standing(transaction.connection, self.name)
        await state.STANDINGS[self.name].put(transaction.connection, vars(before) | changes)
        transaction.notify(Topic.TARGET, (self.name, changes))
        return before

    def _observe(self, answered: bool, seconds: float) -> None:
        if self._metrics:
            self._metrics.upstream_duration.labels(self.config.vendor).observe(seconds)
            if not answered:
                self._metrics.upstream_unanswered.labels(self.name).inc()


async def stored_standing(connection: AsyncConnection, name: str) -> Standing:
    return Standing(**(await state.STANDINGS[name].get(connection) or {}))
