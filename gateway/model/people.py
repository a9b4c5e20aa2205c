"""A person: who they are, what they carry and when they may enter."""

import math
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, ValidationInfo, field_validator, model_validator

from gateway.model.access import ACCESS_FIELDS, Access
from gateway.model.cards import AnyCard, Card
from gateway.model.errors import Rejection
from gateway.model.fields import Id, Input, Text, Time, matching, validated

READ_ONLY = frozenset(
    {"id", "version", "has_pin", "sync", "deleted", "blocked", "dropped", "visitor", "scim", "card_texts", "updated_at"}
)
_PLATE_SEPARATORS = str.maketrans("", "", " -.")
T = TypeVar("T")
# What a staff list says of someone. `present` undoes `missing`, and `staying` undoes `left`.
Listing = Literal["missing", "present", "left", "staying"]
UNDOES: dict[Listing | None, str] = {"present": "missing", "staying": "left"}
DROPS = ("missing", "left")


def normal_plate(plate: str) -> str:
    plate = plate.translate(_PLATE_SEPARATORS).upper()
    if not (plate.isalnum() and len(plate) <= 16):
        raise ValueError("must be 1 to 16 letters and digits")
    return plate


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(values)) if len(values) > 1 else values


def _distinct_cards(cards: tuple[Card, ...]) -> tuple[Card, ...]:
    return tuple({card.key: card for card in cards}.values()) if len(cards) > 1 else cards


# No target tells empty from unset, so neither do we.
OptionalText = Annotated[Text | None, AfterValidator(lambda text: text or None)]
Attributes = Annotated[
    dict[Text, Text], Field(max_length=50), AfterValidator(lambda given: {k: v for k, v in given.items() if v})
]
Plate = Annotated[str, Field(max_length=40), AfterValidator(normal_plate)]
Pin = Annotated[str, matching(r"^[0-9]{2,16}$", "must be a string of 2 to 16 digits")]
# Targets keep whole seconds; a fraction would never read back equal.
Moment = Annotated[Time, AfterValidator(lambda moment: moment.replace(microsecond=0))]


CallNumber = Annotated[str, matching(r"^[!-~]{1,255}$", "must be a number or SIP address, without spaces")]
DialCode = Annotated[str, matching(r"^[0-9]{2,7}$", "must be a string of 2 to 7 digits")]


class Dates(Input):
    """When a membership holds."""

    valid_from: Moment | None = Field(None, description="Left out: from now")
    valid_until: Moment | None = Field(None, description="Left out: without end")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("valid_until must be later than valid_from")
        return self

    @property
    def start(self) -> float:
        return self.valid_from.timestamp() if self.valid_from else -math.inf

    @property
    def end(self) -> float:
        return self.valid_until.timestamp() if self.valid_until else math.inf


class Person(Input):
    """Every field is optional, but one name is needed. `pin` is write-only: left out it is kept, null clears it."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "first_name": "Mira",
                    "last_name": "Okafor",
                    "valid_until": "2031-12-31T18:00:00Z",
                    "groups": ["staff"],
                    "cards": [{"uid": "04C7E21B"}, {"format": "wiegand26", "facility": 42, "number": 31007}],
                    "pin": "480913",
                }
            ]
        }
    )

    first_name: OptionalText = None
    last_name: OptionalText = None
    email: OptionalText = None
    phone: OptionalText = None
    active: StrictBool = True
    valid_from: Moment | None = None
    valid_until: Moment | None = None
    groups: Annotated[tuple[Id, ...], Field(max_length=200), AfterValidator(_distinct)] = ()
    cards: Annotated[tuple[AnyCard, ...], Field(max_length=50), AfterValidator(_distinct_cards)] = ()
    pin: Pin | None = Field(None, repr=False, exclude=True)
    plates: Annotated[tuple[Plate, ...], Field(max_length=50), AfterValidator(_distinct)] = ()
    attributes: Attributes = Field(default_factory=dict)
    group_validity: dict[Id, Dates] = Field(
        default_factory=dict, max_length=200, description="The dates of memberships, by group. Left out, they are kept"
    )
    call_numbers: Annotated[tuple[CallNumber, ...], Field(max_length=3), AfterValidator(_distinct)] = Field(
        (), description="What an intercom rings, in this order, where a grant has `call`. Left out, they are kept"
    )
    dial_code: DialCode | None = Field(None, description="What a visitor types to call them. Left out, it is kept")

    @field_validator("group_validity")
    @classmethod
    def _of_their_groups(cls, dated: dict[str, Dates], info: ValidationInfo) -> dict[str, Dates]:
        return dates_within(dated, info.data.get("groups", ()))

    @field_validator("valid_until")
    @classmethod
    def _after_start(cls, until: datetime | None, info: ValidationInfo) -> datetime | None:
        start = info.data.get("valid_from")
        if until and start and until <= start:
            raise ValueError("must be later than valid_from")
        return until

    @model_validator(mode="after")
    def _named(self) -> Self:
        if not (self.first_name or self.last_name):
            raise ValueError("a person needs a first_name or a last_name")
        return self

    @property
    def name(self) -> str:
        return " ".join(part for part in (self.first_name, self.last_name) if part)

    def to_json(self) -> dict[str, Any]:
        """Every field but the PIN."""
        return dict.fromkeys(_SHOWN) | self.model_dump(mode="json", exclude_none=True)

    def changes_from(self, before: "Person | None") -> list[str]:
        """The names of the fields that differ."""
        old = vars(before) if before else _BLANK
        return [name for name, value in vars(self).items() if value != old[name]]


def dates_within(dated: dict[str, Dates], groups: tuple[str, ...]) -> dict[str, Dates]:
    return {name: dates for name, dates in dated.items() if name in groups and (dates.valid_from or dates.valid_until)}


# A PUT keeps these unless it names them: its sender may not be shown them, or may be older than they are.
KEPT_IF_LEFT_OUT = ("pin", "group_validity", "call_numbers", "dial_code")
_SHOWN = [name for name in Person.model_fields if name != "pin"]
_BLANK = vars(Person.model_construct())
_deciding = attrgetter(*ACCESS_FIELDS)


def patched(person: Person | None, patch: dict[str, Any]) -> Person:
    """Apply a JSON merge patch. Raises `Rejection`."""
    merged: dict[str, Any] = person.model_dump(exclude_none=True) | {"pin": person.pin} if person else {}
    for name, value in patch.items():
        if name == "attributes" and isinstance(value, dict):
            merged[name] = {key: text for key, text in (merged.get(name, {}) | value).items() if text is not None}
        elif name == "group_validity" and isinstance(value, dict):
            merged[name] = _patched_dates(merged.get(name, {}), value)
        elif value is None and name in Person.model_fields and name != "active":
            # A null `active` is left to fail validation: falling back to the default would grant access.
            merged.pop(name, None)
        else:
            merged[name] = value
    return validated(Person, merged)


def _patched_dates(dated: dict[str, Any], patch: dict[str, Any]) -> dict[str, Any]:
    changed = {name: dated.get(name, {}) | dates if isinstance(dates, dict) else dates for name, dates in patch.items()}
    return {name: dates for name, dates in (dated | changed).items() if dates is not None}


def replaced(before: Person, given: Person) -> Person:
    """What a PUT of `given` leaves."""
    kept = {name: getattr(before, name) for name in KEPT_IF_LEFT_OUT if name not in given.model_fields_set}
    if "group_validity" in kept:
        kept["group_validity"] = dates_within(before.group_validity, given.groups)
    return given.model_copy(update=kept) if any(kept.values()) else given


def writable(body: object) -> dict[str, Any]:
    """A caller's JSON without the read-only fields, so that GET, edit, PUT works."""
    if not isinstance(body, dict):
        raise Rejection.invalid({"field": "", "message": "a person must be a JSON object"})
    return {name: value for name, value in body.items() if name not in READ_ONLY}


def narrows(before: Person, after: Person) -> bool:
    """Whether the change takes away time or a credential. Groups are judged per target."""
    return _deciding(before) != _deciding(after) and _access(before).exceeds(_access(after))


def _access(person: Person) -> Access:
    cards, plates = frozenset(card.key for card in person.cards), frozenset(person.plates)
    return Access(person.active, person.valid_from, person.valid_until, cards, person.pin, plates)


def has_expired(person: Person, now: float, days_ago: float = 0) -> bool:
    return person.valid_until is not None and person.valid_until.timestamp() + days_ago * 86400 <= now


def in_force(person: Person, *, blocked: bool, now: float) -> Person:
    """The person as targets get them. We enforce their end too, since a target's clock may be wrong."""
    return (
        person.model_copy(update={"active": False})
        if person.active and (blocked or has_expired(person, now))
        else person
    )
