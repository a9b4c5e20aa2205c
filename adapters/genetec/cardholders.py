"""Between a cardholder with its credentials, and a person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from adapters.genetec import status, syntax
from adapters.genetec.credentials import Credential
from adapters.genetec.markers import Markers
from adapters.genetec.status import Validity
from gateway.model.credentials import Kind
from gateway.model.people import Person
from gateway.port import Assignment, Link, Profile, Record

# Notes in an assignment's memo.
SWITCHED_OFF, NO_PAST_DATES = "switched_off", "no_past_dates"
# The built-in group All cardholders, whose members are not listed and cannot be changed.
EVERYONE = syntax.NO_GUID[:-2] + "08"
VISITORS = syntax.NO_GUID[:-2] + "0d"
_TEXT = {
    "name": "Name",
    "first_name": "FirstName",
    "last_name": "LastName",
    "email": "EmailAddress",
    "phone": "MobilePhoneNumber",
}


@dataclass(slots=True)
class Cardholder:
    description: str = ""
    credentials: list[Credential] = field(default_factory=list)
    # Marked for this person and assigned to nobody: left by a delivery that was cut off.
    orphans: list[Credential] = field(default_factory=list)
    # False once the fields in `extras` have been read, and found empty.
    may_have_extras: bool = True
    # Credentials that it lists and the account is not shown, as in another partition. Any value may be among them.
    unseen: frozenset[str] = frozenset()


def shows_access(row: dict[str, Any]) -> bool:
    """Read as "off" or "none", a state or a list of an unknown shape would confirm a revocation that was not sent."""
    lists = (row.get("Groups"), row.get("Credentials"))
    return status.has_state(row) and all(isinstance(each, list) and all(map(syntax.guid, each)) for each in lists)


def validity(profile: Profile) -> Validity:
    return Validity(profile.active, profile.valid_from, profile.valid_until)


def is_managed(credential: Credential, assignment: Assignment) -> bool:
    """Ours by its mark or, on an adopted cardholder, by having been this person's in the gateway."""
    if credential.kind == "pin":  # Controllers allow a person one PIN.
        return credential.mark.ours or bool(
            (assignment.person and assignment.person.pin) or assignment.retired_values("pin")
        )
    return credential.mark.ours or bool(
        {credential.value, *credential.keys} & assignment.retired_values(credential.kind)
    )


def outlasts_parking(credential: Credential, assignment: Assignment) -> bool:
    """One of ours that an operator has blocked stays too: made anew when the person is back, it would work again."""
    return credential.state != "Active" or not is_managed(credential, assignment)


def pin_of(held: Sequence[Credential]) -> str | None:
    pins = {credential.value or "" for credential in held if credential.kind == "pin"}
    return pins.pop() if len(pins) == 1 else "" if pins else None


def values_of(profile: Profile) -> list[tuple[Kind, str]]:
    found: list[tuple[Kind, str]] = [("card", card) for card in sorted(profile.cards)]
    found += [("plate", plate) for plate in sorted(profile.plates)]
    return [*found, ("pin", profile.pin)] if profile.pin else found


class Cardholders:
    def __init__(self, markers: Markers, attributes: Mapping[str, str], link: Link) -> None:
        self._link = link
        self._markers = markers
        self.custom_fields = {f"attributes.{name}": custom for name, custom in attributes.items()}
        self.text_fields = _TEXT | self.custom_fields
        self.fields = ("EntityType", "Description", "Status", "Groups", "Credentials", *self.text_fields.values())

    def record(self, row: dict[str, Any], held: Sequence[Credential], *, before_start: bool) -> Record:
        row = {key.lower(): value for key, value in row.items()}
        description = str(row.get("description") or "")
        mark = self._markers.read(description)
        unseen = frozenset(syntax.guids(row["credentials"])).difference(credential.guid for credential in held)
        text = {name: _as_text(row.get(vendor.lower())) for name, vendor in self.text_fields.items()}
        profile = Profile(
            text | {"marker": self._markers.marker(mark.tag)},
            *status.read(
                row["status"], datetime.now(UTC), status.lead(self._link.clock_skew), before_start=before_start
            ),
            cards=frozenset(credential.label for credential in held if credential.kind == "card"),
            pin=pin_of(held),
            plates=frozenset(credential.label for credential in held if credential.kind == "plate"),
            groups=frozenset(syntax.guids(row["groups"])) - {EVERYONE},
        )
        return Record(
            str(syntax.guid(row["guid"])),
            profile,
            mark.ours,
            mark.tag,
            manager="another site's gateway" if mark.of_another_site else None,
            suspended=frozenset("pin" if c.kind == "pin" else c.label for c in held if c.state != "Active"),
            native=Cardholder(description, list(held), unseen=unseen),
            pins=frozenset(c.value for c in held if c.kind == "pin" and c.value and c.state == "Active"),
        )

    def plan(
        self, assignment: Assignment, person: Person, record: Record | None, groups: frozenset[str]
    ) -> tuple[Profile, list[str]]:
        held: list[Credential] = record.native.credentials if record else []
        warnings = [
            f"{'pin: the PIN' if value == 'pin' else f'cards: {value}'} is blocked in Security Center, and stays so"
            for value in sorted(record.suspended if record else ())
        ]
        warnings += [
            f"{'pin: the PIN' if c.kind == 'pin' else f'{c.kind}s: {c.label}'} "
            f"ends on {c.ends:%Y-%m-%d} in Security Center"
            for c in held
            if c.ends
            and c.state == "Active"
            and c.mark.ours
            and not (person.valid_until and person.valid_until <= c.ends)
        ]
        warnings += [
            f"cards: the credential {guid} may open doors, and is in a partition that the account cannot see"
            for guid in sorted(record.native.unseen if record else ())
        ]
        pin = person.pin
        others = [credential for credential in held if not is_managed(credential, assignment)]
        if record and any(credential.kind == "pin" for credential in others):
            pin = record.profile.pin
        cards = {next((c.label for c in held if card.key in c.keys), card.text) for card in person.cards}
        text = {name: getattr(person, name) or "" for name in _TEXT}
        text |= {name: person.attributes.get(name.partition(".")[2], "") for name in self.custom_fields}
        profile = Profile(
            text | {"marker": self._markers.marker(assignment.tag)},
            *status.plan(
                Validity(person.active, person.valid_from, person.valid_until),
                validity(record.profile) if record else None,
                datetime.now(UTC),
                status.lead(self._link.clock_skew),
                past_dates=NO_PAST_DATES not in assignment.memo,
            ),
            cards=frozenset(cards | {credential.label for credential in others if credential.kind == "card"}),
            pin=pin,
            plates=frozenset(
                {*person.plates, *(credential.label for credential in others if credential.kind == "plate")}
            ),
            groups=groups,
        )
        return profile, warnings


def enabled_before_start(assignment: Assignment | None) -> bool:
    if assignment is None or not (assignment.person or assignment.may_return):
        return assignment is not None
    # In doubt, the memo may be behind, so assume whichever makes us write the status again.
    should_be_on = bool(assignment.person and assignment.person.active)
    return not should_be_on if assignment.in_doubt else SWITCHED_OFF not in assignment.memo


def _as_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
