"""One run of reconciliation: compare, hold back what is in doubt, mend the rest, and remember the outcome."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import aclosing, suppress
from functools import partial

import structlog
from typing_extensions import TypedDict

from gateway import tasks
from gateway.config import Config
from gateway.delivery import devices
from gateway.delivery.waiting import Waiters
from gateway.metrics import Metrics
from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection, StoreUnavailable, TargetError
from gateway.model.events import Event
from gateway.port import People, cut
from gateway.proof.looking import look
from gateway.reconcile import blocks, restores, rules
from gateway.reconcile.drift import Comparison
from gateway.reconcile.findings import FOREIGN, Difference, Kind, Survey
from gateway.reconcile.repairs import queue_repairs, still_current
from gateway.reconcile.restores import Restore
from gateway.store import deliveries, queue, sightings, strays
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target
from gateway.tasks import failure_of

log = structlog.get_logger()
MOST_LISTED = 10_000
_PER_COMMIT = 200
_ASKED_AT_ONCE = 1000
_STORE_MAY_BE_OLD = (
    "This store was restored, so a repair could undo a revocation that it has forgotten. "
    "Look at a dry run, then reconcile by hand."
)


class Brake(TypedDict):
    removals: int
    message: str


class ReconcileReport(TypedDict):
    target: str
    dry_run: bool
    # Records looked at.
    checked: int
    counts: dict[str, int]
    differences: list[Difference]
    # Failed deliveries that were, or would be, queued again; those people were not compared.
    retried: int
    # Deliveries that the target has yet to confirm; those people were not compared.
    pending: int
    failed: int
    # Revoked credentials in others' records, which are only reported. They may lie beyond the listed differences.
    revoked_elsewhere: int
    # The target has yet to confirm that it has taken some access away. Never set by a dry run.
    revocation_pending: bool
    # Set if repairs were held back.
    brake: Brake | None
    # Set if the store had been restored, and this target not confirmed since.
    restore: Restore | None


def people_of(target: Target) -> People:
    if target.adapter.people is None:
        raise Rejection(422, "unsupported", f"{target.name} is set up for operations only")
    return target.adapter.people


class Reconciler:
    def __init__(
        self,
        store: Store,
        targets: Mapping[str, Target],
        metrics: Metrics,
        waiters: Waiters,
        config: Callable[[], Config],
    ) -> None:
        self._targets = targets
        self._store, self._metrics, self._waiters, self._config = store, metrics, waiters, config
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def run(
        self,
        target: Target,
        *,
        dry_run: bool = False,
        confirmed_removals: int = 0,
        cursor: str | None = None,
        wait: float = 0,
        actor: str | None = None,
    ) -> ReconcileReport:
        """Raises `TargetError` if the target cannot be read, and then queues no repair of a record."""
        async with self._turns[target.name]:
            started, (survey, epoch) = time.time(), await self._compare(target, cursor, dry_run)
            brake = await self._brake(target, survey, confirmed_removals)
            restore = await self._judge_restore(target, survey, actor, dry_run)
            retried = (await self._totals(target)).get("failed", 0)
            if not dry_run:
                held = _held_back(target, survey, brake)
                retried = await self._mend(target, survey, held, actor, wait)
                await self._remember(target, survey, (epoch, started), held, actor)
        if restore and not (restore["confirmed"] or dry_run or brake):
            brake = {"removals": 0, "message": restore["message"]}
        totals = await self._totals(target)
        counts = Counter(str(drift.difference["kind"]) for drift in survey.drift)
        log.info("reconciled", target=target.name, dry_run=dry_run, checked=survey.checked, **counts)
        return {
            "target": target.name,
            "dry_run": dry_run,
            "checked": survey.checked,
            "counts": dict.fromkeys(("missing", "edited", "stray", "foreign_card"), 0) | counts,
            "differences": [drift.difference for drift in survey.drift[:MOST_LISTED]],
            "retried": retried,
            "pending": totals.get("pending", 0),
            "failed": totals.get("failed", 0),
            "revoked_elsewhere": sum(drift.difference.get("revoked", False) for drift in survey.drift),
            "revocation_pending": not dry_run
            and (any(d.lets_in_too_much for d in survey.of_kind("rule")) or await self._is_revoking(target)),
            "brake": brake,
            "restore": restore,
        }

    async def survey(self, target: Target) -> None:
        """Learn, once, whether the target holds records of this site from before this store knew it."""
        if target.standing.unknown_records is not None or target.adapter.people is None:
            return
        found = False
        async with aclosing(target.adapter.people.scan(ours_only=True)) as pages:
            async for page in pages:
                if found := any(record.ours for record in page.records):
                    break
        # With nothing of ours there, there is nothing to reconcile yet.
        reconciled = {} if found else {"epoch": target.epoch, "at": time.time()}
        await self._store.database.write(lambda t: target.record(t, unknown_records=found, reconciled=reconciled))

    async def _totals(self, target: Target) -> dict[str, int]:
        async with self._store.database.reading() as connection:
            return (await deliveries.totals(connection)).get(target.name, {})

    async def _is_revoking(self, target: Target) -> bool:
        async with self._store.database.reading() as connection:
            return target.name in await deliveries.oldest_revocations(connection)

    async def _brake(self, target: Target, survey: Survey, confirmed: int) -> Brake | None:
        removals = len(survey.of_kind("stray"))
        if removals <= confirmed:
            return None
        rules = self._config().reconcile
        total = removals + (await self._totals(target)).get("applied", 0)
        if target.standing.unknown_records is not False:
            reason = "and this store is new or was restored, so it may have forgotten them"
        elif removals - survey.twins > max(rules.always_remove_up_to, rules.max_removal_share * total):
            reason = f"which is more than max_removal_share ({rules.max_removal_share:.0%})"
        else:
            return None
        message = (
            f"{removals} of this site's {total} records on {target.name} belong to nobody in the store, {reason}. "
            f"None was removed. If they should go, reconcile with confirm_removals={removals}."
        )
        return {"removals": removals, "message": message}

    async def _compare(self, target: Target, cursor: str | None, dry_run: bool) -> tuple[Survey, str]:
        people = people_of(target)
        try:
            await target.adapter.probe()
            await devices.admit(target, self._targets, self._store.database)
            epoch = target.epoch
            # A batch that was confirmed in the epoch before would still look pending, and so be passed over.
            await self._store.database.await_commits(target.name)
            faults = await rules.review(target, self._store.database, mend=not dry_run)
            faults += await blocks.review(target, self._store.database, mend=not dry_run)
            survey = await Comparison(target, people, self._store).run(cursor)
            survey.drift += faults
            return survey, epoch
        except (StoreUnavailable, Rejection):
            raise
        except Exception as error:
            failure = failure_of(error)
            if not dry_run and failure.to_json() != target.standing.reconcile_error:
                owed = {"reconcile_error": failure.to_json(), "reconcile_by": time.time()}
                await self._store.database.write(lambda transaction: target.record(transaction, **owed))
            raise TargetError(failure.code, failure.message, failure.field, failure.vendor_code) from None

    async def _judge_restore(self, target: Target, survey: Survey, actor: str | None, dry_run: bool) -> Restore | None:
        if not (target.standing.restored_at and actor):
            return None
        if dry_run:
            return await self._store.database.write(lambda t: restores.preview(t, target, survey))
        holding = [name for name, other in self._targets.items() if other.adapter.people]
        return await self._store.database.write(lambda t: restores.confirm(t, target, survey, actor, holding))

    async def _mend(
        self, target: Target, survey: Survey, held: Collection[Kind], actor: str | None, wait: float
    ) -> int:
        """Returns the number of failed deliveries that were queued again."""
        database, deadline = self._store.database, time.monotonic() + wait
        async with database.reading() as connection:
            found = await still_current(
                connection, target.name, [d for d in survey.drift if d.difference["kind"] not in held]
            )
            keys = survey.keys | await sightings.keys_on(connection, target.name)
        retried = await queue.retry_failed(database, target.name, None)
        # Before the repairs, so that a credential that came back is logged as live. It must not hold them up.
        for some_keys in cut(keys, _ASKED_AT_ONCE):
            with suppress(TargetError):
                await look(target, self._store, some_keys, scanned=survey.suspects)
        with self._waiters.watch({d.delivery.person_id for d in found if d.delivery}, limit=None) as watch:
            for some in cut(found, _PER_COMMIT):
                watch.expect(await database.write(partial(queue_repairs, target.name, some, actor), background=True))
            for stale in cut(survey.stale, _PER_COMMIT):
                await database.write(partial(_refresh, target.name, stale), background=True)
            await self._waiters.wait(watch, wait)
        if survey.of_kind("stray") and "stray" not in held:
            await self._wait_for_strays(target, deadline)
        return retried

    async def _wait_for_strays(self, target: Target, deadline: float) -> None:
        database, tried = self._store.database, asyncio.Event()
        with database.notices.subscribed(lambda _: tried.set(), Topic.CLEARED, Topic.TARGET):
            while not target.obstacle:
                async with database.reading() as connection:
                    waiting = await strays.earliest(connection, target.name, 1)
                if (
                    not waiting
                    or waiting[0].attempts > 1
                    or not await tasks.wait_for(tried, deadline - time.monotonic())
                ):
                    return

    async def _remember(
        self, target: Target, survey: Survey, begun: tuple[str, float], held: Mapping[Kind, str], actor: str | None
    ) -> None:
        earlier, now, (epoch, started) = target.standing.reconciled, time.time(), begun
        foreign, unreadable = len(survey.of_kind(*FOREIGN.values())), len(survey.of_kind("unreadable"))
        reconciled = {
            "at": now,
            "epoch": epoch,
            "full_at": earlier.get("full_at") if survey.partial else now,
            # Findings that remain would be lost to a run that looks only at what changed.
            "cursor": None if held or foreign or unreadable or survey.undecided_twins else survey.cursor,
            "foreign_cards": foreign,
            "repairs_held": len(survey.of_kind(*held)),
            "unreadable": unreadable,
        }
        settled = target.standing.unknown_records and not (held or target.standing.restored_at)
        sorted_out = {"unknown_records": False} if settled else {}

        unmended = next(filter(None, (drift.difference.get("error") for drift in survey.of_kind("rule"))), None)

        async def job(transaction: Transaction) -> None:
            before = await target.record(transaction, reconciled=reconciled, reconcile_error=unmended, **sorted_out)
            if before.reconcile_by and before.reconcile_by <= started:
                await target.record(transaction, reconcile_by=None)
            if survey.undecided_twins and not target.standing.restored_at:
                await target.expect_twins(transaction, now + target.config.timeout)
            elif before.twins_until and before.twins_until <= started:
                await target.record(transaction, twins_until=None)
            for kind, message in held.items():
                data = {"kind": "held", "held": kind, "count": len(survey.of_kind(kind)), "message": message}
                transaction.events.append(Event("drift.found", target.name, actor=actor, data=data))

        await self._store.database.write(job)
        for drift in survey.drift:
            self._metrics.drift.labels(target.name, drift.difference["kind"]).inc()
        for message in set(held.values()):
            log.warning("repairs held back", target=target.name, reason=message)


def _held_back(target: Target, survey: Survey, brake: Brake | None) -> dict[Kind, str]:
    """The kinds of drift that are left for an operator to decide on, and why."""
    held: dict[Kind, str] = {"stray": brake["message"]} if brake else {}
    if target.standing.restored_at:
        kinds: tuple[Kind, ...] = ("missing", "edited")
        held |= {kind: _STORE_MAY_BE_OLD for kind in kinds if survey.of_kind(kind)}
    return held


async def _refresh(target: str, stale: Sequence[Delivery], transaction: Transaction) -> None:
    await queue.requeue(
        transaction, await deliveries.of_people(transaction.connection, [d.person_id for d in stale], target)
    )
