"""The `q=` language. Text is escaped value by value, and the whole expression is then percent-encoded once."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from urllib.parse import quote

from gateway.model.operations import MASK

NO_GUID = "00000000-0000-0000-0000-000000000000"
COMMA = "%2C"
_GUID = re.compile(r"([0-9a-f]{8})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{12})", re.I | re.A)
_MEMBER = re.compile(r"[A-Za-z][A-Za-z0-9_]*(\.[A-Za-z][A-Za-z0-9_]*)*")
_ALWAYS_ESCAPED = str.maketrans({char: "\\" + char for char in "\\,@()"})
_USUAL_GUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}")
_ALL_ESCAPED = str.maketrans({char: "\\" + char for char in "\\,@()-*"})
_ENCODED = [quote(chr(code), safe="") for code in range(128)]
# Covers the constructor, escaped or not, and the XML form.
_PIN = re.compile(r"(keypad(?:credentialformat\\?\(|>\s*<code>)\s*)([^\\)<]+)", re.I)

_SECRET_FIELD = re.compile(r"(,[\w.]*(?:password|pin|pincode)[=(])((?:\\.|[^,)])+)", re.I)


def escape(text: str, dashes: bool = True) -> str:
    return text.translate(_ALL_ESCAPED if dashes else _ALWAYS_ESCAPED)


def encode(expression: str) -> str:
    return expression.translate(_ENCODED) if expression.isascii() else quote(expression, safe="")


def segment(subject: str, terms: Iterable[str]) -> str:
    """One entity's part of a request, encoded. It ends in `Guid`, as one that projects nothing may get no row."""
    return encode(",".join([f"entity={subject}", *terms, "Guid"]))


def guid(text: object) -> str | None:
    """The usual spelling of a GUID, given as text or as an expanded entity. None for anything else, and for zero."""
    value = text.get("Guid") if isinstance(text, dict) else text
    if not isinstance(value, str):
        return None
    if _USUAL_GUID.fullmatch(value):
        return None if value == NO_GUID else value
    spelled = "-".join(found.groups()).lower() if (found := _GUID.fullmatch(value)) else NO_GUID
    return None if spelled == NO_GUID else spelled


def mentions_guid(expression: str) -> bool:
    return _GUID.search(expression) is not None


def guids(values: object) -> list[str]:
    return list(filter(None, map(guid, values))) if isinstance(values, list) else []


def date(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def parse_date(text: object) -> datetime | None:
    """None also for the server's spellings of "unset" and "for ever"."""
    try:
        moment = datetime.fromisoformat(text) if isinstance(text, str) else None
    except ValueError:
        return None
    if moment is None or moment.year in (1, 9999):
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def secrets_in(expression: str) -> list[str]:
    found = [secret for pattern in (_PIN, _SECRET_FIELD) for _, secret in pattern.findall(expression)]
    return [*found, *(re.sub(r"\\(.)", r"\1", secret) for secret in found)]


def without_secrets(expression: str) -> str:
    return _SECRET_FIELD.sub(rf"\1{MASK}", _PIN.sub(rf"\1{MASK}", expression))


def is_member(name: str) -> bool:
    """Whether this can name a type, field or method. `entity` would open another entity's segment."""
    return _MEMBER.fullmatch(name) is not None and name.lower().split(".")[0] != "entity"
