"""Lockdowns, and how far each target has followed them."""

from dataclasses import dataclass, field
from typing import Literal

from gateway.model.errors import Code, Failure, TargetFailure

EVERY = "*"
# The obstacle at a door that the target shows, without showing whether it is blocked.
UNSEEN = Failure(Code.NOT_FOUND, "the door's reader, or the lockdown's rule on it, cannot be read")


@dataclass(frozen=True)
class Lockdown:
    id: str
    # Each `target/door`, `target/*` or `*`. Empty once it is ended; it is kept until all its doors have followed.
    doors: tuple[str, ...]
    reason: str | None
    by: str
    since: float
    # When and as which change of any lockdown it was last written.
    changed_at: float
    serial: int
    # What it named earlier, and names no more.
    lifted: tuple[str, ...] = ()
    # Lifting also ends blocks that were there before. Set from the start for a lockdown that was found on the doors.
    forced: bool = False


def names_on(target: str, doors: tuple[str, ...]) -> set[str]:
    """The doors among these that lie on one target, in lower case."""
    parts = (door.partition("/") for door in doors)
    return {name.lower() or EVERY for owner, _, name in parts if owner in (target, EVERY)}


def is_named(names: set[str], door_id: str, alias: str | None) -> bool:
    spellings = {EVERY, door_id.lower(), (alias or door_id).lower()}
    return not spellings.isdisjoint(names | {name.lstrip("0") for name in names if name.isdigit()})


@dataclass
class DoorState:
    name: str
    alias: str | None
    # A lockdown names it.
    wanted: bool
    status: Literal["applied", "pending", "failed"] = "pending"
    error: TargetFailure | None = None
    warnings: list[str] = field(default_factory=list)
    # The block is the gateway's doing, or may be. Stored before it is sent.
    ours: bool = False
    # See `DoorBlock.handles`.
    handles: list[str] = field(default_factory=list)
    # Aliases that it had when it was shut, and by which a lockdown still names it.
    former: list[str] = field(default_factory=list)

    def is_among(self, names: set[str], door_id: str) -> bool:
        return any(is_named(names, door_id, alias) for alias in (self.alias, *self.former))

    @property
    def is_watched(self) -> bool:
        return self.wanted or self.ours or self.status != "applied"


@dataclass
class Blocks:
    """One target's doors, as of the changes of lockdowns up to the serial `through`."""

    through: int = 0
    doors: dict[str, DoorState] = field(default_factory=dict)
    # Why the target could not be read. `doors` is then as it was last seen.
    error: TargetFailure | None = None
    # Each as remote id, name and why. None: not known.
    exempt: list[tuple[str, str, str]] | None = None
    # Until when an unanswered request to block a door, and one to unblock it, may still be carried out. They are kept
    # apart from `doors`, which forgets a door that no lockdown names or that the target does not show.
    may_be_blocked_until: dict[str, float] = field(default_factory=dict)
    may_be_unblocked_until: dict[str, float] = field(default_factory=dict)
