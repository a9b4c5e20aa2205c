"""Which text each field of an entry takes."""

import base64
import re
from collections.abc import Callable

from simulators.twon.directory.schema import FINGERPRINTS, PIN, PLATES, UUID, VALID_FROM, VALID_TO
from simulators.twon.settings import TwoNSwitches

# Gives the text to store, or None to refuse it.
Rule = Callable[[str, TwoNSwitches], str | None]

_LABEL = r"[A-Za-z0-9](?:[A-Za-z0-9-]*[A-Za-z0-9])?"
_EMAIL = re.compile(rf"[A-Za-z0-9.!#$%&'*+/=?^_`{{|}}~-]+@{_LABEL}(?:\.{_LABEL})+")
_CARD = re.compile(r"[0-9A-Fa-f]{6,32}")
_PLATE = re.compile(r"[A-Z0-9]{1,10}")
_SECONDS = re.compile(r"[0-9]{1,10}")
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
_LONGEST_TEXT = 255
_MOST_PLATES = 20


def accepted_text(field: str, text: str, settings: TwoNSwitches) -> str | None:
    """What the device stores when `text` is written to `field`, or None if it refuses."""
    if _LONE_SURROGATE.search(text):
        return None
    return _RULES.get(field, _ANY_TEXT)(text, settings)


def _up_to(limit: int) -> Rule:
    def rule(text: str, settings: TwoNSwitches) -> str | None:
        length = len(text.encode()) if settings.text_limit_in == "bytes" else len(text)
        return text if length <= limit else None

    return rule


def _matching(pattern: str | re.Pattern[str]) -> Rule:
    compiled = re.compile(pattern)
    return lambda text, _: text if compiled.fullmatch(text) else None


def _name(text: str, settings: TwoNSwitches) -> str | None:
    return None if settings.refuses_name_characters and re.search("[/<>]", text) else _up_to(63)(text, settings)


def _treepath(text: str, settings: TwoNSwitches) -> str | None:
    return None if settings.refuses_empty_treepath and not text else _ANY_TEXT(text, settings)


def _email(text: str, settings: TwoNSwitches) -> str | None:
    addresses = re.split(", ?", text) if settings.email_lists else [text]
    return text if len(text) <= _LONGEST_TEXT and all(map(_EMAIL.fullmatch, addresses)) else None


def _card(text: str, settings: TwoNSwitches) -> str | None:
    if not _CARD.fullmatch(text):
        return None
    return text.upper() if settings.card_case == "upper" else text


def _moment(text: str, settings: TwoNSwitches) -> str | None:
    latest = 0xFFFF_FFFF if settings.validity_after_2038 else 0x7FFF_FFFF
    return str(int(text)) if _SECONDS.fullmatch(text) and int(text) <= latest else None


def _plates(text: str, settings: TwoNSwitches) -> str | None:
    # Twenty plates of ten characters stay under the field's 255, so its length needs no check of its own.
    kept = ",".join([plate for plate in text.split(",") if _PLATE.fullmatch(plate)][:_MOST_PLATES])
    return kept if kept == text or settings.bad_plates == "drop" else None


def _photo(text: str, _: TwoNSwitches) -> str | None:
    try:
        base64.b64decode(text, validate=True)
    except ValueError:
        return None
    return text


_ANY_TEXT = _up_to(_LONGEST_TEXT)
_RULES: dict[str, Rule] = {
    "name": _name,
    "treepath": _treepath,
    "owner": _up_to(63),
    "email": _email,
    "photo": _photo,
    "deputy": _matching(UUID),
    VALID_FROM: _moment,
    VALID_TO: _moment,
    PIN: _matching(r"[0-9]{2,15}"),
    PLATES: _plates,
    FINGERPRINTS: _up_to(8192),
    "access.card": _card,
    "access.virtCard": _card,
    "access.code": _matching(r"[0-9]{2,16}"),
}
