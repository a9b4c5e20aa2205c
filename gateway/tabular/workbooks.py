"""The rows of an xlsx file. Each cell becomes the text that the sheet shows, so one set of rules judges all files."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from gateway.tabular import LOOKED_AT, Row, Score, Unreadable, Verbatim

_LARGEST = 2 << 30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, SyntaxError, OSError)
# openpyxl's streaming reader shows both of these as empty cells, which would clear a field.
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_PADDING = re.compile(r'_.|\\.|"[^"]*"|[- ]')


def workbook_rows(path: Path, score: Score, notes: list[str], wanted: str | None) -> Iterator[Row]:
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                raise Unreadable("the workbook unpacks to more than 2 GiB")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheet = _pick_sheet({sheet.title: sheet for sheet in book.worksheets}, score, wanted)
                notes += [f"Read the sheet {sheet.title!r}."] if len(book.worksheets) > 1 else []
                yield from _completed(_rows(sheet), *_hidden_cells(archive, sheet._worksheet_path))
    except _DAMAGE as error:
        raise Unreadable(f"the file is no xlsx workbook, or is damaged ({type(error).__name__})") from None


def _pick_sheet(sheets: dict[str, Any], score: Score, wanted: str | None) -> Any:
    if wanted and wanted not in sheets:
        raise Unreadable(f"there is no sheet {wanted!r}, only {', '.join(sheets)}")
    fitting = [title for title in sheets if any(score(row) > 1 for _, row in islice(_rows(sheets[title]), LOOKED_AT))]
    if len(fitting) > 1 and not wanted:
        raise Unreadable(f"the sheets {' and '.join(fitting)} each hold people; pick one with --sheet")
    return sheets[wanted or [*fitting, *sheets][0]]


def _hidden_cells(archive: zipfile.ZipFile, member: str) -> tuple[dict[int, set[int]], dict[int, dict[int, int]]]:
    """By row: the columns with a formula and no result, and those that are merged downwards, with their last rows."""
    uncalculated: dict[int, set[int]] = {}
    merged: dict[int, dict[int, int]] = {}
    with archive.open(member) as source:
        text = b""
        while chunk := source.read(1 << 20):
            text = text[-20_000:] + chunk
            for column, row in _UNCALCULATED.findall(text) if b"<f" in text else ():
                uncalculated.setdefault(int(row), set()).add(column_index_from_string(column.decode()) - 1)
            for column, first, last in _MERGED.findall(text):
                merged.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
    return uncalculated, merged


def _completed(
    rows: Iterator[Row], uncalculated: dict[int, set[int]], merged: dict[int, dict[int, int]]
) -> Iterator[Row]:
    carried: dict[int, tuple[int, str]] = {}
    width = 0
    for number, cells in rows:
        width = max(width, len(cells))  # A row leaves out its empty cells at the end.
        cells += [""] * (width - len(cells))
        filled = dict.fromkeys(uncalculated.get(number, ()), "#UNCALCULATED!")
        filled |= {column: text for column, (last, text) in carried.items() if number <= last and any(cells)}
        cells = [filled.get(column, text) for column, text in enumerate(cells)]
        carried |= {column: (last, cells[column]) for column, last in merged.get(number, {}).items() if column < width}
        yield number, cells


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [_shown(cell) for cell in cells]


def _shown(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case str() if cell.data_type != "e" and cell.number_format == "@":
            return Verbatim(value.strip())
        case str() | bool():
            return str(value).strip()
        case datetime() if value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
        case date():
            return value.isoformat()
        case time() | timedelta():
            return "#TIME!"
    if "E+" in cell.number_format.upper() or abs(value) >= 1e15:
        return f"{value:.2E}"
    digits = _PADDING.sub("", cell.number_format.partition(";")[0])
    return str(int(value)).zfill(len(digits) if set(digits) == {"0"} else 0) if value == int(value) else str(value)
