"""The sheets of an .ods file, which stores each cell's text as it is shown."""

import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse

from gateway.tabular import Number, Row, Unreadable, Verbatim

MIME_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
_MOST_COLUMNS, _MOST_REPEATS = 1000, 1000


def titles(archive: zipfile.ZipFile) -> list[str]:
    return list(dict.fromkeys(title for title, _ in _row_elements(archive)))


def rows(archive: zipfile.ZipFile, wanted: str, hidden: list[int]) -> Iterator[Row]:
    number = 1
    # By column: a cell that is merged downwards, with its last row.
    carried: dict[int, tuple[int, str]] = {}
    for title, element in _row_elements(archive):
        if title != wanted:
            continue
        cells, repeats = _cells(element, number, carried), int(element.get(_TABLE + "number-rows-repeated", 1))
        if any(cells):
            if repeats > _MOST_REPEATS:
                raise Unreadable(f"row {number} is repeated {repeats} times")
            hidden += [number] * repeats * (element.get(_TABLE + "visibility", "visible") != "visible")
            yield from ((number + more, list(cells)) for more in range(repeats))
        number += repeats


def _row_elements(archive: zipfile.ZipFile) -> Iterator[tuple[str, Element]]:
    title = ""
    with archive.open("content.xml") as source:
        for event, element in iterparse(source, ("start", "end")):
            if (event, element.tag) == ("start", _TABLE + "table"):
                title = element.get(_TABLE + "name", "")
            elif (event, element.tag) == ("end", _TABLE + "table-row"):
                yield title, element
                element.clear()


def _cells(row: Element, number: int, carried: dict[int, tuple[int, str]]) -> list[str]:
    cells: list[str] = []
    for cell in row:
        repeats = min(int(cell.get(_TABLE + "number-columns-repeated", 1)), _MOST_COLUMNS - len(cells))
        if (spanned := int(cell.get(_TABLE + "number-rows-spanned", 1))) > 1:
            carried[len(cells)] = number + spanned - 1, _shown(cell)
        cells += [_shown(cell)] * repeats
    for column, (last, text) in carried.items():
        if number <= last and column < len(cells) and any(cells):
            cells[column] = text
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _shown(cell: Element) -> str:
    text = "\n".join(_text(paragraph) for paragraph in cell.findall(_TEXT + "p")).strip()
    match cell.get(_OFFICE + "value-type"):
        case "date":
            value = cell.get(_OFFICE + "date-value", "")
            return value if ":" in text else value.removesuffix("T00:00:00")
        case "time":
            return "#TIME!"
        case "boolean":
            return cell.get(_OFFICE + "boolean-value", "")
        case "float":
            digits = cell.get(_OFFICE + "value", "")
            is_grouped = text.translate(dict.fromkeys(map(ord, ",. '\xa0\u202f"))) == digits
            number = Number(digits if is_grouped else text)
            number.digits, number.padded = digits, text.startswith("0")
            return number
        case None if cell.get(_TABLE + "formula") and not text:
            return "#UNCALCULATED!"
    return Verbatim(text) if not text.startswith("#") and "E" in text and text[:1].isdigit() else text


def _text(element: Element) -> str:
    own = {_TEXT + "s": " ", _TEXT + "tab": " ", _TEXT + "line-break": "\n"}.get(element.tag, element.text or "")
    return own + "".join(_text(child) + (child.tail or "") for child in element)
