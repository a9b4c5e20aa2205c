"""The entries of a unit that others' entries depend on: schedules, and whoever has a dial code."""

import hashlib
from collections.abc import Mapping
from typing import Any

from adapters.twon.entries import Entry, at

FIELDS = ("name", "virtNumber", "access.accessPoints")
DIAL_CODE = "virtNumber"
_SCHEDULE = "schedule:"


def hours_in(access: Mapping[str, Any]) -> tuple[str, ...]:
    """As in `Profile.hours`."""
    hours = tuple(str(point.get("profiles") or "") for point in access.get("accessPoints") or ())
    return hours if any(hours) else ()


def schedule_name(entry: Entry) -> str | None:
    """Only an installer makes a schedule: a person of ours may be called anything."""
    name, access = str(entry.get("name") or "").strip(), entry.get("access") or {}
    if not name.casefold().startswith(_SCHEDULE) or str(entry.get("owner") or "").startswith("gw-"):
        return None
    carried = (*access.get("card", ()), *access.get("code", ()), access.get("pin"), access.get("licensePlates"))
    return None if any(carried) else name[len(_SCHEDULE) :].strip()


class Landmarks:
    def __init__(self) -> None:
        # By uuid: the name, and the hours.
        self.schedules: dict[str, tuple[str, tuple[str, ...]]] = {}
        self.dial_codes: dict[str, str] = {}

    @property
    def digest(self) -> str:
        """Changes with any schedule. Empty while there is none."""
        return hashlib.sha256(repr(sorted(self.schedules.values())).encode()).hexdigest()[:8] if self.schedules else ""

    def saw(self, uuid: str, entry: Entry) -> None:
        """An entry with all of `FIELDS`, or a tombstone."""
        self.schedules.pop(uuid, None)
        self.wrote(uuid, "" if entry.get("deleted") else entry.get(DIAL_CODE) or "")
        if not entry.get("deleted") and (name := schedule_name(entry)):
            self.schedules[uuid] = name, hours_in(at(entry, "access") or {})

    def wrote(self, uuid: str, dial_code: str | None) -> None:
        if dial_code:
            self.dial_codes[uuid] = dial_code
        elif dial_code is not None:
            self.dial_codes.pop(uuid, None)
