"""Reading a staff list whole, before anything is sent."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from pydantic_core import to_json

from gateway.tabular import LOOKED_AT, Row, Score, Unreadable, grids
from gateway.tabular.cells import Rules
from gateway.tabular.columns import Columns, field_of

_FOOTERS = {"total", "totals", "subtotal", "sum", "count"}


class Entry(NamedTuple):
    row: int
    id: str
    # A batch item, as JSON: a hundred thousand of these fit where as many dicts would not.
    item: bytes


class Refusal(NamedTuple):
    row: int
    id: str
    cause: str


@dataclass
class StaffList:
    entries: list[Entry] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_dates: bool = False


def read_staff_list(
    path: Path, rules: Rules, mapped: Mapping[str, str], *, encoding: str | None = None, sheet: str | None = None
) -> StaffList:
    """Raises `Unreadable`."""

    def score(cells: Sequence[str]) -> int:
        return len({field_of(cell.strip(' "\r\n'), mapped) for cell in cells[:200]} - {None})

    staff = StaffList()
    rows = grids.rows_of(path, score, staff.notes, encoding=encoding, sheet=sheet)
    header, rows = _find_header(rows, score)
    columns = Columns.of(header, mapped)
    staff.has_dates = bool({"valid_from", "valid_until"} & set(columns.fields.values()))
    if columns.unused:
        staff.notes.append(f"Columns not used: {', '.join(columns.unused)}. --map can give them a field.")
    id_column = next(index for index, name in columns.fields.items() if name == "id")
    first_row: dict[str, int] = {}
    twice: dict[str, int] = {}
    for number, cells in rows:
        id_cell = cells[id_column] if id_column < len(cells) else ""
        is_header = field_of(id_cell, mapped) == "id" and score(cells) == score(header)
        if any(cells) and not is_header and cells != ["\x1a"]:
            _add(staff, number, cells, columns, rules)
    for entry in staff.entries:
        if first_row.setdefault(entry.id, entry.row) != entry.row:
            twice[entry.id] = entry.row
    _refuse_contradictions(staff, twice, first_row)
    return staff


def _find_header(rows: Iterator[Row], score: Score) -> tuple[list[str], Iterator[Row]]:
    head = [row for row in islice(rows, LOOKED_AT) if any(row[1])]
    if not head:
        raise Unreadable("the file is empty")
    position = max(range(len(head)), key=lambda index: score(head[index][1]))
    return head[position][1], chain(head[position + 1 :], rows)


def _add(staff: StaffList, number: int, cells: list[str], columns: Columns, rules: Rules) -> None:
    # A row that ends early says nothing of the later columns. Clearing them could lift an end date.
    named = {"id": ""} | {name: cells[index] for index, name in columns.fields.items() if index < len(cells)}
    try:
        if cells[-1] == grids.CUT_OFF:
            raise ValueError("the file ends in the middle of this row")
        if any(cells[columns.width :]):
            raise ValueError("the row has more cells than the header; a value with the separator in it needs quotes")
        patch = rules.patch(named)
        if not (person_id := patch.pop("id")):
            raise ValueError("id: is empty")
        if person_id.casefold() in _FOOTERS:
            raise ValueError("this looks like a total, and not a person")
        staff.entries.append(Entry(number, person_id, to_json({"op": "merge", "id": person_id, "person": patch})))
    except ValueError as error:
        staff.refusals.append(Refusal(number, "" if cells[-1] == grids.CUT_OFF else named["id"], str(error)))


def _refuse_contradictions(staff: StaffList, twice: Mapping[str, int], first_row: Mapping[str, int]) -> None:
    """Rows that say different things about one id are all refused, as there is no telling which is right."""
    versions: dict[str, set[bytes]] = {}
    for entry in staff.entries:
        if entry.id in twice:
            versions.setdefault(entry.id, set()).add(entry.item)
    for row, person_id, _ in staff.entries:
        if len(versions.get(person_id, ())) > 1:
            other = twice[person_id] if row == first_row[person_id] else first_row[person_id]
            staff.refusals.append(Refusal(row, person_id, f"id: row {other} has the same id, and other values"))
    staff.entries = [e for e in staff.entries if len(versions.get(e.id, ())) < 2 and e.row == first_row[e.id]]
