"""A file's rows of cells, each with the number that a spreadsheet shows beside it."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from gateway.tabular import Unreadable
from gateway.tabular.codepages import encoding_of

Row = tuple[int, list[str]]
# How many of a row's cells are headings that we know.
Score = Callable[[Sequence[str]], int]
LOOKED_AT = 50
# Stands in a row that the file ends in the middle of.
CUT_OFF = "\0"
_DELIMITERS = ",;\t|"
_LARGEST_XLSX = 2 << 30
_GUARDED = re.compile(r"'+[=+\-@]")
_AS_TEXT = re.compile(r'="([^"]*)"')


def rows_of(path: Path, score: Score, notes: list[str], *, encoding: str | None, sheet: str | None) -> Iterator[Row]:
    """Raises `Unreadable`."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise Unreadable("this is an old .xls file, or has a password; save it as xlsx or CSV")
        if start == b"PK\x03\x04":
            yield from _workbook_rows(path, score, notes, sheet)
        else:
            yield from _text_rows(path, encoding_of(path, encoding, notes), score)
    except OSError as error:
        raise Unreadable(f"cannot read {path}: {error.strerror}") from None


def _text_rows(path: Path, encoding: str, score: Score) -> Iterator[Row]:
    with path.open(encoding=encoding, newline="") as file:
        head = [line[:10_000] for line in islice(file, LOOKED_AT)]
        delimiter = max(_DELIMITERS, key=lambda d: max((score(line.split(d)) for line in head), default=0))
        file.seek(0)
        ended = True

        def lines() -> Iterator[str]:
            nonlocal ended
            for line in file:
                ended = line.endswith(("\n", "\r"))
                # A stray space after a closing quote would be an error in strict mode.
                yield re.sub(rf'" +(?=[{delimiter}\r\n]|$)', '"', line) if '" ' in line and '""' not in line else line

        number = widest = 0
        try:
            for number, cells in enumerate(
                csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True), 1
            ):
                cut_off = not ended and len(cells) < widest and any(cells)
                widest = max(widest, len(cells) if score(cells) > 1 else 0) if number <= LOOKED_AT else widest
                yield number, [*map(_unguarded, cells), *[CUT_OFF] * cut_off]
        except csv.Error as error:
            raise Unreadable(f"row {number + 1} is not valid CSV ({error}); look for a stray quotation mark") from None


def _unguarded(cell: str) -> str:
    """Undo what keeps a spreadsheet from running a cell, or from dropping its zeros."""
    cell = cell.strip()
    if found := _AS_TEXT.fullmatch(cell):
        return found[1]
    return cell[1:] if _GUARDED.match(cell) else cell


def _workbook_rows(path: Path, score: Score, notes: list[str], wanted: str | None) -> Iterator[Row]:
    import openpyxl  # Slow to load, and only needed here.

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_XLSX:
                raise Unreadable("the workbook unpacks to more than 2 GiB")
        warnings.filterwarnings("ignore", module="openpyxl")
        with path.open("rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if wanted and wanted not in sheets:
                raise Unreadable(f"there is no sheet {wanted!r}, only {', '.join(sheets)}")
            fitting = [
                title
                for title in sheets
                if any(score(row) > 1 for _, row in islice(_sheet_rows(sheets[title]), LOOKED_AT))
            ]
            if len(fitting) > 1 and not wanted:
                raise Unreadable(f"the sheets {' and '.join(fitting)} each hold people; pick one with --sheet")
            title = wanted or [*fitting, *sheets][0]
            notes += [f"Read the sheet {title!r}."] if len(sheets) > 1 else []
            yield from _sheet_rows(sheets[title])
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError, IndexError) as error:
        raise Unreadable(f"the file is no xlsx workbook, or is damaged ({type(error).__name__})") from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [_shown(cell).strip() for cell in cells]


def _shown(cell: Any) -> str:
    """A cell as the sheet shows it, so that the same rules judge both kinds of file."""
    match value := cell.value:
        case None:
            return ""
        case str() | bool():
            return str(value)
        case datetime() if value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
        case date():
            return value.isoformat()
        case time() | timedelta():
            return "#TIME!"
    if "E+" in cell.number_format.upper() or abs(value) >= 1e15:
        return f"{value:.2E}"
    zeros = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
    return str(int(value)).zfill(zeros) if value == int(value) else str(value)
