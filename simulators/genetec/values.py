"""Scalars as the Web SDK reads and writes them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone

from simulators.genetec.errors import invalid_value

NO_GUID = "00000000-0000-0000-0000-000000000000"
GUID_PATTERN = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}|[0-9a-fA-F]{32}"
INT32_MAX = 2**31 - 1
UNSET_DATE = "0001-01-01T00:00:00"

_GUID = re.compile(GUID_PATTERN)
_INTEGER = re.compile(r"-?[0-9]{1,20}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
_SERVER_ZONE = timezone(timedelta(hours=1))


def built_in_guid(ending: str) -> str:
    return NO_GUID[: -len(ending)] + ending


def hyphenate(digits: str) -> str:
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"


def is_guid_date_or_number(text: str) -> bool:
    return any(pattern.fullmatch(text.strip()) for pattern in (_GUID, _DATE, _INTEGER))


def parse_guid(text: str) -> str:
    guid = text.strip().lower()
    if not _GUID.fullmatch(guid):
        raise invalid_value(text, "Guid")
    return guid if len(guid) == 36 else hyphenate(guid)


def parse_boolean(text: str) -> bool:
    return parse_choice(text, ("true", "false"), "Boolean") == "true"


def parse_integer(text: str, lowest: int = 0, highest: int = INT32_MAX) -> int:
    if not _INTEGER.fullmatch(text.strip()) or not lowest <= int(text) <= highest:
        raise invalid_value(text, f"number from {lowest} to {highest}")
    return int(text)


def parse_choice(text: str, names: Iterable[str], enumeration: str) -> str:
    wanted = text.strip().lower()
    for name in names:
        if name.lower() == wanted:
            return name
    raise invalid_value(text, enumeration)


def parse_date(text: str) -> datetime:
    """A date without a zone is taken as UTC."""
    if not _DATE.fullmatch(text.strip()):
        raise invalid_value(text, "DateTime")
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise invalid_value(text, "DateTime") from None


def zoneless_date(moment: datetime) -> str:
    text = moment.isoformat().removesuffix("+00:00")
    return text.rstrip("0") if moment.microsecond else text


def utc_date(moment: datetime) -> str:
    return zoneless_date(moment) + "Z"


def local_date(moment: datetime) -> str:
    """Seven digits of fraction and the server's own offset, as `ModifiedOn` has."""
    text = moment.astimezone(_SERVER_ZONE).isoformat(timespec="microseconds")
    return f"{text[:-6]}0{text[-6:]}"
