"""Which column holds which field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.model.fields import suggestion
from gateway.tabular import Unreadable

_SPELLINGS = {
    "id": "employee id, employee number, employee no, emp id, emp no, staff id, staff number, staff no, person id, "
    "personnel number, personnel no, user id, worker id",
    "first_name": "first, given name, forename",
    "last_name": "last, surname, family name",
    "email": "email address, mail, work email",
    "phone": "phone number, phone no, telephone, tel, mobile, mobile phone, mobile number, cell, work phone",
    "active": "enabled, is active, status",
    "valid_from": "start, start date, from, activation date",
    "valid_until": "valid to, until, end, end date, expires, expiry, expiry date, expiration, expiration date",
    "groups": "group, access group, access groups",
    "cards": "card, card number, card no, card id, card uid, badge, badges, badge number, badge id, rfid",
    "pin": "pin code, pin number",
    "plates": "plate, license plate, licence plate, license plates, licence plates, number plate",
}
FIELDS = tuple(_SPELLINGS)
ATTRIBUTE = "attributes."


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold().replace("#", "no"))


_BY_SPELLING = {_plain(spelling): field for field, more in _SPELLINGS.items() for spelling in (field, *more.split(","))}


def parse_map(pairs: Sequence[str]) -> dict[str, str]:
    """From `--map "Heading=field"`, written either way round. The field `-` leaves a column out."""
    found = {}
    for pair in pairs:
        heading, _, field = (part.strip() for part in pair.rpartition("="))
        if not _is_field(field) and _is_field(heading):
            heading, field = field, heading
        if not heading or not _is_field(field):
            raise Unreadable(
                f"--map {pair!r} must be HEADING=FIELD, with a field such as last_name{suggestion(field, FIELDS)}"
            )
        found[_plain(heading)] = field
    return found


def _is_field(name: str) -> bool:
    return name in (*FIELDS, "-") or name.startswith(ATTRIBUTE)


def field_of(heading: str, mapped: Mapping[str, str]) -> str | None:
    heading = heading.strip()
    if _plain(heading) in mapped:
        return None if mapped[_plain(heading)] == "-" else mapped[_plain(heading)]
    if heading.lower().startswith(ATTRIBUTE):
        return ATTRIBUTE + heading[len(ATTRIBUTE) :]
    field = _BY_SPELLING.get(_plain(heading))
    return None if field in mapped.values() else field


@dataclass(frozen=True)
class Columns:
    fields: dict[int, str]
    unused: list[str]
    width: int

    @classmethod
    def of(cls, header: Sequence[str], mapped: Mapping[str, str]) -> "Columns":
        fields = {index: field for index, heading in enumerate(header) if (field := field_of(heading, mapped))}
        if absent := mapped.keys() - set(map(_plain, header)):
            raise Unreadable(f"--map names a column that the file does not have: {min(absent)}")
        if "id" not in fields.values():
            shown = ", ".join(heading.strip()[:30] for heading in header[:20] if not any(map(str.isdigit, heading)))
            raise Unreadable(f'no column holds the id (there are: {shown}); name it with --map "HEADING=id"')
        for field in fields.values():
            if len(twins := [repr(header[index].strip()) for index in fields if fields[index] == field]) > 1:
                raise Unreadable(f'{" and ".join(twins)} could each be {field}; pick one with --map "HEADING={field}"')
        unused = [heading.strip() for index, heading in enumerate(header) if index not in fields and heading.strip()]
        return cls(fields, unused, len(header))
