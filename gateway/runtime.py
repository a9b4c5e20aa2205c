"""A running gateway: its parts, wired together."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from gateway import tasks
from gateway.cluster.duties import Duties, Locks
from gateway.config import Config
from gateway.events.audit import Audit
from gateway.metrics import Metrics
from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.proof import verdicts
from gateway.services.access_map import AccessService
from gateway.services.arrivals import Arrivals
from gateway.services.credentials import CredentialService
from gateway.services.doors import DoorService
from gateway.services.events import EventService
from gateway.services.groups import GroupService
from gateway.services.lockdowns import LockdownService
from gateway.services.operations import OperationService
from gateway.services.people import PeopleService
from gateway.services.pins import PinService
from gateway.services.provisioning.groups import ProvidedGroupService
from gateway.services.provisioning.users import UserService
from gateway.services.reports import Reports
from gateway.services.targets import TargetService
from gateway.services.timers import Timers
from gateway.services.visitors import VisitorService
from gateway.services.webhooks import WebhookService
from gateway.store import deliveries, erasure, event_log, replays
from gateway.store.database import Database
from gateway.store.store import Store, open_store
from gateway.supervisor import Supervisor

log = structlog.get_logger()
_NEED_RESTART = ("site", "listen", "database", "secret_key", "tls", "log_level")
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
        self._supervisor = supervisor = Supervisor(store, self.metrics, lambda: self.config)
        self.targets, self.waiters, self.reconciler = supervisor.targets, supervisor.waiters, supervisor.reconciler
        self.people = PeopleService(store, self.targets, self.waiters, lambda: self.config)
        self.pins = PinService(store, self.targets, self.people, lambda: self.config)
        self.credentials = CredentialService(store, self.targets, self.people)
        self.administration = TargetService(store, self.targets, self.reconciler)
        self.groups = GroupService(store, self.targets, self.waiters)
        self.provided_users = UserService(store, self.people, lambda: self.config)
        self.provided_groups = ProvidedGroupService(store, self.targets, self.people, self.groups)
        self.audit = Audit(store.database)
        self.operations = OperationService(self.targets, self.audit, self.metrics)
        self.visitors = VisitorService(store, self.people, self.pins, lambda: self.config)
        self.lockdowns = LockdownService(store.database, self.targets)
        self.doors = DoorService(self.targets, self.audit, self.metrics, lambda: self.config, self.lockdowns.covering)
        self.access = AccessService(store, self.targets, self.people, self.doors)
        self.events = EventService(store, self.audit, self.doors, lambda: self.config)
        self.webhooks = WebhookService(store.database, lambda: self.config)
        # Why this node refused the last reload, if it did.
        self.config_error: str | None = None
        self.locks = _locks_for(store.database)
        self._duties = Duties(self.locks)

    @classmethod
    @asynccontextmanager
    async def running(cls, config: Config, *, restored: bool = False) -> AsyncIterator["Gateway"]:
        """Raises `CannotStart`."""
        async with open_store(config.database_url, config.site, *config.secret_keys, restored=restored) as store:
            gateway = cls(config, store)
            with gateway._supervisor.following_notices():
                await gateway.apply(config)
                await gateway.locks.balance((), ())  # Other nodes' notices must arrive from the first request on.
                await gateway.lockdowns.refresh()
                steps = [gateway._duties.step, gateway.groups.resume, gateway._prune, gateway._supervisor.catch_up]
                steps += [gateway.visitors.clear_away]
                jobs: list[asyncio.Task[None]] = [tasks.spawn(tasks.forever(step, step.__qualname__)) for step in steps]
                jobs += [tasks.spawn(Timers(store, gateway.targets).run())]
                jobs += [tasks.spawn(Arrivals(store, Reports(store, gateway.targets)).run())]
                jobs += [tasks.spawn(gateway.lockdowns.follow())]
                jobs += [tasks.spawn(verdicts.follow(store.database, gateway.targets))]
                try:
                    yield gateway
                finally:
                    gateway._supervisor.hurry()
                    await gateway._duties.finish()
                    await tasks.cancel(*jobs)
                    await gateway.audit.close()
                    await gateway.locks.close()
                    await gateway._supervisor.close()

    async def apply(self, config: Config) -> None:
        """Take on a config, whole or not at all. Raises `CannotStart`."""
        if fixed := [name for name in _NEED_RESTART if getattr(config, name) != getattr(self.config, name)]:
            raise CannotStart(f"a change of {' and '.join(fixed)} needs a restart")
        try:
            async with self.database.reading() as connection:
                totals = await deliveries.totals(connection)
            self._duties.assign(await self._supervisor.apply(config))
        except StoreUnavailable as error:
            raise CannotStart(f"the store is unavailable: {error}") from None
        self.config = config
        self.groups.look_again()
        for name in totals.keys() - config.targets.keys():
            log.error(
                "A TARGET THAT STILL HOLDS PEOPLE IS NOT IN THE CONFIG: no revocation reaches it. Put it back, "
                f"give its new name with `access-gateway rename {name} NEW`, or "
                f"once it is out of service, forget it with DELETE /v1/targets/{name}",
                target=name,
                people=sum(totals[name].values()),
            )

    async def _prune(self) -> None:
        retention = self.config.events.retention_days * 86400
        before = time.time() - retention
        await self.database.write(lambda transaction: replays.prune(transaction.connection), background=True)
        while await self.database.write(lambda t: event_log.prune(t.connection, before), background=True):
            pass
        while await self.database.write(lambda t: erasure.erase_expired(t.connection, before), background=True):
            pass
        await asyncio.sleep(min(max(retention / 2, 0.2), _LONGEST_PRUNE_PAUSE))
