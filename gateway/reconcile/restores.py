"""After a restore of the store, a target is given what it lacks only once an operator has seen what that is."""

import hashlib
from collections.abc import Collection

from typing_extensions import TypedDict

from gateway.model.events import Event
from gateway.reconcile.findings import Survey
from gateway.store import queue, state
from gateway.store.transaction import Transaction
from gateway.targets import Target, change_standing


class Restore(TypedDict):
    confirmed: bool
    # People who get, or would get, access that the target does not give them now.
    gaining: int
    message: str


async def hold_if_restored(transaction: Transaction, target: Target) -> None:
    restored_at, standing = await state.RESTORED_AT.get(transaction.connection), target.standing
    if target.adapter.people and restored_at not in (None, standing.restored_at, standing.confirmed_restore):
        # What was dead when the copy was made may have been issued again.
        changes = {"restored_at": restored_at, "checked_through": 0, "checked_at": [], "reconcile_by": restored_at}
        await target.record(transaction, **changes)
        await state.PREVIEWS[target.name].put(transaction.connection, None)
        standing.update(changes)


async def preview(transaction: Transaction, target: Target, survey: Survey) -> Restore:
    await state.PREVIEWS[target.name].put(transaction.connection, sorted(_gains(survey)))
    return _restore(
        survey,
        False,
        "The store was restored, and may have forgotten revocations. Send the later changes again, and read the "
        "differences. A run that is no dry run then gives all of this, and takes away what the store does not know.",
    )


async def confirm(
    transaction: Transaction, target: Target, survey: Survey, actor: str, configured: Collection[str]
) -> Restore:
    connection, restored_at = transaction.connection, target.standing.restored_at
    previewed = await state.PREVIEWS[target.name].get(connection)
    if not _gains(survey).issubset(previewed or ()):
        cause = "no dry run has shown it" if previewed is None else "it is more than the last dry run showed"
        return _restore(survey, False, f"The store was restored, and nothing was given: {cause}. Make a dry run first.")
    await target.record(transaction, restored_at=None, confirmed_restore=restored_at)
    await state.PREVIEWS[target.name].put(connection, None)
    await queue.hurry(transaction, target.name)
    standings = await state.STANDINGS.all(connection)
    waiting = {
        name for name in {*configured, *standings} if standings.get(name, {}).get("confirmed_restore") != restored_at
    }
    if waiting.isdisjoint(configured):  # From now on, a new target starts without doubt.
        for name in waiting:
            if standings[name].get("address"):
                await change_standing(transaction, name, restored_at=restored_at)
        await state.RESTORED_AT.put(connection, None)
    transaction.events.append(Event("target.updated", target.name, actor=actor, data={"action": "confirm_restore"}))
    return _restore(survey, True, "The restored store is confirmed for this target.")


def _gains(survey: Survey) -> set[str]:
    return {hashlib.sha256(gain.encode()).hexdigest()[:12] for drift in survey.drift for gain in drift.gains}


def _restore(survey: Survey, confirmed: bool, message: str) -> Restore:
    return Restore(confirmed=confirmed, gaining=sum(bool(drift.gains) for drift in survey.drift), message=message)
