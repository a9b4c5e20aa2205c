"""Groups together with the targets' tags, and noting that a change of either has to reach the members."""

from collections.abc import Collection, Mapping

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.grants import Grants
from gateway.model.groups import Tags
from gateway.model.terms import Pass
from gateway.store import groups, state
from gateway.store.transaction import Transaction


async def load(connection: AsyncConnection, group_ids: Collection[str]) -> Grants:
    found, provided = await groups.load_marked(connection, group_ids)
    return Grants(found, await tags(connection) if any(group.uses_tags for group in found.values()) else {}, provided)


async def tags(connection: AsyncConnection) -> Tags:
    """From the store, so that nodes agree while their configs do not."""
    found: dict[str, list[str]] = {}
    for target, words in (await state.TAGS.get(connection) or {}).items():
        for word in words:
            found.setdefault(word, []).append(target)
    return found


async def passes_on(connection: AsyncConnection, target: str) -> set[Pass]:
    """Those of all groups."""
    everything = await groups.page(connection)
    allowance = Grants(everything, await tags(connection)).of_groups(tuple(everything)).get(target)
    return set(allowance.terms.passes if allowance else ())


async def retag(transaction: Transaction, now: Mapping[str, Collection[str]]) -> None:
    """A target that is not named keeps its tags: leaving the config takes nobody off it."""
    before = await state.TAGS.get(transaction.connection) or {}
    moved = {word for target, words in now.items() for word in {*words} ^ {*before.get(target, ())}}
    if not moved:
        return
    after = {target: sorted(words) for target, words in {**before, **now}.items() if words}
    await state.TAGS.put(transaction.connection, after)
    for group_id, group in (await groups.page(transaction.connection)).items():
        if any(grant.tag in moved for grant in group.grants):
            # Without a time it is no caller's word, so a restored store gives nothing on the strength of it.
            await state.REGRANTS[group_id].put(transaction.connection, {"after": "", "request_id": None})
