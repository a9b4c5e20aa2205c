"""The configured targets and webhooks, and the background work that each needs."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gateway import tasks
from gateway.cluster.duties import Duty, Lease
from gateway.config import Config
from gateway.delivery import devices
from gateway.delivery.waiting import Waiters
from gateway.delivery.warden import Warden
from gateway.delivery.worker import Hooks, Worker
from gateway.events import webhooks
from gateway.events.listener import Listener
from gateway.metrics import Metrics
from gateway.port.tls import client_context
from gateway.proof.checker import Checker
from gateway.reconcile import restores
from gateway.reconcile.late_writes import Lookout
from gateway.reconcile.reconciler import Reconciler
from gateway.reconcile.rules import Tidier
from gateway.reconcile.schedule import Schedule
from gateway.store import grants
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target

_RECONCILIATIONS_AT_ONCE = 2
# Seconds that a batch under way gets when the process stops. A reload or a handover lets it run to its timeout.
_GRACE_AT_STOP = 5.0


class Supervisor:
    def __init__(self, store: Store, metrics: Metrics, config: Callable[[], Config]) -> None:
        self._store, self._database, self._metrics, self._config = store, store.database, metrics, config
        # Changed in place by a reload, so whoever holds it sees the present targets.
        self.targets: dict[str, Target] = {}
        self.waiters = Waiters(self.targets)
        self.reconciler = Reconciler(store, self.targets, metrics, self.waiters, config)
        # By name, each with the thing that it serves.
        self._duties: dict[str, tuple[object, Duty]] = {}
        self._retiring: set[asyncio.Task[None]] = set()
        self._missed_notices = asyncio.Event()
        self._reconciliation_turn = asyncio.Semaphore(_RECONCILIATIONS_AT_ONCE)
        self._stopping = False

    @contextmanager
    def following_notices(self) -> Iterator[None]:
        notices = self._database.notices
        with (
            notices.subscribed(self._standing_changed, Topic.TARGET),
            notices.subscribed(self.waiters.answered, Topic.ANSWERED),
            notices.subscribed(self._allow_login, Topic.RETRY),
            notices.subscribed(lambda _: self._missed_notices.set(), Topic.MISSED),
        ):
            yield

    async def apply(self, config: Config) -> dict[str, Duty]:
        """Take on a config's targets and webhooks, all or none, and return the duties. What is unchanged runs on."""
        kept = {name: target for name, target in self.targets.items() if config.targets.get(name) == target.config}
        added = {
            n: Target(n, settings, config.site, self._metrics)
            for n, settings in config.targets.items()
            if n not in kept
        }
        for webhook in config.webhooks.values():
            client_context(webhook.tls)
        await self._database.write(partial(self._admit, config, added))
        for name in self.targets.keys() - kept.keys():
            self._retire(self.targets[name])
        self.targets.clear()
        self.targets.update((name, kept.get(name) or added[name]) for name in config.targets)
        self.waiters.stir()
        wanted: dict[str, tuple[object, Duty]] = {}
        for name, target in self.targets.items():
            self._metrics.add_target(name)
            wanted[f"target:{name}"] = target, partial(self._serve, target)
        for name, webhook in config.webhooks.items():
            sender = webhooks.WebhookSender(name, webhook, config.site, self._database, self._metrics)
            wanted[f"webhook:{name}"] = webhook, sender.run
        self._duties = wanted | {n: duty for n, duty in self._duties.items() if n in wanted and wanted[n][0] == duty[0]}
        return {name: duty for name, (_, duty) in self._duties.items()}

    async def catch_up(self) -> None:
        """Wait until notices may have been lost, then read what they would have said."""
        await tasks.wait_for(self._missed_notices, None)
        self.waiters.release()
        try:
            async with self._database.reading() as connection:
                for target in list(self.targets.values()):
                    await target.load(connection)
        except Exception:
            self._missed_notices.set()
            raise
        self._database.notices.publish(Topic.QUEUED)

    def hurry(self) -> None:
        """The process is stopping."""
        self._stopping = True
        self.waiters.close()

    async def close(self) -> None:
        await tasks.cancel(*self._retiring)
        await asyncio.gather(*(target.close() for target in self.targets.values()))

    async def _admit(self, config: Config, added: dict[str, Target], transaction: Transaction) -> None:
        for name in config.webhooks:
            await webhooks.enrol(transaction, name)
        await grants.retag(transaction, {t.name: t.config.tags if t.adapter.people else () for t in added.values()})
        for target in added.values():
            await target.load(transaction.connection)
            await restores.hold_if_restored(transaction, target)
            # On PostgreSQL another node may be serving it. Alone, we know that nobody has looked since.
            if self._database.is_sqlite:
                target.standing.update({"state": "unknown", "listening": False})

    async def _serve(self, target: Target, lease: Lease) -> None:
        bulk = target.link.bulk
        unfenced, bulk.before_write = bulk.before_write, lease.check
        try:
            await self._run_jobs(target, lease)
        finally:  # A caller may have any node reconcile the target, also one that has lost it.
            bulk.before_write = unfenced

    async def _run_jobs(self, target: Target, lease: Lease) -> None:
        def grace() -> float:
            return _GRACE_AT_STOP if self._stopping else target.config.timeout

        schedule = Schedule(target, self.reconciler, self._config, self._reconciliation_turn)
        checker = Checker(target, self._store, self.targets)

        async def on_probe() -> None:
            await devices.admit(target, self.targets, self._database)
            await self.reconciler.survey(target)

        def on_contact() -> None:
            schedule.on_contact()
            checker.on_contact()

        worker = Worker(
            target, self._store, self._metrics, lease, Hooks(on_probe, on_contact, checker.ask_again), grace
        )
        async with asyncio.TaskGroup() as jobs:
            jobs.create_task(worker.run())
            if target.adapter.people:
                for job in (schedule, checker, Lookout(target, target.adapter.people, self._store)):
                    jobs.create_task(job.run())
            if target.adapter.rules:
                jobs.create_task(Tidier(target, self._database).run())
            if target.adapter.blocking:
                jobs.create_task(Warden(target, target.adapter.blocking, self._database, lease).run())
            if target.adapter.events:
                jobs.create_task(
                    Listener(target, target.adapter.events, self._store, lease, worker.probe_now, self._metrics).run()
                )

    def _retire(self, target: Target) -> None:
        async def close_when_idle() -> None:
            try:
                await asyncio.sleep(10 * target.config.timeout)  # Callers' operations may still be using it.
            finally:
                await target.close()

        task = tasks.spawn(close_when_idle())
        self._retiring.add(task)
        task.add_done_callback(self._retiring.discard)

    def _standing_changed(self, notice: Any) -> None:
        name, changes = notice
        if target := self.targets.get(name):
            target.standing.update(changes)
            if "device" in changes:
                target.link.doubt_identity()
            self.waiters.stir()

    def _allow_login(self, name: str) -> None:
        if name in self.targets:
            self.targets[name].link.allow_login()
