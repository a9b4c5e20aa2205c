"""A configured target: its link, its adapter, and what is known of it."""

import asyncio
import hashlib
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import adapter_class
from gateway.metrics import Metrics
from gateway.model.errors import Code, Failure, TargetError, Unanswered
from gateway.port import Adapter, Channel, Link, TargetConfig
from gateway.port.tls import client_context
from gateway.store import state
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction

State = Literal["up", "down", "unknown"]
UNCONFIGURED = Failure(Code.UNREACHABLE, "this target is no longer in the config")
_TIME_TO_LOG_OUT = 1.0
_PAUSED = Failure(Code.PAUSED, "deliveries to this target are paused")
# Keys that change how a target is reached, and not what it should hold.
_TRANSPORT = {*TargetConfig.model_fields} - {"url", "vendor"}


@dataclass
class Standing:
    """What all nodes know about a target. Stored as one value, in `state.STANDINGS`."""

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
    # Why the last reconciliation could not be finished.
    reconcile_error: Any = None
    # When a reconciliation is due, whatever the schedule says.
    reconcile_by: float | None = None
    # An unanswered create may leave a twin until then, so a reconciliation that starts earlier is not enough.
    twins_until: float | None = None
    # Since when it may have rules of ours that no group needs.
    untidy_since: float | None = None
    # The time of a restore of the store, until an operator has confirmed this target; then in `confirmed_restore`.
    restored_at: float | None = None
    confirmed_restore: float | None = None
    # Where it was reached, and which device answered.
    address: str | None = None
    device: str | None = None
    # Seconds by which its clock is ahead.
    clock_skew: float | None = None
    # It has been asked about each revocation up to this serial, in this epoch.
    checked_through: int = 0
    checked_epoch: str | None = None
    # The latest such questions, each as the serial before its first, its last serial, and its time.
    checked_at: list[list[float]] = field(default_factory=list)
    # The keys of those among them about which it could not answer.
    unchecked: list[str] = field(default_factory=list)
    check_error: Any = None
    # The latest serial at the time of that error. Whoever waits for it need wait no longer.
    asked_in_vain: int = 0

    def update(self, changes: dict[str, Any]) -> None:
        vars(self).update(changes)


class Target:
    def __init__(self, name: str, config: TargetConfig, site: str, metrics: Metrics | None = None) -> None:
        self.name, self.config, self.site = name, config, site
        self.address, self.standing = config.address, Standing()
        self._metrics = metrics
        if config.tls.ca_file:
            client_context(config.tls)  # A useless file is a config error, to be heard of now.
        self.link = Link(config, self._observe)
        self.adapter = adapter_class(config.vendor)(config, self.link, site)
        if type(self.adapter).identify is not Adapter.identify:
            self.link.check_device = self._check_device
        # The device that was last identified at the address, be it the right one or not.
        self.answering: str | None = None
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
    def wrong_device(self) -> Failure | None:
        failure = Failure.from_json(self.standing.last_error) if self.standing.state == "down" else None
        return failure if failure and failure.code is Code.WRONG_DEVICE else None

    @property
    def checked_through(self) -> int:
        """What one device has said is no proof about another."""
        return 0 if self.wrong_device else self.standing.checked_through

    @property
    def next_probe_at(self) -> float:
        return time.time() + self.standing.retry_every

    @property
    def keeps_expired_days(self) -> float | None:
        return self.adapter.capabilities.keeps_expired_days

    async def clock_skew(self) -> float | None:
        skew = await self.adapter.clock_skew()
        return self.link.clock_skew if skew is None else skew

    async def identify(self, channel: Channel) -> str | None:
        """Raises `TargetError`."""
        try:
            serial = await self.adapter.identify(channel)
        except Unanswered as error:  # The write that waits for this has not left.
            raise error.as_harmless() from None
        self.answering = serial and f"{self.config.vendor} {serial}"
        return self.answering

    async def _check_device(self, channel: Channel) -> None:
        device, standing = await self.identify(channel), self.standing
        if device not in (None, standing.device):
            # Before the first probe there is nothing to compare with, and that must not keep a door shut.
            refused = standing.address and self.wrong_device
            if standing.device or refused or channel is self.link.bulk:
                raise TargetError(Code.WRONG_DEVICE, f"the device {device} answers, which is not known as {self.name}")

    async def close(self) -> None:
        with suppress(TargetError, TimeoutError):
            async with asyncio.timeout(_TIME_TO_LOG_OUT):
                await self.adapter.close()
        await self.link.close()

    async def load(self, connection: AsyncConnection) -> None:
        while True:
            before, stored = replace(self.standing), await stored_standing(connection, self.name)
            if self.standing == before:  # Otherwise a notice has come meanwhile, and may be newer.
                self.standing = stored
                return

    async def record(self, transaction: Transaction, **changes: Any) -> Standing:
        return await change_standing(transaction, self.name, **changes)

    async def expect_twins(self, transaction: Transaction, until: float) -> None:
        earlier = (await stored_standing(transaction.connection, self.name)).twins_until
        await self.record(transaction, twins_until=max(until, earlier or 0))

    def _observe(self, answered: bool, seconds: float) -> None:
        if self._metrics:
            self._metrics.upstream_duration_of(self.config.vendor).observe(seconds)
            if not answered:
                self._metrics.upstream_unanswered.labels(self.name).inc()


async def stored_standing(connection: AsyncConnection, name: str) -> Standing:
    return Standing(**(await state.STANDINGS[name].get(connection) or {}))


async def change_standing(transaction: Transaction, name: str, **changes: Any) -> Standing:
    """For all nodes. Returns what was stored before."""
    transaction.require_write_lock()
    before = await stored_standing(transaction.connection, name)
    await state.STANDINGS[name].put(transaction.connection, vars(before) | changes)
    transaction.notify(Topic.TARGET, (name, changes))
    return before


def matched_by_ending(targets: Iterable[Target]) -> set[str]:
    """The card formats that some target tells apart only by their last digits."""
    return {kind for target in targets for kind in target.adapter.capabilities.cards_matched_by_ending}
