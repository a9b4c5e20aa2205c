"""Doors that are shut although no lockdown names them, because the store or the target was restored."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gateway.model.errors import TargetError
from gateway.model.events import Event
from gateway.model.lockdowns import EVERY, Lockdown, is_named, names_on
from gateway.reconcile.findings import Difference, Drift
from gateway.store import lockdowns
from gateway.store.database import Database
from gateway.store.transaction import Transaction
from gateway.targets import Target

_BY = "the gateway"
_FORGOTTEN = Lockdown("restored", (), "These doors were shut, and the store does not know why", _BY, 0, 0, 0)
_OVER = Lockdown("left-over", (), "These doors were shut by a lockdown that has ended", _BY, 0, 0, 0)


async def review(target: Target, database: Database, *, mend: bool) -> list[Drift]:
    """A store that may have forgotten a lockdown takes the doors into one. Any other frees them."""
    blocking, standing = target.adapter.blocking, target.standing
    may_have_forgotten = bool(standing.restored_at) or standing.unknown_records is not False
    async with database.reading() as connection:
        serial, stored = await lockdowns.serial(connection), await lockdowns.load(connection)
        known = await lockdowns.blocks_on(connection, target.name)
    if blocking is None or not (serial or may_have_forgotten):
        return []
    try:
        found = await blocking.read([EVERY])
    except TargetError as error:
        if error.failure.passing:
            raise
        return []  # An account that may not read blocks cannot have made any.
    named = {name for each in stored.values() for name in names_on(target.name, each.doors)}
    named |= {key.lower() for key, door in known.doors.items() if door.ours}
    doors = [
        each.door
        for each in found
        if each.blocked and (each.ours or standing.restored_at) and not is_named(named, each.door.id, each.door.alias)
    ]
    lockdown = _FORGOTTEN if may_have_forgotten else _OVER
    # Where it changes no door, even a dry run stores what it has found: unlocks must stop at once.
    if doors and (mend or may_have_forgotten):
        await database.write(partial(_store, lockdown, [f"{target.name}/{door.id}" for door in doors], serial))
    problem = "it is shut, and no lockdown says so" + '; see the lockdown "restored"' * may_have_forgotten
    return [Drift(Difference(kind="rule", person=None, remote_id=d.id, name=d.name, problem=problem)) for d in doors]


async def _store(blank: Lockdown, doors: Sequence[str], serial: int, transaction: Transaction) -> None:
    stored, now = await lockdowns.load(transaction.connection), time.time()
    lockdown = replace(stored.get(blank.id) or replace(blank, since=now), changed_at=now, forced=True)
    if blank is _OVER:
        await lockdowns.save(transaction, replace(lockdown, lifted=tuple(sorted({*lockdown.lifted, *doors}))))
        return
    # A caller may have ended a lockdown of theirs while the doors were being read.
    ended = {door for each in stored.values() if each.serial > serial for door in each.lifted}
    if added := [door for door in doors if door not in ended]:
        lifted = tuple(door for door in lockdown.lifted if door not in added)
        lockdown = replace(lockdown, doors=tuple(sorted({*lockdown.doors, *added})), lifted=lifted)
        await lockdowns.save(transaction, lockdown)
        data = {"lockdown": lockdown.id, "doors": lockdown.doors, "reason": lockdown.reason}
        transaction.events.append(Event("lockdown.started", data=data))
