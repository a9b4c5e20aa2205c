"""Reading a staff list whole, before anything is sent."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_json

from gateway.tabular import Unended, grids, visible
from gateway.tabular.columns import SAY_WHO_HAS_LEFT, Column, columns_of
from gateway.tabular.fields import Fields, Rules, Said
from gateway.tabular.headings import role_of
from gateway.tabular.roster import Known, Roster, moment
from gateway.tabular.sheet import Sheet
from gateway.tabular.writer import HEADER

_CUT_OFF = "the file ends in the middle of this row"
_MAY_BE_CUT_OFF = (
    "the file has no line break after this row, and {} may be cut off, so that is left as it was. "
    "If the row is whole, add the line break"
)
_ABOUT_ACCESS = (*SAY_WHO_HAS_LEFT, "valid_from", "groups", "cards", "facility", "pin", "plates")
_CREDENTIALS = ("cards", "plates")


class Entry(NamedTuple):
    row: int
    # Empty if it cannot be trusted.
    id: str
    # A merge patch with cards as text, in JSON: a hundred thousand of these fit where as many dicts would not.
    packed: bytes
    # Why the row is refused. The patch then has only what is certain.
    fault: str = ""
    # See `Said`.
    left: bool | None = None
    because: str = ""
    kept_end: str = ""
    struck: tuple[str, ...] = ()
    null_pin: bool = False
    lost: tuple[str, ...] = ()

    @property
    def patch(self) -> dict[str, Any]:
        patch: dict[str, Any] = json.loads(self.packed)
        return patch


@dataclass
class StaffList:
    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Each column's heading, field, and how it was read.
    columns: list[tuple[str, str, str]] = field(default_factory=list)
    # Whether it has the header that `export` writes.
    is_export: bool = False


def read_staff_list(
    path: Path, rules: Rules, mapped: Mapping[str, str], *, encoding: str | None = None, sheet: str | None = None
) -> StaffList:
    """Raises `Unreadable`."""

    def score(cells: Sequence[str]) -> int:
        """Without an id, a sheet holds no people, however many other headings it has."""
        roles = {role_of(cell.strip(' "\r\n'), mapped) for cell in cells[:200]} - {None}
        return len(roles) + grids.HAS_ID * ("id" in roles)

    staff, roster = StaffList(), rules.roster
    table = Sheet(
        grids.rows_of(path, score, staff.notes, encoding=encoding, sheet=sheet), score, partial(role_of, mapped=mapped)
    )
    id_column = next((index for index, heading in enumerate(table.header) if role_of(heading, mapped) == "id"), 0)
    table.skip_footers(id_column, lambda given: visible(given) in roster.people)
    columns, unused = columns_of(table, mapped)
    fields = Fields(table, columns, rules)
    for number, cells in table:
        staff.entries.append(_entry(number, cells, table, columns, fields, roster, staff.notes))
    staff.entries, staff.columns = _joined(staff.entries), fields.described()
    staff.is_export = table.header[: len(HEADER)] == HEADER
    if unused:
        staff.notes.append(f"Columns not used: {', '.join(unused)}. --map can give them a field.")
    if table.skipped:
        rows = ", ".join(map(str, sorted(table.skipped)[:20]))
        staff.notes.append(f"Skipped as a total or a footer: row {rows}.")
    return staff


def _entry(
    number: int,
    cells: list[str],
    table: Sheet,
    columns: Sequence[Column],
    fields: Fields,
    roster: Roster,
    notes: list[str],
) -> Entry:
    width, person_id = len(table.header), fields.id_of(cells)
    is_short = isinstance(cells, Unended) and len(cells) < width
    if any(cells[width:]):
        cause = "the row has more cells than the header; a value with the separator in it needs quotes"
        return Entry(number, str(person_id), b"{}", cause)
    if is_short:
        cells, person_id = cells[:-1], fields.id_of(cells[:-1])
    if twin := roster.twin_of(person_id):
        cause = f"id: {person_id} is new, and differs from the stored {twin} only as a spreadsheet changes ids"
        return Entry(number, twin, b"{}", f"{cause}; write it as {twin}, in a column formatted as text")
    known = roster.people.get(person_id)
    said = fields.read(cells, known, cut_off=is_short)
    last = next((column for column in columns if column.index == width - 1), None)
    if isinstance(cells, Unended) and last and len(cells) == width:
        if _may_be_cut(last, cells[-1], said, known, table):
            said = fields.read(cells[:-1], known, cut_off=True)
            said.faults[""], person_id = _MAY_BE_CUT_OFF.format(last.role), fields.id_of(cells[:-1])
        elif last.role in (("pin", "cards", "plates", "valid_until") if cells[-1] else SAY_WHO_HAS_LEFT):
            notes.append(f"The file has no line break after row {number}. Check that its {last.heading} is whole.")
    faults = [f"{name}: {fault}".removeprefix(": ") for name, fault in said.faults.items()]
    faults = [_CUT_OFF] if is_short else faults or ["id: is empty"] * (not person_id)
    trusted_id = "" if "id" in said.faults else str(person_id)
    remarks = said.left, said.because, said.kept_end, said.struck, said.null_pin, said.lost
    return Entry(number, trusted_id, to_json(said.patch), "; ".join(faults), *remarks)


def _may_be_cut(column: Column, text: str, said: Said, known: Known | None, table: Sheet) -> bool:
    """Whether the file's very last cell would clear or shorten something. Many whole files end like this too."""
    lengths = Counter(len(cell) for cell in table.samples[column.index] - {text, ""})
    if column.role in ("active", "left"):  # "Ausgetreten" and "Archived" begin like "Active".
        return len(text) == 1 < min(lengths, default=0) and bool(said.patch.get("active") or said.left is False)
    if text and len(lengths) == 1 and lengths.total() > 2 and len(text) < min(lengths):
        return column.role in ("id", "pin", "cards", "valid_from", "valid_until")
    if column.role == "facility" and known and text:
        codes = {card.split(":")[-2] for card in known.cards if ":" in card and card not in said.patch.get("cards", ())}
        return any(code != text and code.startswith(text) for code in codes)
    held, given = getattr(known, column.role, None), said.patch.get(column.role)
    if not held or column.role not in said.patch:
        return False
    if isinstance(held, tuple):
        return len(given or ()) < len(held) or any(
            old != new and old.startswith(new) for old in held for new in given or ()
        )
    if column.role.startswith("valid_"):
        return not text or (len(text) < len("2031-12-31") and moment(given) != held)
    return isinstance(held, str) and held != given and held.startswith(given or "")


def _joined(entries: list[Entry]) -> list[Entry]:
    """Some exports have a row for each credential."""
    repeated = {person_id for person_id, count in Counter(e.id for e in entries).items() if count > 1 and person_id}
    rows_of = defaultdict[str, list[Entry]](list)
    for entry in entries:
        if entry.id in repeated:
            rows_of[entry.id].append(entry)
    return [entry for entry in entries if entry.id not in repeated] + [
        e for rows in rows_of.values() for e in _one(rows)
    ]


def _one(rows: Sequence[Entry]) -> list[Entry]:
    """Rows that disagree are all refused, as there is no telling which is right. So are those beside a refused one."""
    patches, joined, disputed = [row.patch for row in rows], dict[str, Any](), []
    struck, lost = (tuple(card for row in rows for card in getattr(row, name)) for name in ("struck", "lost"))
    for name in dict.fromkeys(name for patch in patches for name in patch):
        values = [patch[name] for patch in patches if name in patch]
        if name in _CREDENTIALS:
            joined[name] = list(dict.fromkeys(each for listed in values for each in listed if each not in struck))
            continue
        # No end in one row is a claim, and an empty name or group list is only not repeated.
        stated = values if name in _ABOUT_ACCESS and name != "groups" else [v for v in values if v] or values
        joined[name] = stated[0]
        disputed += [name] * any(value != stated[0] for value in stated)
    disputed += ["active"] * (len({row.left for row in rows}) > 1)
    faulty = next((row for row in rows if row.fault), None)
    if not (disputed or faulty):
        return [rows[0]._replace(packed=to_json(joined), struck=struck, lost=lost)]
    left = all(row.left for row in rows) or None
    # A no that comes only from a column such as `Is Deleted` must stay one that this column can take back.
    all_say_no = all(
        patch.get("active") is False or (row.left and not left) for row, patch in zip(rows, patches, strict=True)
    )

    def cause(row: Entry) -> str:
        other = faulty or next(each for each in rows if each is not row)
        return (
            row.fault
            or f"id: row {other.row} has the same id, and {'is refused' if faulty else f'another {disputed[0]}'}"
        )

    ends = [patch.get("valid_until") for patch in patches]
    certain = to_json(
        ({"active": False} if all_say_no else {}) | ({"valid_until": max(map(str, ends))} if all(ends) else {})
    )
    return [
        Entry(row.row, row.id, certain, cause(row), left, row.because, struck=struck, lost=row.lost) for row in rows
    ]
