"""The mark at the start of an entity's Description: `gw`, 6 hex digits for the site, and the person's tag."""

import hashlib
import re
from typing import NamedTuple

_MARKER = re.compile(r"gw([0-9a-f]{6})([0-9a-f]{24})")


class Mark(NamedTuple):
    ours: bool = False
    tag: str | None = None
    of_another_site: bool = False


class Markers:
    def __init__(self, site: str) -> None:
        self.prefix = "gw" + hashlib.sha256(site.encode()).hexdigest()[:6]

    def marker(self, tag: str | None) -> str:
        return self.prefix + tag if tag else ""

    def read(self, description: str) -> Mark:
        found = _MARKER.match(description)
        if found and description.startswith(self.prefix):
            return Mark(True, found[2])
        return Mark(of_another_site=bool(found))


def stamped(description: str, marker: str) -> str:
    """Keeps what an operator wrote, on one line."""
    return " ".join([marker, *_MARKER.sub("", description).split()])
