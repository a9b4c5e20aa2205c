"""Who gets in, and the events that an attempt leaves behind."""

import re
import time
from dataclasses import dataclass
from typing import Any

from simulators.base import Presentation, PresentedCard
from simulators.twon.clock import Alarm, Clock
from simulators.twon.directory.schema import CARD_SLOTS, PIN, PLATES, Values, validity
from simulators.twon.directory.store import Entry, Store
from simulators.twon.door_switch import DoorSwitch
from simulators.twon.eventlog import EventLog
from simulators.twon.settings import TwoNSwitches

_ENTRY, _EXIT = 0, 1
_PASSED_TWICE = "invalidSequence"
_SHORTEST_CARD = 6
_FAILURES_BEFORE_LOCKOUT = 5
_API_REASONS = {"apLocked": "accessBlocked", "invalidProfile": "invalidAp"}


@dataclass(frozen=True)
class _Attempt:
    event: str
    details: dict[str, Any]
    holder: Entry | None
    is_switch_code: bool = False
    under_duress: bool = False


class AccessControl:
    def __init__(self, settings: TwoNSwitches, clock: Clock, log: EventLog, store: Store) -> None:
        self._settings = settings
        self._clock = clock
        self._log = log
        self._store = store
        self.blocked = [False, False]
        self._session = 0
        self._last_passed: dict[str, int] = {}  # The access point, by uuid.
        self._failures_in_a_row = 0
        self._locked_out_until: float | None = None
        self._alarm = Alarm(self._end_lockout)

    def restart(self) -> None:
        self._session = self._failures_in_a_row = 0
        self._locked_out_until = None
        self._alarm.set(None)

    def set_blocked(self, point: int, blocked: bool) -> None:
        if self.blocked[point] != blocked:
            self.blocked[point] = blocked
            self._log.record(self._settings.blocking_event, {"ap": point, "state": "in" if blocked else "out"})

    def present(self, presentation: Presentation, switch: DoorSwitch) -> bool:
        point = self._settings.reader_access_point
        if presentation.plate is not None:
            return self.recognise_plate(presentation.plate, point, switch)
        if self._locked_out_until is not None and time.monotonic() < self._locked_out_until:
            return False
        self._end_lockout()
        direction = "out" if point else "in"
        if presentation.card is not None:
            attempt = self._read_card(presentation.card, direction)
        else:
            attempt = self._read_keypad(presentation.pin or "", switch.number, direction)
        granted = self._admit(attempt, point, switch, names_user=True)
        self._count_towards_lockout(granted)
        return granted

    def recognise_plate(self, text: str, point: int, switch: DoorSwitch) -> bool:
        plate = re.sub(r"[\s-]", "", text).upper()
        holder = None
        if plate and self._settings.open_by_plate:
            holder = self._store.find(plate, lambda values: plate in values.get(PLATES, "").split(","))
        attempt = _Attempt("LicensePlateRecognized", {"licensePlate": plate}, holder)
        return self._admit(attempt, point, switch, names_user=self._settings.plates_and_api_log_user)

    def grant(self, uuid: str, point: int, switch: DoorSwitch) -> str | None:
        """Why `grantaccess` is refused, if it is. The switch has no say: a grant may leave the door shut."""
        attempt = _Attempt("ApiAccessRequested", {}, self._store.get(uuid.upper()))
        refusal = self._refusal(attempt, point)
        self._conclude(attempt, point, switch, refusal, names_user=self._settings.plates_and_api_log_user)
        return refusal and _API_REASONS.get(refusal, "invalidCredential")

    def open_from_call(self, switch: DoorSwitch) -> bool:
        return not self._stops_releases(_ENTRY) and switch.trigger({"originator": "dtmf"})

    def enter_shared_code(self, code: str, switch: DoorSwitch, *, zonal: bool) -> bool:
        point = self._settings.reader_access_point
        shared = self._new_session(point)
        valid = not self._stops_releases(point)
        self._log.record("CodeEntered", shared | {"direction": "out" if point else "in", "code": code, "valid": valid})
        return valid and switch.trigger({"originator": "zone" if zonal else "uni", **shared})

    def press_exit_button(self, switch: DoorSwitch) -> bool:
        shared = self._new_session(_EXIT)
        self._log.record("RexActivated", shared)
        return not self.blocked[_EXIT] and switch.trigger({"originator": "rex", **shared})

    def _stops_releases(self, point: int) -> bool:
        return self.blocked[point] and self._settings.blocking_stops_releases

    def _new_session(self, point: int) -> dict[str, Any]:
        self._session += 1
        return {"ap": point, "session": self._session}

    def _read_card(self, card: PresentedCard, direction: str) -> _Attempt:
        uid, is_readable = _card_id(card)

        def holds_card(values: Values) -> bool:
            stored = [values[slot].upper() for slot in CARD_SLOTS if slot in values]
            return any(uid.endswith(own) or own.endswith(uid) for own in stored)

        holder = self._store.find(uid[-_SHORTEST_CARD:], holds_card) if is_readable else None
        return _Attempt("CardEntered", {"direction": direction, "reader": "ext2", "uid": uid}, holder)

    def _read_keypad(self, code: str, switch_number: int, direction: str) -> _Attempt:
        def holder_of(path: str, digits: str) -> Entry | None:
            return self._store.find(digits, lambda values: values.get(path) == digits)

        details = {"direction": direction, "code": code}
        readings = [code]
        if self._settings.silent_alarm and re.fullmatch(r"[0-9]{2,16}", code):
            readings.append(str((int(code) - 1) % 10 ** len(code)).zfill(len(code)))
        for digits in readings:
            for path, kind in ((PIN, "user"), (f"access.code[{switch_number - 1}]", "switch")):
                if holder := holder_of(path, digits):
                    typed = details | {"type": kind}
                    return _Attempt(
                        "CodeEntered", typed, holder, is_switch_code=path != PIN, under_duress=digits != code
                    )
        return _Attempt("CodeEntered", details, None)

    def _admit(self, attempt: _Attempt, point: int, switch: DoorSwitch, *, names_user: bool) -> bool:
        refusal = self._refusal(attempt, point) or (None if switch.usable else "switchDisabled")
        self._conclude(attempt, point, switch, refusal, names_user=names_user)
        return refusal is None

    def _refusal(self, attempt: _Attempt, point: int) -> str | None:
        if attempt.holder is None:
            return "invalidCredential"
        settings, values = self._settings, attempt.holder.values
        if point in settings.disabled_access_points:
            return "apLocked"
        if self.blocked[point] and not values.get("access.accessException"):
            return "apLocked"
        start, end = validity(values)
        now = self._clock.unix_time()
        if now < start or (end and now >= end + settings.valid_to_inclusive):
            return "invalidTime"
        if attempt.is_switch_code and not settings.disabling_stops_codes:
            return None
        rules = f"access.accessPoints[{point}]"
        is_outside_profiles = f"{rules}.profiles" in values and not settings.time_profiles_active
        if is_outside_profiles or not values.get(f"{rules}.enabled", True):
            return "invalidProfile"
        return _PASSED_TWICE if settings.anti_passback == "hard" and self._passes_twice(attempt.holder, point) else None

    def _passes_twice(self, holder: Entry, point: int) -> bool:
        return self._last_passed.get(holder.key) == point and not holder.values.get("access.accessException")

    def _conclude(
        self, attempt: _Attempt, point: int, switch: DoorSwitch, refusal: str | None, *, names_user: bool
    ) -> None:
        """Log the attempt and fire the switch. Without `names_user`, `valid` alone must tell the outcome."""
        settings, shared = self._settings, self._new_session(point)
        holder = attempt.holder
        if holder is None:
            self._log.record(attempt.event, shared | attempt.details | {"valid": False})
            if names_user and settings.unknown_credential_logs_rejection:
                self._log.record("UserRejected", shared | {"reason": refusal})
            return
        uuid = holder.key.lower()
        looks_granted = refusal is None or (
            names_user and refusal == _PASSED_TWICE and not settings.hard_passback_logs_rejection
        )
        valid = looks_granted or (names_user and settings.refused_credential_is_valid)
        self._log.record(attempt.event, shared | attempt.details | {"uuid": uuid, "valid": valid})
        user = shared | {"name": holder.values.get("name", ""), "uuid": uuid}
        if attempt.under_duress and not settings.silent_alarm_logged_last:
            self._log.record("SilentAlarm", user)
        if names_user and not looks_granted:
            self._log.record("UserRejected", user | {"reason": refusal})
        elif names_user:
            passback = {} if settings.anti_passback == "off" else {"apbBroken": self._passes_twice(holder, point)}
            self._log.record("UserAuthenticated", user | passback)
        if refusal is None:
            if settings.anti_passback != "off":
                self._last_passed[holder.key] = point
            switch.trigger({"originator": "ap", **shared})
        if attempt.under_duress and settings.silent_alarm_logged_last:
            self._log.record("SilentAlarm", user)

    def _count_towards_lockout(self, granted: bool) -> None:
        self._failures_in_a_row = 0 if granted or not self._settings.reader_lockout else self._failures_in_a_row + 1
        if self._failures_in_a_row >= _FAILURES_BEFORE_LOCKOUT:
            self._failures_in_a_row = 0
            self._locked_out_until = time.monotonic() + self._settings.lockout_seconds
            self._alarm.set(self._locked_out_until)
            self._log_lockout("in")

    def _end_lockout(self) -> None:
        if self._locked_out_until is not None:
            self._locked_out_until = None
            self._alarm.set(None)
            self._log_lockout("out")

    def _log_lockout(self, state: str) -> None:
        self._log.record("AccessLimited", {"ap": self._settings.reader_access_point, "type": "reader", "state": state})


def _card_id(card: PresentedCard) -> tuple[str, bool]:
    """The id that the reader reports, and whether it can match a stored card at all."""
    if card.uid is not None:
        return card.uid.upper(), re.fullmatch(r"[0-9A-Fa-f]{6,}", card.uid) is not None
    facility, number = card.facility or 0, card.number or 0
    if card.format == "wiegand26" and 0 <= facility <= 0xFF and 0 <= number <= 0xFFFF:
        return f"{facility:02X}{number:04X}", True
    return f"{number & 0xFFFF_FFFF:08X}", False
