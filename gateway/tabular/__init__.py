"""People in CSV files and workbooks, as people really save them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

# A row's cells, with the number that a spreadsheet shows beside it.
Row = tuple[int, list[str]]
# How many of a row's cells are headings that we know.
Score = Callable[[Sequence[str]], int]
# The field that a heading stands for.
Meaning = Callable[[str], str | None]
# The header must be within this many rows of the top.
LOOKED_AT = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class Verbatim(str):
    """A cell that is marked as text, so no spreadsheet has made anything else of it."""


class Number(str):
    """A cell that a spreadsheet holds as a number, as its format shows it."""

    # Without the format's letters and punctuation.
    digits = ""
    # Whether the format puts zeros before it.
    padded = False


class Unended(list[str]):
    """The cells of a last row that has no line break after it. The file may have been cut off there."""


class Unreadable(Exception):
    """The file as a whole cannot be used. The message says why, and which option settles it."""


def visible(text: str) -> str:
    return text if text.isascii() else text.translate(_INVISIBLE).strip()


def folded(text: str) -> str:
    """As words are compared: without case, accents or punctuation."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return re.sub(r"[\W_]", "", text.casefold().replace("#", "no"))


def vocabulary(listed: str) -> frozenset[str]:
    return frozenset(map(folded, listed.split(",")))
