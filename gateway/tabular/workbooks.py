"""The rows of a workbook. Each cell becomes the text that the sheet shows, so one set of rules judges all files."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import openpyxl
from openpyxl.utils import column_index_from_string

from gateway.services.wording import counted
from gateway.tabular import LOOKED_AT, Number, Row, Score, Unreadable, Verbatim, opendocument
from gateway.tabular.grids import HAS_ID

_LARGEST = 2 << 30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, SyntaxError, OSError)
# openpyxl's streaming reader shows both of these as empty cells, which would clear a field.
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_HIDDEN_ROW = re.compile(rb'<row r="(\d+)"[^>]* hidden="(?:1|true)"')
_SPACING = re.compile(r"_.|\*.|\[[^\]]*\]")
_FORMAT_PART = re.compile(r'"([^"]*)"|\\(.)|(0)|([-: /])|(.)')
_ESCAPED_BREAK = re.compile("_x000[9AD]_")
_STRICT = b"purl.oclc.org/ooxml"


def workbook_rows(path: Path, score: Score, notes: list[str], wanted: str | None) -> Iterator[Row]:
    warnings.filterwarnings("ignore", module="openpyxl")
    hidden: list[int] = []
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                raise Unreadable("the workbook unpacks to more than 2 GiB")
            is_ods = "mimetype" in archive.namelist() and archive.read("mimetype").startswith(opendocument.MIME_TYPE)
            yield from (_ods_rows if is_ods else _xlsx_rows)(archive, _Picker(score, notes, wanted), hidden)
    except _DAMAGE as error:
        raise Unreadable(f"the file is no xlsx or ods workbook, or is damaged ({type(error).__name__})") from None
    if hidden:
        count = counted(len(hidden), "hidden row was", "hidden rows were")
        notes.append(f"{count} read, from row {hidden[0]} on. A filter does not take anyone off the list.")


class _Picker(NamedTuple):
    score: Score
    notes: list[str]
    wanted: str | None

    def pick(self, titles: Sequence[str], rows_of: Callable[[str], Iterator[Row]]) -> str:
        if self.wanted and self.wanted not in titles:
            raise Unreadable(f"there is no sheet {self.wanted!r}, only {', '.join(titles)}")
        best = {
            title: max((self.score(row) for _, row in islice(rows_of(title), LOOKED_AT)), default=0)
            for title in (titles if len(titles) > 1 and not self.wanted else ())
        }
        if len(fitting := [title for title in best if best[title] > HAS_ID + 1]) > 1:
            raise Unreadable(f"the sheets {' and '.join(fitting)} each hold people; pick one with --sheet")
        title = self.wanted or max(titles, key=lambda each: best.get(each, 0))
        self.notes.extend([f"Read the sheet {title!r}."] * (len(titles) > 1))
        return title


def _ods_rows(archive: zipfile.ZipFile, picker: _Picker, hidden: list[int]) -> Iterator[Row]:
    title = picker.pick(opendocument.titles(archive), lambda each: opendocument.rows(archive, each, []))
    return _completed(opendocument.rows(archive, title, hidden), {}, {})


def _xlsx_rows(archive: zipfile.ZipFile, picker: _Picker, hidden: list[int]) -> Iterator[Row]:
    if "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read("xl/workbook.xml")[:2000]:
        raise Unreadable("this is a Strict Open XML workbook; save it as xlsx (Excel Workbook) or CSV")
    with (
        Path(archive.filename or "").open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheet: Any = book[picker.pick([sheet.title for sheet in book.worksheets], lambda title: _rows(book[title]))]
        # A cell that only has a format counts for the size of a sheet, and may be a million rows away.
        width = max((len(cells) for _, cells in islice(_rows(sheet), LOOKED_AT)), default=1)
        uncalculated, merged, hidden_rows = _hidden_cells(archive, sheet._worksheet_path)
        for row in _completed(_rows(sheet, width), uncalculated, merged):
            hidden += [row[0]] * (row[0] in hidden_rows)
            yield row


def _hidden_cells(
    archive: zipfile.ZipFile, member: str
) -> tuple[dict[int, set[int]], dict[int, dict[int, int]], set[int]]:
    """By row: the columns with a formula and no result, and those that are merged downwards, with their last rows.

    Then the rows that are hidden.
    """
    hidden: set[int] = set()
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
            hidden.update(map(int, _HIDDEN_ROW.findall(text)) if b"hidden" in text else ())
    return uncalculated, merged, hidden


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


def _rows(sheet: Any, width: int | None = None) -> Iterator[Row]:
    """Those that are not empty, without their empty cells at the end."""
    sheet.reset_dimensions()  # Some programs state a wrong size.
    empty = None
    for number, cells in enumerate(sheet.iter_rows(max_col=width), 1):
        if cells is empty:  # Rows that the file leaves out are all one object.
            continue
        if filled := [column for column, cell in enumerate(cells, 1) if cell.value is not None]:
            yield number, [_shown(cell) for cell in cells[: filled[-1]]]
        else:
            empty = cells


def _shown(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case str() if cell.data_type != "e" and cell.number_format == "@":
            return Verbatim(_ESCAPED_BREAK.sub("\n", value).strip())
        case str() | bool():
            return _ESCAPED_BREAK.sub("\n", str(value)).strip()
        case datetime() if value.time() == time() and not re.search("h", _SPACING.sub("", cell.number_format), re.I):
            return value.date().isoformat()
        case date():
            return value.isoformat()
        case time() | timedelta():
            return "#TIME!"
    if "E+" in cell.number_format.upper() or abs(value) >= 1e15:
        return f"{value:.2E}"
    return _formatted(int(value), cell.number_format) if value == int(value) and value >= 0 else str(value)


def _formatted(value: int, number_format: str) -> Number:
    """A format of zeros and fixed text, such as `"E"00000`, is part of an id. Any other is decoration."""
    parts = _FORMAT_PART.findall(_SPACING.sub("", number_format.partition(";")[0]))
    zeros = sum(bool(zero) for _, _, zero, _, _ in parts)
    is_pattern = bool(zeros) and not any(other for *_, other in parts)
    digits = str(value).zfill(zeros if is_pattern else 0)
    # Digits that the format has no room for go to its first zero.
    fill = iter([digits[: len(digits) - zeros + 1], *digits[len(digits) - zeros + 1 :]])
    number = Number(
        "".join(next(fill) if part[2] else "".join(part) for part in parts).strip() if is_pattern else digits
    )
    number.digits, number.padded = digits, is_pattern and zeros > 1
    return number
