"""Mending drift. Repairs go through the delivery queue, so they are ordered, retried and read back like any change."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import aclosing
from functools import partial

import structlog
from typing_extensions import TypedDict

from gateway.config import Config
from gateway.delivery.waiting import Waiters
from gateway.metrics import Metrics
from gateway.model.deliveries import STRAY, Delivery
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.port import People, cut
from gateway.reconcile.drift import Comparison, Difference, Drift, Kind, Survey
from gateway.store import deliveries, queue
from gateway.store.database import Transaction
from gateway.store.store import Store
from gateway.targets import Target

log = structlog.get_logger()
MOST_LISTED = 10_000
_PER_COMMIT = 200
_STORE_MAY_BE_OLD = (
    "This store is new or was restored, so a repair could undo a revocation that it has forgotten. "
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
    # Set if the strays were left in place.
    brake: Brake | None


def people_of(target: Target) -> People:
    if target.adapter.people is None:
        raise Rejection(422, "unsupported", f"{target.name} is set up for operations only")
    return target.adapter.people


class Reconciler:
    def __init__(self, store: Store, metrics: Metrics, waiters: Waiters, config: Callable[[], Config]) -> None:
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
        """Raises `TargetError` if the target cannot be read, and then changes nothing."""
        async with self._turns[target.name]:
            people = people_of(target)
            await target.adapter.probe()
            epoch = target.epoch
            survey = await Comparison(target, people, self._store).run(cursor)
            brake = await self._brake(target, len(survey.of_kind("stray")), confirmed_removals)
            retried = (await self._totals(target)).get("failed", 0)
            if not dry_run:
                retried = await queue.retry_failed(self._store.database, target.name, None)
                held = _held_back(target, survey, brake, asked=actor is not None)
                await self._mend(target, [d for d in survey.drift if d.difference["kind"] not in held], actor, wait)
                await self._remember(target, survey, epoch, held, actor)
        counts = Counter(str(drift.difference["kind"]) for drift in survey.drift)
        log.info("reconciled", target=target.name, dry_run=dry_run, checked=survey.checked, **counts)
        return {
            "target": target.name,
            "dry_run": dry_run,
            "checked": survey.checked,
            "counts": dict.fromkeys(("missing", "edited", "stray", "foreign_card"), 0) | counts,
            "differences": [drift.difference for drift in survey.drift[:MOST_LISTED]],
            "retried": retried,
            "pending": (await self._totals(target)).get("pending", 0),
            "brake": brake,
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

    async def _brake(self, target: Target, removals: int, confirmed: int) -> Brake | None:
        if removals <= confirmed:
            return None
        rules = self._config().reconcile
        total = removals + (await self._totals(target)).get("applied", 0)
        if target.standing.unknown_records is not False:
            reason = "and this store is new or was restored, so it may have forgotten them"
        elif removals > max(rules.always_remove_up_to, rules.max_removal_share * total):
            reason = f"which is more than max_removal_share ({rules.max_removal_share:.0%})"
        else:
            return None
        message = (
            f"{removals} of this site's {total} records on {target.name} belong to nobody in the store, {reason}. "
            f"None was removed. If they should go, reconcile with confirm_removals={removals}."
        )
        return {"removals": removals, "message": message}

    async def _mend(self, target: Target, found: Sequence[Drift], actor: str | None, wait: float) -> None:
        with self._waiters.watch({_row_id(drift) for drift in found}, limit=None) as watch:
            for some in cut(found, _PER_COMMIT):
                job = partial(_queue_repairs, target.name, some, actor)
                watch.expect(await self._store.database.write(job, background=True))
            await self._waiters.wait(watch, wait)

    async def _remember(
        self, target: Target, survey: Survey, epoch: str, held: Mapping[Kind, str], actor: str | None
    ) -> None:
        earlier, now = target.standing.reconciled, time.time()
        foreign_cards = len(survey.of_kind("foreign_card"))
        reconciled = {
            "at": now,
            "epoch": epoch,
            "full_at": earlier.get("full_at") if survey.partial else now,
            # Findings that remain would be lost to a run that looks only at what changed.
            "cursor": None if held or foreign_cards else survey.cursor,
            "foreign_cards": foreign_cards,
            "repairs_held": sum(len(survey.of_kind(kind)) for kind in held),
        }
        sorted_out = {"unknown_records": False} if target.standing.unknown_records and not held else {}

        async def job(transaction: Transaction) -> None:
            await target.record(transaction, reconciled=reconciled, **sorted_out)
            for kind, message in held.items():
                data = {"kind": "held", "held": kind, "count": len(survey.of_kind(kind)), "message": message}
                transaction.events.append(Event("drift.found", target.name, actor=actor, data=data))

        await self._store.database.write(job)
        for drift in survey.drift:
            self._metrics.drift.labels(target.name, drift.difference["kind"]).inc()
        for message in set(held.values()):
            log.warning("repairs held back", target=target.name, reason=message)


def _held_back(target: Target, survey: Survey, brake: Brake | None, *, asked: bool) -> dict[Kind, str]:
    """The kinds of drift that are left for an operator to decide on, and why."""
    held: dict[Kind, str] = {"stray": brake["message"]} if brake else {}
    if target.standing.unknown_records and not asked:
        kinds: tuple[Kind, ...] = ("missing", "edited")
        held |= {kind: _STORE_MAY_BE_OLD for kind in kinds if survey.of_kind(kind)}
    return held


def _row_id(drift: Drift) -> str:
    return drift.delivery.person_id if drift.delivery else f"{STRAY}{drift.difference['remote_id']}"


async def _queue_repairs(
    target: str, found: Sequence[Drift], actor: str | None, transaction: Transaction
) -> list[Delivery]:
    changes, now, queued = deliveries.DeliveryChanges(transaction), time.time(), []
    loaded = changes.track(
        await deliveries.of_people(transaction.connection, {_row_id(drift) for drift in found}, target)
    )
    current = {delivery.person_id: delivery for delivery in loaded}
    for drift in found:
        difference, delivery, key = drift.difference, current.get(_row_id(drift)), None
        if difference["kind"] == "foreign_card":
            key = f"card:{difference['remote_id']}:{difference['card']}:{difference['revoked']}"
            delivery = None
        elif difference["kind"] == "stray":
            delivery = delivery or Delivery(_row_id(drift), target, wanted=False, remote_id=difference["remote_id"])
        elif not (delivery and drift.delivery and delivery.revision == drift.delivery.revision):
            continue  # The person changed meanwhile, and is on the way already.
        if delivery:
            delivery.queue(now, revokes=drift.lets_in_too_much or not delivery.wanted)
            changes.put(delivery)
            queued.append(delivery)
        data = {name: value for name, value in difference.items() if name != "person"}
        transaction.events.append(
            Event("drift.found", target, person=difference["person"], actor=actor, data=data, key=key)
        )
    await changes.save()
    return queued
