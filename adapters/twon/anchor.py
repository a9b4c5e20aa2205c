"""Noticing a restore that the unit's change counter does not show.

A restore takes the counter back, and a write that we do not hear of can bring it up again before we look. But the
latest change that we knew of is then gone from the unit's list of changes.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

from adapters.twon.entries import Entry
from gateway.model.doubt import WATCHED_FOR


class Change(NamedTuple):
    timestamp: int
    uuid: str


@dataclass
class Anchor:
    latest: Change | None = None
    # The occasions on which a write may have gone unheard, and how many of them a search has come after.
    _doubts: int = 0
    _cleared: int = 0
    _watched_until: float = float("-inf")

    def doubt(self, *, may_yet_land: bool) -> None:
        self._doubts += 1
        if may_yet_land:
            self._watched_until = time.monotonic() + WATCHED_FOR

    def move_to(self, timestamp: int, uuid: str) -> None:
        """While it is in doubt, it stays."""
        if self._doubts == self._cleared and (self.latest is None or timestamp > self.latest.timestamp):
            self.latest = Change(timestamp, uuid)

    def search(self) -> "Search":
        is_due = self._doubts > self._cleared or time.monotonic() < self._watched_until
        return Search(self.latest if is_due else None, self._doubts)

    def settle(self, search: "Search", counter: int) -> None:
        self._cleared = search.doubts
        if search.newest and search.newest.timestamp == counter:
            self.move_to(*search.newest)
        elif self.latest and self.latest.timestamp < counter:
            # Tombstones after it have expired, so each search would have to read the whole directory.
            self.latest = None


@dataclass
class Search:
    """One pass through the unit's changes, which must begin before `sought`."""

    sought: Change | None
    doubts: int
    newest: Change | None = None
    _is_found: bool = False
    _is_displaced: bool = False

    def saw(self, uuid: str, entry: Entry) -> None:
        """In the order of their timestamps."""
        self.newest = Change(entry["timestamp"], uuid)
        if self.sought and uuid == self.sought.uuid:
            self._is_found = entry["timestamp"] >= self.sought.timestamp
        elif self.sought and entry["timestamp"] == self.sought.timestamp:
            self._is_displaced = True

    @property
    def has_failed(self) -> bool:
        """Also if the unit has deleted the entry and shows no tombstone, which costs a needless reconciliation."""
        return self.sought is not None and (self._is_displaced or not self._is_found)
