"""What a comparison of a target with the store can find, and how that is shown."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from gateway.model.deliveries import Delivery
from gateway.model.errors import TargetFailure
from gateway.model.operations import MASK
from gateway.port import Profile
from gateway.port.records import PROFILE_ACCESS

Kind = Literal["missing", "edited", "stray", "foreign_card", "foreign_pin", "foreign_plate", "unreadable", "rule"]
FOREIGN: dict[str, Kind] = {"card": "foreign_card", "pin": "foreign_pin", "plate": "foreign_plate"}


class FieldDifference(TypedDict):
    found: Any
    wanted: Any


class Difference(TypedDict):
    kind: Kind
    person: str | None
    remote_id: str | None
    name: NotRequired[str]
    fields: NotRequired[dict[str, FieldDifference]]
    # For the foreign kinds: the card or plate, and whether `person` has lost it or still holds it.
    card: NotRequired[str]
    plate: NotRequired[str]
    revoked: NotRequired[bool]
    # For a `rule` of the gateway's own: what is wrong with it, and why that could not be mended.
    problem: NotRequired[str]
    error: NotRequired[TargetFailure]


@dataclass(slots=True)
class Drift:
    difference: Difference
    delivery: Delivery | None = None
    lets_in_too_much: bool = False
    # A stray's mark.
    tag: str | None = None
    # After a restore: each thing that a repair would give, and that no caller has asked for since.
    gains: frozenset[str] = frozenset()


@dataclass
class Survey:
    drift: list[Drift] = field(default_factory=list)
    checked: int = 0
    # How many of the strays are second records of people whose own record is sound.
    twins: int = 0
    # Whether only the changes since a cursor were looked at.
    partial: bool = False
    # Two records bear the tag of a delivery that has yet to say which is its own.
    undecided_twins: bool = False
    cursor: str | None = None
    # Credentials that were seen outside their holders' records, and those records.
    keys: set[str] = field(default_factory=set)
    suspects: set[str] = field(default_factory=set)
    # Deliveries whose record is right, while what they say about it is out of date.
    stale: list[Delivery] = field(default_factory=list)

    def of_kind(self, *kinds: Kind) -> list[Drift]:
        return [drift for drift in self.drift if drift.difference["kind"] in kinds]


def shown_differences(held: Profile, wanted: Profile) -> dict[str, FieldDifference]:
    def shown(name: str, value: Any) -> Any:
        if name == "pin":
            return None if value is None else MASK
        if isinstance(value, datetime):
            return value.isoformat().replace("+00:00", "Z")
        return sorted(value) if isinstance(value, frozenset) else value

    pairs = held.differences(wanted).items()
    return {name: {"found": shown(name, found), "wanted": shown(name, should)} for name, (found, should) in pairs}


def gains(person_id: str, allowed: Profile | None, wanted: Profile) -> frozenset[str]:
    """What `wanted` lets in that `allowed` does not, piece by piece."""
    shared = wanted.narrowed(allowed or Profile(active=False))
    found = set() if allowed else {f"{person_id} record"}
    for name in PROFILE_ACCESS:
        whole, part = getattr(wanted, name), getattr(shared, name)
        if whole != part:
            values = whole - part if isinstance(whole, frozenset) else [MASK if name == "pin" else whole]
            found |= {f"{person_id} {name} {value}" for value in values}
    return frozenset(found | {f"{person_id} {wanted.text[name]}" for name in wanted.opening_text - shared.opening_text})
