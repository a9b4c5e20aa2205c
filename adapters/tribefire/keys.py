"""Remote ids. A store may count ids for each concrete type, so the id of a subtype's instance carries its type."""

import re

from adapters.tribefire import gm

_TYPED = re.compile(r"(\w+(?:\.\w+)+)/(.+)")


def key_of(entity: gm.Entity, configured: str | None) -> str:
    return str(entity.id) if entity.type in (None, configured) else f"{entity.type}/{entity.id}"


def type_and_id(key: str, configured: str | None) -> tuple[str, str]:
    typed = _TYPED.fullmatch(key)
    return (typed[1], typed[2]) if typed else (configured or "", key)
