"""People in CSV and xlsx files, as people really save them."""

from collections.abc import Callable, Sequence

# A row's cells, with the number that a spreadsheet shows beside it.
Row = tuple[int, list[str]]
# How many of a row's cells are headings that we know.
Score = Callable[[Sequence[str]], int]
# The header must be within this many rows of the top.
LOOKED_AT = 50


class Verbatim(str):
    """A cell that is marked as text, so no spreadsheet has made anything else of it."""


class Unreadable(Exception):
    """The file as a whole cannot be used. The message says why, and which option settles it."""
