"""Remote ids. A store may count ids for each concrete type, so the id of a subtype's instance carries its type."""

import re

from adapters.tribefire import gm

_TYPED = re.compile(r"(\w+(?:\.\w+)+)/(.+)")


def key_of(entity: gm.Entity, configured: str | None) -> str:
    is_plain = entity.type in (None, configured) and not _TYPED.fullmatch(str(entity.id))
    return str(entity.id) if is_plain else f"{entity.type or configured}/{entity.id}"


def type_and_id(key: str, configured: str | None) -> tuple[str, str]:
    typed = _TYPED.fullmatch(key)
    return (typed[1], typed[2]) if typed else (configured or "", key)
