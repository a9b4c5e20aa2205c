"""Genetec's events, from the stream or the history report, as canonical ones."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from adapters.genetec import syntax
from gateway.model.events import Event, EventType

_REFUSALS = {
    33: "AccessUnknownCredential",
    34: "AccessUnassignedCredential",
    36: "AccessRefused",
    37: "AccessExpiredCredential",
    38: "AccessStolenCredential",
    39: "AccessLostCredential",
    40: "AccessInactiveCredential",
    41: "AccessInactivePerson",
    2544: "AccessInvalidPin",
    2546: "AccessDeniedByAccessRule",
    2549: "AccessOutOfSchedule",
    2550: "AccessNoAccessRuleAssigned",
}
# The cardholder's own copies (10 and 11) are left out: one badge is one event.
_KINDS: dict[int, tuple[str, EventType]] = {
    35: ("AccessGranted", "access.granted"),
    27: ("DoorOpen", "door.opened"),
    28: ("DoorClose", "door.closed"),
    32: ("DoorOpenWhileLockSecure", "door.forced"),
    42: ("DoorTamper", "door.tampered"),
    24: ("DoorOpenedForTooLong", "door.held_open"),
    **{number: (_REFUSALS.get(number, str(number)), "access.denied") for number in (*_REFUSALS, *range(2544, 2560))},
}
_BY_NAME = {name: number for number, (name, _) in _KINDS.items()}
NUMBERS = list(_KINDS)
# Of some refusals only the name is known, and of others only the number, which a server may take for a name.
NEWER_REFUSALS = ("DeniedByAutomationEngine", "BlocklistedCredential", "ExpiredValidity", "OutsideSpecifiedSchedule")
# The cardholder's own copy of any refusal. It names no door, but tells that history has one.
SOME_REFUSAL = "CardholderAccessRefused"
SUBSCRIPTIONS = [
    *(f"event(Door,{name})" for name in _BY_NAME if not name.isdigit()),
    f"event(Cardholder,{SOME_REFUSAL})",
    *(f"event(Door,{name})" for name in (*NEWER_REFUSALS, *filter(str.isdigit, _BY_NAME))),
]
_NAMES_A_REFUSAL = re.compile(r"Access(?!Granted)\w{1,60}")


def event_from(fields: dict[str, Any], door: str | None) -> Event | None:
    """None for an event of a kind that we do not log."""
    given, moment = fields.get("EventType"), syntax.parse_date(fields.get("Timestamp"))
    kind = _KINDS.get(given if isinstance(given, int) else _BY_NAME.get(str(given), 0))
    if kind is None and (given in NEWER_REFUSALS or _NAMES_A_REFUSAL.fullmatch(str(given))):
        kind = str(given), "access.denied"
    if kind is None or moment is None or door is None:
        return None
    data = {"vendor_event": kind[0]}
    if credential := syntax.guid(fields.get("CredentialGuid")):
        data["credential_id"] = credential
    # Rows have no id. The stream may name no credential, so the key must do without.
    key = f"{door}|{kind[1]}|{moment.isoformat(timespec='milliseconds')}"
    holder = syntax.guid(fields.get("CardholderGuid"))
    return Event(kind[1], door=door, data=data, time=moment.timestamp(), holder=holder, key=key)


def events_from_history(rows: Iterable[dict[str, Any]]) -> list[Event]:
    """Rows of one door and kind within the same millisecond are told apart by their order."""
    seen: Counter[str | None] = Counter()
    events = list(filter(None, (event_from(row, syntax.guid(row.get("AccessPointGroupGuid"))) for row in rows)))
    for event in events:
        earlier = seen[event.key]
        seen[event.key] += 1
        event.key = f"{event.key}|{earlier}" if earlier else event.key
    return sorted(events, key=lambda event: event.time)
