"""Genetec doors. `Ok` may mean only that a command was dispatched, so nothing here is ever `confirmed`."""

from datetime import UTC, datetime, timedelta

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, TargetError

_FIELDS = ("EntityType", "Name", "LogicalId", "IsOnline", "IsLocked", "IsOpen", "AutoUnlockOverride")


class GenetecDoors:
    def __init__(self, commands: Client, listings: Client) -> None:
        self._commands, self._listings = commands, listings

    async def list_all(self) -> list[Door]:
        rows = await self._listings.read(
            await self._listings.search("EntityConfiguration", "EntityTypes@Door"), _FIELDS
        )
        return sorted(map(_door, rows.values()), key=lambda door: door.name)

    async def find(self, door_id: str) -> Door:
        is_logical = door_id.isascii() and door_id.isdigit() and len(door_id) < 10
        subject = f"LogicalId(Door,{int(door_id)})" if is_logical else syntax.guid(door_id)
        try:
            row = (await self._commands.read([subject], _FIELDS)).get(subject) if subject else None
        except TargetError as error:
            if error.failure.code is not Code.INVALID_VALUE:
                raise
            row = None  # An entity of another type lacks a door's fields.
        if row is None or row["EntityType"] != "Door":
            raise TargetError(Code.NOT_FOUND, f"there is no door {door_id}")
        return _door(row)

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


def _door(row: Row) -> Door:
    online, locked, is_open = (row[name] if isinstance(row.get(name), bool) else None for name in _FIELDS[3:6])
    if online is False:  # The server then shows what it last heard.
        locked = is_open = None
    alias = None if row.get("LogicalId") is None else str(row["LogicalId"])
    override = row.get("AutoUnlockOverride")
    # Its keys are unconfirmed, so any that speaks of unlocking will do.
    locked_down = isinstance(override, dict) and any("unlock" in k.lower() and v is False for k, v in override.items())
    return Door(str(syntax.guid(row)), str(row["Name"]), online, locked, is_open, alias, locked_down=locked_down)
