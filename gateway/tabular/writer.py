"""Writing people in the form that the reader takes, with no PINs and no cell that would run as a formula."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from gateway.model.cards import Card
from gateway.tabular.grids import NEEDS_GUARD
from gateway.tabular.headings import ATTRIBUTE, FIELDS

HEADER = [field for field in FIELDS if field != "pin"]


def cells_of(person: dict[str, Any]) -> dict[str, str]:
    joined = {
        "active": "true" if person["active"] else "false",
        "groups": "|".join(person["groups"]),
        "cards": "|".join(Card.model_validate(card).text for card in person["cards"]),
        "plates": "|".join(person["plates"]),
    }
    attributes = {ATTRIBUTE + name: text for name, text in person["attributes"].items()}
    return {field: joined.get(field, person[field] or "") for field in HEADER} | attributes


def _table(header: Sequence[str], people: Iterable[dict[str, str]]) -> Iterator[list[str]]:
    yield list(header)
    for cells in people:
        yield [cells.get(field, "") for field in header]


def write_csv(file: IO[str], header: Sequence[str], people: Iterable[dict[str, str]]) -> None:
    plain, quoted = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_ALL)
    for row in _table(header, people):
        # A spreadsheet set to split at semicolons would otherwise start a new cell within a value.
        writer = quoted if any(";" in cell for cell in row) else plain
        writer.writerow(["'" + cell if NEEDS_GUARD.match(cell) else cell for cell in row])


def write_xlsx(file: IO[bytes], header: Sequence[str], people: Iterable[dict[str, str]]) -> None:
    from openpyxl import Workbook  # Slow to load, and only needed here.
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("People")
    for row in _table(header, people):
        cells = [WriteOnlyCell(sheet, text or None) for text in row]
        for cell in cells:
            cell.data_type, cell.number_format = "s", "@"
        sheet.append(cells)
    book.save(file)
