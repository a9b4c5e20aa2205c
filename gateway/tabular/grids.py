"""A file's rows of cells, from CSV in any dialect or from a workbook."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gateway.tabular import LOOKED_AT, Row, Score, Unreadable, Verbatim
from gateway.tabular.codepages import encoding_of

# Stands in a row that the file ends in the middle of.
CUT_OFF = "\0"
_DELIMITERS = ",;\t|"
# What a spreadsheet would run, or take for a number or an error.
NEEDS_GUARD = re.compile(r"'*([=+\-@#]|[0-9.,]+E[+-][0-9]+$)", re.I)
_AS_TEXT = re.compile(r'="([^"]*)"')


def rows_of(path: Path, score: Score, notes: list[str], *, encoding: str | None, sheet: str | None) -> Iterator[Row]:
    """Raises `Unreadable`."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise Unreadable("this is an old .xls file, or has a password; save it as xlsx or CSV")
        if start == b"PK\x03\x04":
            from gateway.tabular.workbooks import workbook_rows  # Slow to load.

            yield from workbook_rows(path, score, notes, sheet)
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
                if widest and any("\n" in cell and cell.count(delimiter) >= widest - 1 > 0 for cell in cells):
                    number -= 1
                    raise csv.Error("a quoted value has swallowed whole rows")
                yield number, [*map(_unguarded, cells), *[CUT_OFF] * cut_off]
        except csv.Error as error:
            raise Unreadable(f"row {number + 1} is not valid CSV ({error}); look for a stray quotation mark") from None


def _unguarded(cell: str) -> str:
    """Undo what keeps a spreadsheet from running a cell, or from dropping its zeros."""
    cell = cell.strip()
    if found := _AS_TEXT.fullmatch(cell):
        return found[1]
    return Verbatim(cell[1:]) if cell.startswith("'") and NEEDS_GUARD.match(cell) else cell
