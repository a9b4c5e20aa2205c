"""Which column holds which field, judged by all the headings and by what stands under them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.tabular import Unreadable, folded, headings, statuses, vocabulary
from gateway.tabular.sheet import Sheet

# A file may have several columns of each.
SAY_WHO_HAS_LEFT = ("active", "left", "valid_until")
CARD_STATES = ("card_active", "card_lost")
_NAMES = {"first_name", "last_name"}
_ADDRESS = re.compile(r"^(?!.*(mail|ip|mac)).*(address|street|city|town|district|locality|village)|^state$")
_DIVERSITY = re.compile(r"gender|ethnic|race|veteran")
_POSTAL = re.compile(r"zip|postal|postcode")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    # Whether the user, or the heading itself, leaves no doubt that this is the field and nothing else.
    is_plainly_so: bool


def columns_of(sheet: Sheet, mapped: Mapping[str, str]) -> tuple[list[Column], list[str]]:
    """Those in use, and the headings of the others. Raises `Unreadable`."""
    header = sheet.header
    if absent := mapped.keys() - set(map(folded, header)):
        raise Unreadable(f"--map names a column that the file does not have: {min(absent)}")
    found = [
        Column(index, " ".join(heading.split()), role, folded(heading) in mapped or folded(heading) in headings.USUAL)
        for index, heading in enumerate(header)
        if (role := headings.role_of(heading, mapped))
    ]
    idle = {column.index for column in found if _is_of_another_kind(column, found, sheet)}
    found = [column for column in found if column.index not in idle]
    used = [settled for column in found if (settled := _beside_the_others(column, found, sheet, mapped))]
    _require_one_each(used, header, mapped)
    taken = {column.index for column in used}
    unused = [index for index, heading in enumerate(header) if index not in taken and heading.strip()]
    _refuse_postal_pin(used, sheet, mapped)
    for index, heading in enumerate(header):
        if not heading.strip() and statuses.names_leavers(sheet.samples[index]):
            raise Unreadable(
                f"column {index + 1} has no heading, and may say who has left; give it one, such as Status"
            )
    _refuse_unused_leavers([i for i in unused if folded(header[i]) not in mapped and i not in idle], used, sheet)
    return used, [" ".join(header[index].split()) for index in unused]


def _beside_the_others(
    column: Column, found: Sequence[Column], sheet: Sheet, mapped: Mapping[str, str]
) -> Column | None:
    plain, roles = folded(column.heading), {other.role for other in found}
    if plain in mapped:
        # Nobody means "deleted: yes" to make someone active.
        inverted = column.role == "active" and headings.OF_LEAVING.get(plain) == "left"
        return Column(column.index, column.heading, "left", True) if inverted else column
    values, others = sheet.samples[column.index] - {""}, [folded(heading) for heading in sheet.header]
    if plain == "disabled" and any(map(_DIVERSITY.search, others)):
        return None  # It may be about a disability, so the user is asked.
    if plain == "facility" and not all(text.isdecimal() for text in values):
        return None  # A building.
    if column.is_plainly_so or column.role in SAY_WHO_HAS_LEFT or column.role.startswith(headings.ATTRIBUTE):
        return column
    if column.role == "name":
        return _name_column(column, found, sheet)
    if column.role in ("facility", "card_format", *CARD_STATES) and "cards" not in roles:
        return None
    if column.role == "hired" and not roles >= {"active", "valid_until"}:
        return None
    if column.role in CARD_STATES:
        return column
    rivals = [other for other in found if other.role == column.role]
    return column if min(rivals, key=lambda other: not other.is_plainly_so) is column else None


def _is_of_another_kind(column: Column, found: Sequence[Column], sheet: Sheet) -> bool:
    """A second "status" that has values, and none that is about being employed or not."""
    values = sheet.samples[column.index] - {""}
    is_second = not column.is_plainly_so and any(each.role == "active" and each.is_plainly_so for each in found)
    return column.role == "active" and is_second and bool(values) and not statuses.has_answers(values)


def _name_column(column: Column, found: Sequence[Column], sheet: Sheet) -> Column | None:
    plain, names = folded(column.heading), [other for other in found if other.role in _NAMES]
    if names:  # Beside "Vorname" or "Prénom", this is the last name.
        is_last = plain in vocabulary("name, nom, naam") and all(
            other.role == "first_name" and not other.is_plainly_so for other in names
        )
        return Column(column.index, column.heading, "last_name", False) if is_last else None
    candidates = [other for other in found if other.role == "name" and _holds_names(other, sheet)]
    return column if candidates and min(candidates, key=lambda other: not other.is_plainly_so) is column else None


def _holds_names(column: Column, sheet: Sheet) -> bool:
    """A user name is more often a login."""
    return folded(column.heading) != "username" or all(" " in text for text in sheet.samples[column.index] if text)


def _require_one_each(used: Sequence[Column], header: Sequence[str], mapped: Mapping[str, str]) -> None:
    if not any(column.role == "id" for column in used):
        shown = ", ".join(heading.strip()[:30] for heading in header[:20] if not any(map(str.isdigit, heading)))
        raise Unreadable(f'no column holds the id (there are: {shown}); name it with --map "HEADING=id"')
    for role in {column.role for column in used} - {*SAY_WHO_HAS_LEFT, *CARD_STATES}:
        twins = [column.heading for column in used if column.role == role]
        joined = role in ("cards", "plates", "groups") and all(folded(heading) in mapped for heading in twins)
        if len(twins) > 1 and not joined:
            shown = " and ".join(map(repr, twins))
            raise Unreadable(f'{shown} could each be {role}; pick one with --map "HEADING={role}"')


def _refuse_postal_pin(used: Sequence[Column], sheet: Sheet, mapped: Mapping[str, str]) -> None:
    """In India a PIN code is a postal code."""
    plain = list(map(folded, sheet.header))
    if not any(map(_ADDRESS.search, plain)) or any(map(_POSTAL.search, plain)):
        return
    for column in used:
        if column.role == "pin" and column.heading != "pin" and folded(column.heading) not in mapped:
            values = [text for text in sheet.samples[column.index] if text]
            if 2 * sum(bool(re.fullmatch(r"[1-9]\d\d ?\d{3}", text)) for text in values) > len(values):
                raise Unreadable(
                    f"{column.heading!r} stands beside an address, and may be a postal code. If it opens doors, pass "
                    f'--map "{column.heading}=pin"; if not, --map "{column.heading}=-"'
                )


def _refuse_unused_leavers(unused: Sequence[int], used: Sequence[Column], sheet: Sheet) -> None:
    beside_another, stops = any(column.role in SAY_WHO_HAS_LEFT for column in used), []
    for index in unused:
        heading, values = " ".join(sheet.header[index].split()), sheet.samples[index]
        dated = statuses.is_dated(values)
        by_heading = headings.speaks_of_leaving(heading, dated=dated) or statuses.is_a_state(heading)
        by_values = statuses.names_leavers(values)
        if by_heading and beside_another and headings.may_give_a_cause(heading):
            # Why someone has left is of no concern, unless the column also says who has.
            by_heading = False
            by_values &= statuses.names_stayers(values) or headings.is_a_kind_of_status(heading)
        if headings.speaks_of_dead_cards(heading):
            stops.append(
                f"{heading!r} may say which cards no longer work, and is not used. Beside a column of cards, use it "
                f'with --map "{heading}=card_lost" (yes: taken away). Or leave it out with --map "{heading}=-"'
            )
        elif by_heading or by_values:
            ways = "=valid_until" if dated else f'=active" (yes: may enter) or --map "{heading}=left'
            stops.append(
                f'{heading!r} may say who has left, and is not used. Use it with --map "{heading}{ways}", '
                f'or leave it out with --map "{heading}=-"'
            )
    if stops:
        raise Unreadable("\n  ".join(stops))
