"""What an adapter can offer about doors beyond unlocking them: rules for grants, the access map, and lockdown."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, Protocol

from gateway.model.doors import Door
from gateway.model.errors import Failure
from gateway.model.terms import Pass

Side = Literal["in", "out"]


class RuleFault(NamedTuple):
    remote_id: str | None
    name: str
    problem: str
    # Why it was not mended, if that was tried.
    failure: Failure | None = None
    # As it is now, it opens more than its pass does.
    too_wide: bool = False
    # Nothing is wrong but that its time has not come.
    is_waiting: bool = False


class Rules(Protocol):
    """The entities that stand for passes on a target. `People.plan` and `write` make people members of them."""

    async def prepare(self, passes: Collection[Pass]) -> None:
        """Make or mend them, before a delivery. One that cannot be had is a shortfall in the plans that need it."""

    async def review(self, passes: Collection[Pass], *, mend: bool) -> list[RuleFault]:
        """Read afresh those that exist."""

    async def unneeded(
        self, needed: Callable[[], Awaitable[Collection[Pass]]], remove: Literal["none", "empty", "all"]
    ) -> list[RuleFault]:
        """Those that stand for no needed pass, with the `failure` set on each that is still there.

        `needed` is asked while `prepare` is held off, so that nothing is removed just as it is needed again.
        """


@dataclass(frozen=True, slots=True)
class Verdict:
    """One record at one door, by the target's rules. None: it cannot be told."""

    # At the moment that was asked about.
    allowed: bool | None
    # At some time, then or later.
    ever: bool | None
    reasons: tuple[str, ...]
    # How each rule that lets them in reaches them.
    via: tuple[str, ...] = ()
    # None: no grant is limited to hours.
    schedule: str | None = None


class Judged(NamedTuple):
    name: str
    # By door id.
    verdicts: dict[str, Verdict]


class Reading(Protocol):
    """A target's rules, as they were read at one moment."""

    @property
    def doors(self) -> Sequence[Door]: ...

    def gaps(self, door_id: str, side: Side) -> list[str]:
        """What bears on the door and could not be read."""

    def not_covered(self, door_id: str, side: Side) -> list[str]:
        """What else decides there, and no reading could tell."""

    async def candidates(self, door_id: str, side: Side) -> Sequence[str]:
        """In order, the ids of all records that may get in."""

    async def judge(
        self, remote_ids: Sequence[str], door_ids: Sequence[str], side: Side, moment: datetime
    ) -> dict[str, Judged]:
        """The records are read afresh. One that is gone is left out."""


class AccessMap(Protocol):
    async def read(self) -> Reading: ...

    async def schedules(self) -> dict[str, str | None]:
        """The names that a grant can give, each with its hours in words if those can be read."""


@dataclass(frozen=True, slots=True)
class DoorBlock:
    door: Door
    # The target refuses entry there.
    blocked: bool
    # Whether the block bears our mark. None where it cannot bear one.
    ours: bool | None = None
    # Why people get in all the same, or cannot be shut out at all.
    obstacle: Failure | None = None
    warnings: tuple[str, ...] = ()
    # Although it is blocked, `Blocking.block` may remove the obstacle.
    is_mendable: bool = False
    # What the block is on the target, by which a later `Blocking.read` can know it.
    handles: tuple[str, ...] = ()


class Exempt(NamedTuple):
    remote_id: str
    name: str
    why: str


class Blocking(Protocol):
    """Refusing entry, on the device itself. Nothing here may touch the way out."""

    async def read(self, names: Collection[str], ours: Collection[str] = ()) -> list[DoorBlock]:
        """The doors with these ids or aliases that exist. `*` is every door that can be blocked.

        `ours` has the handles of blocks that the gateway made, whatever has become of their marks.
        """

    async def block(self, doors: Sequence[Door]) -> dict[str, Failure]:
        """Also ends a timed unlock. Returns, by id, why some were refused."""

    async def unblock(self, doors: Sequence[Door]) -> dict[str, Failure]: ...

    async def exempt(self) -> list[Exempt]:
        """Whoever gets past a block."""
