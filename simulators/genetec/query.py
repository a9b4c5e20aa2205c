"""The grammar of `q=`: terms separated by commas, each a name, an operator and what follows it."""

import re
from enum import Enum
from typing import NamedTuple

from simulators.genetec.errors import SdkError, invalid_operation, invalid_value
from simulators.genetec.values import GUID_PATTERN

_INNERMOST_GROUP = r"\([^\\()]*(?:\\.[^\\()]*)*\)"
_INNER_GROUP = rf"\([^\\()]*(?:(?:\\.|{_INNERMOST_GROUP})[^\\()]*)*\)"
_GROUP = rf"\([^\\()]*(?:(?:\\.|{_INNER_GROUP})[^\\()]*)*\)"


def _up_to(separator: str) -> re.Pattern[str]:
    """Text up to the first separator that is neither escaped nor inside parentheses."""
    plain = rf"[^\\(){separator}]*"
    return re.compile(rf"{plain}(?:(?:\\.|{_GROUP}){plain})*", re.DOTALL)


_PIECE = {separator: _up_to(separator) for separator in ",@"}
_TERM = re.compile(r"\s*([A-Za-z_][A-Za-z0-9_.]*)\s*(?:([=@*(-])(.*))?", re.DOTALL)
_WHOLE_GROUP = re.compile(_GROUP + r"\s*", re.DOTALL)
_REMOVED_VALUE = re.compile(rf"(?:{GUID_PATTERN})(?=-|\Z)|(?:\\.|{_GROUP}|[^\\-])+", re.DOTALL)
_CONSTRUCTOR = re.compile(r"\s*(\w+)\s*(?:\((.*)\)|\\\((.*)\\\))\s*", re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_COLLECTION_METHODS = {"add": "@", "remove": "-", "clear": "*"}


class Operator(Enum):
    READ = ""
    SET = "="
    ADD = "@"
    REMOVE = "-"
    CLEAR = "*"
    CALL = "("


_OPERATORS = {operator.value: operator for operator in Operator}


class Term(NamedTuple):
    """`text` and `values` still hold their escapes: only their reader knows whether they are text or constructors."""

    name: str
    operator: Operator
    text: str = ""
    is_single: bool = False

    @property
    def values(self) -> list[str]:
        """What a multi-value operator adds, removes or sets."""
        if self.is_single:
            return [self.text]
        if self.operator is Operator.REMOVE:
            return _REMOVED_VALUE.findall(self.text)
        return split(self.text, "@") if self.text else []

    @property
    def arguments(self) -> list[str]:
        return split_arguments(self.text)


class Constructor(NamedTuple):
    name: str
    arguments: list[str]


def parse(q: str) -> list[Term]:
    return [_term(piece) for piece in split(q, ",") if piece]


def split(text: str, separator: str) -> list[str]:
    match_piece = _PIECE[separator].match
    pieces, position = [], 0
    while match := match_piece(text, position):
        pieces.append(match[0])
        position = match.end()
        if position == len(text):
            return pieces
        if text[position] != separator:
            break
        position += 1
    raise _malformed(f"unexpected '{text[position]}' at position {position}")


def unescape(text: str, keep: str = "") -> str:
    """Drop each backslash, except before a character in `keep`."""
    if "\\" not in text:
        return text
    return _ESCAPE.sub(lambda escape: escape[0] if escape[1] in keep else escape[1], text)


def has_bare_parenthesis(text: str) -> bool:
    return "(" in text and "(" in _ESCAPE.sub("", text)


def has_bare_dash(text: str) -> bool:
    return any(symbol in _ESCAPE.sub("", text) for symbol in "-*")


def split_arguments(text: str, escapes_protect: bool = False) -> list[str]:
    """Unless escapes protect, an escaped comma separates too: the vendor's own client sends separators that way."""
    if not text.strip():
        return []
    if escapes_protect:
        return [unescape(argument).strip() for argument in split(text, ",")]
    return [argument.strip() for argument in unescape(text).split(",")]


def parse_constructor(text: str, escapes_protect: bool = False) -> Constructor:
    """Read `Name(a,b)`, or the same with all of its punctuation escaped."""
    match = _CONSTRUCTOR.fullmatch(text)
    if match is None:
        raise invalid_value(text, "constructor")
    if match[2] is None:
        return Constructor(match[1], split_arguments(match[3]))
    return Constructor(match[1], split_arguments(match[2], escapes_protect))


def check_arity(name: str, arguments: list[str], fewest: int, most: int | None = None) -> list[str]:
    if not fewest <= len(arguments) <= (most or fewest):
        raise SdkError("TransactionFailed", f"No overload of '{name}' takes {len(arguments)} arguments.")
    return arguments


def _term(piece: str) -> Term:
    match = _TERM.fullmatch(piece)
    if match is None:
        raise _malformed(f"'{piece}' does not start with a member name and an operator")
    name, symbol, text = match.groups("")
    if symbol == "(":
        return _call(name, text)
    if symbol == "*":
        if text and not text.startswith("@"):
            raise _malformed(f"only '@' can follow '{name}*'")
        text = text[1:]
    return Term(name, _OPERATORS[symbol], text)


def _call(name: str, rest: str) -> Term:
    if not _WHOLE_GROUP.fullmatch("(" + rest):
        raise _malformed(f"nothing can follow the call to '{name}'")
    text = rest.rstrip()[:-1]
    collection, _, method = name.rpartition(".")
    symbol = _COLLECTION_METHODS.get(method.lower()) if collection else None
    if symbol is None:
        return Term(name, Operator.CALL, text)
    check_arity(name, split(text, ",") if text else [], 0 if symbol == "*" else 1)
    return Term(collection, _OPERATORS[symbol], text, is_single=symbol != "*")


def _malformed(reason: str) -> SdkError:
    return invalid_operation(f"Could not parse the query: {reason}.")
