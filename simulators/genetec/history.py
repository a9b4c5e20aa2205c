"""The reports of past events."""

from typing import Any

from simulators.genetec import query
from simulators.genetec.errors import invalid_operation
from simulators.genetec.events import DECISIONS, EVENT_NUMBERS, Event, parse_event_type
from simulators.genetec.replies import Reply
from simulators.genetec.report_filters import Filters
from simulators.genetec.seed import ACCESS_MANAGER, CONTROLLER
from simulators.genetec.site import Site
from simulators.genetec.values import NO_GUID, parse_choice, parse_guid, parse_integer, utc_date, zoneless_date

RAW_EVENTS = "AccessControlRawEvent"

# Each report's list of entities, and the attribute of an event that must be on it.
ACTIVITY_REPORTS = {
    "DoorActivity": ("Doors", "door"),
    "CardholderActivity": ("Cardholders", "cardholder"),
    "CredentialActivity": ("Credentials", "credential"),
}
_PRESET_EVENTS = [str(number) for number in DECISIONS.values()]


def activity(site: Site, filters: Filters) -> Reply:
    list_name, attribute = ACTIVITY_REPORTS[filters.report]
    subjects = {
        site.directory.find(each).guid if "(" in each else parse_guid(each) for each in filters.values(list_name)
    }
    numbers = {_event_number(site, each) for each in filters.values("Events", _PRESET_EVENTS)}
    period = filters.time_range("TimeRange")
    order = parse_choice(filters.raw("SortOrder") or "Descending", ("Ascending", "Descending"), "SortOrder")
    limit = filters.integer("MaximumResultCount")
    filters.refuse_the_rest()
    if filters.report == "DoorActivity" and not subjects:
        raise invalid_operation("At least one door must be specified.")
    if period is None:
        raise invalid_operation("A time range must be specified.")

    def is_wanted(event: Event) -> bool:
        subject = getattr(event, attribute)
        if subject is None or (subjects and subject not in subjects) or not period[0] <= event.time <= period[1]:
            return False
        if event.is_personal_copy:
            return attribute == "cardholder" and event.number in numbers
        return not numbers or event.number in numbers

    events = sorted((event for _, event in site.events.entries if is_wanted(event)), key=lambda event: event.time)
    if order == "Descending":
        events.reverse()
    return _reply(site, [_activity_row(event) for event in events[:limit]], len(events))


def raw_events(site: Site, filters: Filters) -> Reply:
    start, end = filters.date("InsertionStartTimeUtc"), filters.date("InsertionEndTimeUtc")
    after = _resume_position(filters) if site.switches.raw_event_resume else 0
    limit = filters.integer("MaximumResultCount")
    filters.refuse_the_rest()
    entries = [
        (position, event)
        for position, event in site.events.entries
        if position > after
        and not event.is_personal_copy
        and (start or event.inserted) <= event.inserted <= (end or event.inserted)
    ]
    return _reply(site, [_raw_row(*entry) for entry in entries[:limit]], len(entries))


def _reply(site: Site, rows: list[dict[str, Any]], matched: int) -> Reply:
    result = rows if rows or not site.switches.omits_empty_result else None
    if site.switches.history_always_partial:
        return Reply(result, "Partial")
    if matched > len(rows):
        return Reply(result, "TooManyResults", site.switches.too_many_results_status)
    return Reply(result)


def _event_number(site: Site, text: str) -> int:
    if text.strip().isdigit():
        return parse_integer(text)
    return EVENT_NUMBERS[parse_event_type(text, site.switches)]


def _resume_position(filters: Filters) -> int:
    positions = {}
    for raw in filters.values("StartingAfterIndexes"):
        name, arguments = query.parse_constructor(raw)
        parse_choice(name, ("RawEventIndex",), "raw event index")
        manager, position = query.check_arity(name, arguments, 2)
        positions[parse_guid(manager)] = parse_integer(position)
    return positions.get(ACCESS_MANAGER, 0)


def _activity_row(event: Event) -> dict[str, Any]:
    return {
        "Timestamp": utc_date(event.time),
        "EventType": event.number,
        "UnitGuid": CONTROLLER,
        "DeviceGuid": NO_GUID,
        "APGuid": event.side or NO_GUID,
        "SourceGuid": event.side or NO_GUID,
        "CredentialGuid": event.credential or NO_GUID,
        "CardholderGuid": event.cardholder or NO_GUID,
        "Credential2Guid": NO_GUID,
        "TimeZone": "Romance Standard Time",
        "OccurrencePeriod": 0,
        "AccessPointGroupGuid": event.door,
        "CustomEventMessage": "",
    }


def _raw_row(position: int, event: Event) -> dict[str, Any]:
    return {
        "AccessManagerGuid": ACCESS_MANAGER,
        "Position": position,
        "EventTimestamp": zoneless_date(event.time),
        "InsertionTimestamp": zoneless_date(event.inserted),
        "EventType": event.number,
        "UnitGuid": CONTROLLER,
        "DeviceGuid": None,
        "AccessPointGuid": event.side,
        "SourceGuid": event.side,
        "CredentialGuid": event.credential,
        "CredentialGuid2": None,
        "CardholderGuid": event.cardholder,
        "AccessPointGroupGuid": event.door,
    }
