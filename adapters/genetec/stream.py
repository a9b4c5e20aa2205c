"""The live event stream. It calls itself multipart, but a delimiter only opens a part, and nothing ends one."""

import json
from typing import Any

from gateway.port import unreadable

_DELIMITER = b"--GENETECBOUNDARY"
_LONGEST_PART = 1 << 20


class StreamParser:
    def __init__(self) -> None:
        self._part = b""
        self._part_done = False

    def feed(self, data: bytes) -> list[dict[str, Any]]:
        """The events that these bytes complete. Keep-alives and parts that make no sense give none."""
        events = []
        parts = (self._part + data).split(_DELIMITER)
        for position, part in enumerate(parts):
            self._part_done &= position == 0
            if not self._part_done and (event := _event(part)) is not None:
                events.append(event)
                self._part_done = True
        self._part = parts[-1][-len(_DELIMITER) :] if self._part_done else parts[-1]
        if len(self._part) > _LONGEST_PART:
            raise unreadable("an event does not end")
        return events


def _event(part: bytes) -> dict[str, Any] | None:
    start = part.find(b"{")
    try:
        document = json.JSONDecoder().raw_decode(part[start:].decode(errors="replace"))[0] if start >= 0 else None
    except (ValueError, RecursionError):
        return None
    match document:
        case {"Rsp": {"Result": dict(event)}} | {"event": dict(event)}:
            return event
    return None
