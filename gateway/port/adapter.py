"""What the gateway asks of a vendor's package. Any async method here may raise `TargetError`."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from gateway.model.doors import Assurance, Door
from gateway.model.errors import Failure
from gateway.model.events import Event
from gateway.model.operations import Job, Op
from gateway.model.people import Person
from gateway.port.config import TargetConfig
from gateway.port.doorways import AccessMap, Blocking, Rules
from gateway.port.intake import Intake
from gateway.port.link import Channel, Link
from gateway.port.records import Assignment, Change, Page, Plan, Record, Written
from gateway.port.search import CredentialSearch


@dataclass(frozen=True, slots=True)
class Capabilities:
    """What a target can do, so that nobody has to guess from its vendor or model."""

    people: bool = False
    remote_groups: bool = False
    card_formats: tuple[str, ...] = ()
    # The formats among them that the target matches by their last hex digits.
    cards_matched_by_ending: tuple[str, ...] = ()
    max_cards: int | None = None
    pin: bool = False
    plates: bool = False
    operations: tuple[Op, ...] = ()
    create_with_id: bool = False
    overwrite: bool = False
    # None: any type.
    creatable_types: tuple[str, ...] | None = None
    positions: bool = False
    doors: bool = False
    events: bool = False
    # Where room is scarce: the days for which an expired person keeps their record. None: for ever.
    keeps_expired_days: float | None = None
    # Grants can name doors and a schedule; and a schedule alone, where the whole target is one door.
    door_grants: bool = False
    is_one_door: bool = False
    calling: bool = False
    # The shortest and the longest PIN.
    pin_digits: tuple[int, int] = (2, 16)
    # How a PIN is written in the QR codes that it reads. None: it is not known to read any.
    qr_codes: Literal["decimal", "hex"] | None = None


class People(Protocol):
    async def read(self, assignments: Sequence[Assignment]) -> list[Record | None]:
        """Each person's record, by `remote_id`, or by `tag` when that record is gone or the assignment is in doubt."""

    def plan(self, assignment: Assignment, person: Person, record: Record | None) -> Plan:
        """What the record should hold, including what others put there. No I/O."""

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        """Make the changes. At no moment may a record allow more than it did before or does after."""

    def scan(
        self, *, cursor: str | None = None, key_field: str | None = None, ours_only: bool = False
    ) -> AsyncGenerator[Page]:
        """Everyone on the target. `cursor` and `ours_only` allow leaving records out; neither demands it."""

    async def find_groups(self, names: Sequence[str]) -> dict[str, str | Failure]:
        """For each name or id of a remote group, its id or why there is none."""

    async def name_groups(self, ids: Sequence[str]) -> dict[str, str]:
        """The names of remote groups."""


class Parking(Protocol):
    def plan(self, assignment: Assignment, record: Record) -> Plan | None:
        """For someone who lost the grant: their record switched off, without the credentials and memberships that
        the gateway gave, and with all that others put there kept in it or in `assignment.set_aside`. No I/O.

        None if there is nothing of others' to keep, and the record is then removed.
        """


class Operations(Protocol):
    async def run(self, jobs: Sequence[Job], channel: Channel) -> None:
        """Set each job's result, keeping the order of those on one entity.

        The jobs may come from several callers. If this raises, those without a result were not sent.
        """


class Doors(Protocol):
    async def list_all(self) -> list[Door]: ...

    async def find(self, door_id: str) -> Door:
        """Read the door afresh. Runs before each command, and shows that the target is there to take it."""

    async def unlock(self, door: Door, seconds: int | None) -> Assurance:
        """The door must lock again by itself. Raises `Unanswered` only if it may have opened."""

    async def relock(self, door: Door) -> Assurance: ...


class Heard(NamedTuple):
    events: list[Event]
    # JSON, stored with the events, and handed to the next `listen`.
    cursor: Any


class Events(Protocol):
    def listen(self, cursor: Any) -> AsyncGenerator[Heard]:
        """What happened since the cursor (None: nothing), then what happens, until the connection fails."""


class Finding(NamedTuple):
    """A line in the report of `access-gateway check`."""

    # `open`: something that could not be tried.
    level: Literal["ok", "open", "warning", "problem"]
    message: str
    fix: str = ""

    @classmethod
    def answer(cls, question: str, answer: bool | str, fix: str = "") -> "Finding":
        """To one of `Adapter.unconfirmed`. With a `fix`, it is a warning."""
        said = answer if isinstance(answer, str) else "yes" if answer else "no"
        return cls("warning" if fix else "ok", f"{question}: {said}", fix)


class Adapter(ABC):
    """One target. Registered under its `vendor` name in the entry-point group `access_gateway.adapters`."""

    Config: ClassVar[type[TargetConfig]] = TargetConfig
    # The open questions on the vendor's page, each with what `check --write` says if `experiment` gives no answer.
    unconfirmed: ClassVar[Mapping[str, str]] = {}
    # The JSON keys whose values describe the protocol or the equipment, and never a person. A recording keeps them.
    # `error.code` stands for `code` within `error` only.
    impersonal_keys: ClassVar[Collection[str]] = ()

    people: People | None = None
    operations: Operations | None = None
    doors: Doors | None = None
    events: Events | None = None
    # Without it, a question about a credential costs a `People.scan`.
    search: CredentialSearch | None = None
    # Without it, each target plans and encodes each new record for itself.
    intake: Intake | None = None
    # Without it, a record is removed when its person loses the grant.
    parking: Parking | None = None
    # Where a grant by door takes entities of its own on the target.
    rules: Rules | None = None
    access_map: AccessMap | None = None
    blocking: Blocking | None = None

    @abstractmethod
    def __init__(self, config: Any, link: Link, site: str) -> None: ...

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities: ...

    @property
    def epoch(self) -> str | None:
        """Changes when the target's records were replaced wholesale, if the vendor tells."""
        return None

    @property
    def bookmark(self) -> str | None:
        """What the adapter must `recall` in order to notice a restore that happened while the gateway was stopped."""
        return None

    def recall(self, bookmark: str) -> None:  # noqa: B027
        """Called before the first probe."""

    @abstractmethod
    async def probe(self) -> None:
        """A cheap request that proves address and credentials."""

    async def identify(self, channel: Channel) -> str | None:
        """What tells this device from all others, even after a factory reset. None if the vendor has nothing."""
        return None

    def advise(self, failure: Failure) -> str | None:
        """How to mend a failure that has a vendor's own cause."""
        return None

    async def inspect(self) -> list[Finding]:
        """Look over a target that has answered `probe`, changing nothing."""
        return []

    async def clock_skew(self) -> float | None:
        """Seconds by which the target's clock is ahead, for a vendor whose `Date` header does not tell."""
        return None

    async def experiment(self, record: Record) -> list[Finding]:
        """Settle unconfirmed protocol facts by writing to this disabled test record, and to nothing else.

        Values that it makes up are derived from the record, so that a recording can be replayed.
        """
        return []

    async def close(self) -> None:  # noqa: B027
        """End any session. The link is still open, and is closed a second later at the latest."""
