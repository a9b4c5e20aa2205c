"""A lockdown as callers see it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NotRequired

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.model.deliveries import Status, SyncStatus, overall
from gateway.model.errors import Code, Failure, TargetFailure
from gateway.model.fields import iso
from gateway.model.lockdowns import EVERY, Blocks, DoorState, Lockdown, is_named, names_on
from gateway.services.caller import Caller
from gateway.store import deliveries
from gateway.targets import UNCONFIGURED, Target

_CANNOT = Failure(Code.UNSUPPORTED, "this target cannot refuse entry; only the gateway's own unlocks are stopped")
_EXEMPT_UNKNOWN = "it could not be read who is exempt"


class LockedDoor(TypedDict):
    # `applied`: the device has confirmed that it refuses entry or, with `lifted`, that our block is gone.
    status: Status
    name: NotRequired[str]
    lifted: NotRequired[bool]
    error: NotRequired[TargetFailure]
    warnings: list[str]


class ExemptRecord(TypedDict):
    target: str
    remote_id: str
    name: str
    person: str | None
    why: str


class LockdownReport(TypedDict):
    id: str
    reason: str | None
    by: str
    since: str
    ended: bool
    # The doors as the caller named them.
    requested: list[str]
    status: SyncStatus
    doors: dict[str, LockedDoor]
    # Whoever the devices let in all the same.
    exempt: list[ExemptRecord]


@dataclass
class Standings:
    targets: Mapping[str, Target]
    lockdowns: Mapping[str, Lockdown]
    blocks: Mapping[str, Blocks]
    caller: Caller | None = None

    async def report(self, connection: AsyncConnection, lockdown: Lockdown) -> LockdownReport:
        doors: dict[str, LockedDoor] = {}
        exempt: list[ExemptRecord] = []
        for target in self._concerned(lockdown):
            locked = dict(self._doors(lockdown, target, lifted=False))
            doors |= dict(self._doors(lockdown, target, lifted=True)) | locked
            if locked and (listed := self.blocks.get(target, Blocks()).exempt):
                linked = await deliveries.of_records(connection, target, [remote_id for remote_id, *_ in listed])
                owners = {delivery.remote_id: delivery.person_id for delivery in linked}
                exempt += [
                    ExemptRecord(target=target, remote_id=key, name=name, person=owners.get(key), why=why)
                    for key, name, why in listed
                ]
        may_see_people = not self.caller or bool({"people:read", "doors:lockdown", "admin"} & self.caller.key.scopes)
        return LockdownReport(
            id=lockdown.id,
            reason=lockdown.reason,
            by=lockdown.by,
            since=iso(lockdown.since),
            ended=not lockdown.doors,
            requested=[door for door in lockdown.doors if door == EVERY or self._reaches(*door.split("/"))],
            status=overall(door["status"] for door in doors.values()),
            doors=doors,
            exempt=exempt if may_see_people else [],
        )

    def _concerned(self, lockdown: Lockdown) -> list[str]:
        """A target that has left the config counts for as long as the store knows of its doors."""
        named = {door.partition("/")[0] for door in (*lockdown.doors, *lockdown.lifted)}
        if EVERY in named:
            named |= {name for name, target in self.targets.items() if target.adapter.doors}
            named |= {name for name, each in self.blocks.items() if any(d.is_watched for d in each.doors.values())}
        return sorted(name for name in named - {EVERY} if not self.caller or self.caller.reaches_doors_of(name))

    def _reaches(self, target: str, *names: str | None) -> bool:
        return not self.caller or self.caller.reaches_door(target, *names)

    def _doors(self, lockdown: Lockdown, target: str, *, lifted: bool) -> Iterator[tuple[str, LockedDoor]]:
        blocks, doubt = self.blocks.get(target, Blocks()), self._doubt(lockdown, target, lifted=lifted)
        for name in sorted(names_on(target, lockdown.lifted if lifted else lockdown.doors)):
            found = {key: door for key, door in blocks.doors.items() if door.is_among({name}, key)}
            for key, door in found.items():
                if self._reaches(target, key, door.alias, *door.former):
                    shown = doubt or self._door(target, key, door, lifted=lifted)
                    # A number that has gone to another door stands for both.
                    is_shared = len(found) > 1 and not is_named({name}, key, door.alias)
                    yield f"{target}/{key if name == EVERY or is_shared else name}", shown | {"name": door.name}
            if not found and (name == EVERY or self._reaches(target, name)):
                yield f"{target}/{name}", doubt or _entry("applied" if lifted else "failed", _no_door(name), lifted)

    def _doubt(self, lockdown: Lockdown, name: str, *, lifted: bool) -> LockedDoor | None:
        """What stands for all of a target's doors while it has not answered about this lockdown."""
        target, blocks = self.targets.get(name), self.blocks.get(name, Blocks())
        if target is None or target.adapter.blocking is None:
            if lifted and not any(door.ours for door in blocks.doors.values()):
                return _entry("applied", None, lifted)
            return _entry("failed" if target else "pending", (_CANNOT if target else UNCONFIGURED).to_json(), lifted)
        if blocks.error:
            return _entry("pending" if Failure.from_json(blocks.error).passing else "failed", blocks.error, lifted)
        return _entry("pending", None, lifted) if blocks.through < lockdown.serial else None

    def _door(self, target: str, key: str, door: DoorState, *, lifted: bool) -> LockedDoor:
        if lifted and door.wanted:
            others = (each for each in self.lockdowns.values() if door.is_among(names_on(target, each.doors), key))
            stays = [f"it stays in the lockdown {each.id}" for each in others]
            return _entry("applied", None, lifted) | {"warnings": stays}
        if not (lifted or door.wanted):  # A later change has ended it.
            return _entry("pending", None, lifted)
        unknown = [_EXEMPT_UNKNOWN] * (not lifted and door.status == "applied" and self.blocks[target].exempt is None)
        return _entry(door.status, door.error, lifted) | {"warnings": [*door.warnings, *unknown]}


def _entry(status: Status, error: TargetFailure | None, lifted: bool) -> LockedDoor:
    shown = LockedDoor(status=status, warnings=[])
    if error and status != "applied":
        shown["error"] = error
    if lifted:
        shown["lifted"] = True
    return shown


def _no_door(name: str) -> TargetFailure:
    message = "the target shows no door that can be blocked" if name == EVERY else f"there is no door {name}"
    return Failure(Code.NOT_FOUND, message).to_json()
