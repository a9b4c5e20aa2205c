"""Who answers at a target. Two targets on one device would take each other's people for strays, and remove them."""

from collections.abc import Mapping
from contextlib import aclosing

from gateway.model.errors import Code, TargetError
from gateway.model.events import Event
from gateway.store import deliveries, state
from gateway.store.database import Database
from gateway.store.transaction import Transaction
from gateway.targets import Target, change_standing


async def admit(target: Target, targets: Mapping[str, Target], database: Database) -> None:
    """After a probe: remember a new address or device, or raise `TargetError` if it is not this target's."""
    if target.adapter.people and target.standing.address != target.address:
        await database.write(lambda transaction: _claim_address(transaction, target, targets))
    try:
        await target.link.vouch(target.link.bulk)
    except TargetError as error:
        if error.failure.code is not Code.WRONG_DEVICE or target.answering is None:
            raise
        device = target.answering
        replaces = target.standing.device is not None
        unknown_and_in_use = replaces and not await _is_blank(target)
        await database.write(lambda t: _claim_device(t, target, targets, device, unknown_and_in_use))
        await target.link.vouch(target.link.bulk)


async def accept(transaction: Transaction, target: Target, device: str | None, actor: str | None) -> None:
    """Take whatever answers at the target for the right device."""
    connection = transaction.connection
    before = await target.record(transaction, address=target.address, device=device)
    if device:
        owner = await state.DEVICES[device].get(connection)
        if (
            owner not in (None, target.name)
            and (await state.STANDINGS[owner].get(connection) or {}).get("device") == device
        ):
            await change_standing(transaction, owner or "", device=None)
        await state.DEVICES[device].put(connection, target.name)
    if actor or before.device:
        await target.record(transaction, checked_epoch=None, checked_through=0)
        data = {"action": "accept" if actor else "replace", "device": device, "before": before.device}
        transaction.events.append(Event("target.updated", target.name, actor=actor, data=data))


async def _claim_address(transaction: Transaction, target: Target, targets: Mapping[str, Target]) -> None:
    address, connection = target.address, transaction.connection
    sharing = [name for name, other in targets.items() if other.address == address and other.adapter.people]
    standings = await state.STANDINGS.mentioning(connection, address)
    there = [name for name, standing in standings.items() if standing.get("address") == address]
    holding = await deliveries.totals(connection) if there else {}
    # Whoever has been there, or else the first in the config.
    owner = next(
        (n for n in there if n in sharing or (n not in targets and n in holding)), sharing[0] if sharing else None
    )
    if owner not in (None, target.name):
        raise _known_as(target, "this address", owner or "", targets)
    await target.record(transaction, address=address)


async def _claim_device(
    transaction: Transaction, target: Target, targets: Mapping[str, Target], device: str, in_use: bool
) -> None:
    owner = await state.DEVICES[device].get(transaction.connection)
    if owner not in (None, target.name):
        raise _known_as(target, f"the device {device}", owner or "", targets)
    if owner is None and in_use:
        raise TargetError(
            Code.WRONG_DEVICE,
            f"the device {device} answers in place of {target.standing.device}, and is not blank. Mend the url or, "
            f"if it is the replacement, run `access-gateway accept {target.name}`",
        )
    await accept(transaction, target, device, None)


async def _is_blank(target: Target) -> bool:
    if target.adapter.people:
        async with aclosing(target.adapter.people.scan()) as pages:
            async for page in pages:
                if page.records or page.unreadable:
                    return False
    return True


def _known_as(target: Target, what: str, owner: str, targets: Mapping[str, Target]) -> TargetError:
    fix = (
        f"Mend the url or, if this is right, run `access-gateway accept {target.name}`"
        if owner in targets
        else f"If it was renamed, run `access-gateway rename {owner} {target.name}`"
    )
    return TargetError(Code.WRONG_DEVICE, f"{what} is known as the target {owner}, so nothing is written to it. {fix}")
