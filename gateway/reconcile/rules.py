"""Keeping the gateway's own rules on a target as the groups say, and removing those that no group needs."""

import asyncio
from functools import partial
from typing import Literal

import structlog

from gateway import tasks
from gateway.model.deliveries import backoff
from gateway.model.errors import TargetError
from gateway.model.terms import Pass
from gateway.port import RuleFault, Rules
from gateway.reconcile.findings import Difference, Drift
from gateway.store import deliveries, grants, state
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction
from gateway.targets import Target, stored_standing

log = structlog.get_logger()


async def review(target: Target, database: Database, *, mend: bool) -> list[Drift]:
    """Trouble with the rules is a finding. It must not keep the people from being compared."""
    if (rules := target.adapter.rules) is None:
        return []
    needed = await _needed(target, database)
    try:
        faults = await rules.review(needed, mend=mend and not target.standing.restored_at)
        moving = await _are_people_moving(target, database)
        faults += await _unneeded(target, rules, database, remove=mend, moving=moving)
    except TargetError as error:
        faults = [RuleFault(None, "the rules", "they could not be read", error.failure, True)] if needed else []
    return [_drift(fault) for fault in faults]


class Tidier:
    """Removes rules soon after a group has dropped them, without waiting for a reconciliation."""

    def __init__(self, target: Target, database: Database) -> None:
        self._target, self._database = target, database
        self._changed, self._tries = asyncio.Event(), 0
        # The `untidy_since` that those tries were for.
        self._tried_for: float | None = None

    async def run(self) -> None:
        name = self._target.name
        with self._database.notices.subscribed(lambda _: self._changed.set(), Topic.TARGET, Topic.MISSED, about=name):
            await tasks.forever(self._step, f"rules {name}")

    async def _step(self) -> None:
        target, rules, since = self._target, self._target.adapter.rules, self._target.standing.untidy_since
        if not (rules and since) or target.obstacle or not _knows_all(target):
            self._tried_for = None
            await tasks.wait_for(self._changed, None)
            return
        self._tries, self._tried_for = self._tries + 1 if since == self._tried_for else 1, since
        await asyncio.sleep(backoff(self._tries, longest=60))
        try:
            # A delivery that is under way may yet make a rule for the grant as it was.
            moving = await _are_people_moving(target, self._database)
            faults = await _unneeded(target, rules, self._database, remove=True, moving=moving)
            if not (moving or any(fault.failure for fault in faults)):
                await self._database.write(partial(self._done, since))
        except TargetError as error:
            log.warning("rules were not tidied", target=target.name, cause=error.failure.message)

    async def _done(self, since: float, transaction: Transaction) -> None:
        if (await stored_standing(transaction.connection, self._target.name)).untidy_since == since:
            await self._target.record(transaction, untidy_since=None)


async def _needed(target: Target, database: Database) -> set[Pass]:
    async with database.reading() as connection:
        return await grants.passes_on(connection, target.name)


async def _unneeded(target: Target, rules: Rules, database: Database, *, remove: bool, moving: bool) -> list[RuleFault]:
    """While people are still being moved to a new rule, the old one is what lets them in."""
    which: Literal["none", "empty", "all"] = "empty" if moving else "all"
    return await rules.unneeded(partial(_needed, target, database), which if remove and _knows_all(target) else "none")


async def _are_people_moving(target: Target, database: Database) -> bool:
    async with database.reading() as connection:
        regrants = await state.REGRANTS.all(connection)  # First, since one that ends leaves pending deliveries.
        return bool(regrants or (await deliveries.totals(connection)).get(target.name, {}).get("pending"))


def _knows_all(target: Target) -> bool:
    """A restored or new store may have forgotten the group that a rule is for."""
    return not target.standing.restored_at and target.standing.unknown_records is False


def _drift(fault: RuleFault) -> Drift:
    found = Difference(kind="rule", person=None, remote_id=fault.remote_id, name=fault.name, problem=fault.problem)
    if fault.failure and not fault.is_waiting:
        found["error"] = fault.failure.to_json()
    return Drift(found, lets_in_too_much=fault.too_wide)
