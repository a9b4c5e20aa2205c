"""Stored lockdowns, and each target's blocks."""

from dataclasses import replace

from pydantic import TypeAdapter
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.lockdowns import Blocks, Lockdown
from gateway.store import state
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction

_LOCKDOWN, _BLOCKS = TypeAdapter(Lockdown), TypeAdapter(Blocks)


async def load(connection: AsyncConnection) -> dict[str, Lockdown]:
    return {key: _LOCKDOWN.validate_python(value) for key, value in (await state.LOCKDOWNS.all(connection)).items()}


async def serial(connection: AsyncConnection) -> int:
    return await state.LOCKDOWN_SERIAL.get(connection) or 0


async def save(transaction: Transaction, lockdown: Lockdown) -> Lockdown:
    """Returns it with its new serial."""
    lockdown = replace(lockdown, serial=await serial(transaction.connection) + 1)
    await state.LOCKDOWN_SERIAL.put(transaction.connection, lockdown.serial)
    await state.LOCKDOWNS[lockdown.id].put(transaction.connection, _LOCKDOWN.dump_python(lockdown))
    transaction.notify(Topic.LOCKDOWN)
    return lockdown


async def forget_lifted(transaction: Transaction, lockdown: Lockdown) -> None:
    """Once all that it has lifted is confirmed. Nothing happens if it has been changed meanwhile."""
    if (await load(transaction.connection)).get(lockdown.id) == lockdown:
        rest = _LOCKDOWN.dump_python(replace(lockdown, lifted=())) if lockdown.doors else None
        await state.LOCKDOWNS[lockdown.id].put(transaction.connection, rest)


async def rename_target(transaction: Transaction, old: str, new: str) -> None:
    def renamed(doors: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(new + door.removeprefix(old) if door.startswith(f"{old}/") else door for door in doors)

    for each in (await load(transaction.connection)).values():
        await save(transaction, replace(each, doors=renamed(each.doors), lifted=renamed(each.lifted)))


async def blocks(connection: AsyncConnection) -> dict[str, Blocks]:
    return {target: _BLOCKS.validate_python(value) for target, value in (await state.BLOCKS.all(connection)).items()}


async def blocks_on(connection: AsyncConnection, target: str) -> Blocks:
    return _BLOCKS.validate_python(await state.BLOCKS[target].get(connection) or {})


async def save_blocks(transaction: Transaction, target: str, found: Blocks) -> None:
    await state.BLOCKS[target].put(transaction.connection, _BLOCKS.dump_python(found))
    transaction.notify(Topic.BLOCKS, target)
