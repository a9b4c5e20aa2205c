"""The vendor's event types, and the log that history reports and the live stream both draw on."""

from collections import deque
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import parse_choice

_NAMED_REFUSALS = {
    "AccessRefused": 36,
    "AccessUnknownCredential": 33,
    "AccessUnassignedCredential": 34,
    "AccessExpiredCredential": 37,
    "AccessStolenCredential": 38,
    "AccessLostCredential": 39,
    "AccessInactiveCredential": 40,
    "AccessInactivePerson": 41,
    "AccessInvalidPin": 2544,
    "AccessDeniedByAccessRule": 2546,
    "AccessOutOfSchedule": 2549,
    "AccessNoAccessRuleAssigned": 2550,
}
# All of 2544-2559 are refusals, but only four of their names are known. The others' names are invented.
UNNAMED_REFUSALS = {f"UnnamedRefusal{n}": n for n in range(2544, 2560) if n not in _NAMED_REFUSALS.values()}
# Of these only the names are known. Their numbers are invented.
NEWER_REFUSALS = {
    "DeniedByAutomationEngine": 9001,
    "BlocklistedCredential": 9002,
    "ExpiredValidity": 9003,
    "OutsideSpecifiedSchedule": 9004,
}
REFUSALS = _NAMED_REFUSALS | UNNAMED_REFUSALS | NEWER_REFUSALS
DECISIONS = {"AccessGranted": 35, **REFUSALS}
PERSONAL_COPIES = {"CardholderAccessGranted": 10, "CardholderAccessRefused": 11}
EVENT_NUMBERS = {
    **DECISIONS,
    **PERSONAL_COPIES,
    "DoorRexOn": 22,
    "DoorOpenedForTooLong": 24,
    "DoorOpen": 27,
    "DoorClose": 28,
    "DoorLock": 30,
    "DoorUnlock": 31,
    "DoorOpenWhileLockSecure": 32,
    "DoorTamper": 42,
    "DoorWarningUnitOffline": 852,
    "DoorManuallyUnlocked": 853,
    "DoorOnline": 868,
}
UNKNOWN_EVENT_NUMBER = 9999
RETAINED_EVENTS = 200_000


def parse_event_type(text: str, switches: GenetecSwitches) -> str:
    known = (name for name in EVENT_NUMBERS if switches.knows_newer_denials or name not in NEWER_REFUSALS)
    return parse_choice(text, known, "EventType")


class Event(NamedTuple):
    name: str
    number: int
    time: datetime
    inserted: datetime
    door: str
    side: str | None = None
    cardholder: str | None = None
    credential: str | None = None

    @property
    def is_personal_copy(self) -> bool:
        return self.name in PERSONAL_COPIES

    @property
    def subject(self) -> str:
        """The entity that one subscribes to for this event."""
        return self.cardholder if self.is_personal_copy and self.cardholder else self.door


class EventLog:
    def __init__(self) -> None:
        self.entries: deque[tuple[int, Event]] = deque(maxlen=RETAINED_EVENTS)
        self.watchers: list[Callable[[Event], None]] = []
        self._position = 0

    def record(self, event: Event) -> None:
        self._position += 1
        self.entries.append((self._position, event))
        # What a controller uploads late reaches the database but was never live.
        if event.time == event.inserted:
            for watcher in self.watchers:
                watcher(event)
