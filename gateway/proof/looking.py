"""Asking a target about some credentials, storing its answer, and taking away what may be taken."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial

from gateway.model.errors import Failure, TargetError
from gateway.model.events import Event
from gateway.proof import findings
from gateway.proof.asking import Found, ask, search_of
from gateway.store import credentials
from gateway.store.store import Store
from gateway.targets import Target


async def look(
    target: Target,
    store: Store,
    keys: Collection[str],
    *,
    thorough: bool = False,
    scanned: Collection[str] | None = None,
) -> Failure | None:
    """Ask, store the answer, and take away what may be. Returns why that was refused. Raises `TargetError`.

    `scanned` names the records in which a reconciliation has just seen some of these credentials.
    """
    doomed = await _ask_and_store(target, store, keys, thorough, scanned)
    if not doomed or target.paused:
        return None
    refusal = await _take_away(target, store, doomed)
    await _ask_and_store(target, store, {each.key for each in doomed}, False, None)
    return refusal


async def _ask_and_store(
    target: Target, store: Store, keys: Collection[str], thorough: bool, scanned: Collection[str] | None
) -> list[Found]:
    if not keys:
        return []
    async with store.database.reading() as connection:
        asked = await credentials.values(connection, store.vault, keys)
        suspects = await findings.suspects_for(connection, target.name, keys)
    answer = await ask(target, store.vault, asked, suspects=suspects.union(scanned or ()), thorough=thorough)
    async with store.database.reading() as connection:
        found = await findings.compare(connection, target, answer)
        dormant = await findings.dormant_to_take_away(connection, target, answer)
    if found.new or found.gone or found.to_repair(target):  # Otherwise an idle gateway stays off the disk.
        take_in = partial(findings.take_in, target=target, answer=answer, reconciling=scanned is not None)
        found = await store.database.write(take_in, target=target.name)
    return found.to_take_away(target) + dormant


async def _take_away(target: Target, store: Store, doomed: Sequence[Found]) -> Failure | None:
    by_record: defaultdict[str, list[Found]] = defaultdict(list)
    for each in doomed:
        by_record[each.record.remote_id].append(each)
    refusal = None
    for remote_id, theirs in by_record.items():
        try:
            await search_of(target).take_away(theirs[0].record, list({each.credential for each in theirs}))
        except TargetError as error:
            refusal = error.failure
            continue
        taken = [credentials.shown_value(each.key) or "pin" for each in theirs]
        data = {"kind": "taken_away", "remote_id": remote_id, "credentials": taken}
        await store.database.log(Event("drift.found", target.name, data=data))
    return refusal
