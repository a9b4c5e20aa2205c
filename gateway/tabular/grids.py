"""A file's rows of cells, from CSV in any dialect or from a workbook."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gateway.tabular import LOOKED_AT, Row, Score, Unended, Unreadable, Verbatim
from gateway.tabular.codepages import encoding_of

# Added to the score of a row that has a heading for the id.
HAS_ID = 100
_DELIMITERS = ",;\t|"
# What a spreadsheet would run, or take for a number or an error.
NEEDS_GUARD = re.compile(r"'*([=+\-@#]|[0-9.,]+E[+-][0-9]+$)", re.I)
_MARKUP = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!doctype|html|head|meta|body|table|style|div)", re.I)
_AS_TEXT = re.compile(r'="([^"]*)"')


def rows_of(path: Path, score: Score, notes: list[str], *, encoding: str | None, sheet: str | None) -> Iterator[Row]:
    """Raises `Unreadable`."""
    try:
        with path.open("rb") as file:
            start = file.read(512)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise Unreadable("this is an old .xls file, or has a password; save it as xlsx or CSV")
        if _MARKUP.match(start.replace(b"\0", b"")):
            raise Unreadable("this is HTML or XML, whatever its name says; open it, and save it as xlsx or CSV")
        if start.startswith(b"PK\x03\x04"):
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
                widest = max(widest, len(cells) if score(cells) > HAS_ID else 0) if number <= LOOKED_AT else widest
                if widest > 1 and any("\n" in cell and _holds_rows(cell, delimiter, widest) for cell in cells):
                    number -= 1
                    raise csv.Error("a quoted value has swallowed whole rows")
                yield number, (list if ended else Unended)(map(_unguarded, cells))
        except csv.Error as error:
            raise Unreadable(f"row {number + 1} is not valid CSV ({error}); look for a stray quotation mark") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """And not an address, whose commas have a space after them, and do not come as many to a line as a row's."""
    lines = cell.replace(f"{delimiter} ", "").splitlines()
    counts = [line.count(delimiter) for line in lines]
    return width - 1 in counts[1:-1] or (len(lines) > 1 and sum(counts) == (len(lines) - 1) * (width - 1))


def _unguarded(cell: str) -> str:
    """Undo what keeps a spreadsheet from running a cell, or from dropping its zeros."""
    cell = cell.strip()
    if found := _AS_TEXT.fullmatch(cell):
        return found[1]
    return Verbatim(cell[1:]) if cell.startswith("'") and NEEDS_GUARD.match(cell) else cell
