"""Whom a visitor can ring, and the events that a call leaves behind."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from simulators.twon.directory.store import Store
from simulators.twon.eventlog import EventLog
from simulators.twon.settings import TwoNSwitches


@dataclass(frozen=True)
class _Call:
    session: int
    peer: str
    is_from_visitor: bool


class Calls:
    def __init__(self, settings: TwoNSwitches, log: EventLog) -> None:
        self._settings = settings
        self._log = log
        self._session = 0
        self._ringing: _Call | None = None

    def restart(self) -> None:
        self._session = 0
        self._ringing = None

    def ring(self, peer: str) -> None:
        if self._ringing:
            self._announce(self._ringing, "terminated")
        self._ringing = self._begin(peer, is_from_visitor=True)

    @contextmanager
    def answered(self, caller: str) -> Iterator[None]:
        """Take the call that is ringing, or else one from `caller` to the unit, and hang up afterwards."""
        call, self._ringing = self._ringing or self._begin(caller, is_from_visitor=False), None
        self._announce(call, "connected")
        yield
        self._announce(call, "terminated")

    def _begin(self, peer: str, *, is_from_visitor: bool) -> _Call:
        self._session += 1
        # Events leave out the suffix that picks the unit's SIP account.
        call = _Call(self._session, re.sub("/[12]$", "", peer), is_from_visitor)
        for state in ("initialized", "connecting", "ringing"):
            self._announce(call, state)
        return call

    def _announce(self, call: _Call, state: str) -> None:
        shared = {"session": call.session, "state": state}
        origin = {"originator": "button", "info": "1"} if call.is_from_visitor else {"originator": "incoming"}
        self._log.record("CallSessionStateChanged", shared | (origin if self._settings.call_originator else {}))
        if state != "initialized":
            direction = "outgoing" if call.is_from_visitor else "incoming"
            self._log.record("CallStateChanged", shared | {"direction": direction, "peer": call.peer})


def names_on_display(store: Store, settings: TwoNSwitches) -> list[str]:
    """The lines of the phonebook, from all its folders. A call group shows its own name and not its members'."""
    people: list[str] = []
    groups: set[str] = set()
    for entry in store.entries():
        if settings.displays_uncallable or can_be_called(store, entry.key):
            positions = filter(None, entry.values.get("treepath", "/").split(";"))
            lines = {position.removesuffix(":1").rpartition("/")[2] for position in positions}
            groups |= lines - {""}
            if "" in lines and "name" in entry.values:
                people.append(entry.values["name"])
    return sorted([*people, *groups])


def can_be_called(store: Store, uuid: str) -> bool:
    """Calling is set apart from access, so neither `enabled` nor the validity counts."""
    tried = set()
    while (entry := store.get(uuid.upper())) is not None and entry.key not in tried:
        if any(path.startswith("callPos[") and path.endswith(".peer") and peer for path, peer in entry.values.items()):
            return True
        tried.add(entry.key)
        uuid = entry.values.get("deputy", "")
    return False
