"""People as a target holds them.

An adapter describes what a record holds, and what it should hold, as two `Profile`s. Everything else is then the
same for all vendors: skipping a write that changes nothing, confirming by read-back, finding drift, and
delivering a revocation alone.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import zip_longest
from typing import Any, NamedTuple, Self

from gateway.model.access import ACCESS_FIELDS, Narrowing
from gateway.model.credentials import Credential
from gateway.model.errors import Failure
from gateway.model.people import Person
from gateway.model.terms import PLAIN, Terms

PROFILE_ACCESS = (*ACCESS_FIELDS, "hours")


@dataclass(frozen=True, slots=True)
class Profile(Narrowing):
    """The managed part of a record. What a target cannot hold keeps its default here."""

    # By the person's field names (`first_name`, `attributes.dept`), or the adapter's own (`marker`); "" is empty.
    text: Mapping[str, str] = field(default_factory=dict)
    active: bool = True
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    # Spelled as `Card.text`.
    cards: frozenset[str] = frozenset()
    # Empty for a PIN that is there and cannot be read.
    pin: str | None = field(default=None, repr=False)
    plates: frozenset[str] = frozenset()
    # The target's own ids.
    groups: frozenset[str] = frozenset()
    # The record says neither on nor off. It counts as `active`, since it may be, and is never as it should be.
    undecided: bool = False
    # For each way through, the target's own text for when it may be used; "" is always. Empty if all are.
    hours: tuple[str, ...] = ()
    # The names in `text` whose value can let someone in, such as a number that can open the door by phone.
    opening_text: frozenset[str] = frozenset()

    def narrowed(self, wanted: Self) -> Self:
        """Hours cannot be compared, so any that are wanted count as narrower."""
        narrowed = Narrowing.narrowed(self, wanted)
        if wanted.hours and wanted.hours != self.hours and narrowed.active:
            pairs = zip_longest(wanted.hours, self.hours, fillvalue="")
            narrowed = replace(narrowed, hours=tuple(new or old for new, old in pairs))
        if gone := [name for name in self.opening_text if wanted.text.get(name) != self.text[name]]:
            text, left = {**self.text, **dict.fromkeys(gone, "")}, self.opening_text.difference(gone)
            narrowed = replace(narrowed, text=text, opening_text=left)
        return narrowed

    def differences(self, wanted: "Profile") -> dict[str, tuple[Any, Any]]:
        """Each field that differs, with its value here and in `wanted`."""
        pairs: dict[str, tuple[Any, Any]] = {
            name: (self.text.get(name, ""), text) for name, text in wanted.text.items()
        }
        pairs |= {name: (getattr(self, name), getattr(wanted, name)) for name in PROFILE_ACCESS}
        pairs |= {"active": (None, wanted.active)} if self.undecided and not wanted.undecided else {}
        return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}

    def without(self, credentials: Collection[Credential]) -> "Profile":
        return replace(
            self,
            cards=frozenset(card for card in self.cards if Credential("card", card) not in credentials),
            pin=None if self.pin and Credential("pin", self.pin) in credentials else self.pin,
            plates=frozenset(plate for plate in self.plates if Credential("plate", plate) not in credentials),
        )


@dataclass(slots=True)
class Record:
    remote_id: str
    profile: Profile
    # Whether it carries this site's marker, and for which person (see `Assignment.tag`) if the marker says.
    ours: bool = False
    tag: str | None = None
    # Another system that has claimed the record.
    manager: str | None = None
    # Cards and plates, and "pin", that the record holds but that the target's operators have blocked.
    suspended: frozenset[str] = frozenset()
    # The value of the vendor field that a scan was asked for.
    key: str | None = None
    # Whatever the adapter needs in order to write to the record.
    native: Any = field(default=None, repr=False)
    # Every readable PIN that is not blocked, where a record can have several. None: just the profile's.
    pins: frozenset[str] | None = field(default=None, repr=False)
    # Codes that open a door even while the record is switched off or out of date.
    codes: frozenset[str] = field(default=frozenset(), repr=False)
    # `read` has made sure, by more than the remote id, that this is the record of the assignment's person.
    verified: bool = False

    @property
    def name(self) -> str:
        text = self.profile.text
        return " ".join(filter(None, (text.get("first_name"), text.get("last_name")))) or text.get("name", "")

    def credentials(self, *, working_at: datetime | None = None) -> list[Credential]:
        """All that is not blocked or, with `working_at`, what opens a door at that time or later."""
        profile, found = self.profile, [Credential("pin", code) for code in self.codes]
        if working_at and (not profile.active or (profile.valid_until and profile.valid_until < working_at)):
            return found
        pins = self.pins if self.pins is not None else () if "pin" in self.suspended else (profile.pin,)
        found += [Credential("pin", pin) for pin in pins if pin]
        found += [Credential("card", card) for card in profile.cards - self.suspended]
        return found + [Credential("plate", plate) for plate in profile.plates - self.suspended]


@dataclass(slots=True)
class Assignment:
    """What one person should be on one target."""

    # Derived from the site and the person's id, to be marked on all that is created. None: only `remote_id` counts.
    tag: str | None
    # None: the record should be gone.
    person: Person | None
    remote_id: str | None = None
    # The target may hold a record that `remote_id` does not tell of, so look for the tag.
    in_doubt: bool = False
    groups: tuple[str, ...] = ()
    # What the gateway once gave this person here, as `card:<key>`, `plate:<plate>`, `group:<name>` and `pin:<digest>`.
    retired: tuple[str, ...] = ()
    person_id: str = ""
    # The adapter's own notes: it may change them in `read` and `write`, and they are kept between deliveries.
    memo: dict[str, str] = field(default_factory=dict)
    # The person has only lost the grant, or is long expired, so `Parking.plan` will be asked about their record.
    may_return: bool = False
    # What others had put on the record and a plan takes off it. It is stored, encrypted, before the next write.
    # Once the person is back, `People.plan` and `write` put it back, and the gateway then empties this.
    set_aside: dict[str, str] = field(default_factory=dict, repr=False)

    # Only a target whose capabilities say so is given passes, or a person who is to be callable.
    terms: Terms = PLAIN
    # See `Delivery.lapsed`.
    lapsed: tuple[str, ...] = ()
    # Until an operator has confirmed the target, the store may have forgotten some of what it gave.
    store_is_restored: bool = False
    # It is, and their call numbers are to go or change.
    numbers_in_doubt: bool = False

    def retired_values(self, kind: str) -> set[str]:
        return {entry.partition(":")[2] for entry in self.retired if entry.startswith(f"{kind}:")}


class Plan(NamedTuple):
    profile: Profile
    # What the target cannot hold, each as `field: why`.
    warnings: tuple[str, ...] = ()
    # Something left out of the profile that makes the delivery a failure, such as a group that does not exist.
    shortfall: Failure | None = None
    # The names in `Assignment.set_aside` that are not put back yet, and must be kept when the rest is emptied.
    still_aside: tuple[str, ...] = ()


class Change(NamedTuple):
    assignment: Assignment
    # None: create.
    record: Record | None
    # None: remove.
    profile: Profile | None

    @property
    def remote_id(self) -> str | None:
        return self.record.remote_id if self.record else None


@dataclass(slots=True)
class Written:
    remote_id: str | None = None
    failure: Failure | None = None
    # The failure may be another item's, or due to a record that was not looked for: read, and try again with fewer.
    unsure: bool = False
    # The target acknowledged this very item, and only a revocation needs reading back.
    acknowledged: bool = False
    # What the write had to leave out, each as `field: why`.
    warnings: tuple[str, ...] = ()


class Page(NamedTuple):
    records: list[Record]
    # Set when the scan holds only changes since the cursor: the ids of the records deleted since.
    deleted: list[str] | None = None
    # Where the next scan can start, if the vendor can list changes.
    cursor: str | None = None
    # The ids of records that are on the target and could not be read. They are not in `records`.
    unreadable: tuple[str, ...] = ()
