"""A file's header and rows, held so compactly that they can be gone through several times."""

import pickle
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice

from gateway.model.fields import is_id
from gateway.port import cut
from gateway.tabular import LOOKED_AT, Meaning, Row, Score, Unended, Unreadable, folded, vocabulary

_ROWS_AT_ONCE, _MOST_SAMPLES, _LONGEST_FOOTER = 1000, 200, 10
_TOTALS = vocabulary("total, totals, subtotal, grand total, sum, count, summe, gesamt, celkem")


class Sheet:
    def __init__(self, rows: Iterator[Row], score: Score, meaning: Meaning) -> None:
        """Raises `Unreadable`."""
        head = [row for row in islice(rows, LOOKED_AT) if any(row[1])]
        if not head:
            raise Unreadable("the file is empty")
        position = max(range(len(head)), key=lambda index: score(head[index][1]))
        self.header, self._meaning = list(head[position][1]), meaning
        body = self._without_headers(chain(head[position + 1 :], rows))
        self._packed = [pickle.dumps(some) for some in cut(body, _ROWS_AT_ONCE)]
        self.skipped: list[int] = []
        # For each column: its first distinct values.
        self.samples: list[set[str]] = []
        # How many cells the shortest row has. Some programs leave out the empty ones at its end.
        self.narrowest = len(self.header)
        self._take_samples()

    def __iter__(self) -> Iterator[Row]:
        skipped = set(self.skipped)
        return (row for some in self._packed for row in pickle.loads(some) if row[0] not in skipped)

    def skip_footers(self, id_column: int, is_known: Callable[[str], bool]) -> None:
        """Totals anywhere, and text below the last person. They are no people, and no sign of a broken file."""
        trailing: list[int] = []
        previous, apart = None, False
        for number, cells in self:
            given, filled = cells[id_column] if id_column < len(cells) else "", [cell for cell in cells if cell]
            apart, previous = (apart and bool(trailing)) or (previous is not None and number > previous + 1), number
            if is_known(given):
                trailing = []
            elif _is_total(given or filled[0]):
                self.skipped.append(number)
            elif _is_remark(given, filled, apart=apart) and len(self.header) > 1:
                trailing.append(number)
            else:
                trailing = []
        self.skipped += trailing if len(trailing) <= _LONGEST_FOOTER else []
        if self.skipped:
            self._take_samples()

    def _without_headers(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Reports repeat their header on each page, and some spell it a second way right under the first."""
        meant, is_first = self._meant_by(self.header), True
        id_at = next((index for index, cell in enumerate(self.header) if self._meaning(cell) == "id"), 0)
        for number, cells in rows:
            if not any(cells) or cells == ["\x1a"] or cells == self.header:
                continue
            # People's rows nearly always have a digit, which spares the rest.
            is_header = not re.search(r"\d", "".join(cells[:3])) and (
                self._meaning("".join(cells[id_at : id_at + 1])) == "id"
                or {*map(folded, cells), ""} == {*map(folded, self.header), ""}
            )
            if not is_header:
                is_first = False
                yield number, cells
            elif not (is_first or self._meant_by(cells) == meant):
                raise Unreadable(f"row {number} begins another table, with other headings; give it a file of its own")

    def _meant_by(self, headings: list[str]) -> list[str]:
        return [self._meaning(cell) or folded(cell) for cell in headings if cell]

    def _take_samples(self) -> None:
        self.samples, self.narrowest = [set() for _ in self.header], len(self.header)
        for _, cells in self:
            if len(cells) < self.narrowest and not isinstance(cells, Unended):
                self.narrowest = len(cells)
            for seen, cell in zip(self.samples, cells, strict=False):
                if len(seen) < _MOST_SAMPLES:
                    seen.add(cell)


def _is_total(text: str) -> bool:
    return folded(re.sub(r"[: ]+[\d,.]*$", "", text)) in _TOTALS


def _is_remark(given_id: str, filled: list[str], *, apart: bool) -> bool:
    """`apart`: an empty row stands between it and the people."""
    if len(filled) == 1:
        return len(filled[0].split()) > 2 or (apart and not (is_id(given_id) and re.search(r"\d", given_id)))
    return apart and bool(given_id) and not is_id(given_id) and len(filled) <= 3 and not given_id[0].isdigit()
