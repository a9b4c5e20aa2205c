"""The targets: their health and backlog, and what an administrator can do about them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.delivery import claims, devices
from gateway.model.errors import Rejection, TargetError
from gateway.model.events import Event
from gateway.reconcile.reconciler import Reconciler, ReconcileReport
from gateway.services.caller import Caller, forbidden
from gateway.services.groups import save_and_log
from gateway.store import deliveries, grants, groups, lockdowns, moving_targets, queue, sightings, state
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Standing, Target, stored_standing

# What belongs to the device and its records, and so goes along to a new name.
_HANDED_OVER = ("paused", "unknown_records", "restored_at", "confirmed_restore", "address", "device")


@dataclass(frozen=True)
class Backlog:
    """By target, also for those that have left the config."""

    totals: dict[str, dict[str, int]]
    oldest_revocations: dict[str, float]
    revoked_live: dict[str, int]


async def backlog(connection: AsyncConnection) -> Backlog:
    return Backlog(
        await deliveries.totals(connection),
        await deliveries.oldest_revocations(connection),
        await sightings.revoked_by_target(connection),
    )


def target_for(caller: Caller, targets: Mapping[str, Target], name: str) -> Target:
    if not caller.reaches(name):
        raise forbidden(f"the key {caller.name} is confined to other targets")
    if name not in targets:
        raise Rejection.missing("target", name)
    return targets[name]


class TargetService:
    def __init__(self, store: Store, targets: Mapping[str, Target], reconciler: Reconciler) -> None:
        self._database, self._targets, self._reconciler = store.database, targets, reconciler

    async def overview(self, caller: Caller, name: str | None = None) -> tuple[list[Target], Backlog]:
        """Any key may ask. It is shown the targets that it reaches."""
        reached = [target for target in self._targets.values() if caller.reaches(target.name)]
        shown = [target_for(caller, self._targets, name)] if name else reached
        async with self._database.reading() as connection:
            found = await backlog(connection)
        return shown, replace(found, totals={n: totals for n, totals in found.totals.items() if caller.reaches(n)})

    async def retry(self, caller: Caller, name: str) -> int:
        self._administered(caller, name)

        async def hurry(transaction: Transaction) -> None:
            await queue.hurry(transaction, name)
            transaction.notify(Topic.RETRY, name)
            transaction.events.append(Event("target.updated", name, actor=caller.name, data={"action": "retry"}))

        await self._database.write(hurry)
        return await queue.retry_failed(self._database, name, caller.request_id)

    async def set_paused(self, caller: Caller, name: str, paused: bool) -> None:
        target = self._administered(caller, name)

        async def job(transaction: Transaction) -> None:
            if (await target.record(transaction, paused=paused)).paused != paused:
                data = {"action": "pause" if paused else "resume"}
                transaction.events.append(Event("target.updated", name, actor=caller.name, data=data))

        await self._database.write(job)

    async def reconcile(
        self, caller: Caller, name: str, *, dry_run: bool, confirmed_removals: int, wait: float
    ) -> ReconcileReport:
        target = self._administered(caller, name)
        return await self._reconciler.run(
            target, actor=caller.name, dry_run=dry_run, confirmed_removals=confirmed_removals, wait=wait
        )

    async def accept(self, caller: Caller, name: str) -> None:
        """Take the device that answers at the target's address for the target, whatever was known of either."""
        target = self._administered(caller, name)
        caller.require("people:write")  # It decides whose doors the target's people open.
        device = await target.identify(target.link.bulk)

        async def job(transaction: Transaction) -> None:
            await devices.accept(transaction, target, device, caller.name)
            transaction.notify(Topic.RETRY, name)

        await self._database.write(job)

    async def rename(self, caller: Caller, old: str, new: str) -> int:
        """Give the target `new` all that is known under `old`. Returns the number of people."""
        target = self._administered(caller, new)
        self._require_departed(caller, old)

        async def job(transaction: Transaction) -> int:
            standing, now = (
                await _standing_of_known(transaction, old),
                await stored_standing(transaction.connection, new),
            )
            in_use = (await deliveries.totals(transaction.connection)).get(new, {}).get("applied")
            elsewhere = (
                standing.device != now.device
                if standing.device and now.device
                else in_use and standing.address != now.address
            )
            if elsewhere:
                raise Rejection(409, "conflict", f"{new} is in use as another device than {old} was")
            await _rename_grants(transaction, old, new, caller)
            data = {"action": "rename", "from": old}
            transaction.events.append(Event("target.updated", new, actor=caller.name, data=data))
            return await _hand_over(transaction, old, standing, target)

        return await self._database.write(job)

    async def forget(self, caller: Caller, name: str) -> int:
        """Drop all that the store has for a target, and return the number of deliveries dropped.

        If its device now answers under another name, nothing may be lost, and that target takes it all over.
        """
        self._require_departed(caller, name)
        async with self._database.reading() as connection:
            heir = await self._heir(await stored_standing(connection, name))

        async def begin(transaction: Transaction) -> int | None:
            for group_id, group in (await groups.page(transaction.connection)).items():
                if any(grant.target == name for grant in group.grants):
                    raise Rejection(409, "conflict", f"the group {group_id} still grants {name}")
            standing = await _standing_of_known(transaction, name)
            transaction.events.append(Event("target.updated", name, actor=caller.name, data={"action": "forget"}))
            await grants.retag(transaction, {name: ()})
            return await _hand_over(transaction, name, standing, heir) if heir else None

        if (handed_over := await self._database.write(begin)) is not None:
            return handed_over
        dropped, drop = 0, partial(moving_targets.drop_some_deliveries, target=name)
        while some := await self._database.write(drop, background=True):
            dropped += some
        await self._database.write(partial(moving_targets.drop_the_rest, target=name))
        return dropped

    async def _heir(self, standing: Standing) -> Target | None:
        for target in self._targets.values():
            device = None
            if standing.device and target.standing.device is None:
                with suppress(TargetError):
                    device = await target.identify(target.link.bulk)
            if device == standing.device if device else target.address == standing.address:
                return target
        return None

    def _administered(self, caller: Caller, name: str) -> Target:
        caller.require("admin")
        return target_for(caller, self._targets, name)

    def _require_departed(self, caller: Caller, name: str) -> None:
        caller.require("admin")
        caller.require("people:write")
        if name in self._targets:
            raise Rejection(409, "conflict", f"{name} is still in the config")


async def _standing_of_known(transaction: Transaction, name: str) -> Standing:
    connection = transaction.connection
    if not (name in await deliveries.totals(connection) or await state.STANDINGS[name].get(connection)):
        raise Rejection.missing("target", name)
    return await stored_standing(connection, name)


async def _hand_over(transaction: Transaction, old: str, standing: Standing, heir: Target) -> int:
    moved = await moving_targets.hand_over(transaction, old, heir.name)
    await grants.retag(transaction, {old: ()})
    await lockdowns.rename_target(transaction, old, heir.name)
    inherited = {name: value for name in _HANDED_OVER if (value := getattr(standing, name)) is not None}
    await heir.record(transaction, **inherited, reconciled={}, checked_epoch=None, checked_through=0)
    await claims.inherit(transaction, heir)
    for topic in (Topic.RETRY, Topic.DOUBT):
        transaction.notify(topic, heir.name)
    return moved


async def _rename_grants(transaction: Transaction, old: str, new: str, caller: Caller) -> None:
    for group_id, group in (await groups.page(transaction.connection)).items():
        if any(grant.target == old for grant in group.grants):
            renamed = (g.model_copy(update={"target": new}) if g.target == old else g for g in group.grants)
            group = group.model_copy(update={"grants": tuple(dict.fromkeys(renamed))})
            await save_and_log(transaction, caller, group_id, group)
