"""A running gateway: its parts, wired together, and their background jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import structlog

from gateway import tasks
from gateway.cluster.duties import Duties, Duty, Lease, Locks
from gateway.config import Config
from gateway.delivery.groups import GroupService
from gateway.delivery.people import PeopleService
from gateway.delivery.waiting import Waiters
from gateway.delivery.worker import GRACE, Worker
from gateway.direct.doors import DoorService
from gateway.direct.operations import OperationService
from gateway.events import webhooks
from gateway.events.audit import Audit
from gateway.events.listener import Listener
from gateway.metrics import Metrics
from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.port.tls import client_context
from gateway.reconcile.reconciler import Reconciler
from gateway.reconcile.schedule import Schedule
from gateway.store import event_log, ledger, replays
from gateway.store.database import Database, Transaction
from gateway.store.notices import Topic
from gateway.store.store import Store, open_store
from gateway.targets import Target

log = structlog.get_logger()
_NEED_RESTART = ("site", "listen", "database", "secret_key", "tls", "log_level")
_RECONCILIATIONS_AT_ONCE = 2
_LONGEST_PRUNE_PAUSE = 600.0


def _locks_for(database: Database) -> Locks:
    if database.is_sqlite:
        return Locks(database.node)
    from gateway.cluster.postgresql import PostgresqlLocks  # asyncpg is optional

    return PostgresqlLocks(database)


class Gateway:
    def __init__(self, config: Config, store: Store) -> None:
        self.config, self.store, self.database = config, store, store.database
        self.metrics = Metrics()
        self.targets: dict[str, Target] = {}
        self.locks = _locks_for(store.database)
        self.waiters = Waiters(self.targets)
        self.people = PeopleService(store, self.targets, self.waiters)
        self.groups = GroupService(store, self.targets, self.waiters)
        self.operations = OperationService(self.targets, self.metrics)
        self.doors = DoorService(self.targets)
        self.audit = Audit(store.database)
        self.reconciler = Reconciler(store, self.metrics, self.waiters, lambda: self.config)
        self._duties = Duties(self.locks)
        self._assigned: dict[str, tuple[object, Duty]] = {}
        self._retiring: set[asyncio.Task[None]] = set()
        self._missed_notices = asyncio.Event()
        self._reconciliation_turn = asyncio.Semaphore(_RECONCILIATIONS_AT_ONCE)
        self._reloading = asyncio.Lock()

    @classmethod
    @asynccontextmanager
    async def running(cls, config: Config) -> AsyncIterator["Gateway"]:
        """Raises `CannotStart`."""
        previous = config.previous_secret_key.get_secret_value() if config.previous_secret_key else None
        async with open_store(
            config.database_url, config.site, config.secret_key.get_secret_value(), previous
        ) as store:
            gateway = cls(config, store)
            notices = store.database.notices
            with (
                notices.subscribed(gateway._standing_changed, Topic.TARGET),
                notices.subscribed(gateway.waiters.answered, Topic.ANSWERED),
                notices.subscribed(gateway._allow_login, Topic.RETRY),
                notices.subscribed(lambda _: gateway._missed_notices.set(), Topic.MISSED),
            ):
                await gateway.apply(config)
                await gateway.locks.balance((), ())  # Other nodes' notices must arrive from the first request on.
                steps = (gateway._duties.step, gateway.groups.resume, gateway._prune, gateway._catch_up)
                jobs = [tasks.spawn(tasks.forever(step, step.__qualname__)) for step in steps]
                try:
                    yield gateway
                finally:
                    await gateway._stop(jobs)

    async def apply(self, config: Config) -> None:
        """Take on a config, whole or not at all. Unchanged targets and webhooks run on. Raises `CannotStart`."""
        if fixed := [name for name in _NEED_RESTART if getattr(config, name) != getattr(self.config, name)]:
            raise CannotStart(f"a change of {' and '.join(fixed)} needs a restart")
        async with self._reloading:
            kept = {name: t for name, t in self.targets.items() if config.targets.get(name) == t.config}
            targets = {
                name: kept.get(name) or Target(name, settings, config.site, self.metrics)
                for name, settings in config.targets.items()
            }
            for webhook in config.webhooks.values():
                client_context(webhook.tls)
            try:
                totals = await self.database.write(partial(self._admit, config, targets))
            except StoreUnavailable as error:
                raise CannotStart(f"the store is unavailable: {error}") from None
            for name in self.targets.keys() - kept.keys():
                self._retire(self.targets[name])
            self.config = config
            self.targets.clear()
            self.targets.update(targets)
            self._assign_duties()
        for name in targets:
            self.metrics.add_target(name)
        self.waiters.stir()
        for name in totals.keys() - targets.keys():
            log.error(
                "A TARGET THAT STILL HOLDS PEOPLE IS NOT IN THE CONFIG: no revocation reaches it. Put it back, or "
                f"once it is out of service, forget it with DELETE /v1/targets/{name}",
                target=name,
                people=sum(totals[name].values()),
            )

    async def _admit(
        self, config: Config, targets: dict[str, Target], transaction: Transaction
    ) -> dict[str, dict[str, int]]:
        for name in config.webhooks:
            await webhooks.enrol(transaction, name)
        for name, target in targets.items():
            if target is not self.targets.get(name):
                await target.load(transaction.connection)
                if (
                    self.database.is_sqlite or name in self.targets
                ):  # What is stored is from before, and no node's view.
                    target.standing.state, target.standing.listening = "unknown", False
        return await ledger.totals(transaction.connection)

    def _assign_duties(self) -> None:
        wanted: dict[str, tuple[object, Duty]] = {
            f"target:{name}": (target, partial(self._serve_target, target)) for name, target in self.targets.items()
        }
        for name, webhook in self.config.webhooks.items():
            sender = webhooks.WebhookSender(name, webhook, self.config.site, self.database, self.metrics)
            wanted[f"webhook:{name}"] = webhook, sender.run
        for name, (settings, _) in wanted.items():
            if name in self._assigned and self._assigned[name][0] == settings:
                wanted[name] = self._assigned[name]
        self._assigned = wanted
        self._duties.assign({name: duty for name, (_, duty) in wanted.items()})

    async def _serve_target(self, target: Target, lease: Lease) -> None:
        schedule = Schedule(target, self.reconciler, lambda: self.config, self._reconciliation_turn)
        worker = Worker(target, self.store, self.metrics, lease, schedule.on_contact)
        async with asyncio.TaskGroup() as jobs:
            jobs.create_task(worker.run())
            if target.adapter.people:
                jobs.create_task(schedule.run())
            if target.adapter.events:
                jobs.create_task(Listener(target, target.adapter.events, self.database, lease, worker.probe_now).run())

    def _retire(self, target: Target) -> None:
        async def close_when_idle() -> None:
            try:
                await asyncio.sleep(GRACE + 10 * target.config.timeout)
            finally:
                await target.link.close()

        task = tasks.spawn(close_when_idle())
        self._retiring.add(task)
        task.add_done_callback(self._retiring.discard)

    def _standing_changed(self, notice: Any) -> None:
        name, changes = notice
        if target := self.targets.get(name):
            vars(target.standing).update(changes)
            self.waiters.stir()

    def _allow_login(self, name: str) -> None:
        if name in self.targets:
            self.targets[name].link.allow_login()

    async def _catch_up(self) -> None:
        await self._missed_notices.wait()
        async with self.database.reading() as connection:
            for target in list(self.targets.values()):
                await target.load(connection)
        self._missed_notices.clear()

    async def _prune(self) -> None:
        retention = self.config.events.retention_days * 86400
        before = time.time() - retention
        await self.database.write(lambda transaction: replays.prune(transaction.connection), background=True)
        while await self.database.write(lambda t: event_log.prune(t.connection, before), background=True):
            pass
        await asyncio.sleep(min(max(retention / 2, 0.2), _LONGEST_PRUNE_PAUSE))

    async def _stop(self, jobs: list[asyncio.Task[Any]]) -> None:
        self.waiters.close()
        await self._duties.finish()
        await tasks.cancel(*jobs, *self._retiring)
        await self.audit.close()
        await self.locks.close()
        await asyncio.gather(*(target.link.close() for target in self.targets.values()))
