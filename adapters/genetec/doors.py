"""Genetec doors. `Ok` may mean only that a command was dispatched, so nothing here is ever `confirmed`."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, TargetError
from gateway.port import Side

FIELDS = ("EntityType", "Name", "LogicalId", "IsOnline", "IsLocked", "IsOpen", "AutoUnlockOverride")
BY_OVERRIDE = "a timed unlock"
SIDES: dict[Side, str] = {"in": "DoorSideIn", "out": "DoorSideOut"}
ALL_FIELDS = (*FIELDS, *SIDES.values(), "MaintenanceModeActive", "UnlockSchedules", "Areas")


class GenetecDoors:
    def __init__(self, commands: Client, listings: Client) -> None:
        self._commands, self._listings = commands, listings

    async def list_all(self) -> list[Door]:
        rows = await self._listings.read(await self._listings.all_of("Door"), FIELDS)
        return sorted(map(door_of, rows.values()), key=lambda door: door.name)

    async def find(self, door_id: str) -> Door:
        if (row := (await read_doors(self._commands, [door_id], FIELDS)).get(door_id)) is None:
            raise TargetError(Code.NOT_FOUND, f"there is no door {door_id}")
        return door_of(row)

    async def unlock(self, door: Door, seconds: int | None) -> Assurance:
        action = f"UnlockDoor({door.id})"
        if seconds and door.locked_down:  # A door has one override, so ours would replace theirs.
            raise TargetError(Code.FORBIDDEN, "the door is being held locked in Security Center")
        if seconds:
            # The server ends the override by its own clock. `Date` has whole seconds, so a small skew is noise.
            skew = self._commands.channel.link.clock_skew or 0.0
            start = datetime.now(UTC) + timedelta(seconds=0 if -1.5 < skew < 0.5 else skew)
            window = ",".join(map(syntax.date, (start - timedelta(seconds=2), start + timedelta(seconds=seconds))))
            action = f"OverrideLockingScheduleOnDoor({door.id},true,{window})"
        await self._commands.call("POST", "action", syntax.encode(action))
        return "accepted"

    async def relock(self, door: Door) -> Assurance:
        if not door.locked_down:
            await self._commands.entities("POST", [syntax.segment(door.id, ["RemoveAutoUnlockOverride()"])])
        return "accepted"


async def read_doors(client: Client, names: Iterable[str], fields: Sequence[str]) -> dict[str, Row]:
    """Those that exist, by their GUID or logical id as given. `fields` must have `EntityType`."""
    subjects = {
        name: f"LogicalId(Door,{int(name)})"
        if name.isascii() and name.isdigit() and len(name) < 10
        else syntax.guid(name)
        for name in names
    }
    refused: dict[str, TargetError] = {}
    rows = await client.read(filter(None, subjects.values()), fields, refused)
    for error in refused.values():
        if error.failure.code is not Code.INVALID_VALUE:  # An entity of another type lacks a door's fields.
            raise error
    found = {name: rows.get(subject or "") for name, subject in subjects.items()}
    return {name: row for name, row in found.items() if row and row["EntityType"] == "Door"}


def reader_of(row: Row, side: Side) -> str | None:
    """For a door that was read with its sides."""
    bundle = row[SIDES[side]]
    return syntax.guid(bundle.get("Reader")) if isinstance(bundle, dict) else None


def why_unlocked(row: Row) -> str | None:
    """For a door that was read with `ALL_FIELDS`. One that is unlocked for someone just passing does not count."""
    if row["MaintenanceModeActive"]:
        return "maintenance mode"
    if isinstance(row["AutoUnlockOverride"], dict) and not door_of(row).locked_down:
        return BY_OVERRIDE
    return "an unlock schedule" if row["UnlockSchedules"] and row["IsLocked"] is False else None


def door_of(row: Row) -> Door:
    online, locked, is_open = (row[name] if isinstance(row.get(name), bool) else None for name in FIELDS[3:6])
    if online is False:  # The server then shows what it last heard.
        locked = is_open = None
    alias = None if row.get("LogicalId") is None else str(row["LogicalId"])
    override = row.get("AutoUnlockOverride")
    # Its keys are unconfirmed, so any that speaks of unlocking will do.
    locked_down = isinstance(override, dict) and any("unlock" in k.lower() and v is False for k, v in override.items())
    return Door(str(syntax.guid(row)), str(row["Name"]), online, locked, is_open, alias, locked_down=locked_down)
