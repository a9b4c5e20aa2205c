"""A unit's events as canonical ones. One entry makes several events that share a session; they become one."""

from collections.abc import Iterable
from typing import Any

from gateway.model.events import Event, EventType

# Only the parameters named here are ever copied: `CodeEntered` carries the PIN that was typed.
_CREDENTIALS = {
    "CardEntered": ("card", "uid"),
    "CodeEntered": ("pin", None),
    "MobKeyEntered": ("mobile_key", None),
    "FingerEntered": ("fingerprint", None),
    "LicensePlateRecognized": ("plate", "licensePlate"),
    "ApiAccessRequested": ("api", None),
}
# These may be followed by no `UserAuthenticated`.
_DECIDE_ALONE = {"LicensePlateRecognized", "ApiAccessRequested"}
_VERDICTS: dict[str, EventType] = {"UserAuthenticated": "access.granted", "UserRejected": "access.denied"}
_DOOR_EVENTS: dict[tuple[str, str], EventType] = {
    ("DoorStateChanged", "opened"): "door.opened",
    ("DoorStateChanged", "closed"): "door.closed",
    ("UnauthorizedDoorOpen", "in"): "door.forced",
    ("DoorOpenTooLong", "in"): "door.held_open",
    ("TamperSwitchActivated", "in"): "door.tampered",
}
# These show as an access event, or as the gateway's own unlock.
_LOGGED_OTHERWISE = (None, "ap", "auth", "api")
_OTHERS = ("SwitchStateChanged", "SilentAlarm", "CallStateChanged", "DeviceState")
NAMES = sorted({*_CREDENTIALS, *_VERDICTS, *(name for name, _ in _DOOR_EVENTS), *_OTHERS})
_YES = (True, "true")
_SESSIONS_KEPT = 20


def identity(raw: dict[str, Any]) -> list[Any]:
    """Ids start again at each boot, so the times belong to it."""
    return [raw.get("id"), raw.get("utcTime"), raw.get("upTime")]


def _params(raw: dict[str, Any]) -> dict[str, Any]:
    params = raw.get("params")
    return params if isinstance(params, dict) else {}


def _holder(params: dict[str, Any]) -> str | None:
    return str(params["uuid"]).upper()[:64] if params.get("uuid") else None


def is_startup(raw: dict[str, Any]) -> bool:
    return raw.get("event") == "DeviceState" and _params(raw).get("state") == "startup"


def is_mid_session(raw: dict[str, Any]) -> bool:
    """Whether more may follow about the same entry: its verdict, or the switch that it fires."""
    return raw.get("event") in (*_CREDENTIALS, "UserAuthenticated", "SilentAlarm")


class Occurrences:
    def __init__(self, door: int, sessions: dict[str, dict[str, Any]]) -> None:
        """`sessions` is JSON that is changed here and kept in the cursor, as a session can span a restart."""
        self._door, self._sessions = str(door), sessions
        self._unlogged: dict[str, Event] = {}

    def convert(self, raws: Iterable[dict[str, Any]]) -> list[Event]:
        self._unlogged = {}
        return list(filter(None, map(self._convert, raws)))

    def _convert(self, raw: dict[str, Any]) -> Event | None:
        name, params = str(raw.get("event")), _params(raw)
        session = f"{params.get('ap')}/{params['session']}" if "session" in params else f"event {raw.get('id')}"
        if is_startup(raw):
            self._sessions.clear()
            self._unlogged.clear()
        elif name == "SilentAlarm":
            return self._duress(raw, params, session)
        elif name == "CallStateChanged":
            return self._ring(raw, params)
        elif name == "SwitchStateChanged":
            return self._switch(raw, params, session)
        elif name in _CREDENTIALS or name in _VERDICTS:
            return self._access(raw, name, params, session)
        kind = _DOOR_EVENTS.get((name, str(params.get("state"))))
        return kind and self._event(kind, raw, {"vendor_event": name})

    def _session(self, session: str) -> dict[str, Any]:
        known = self._sessions.setdefault(session, {"data": {}, "verdict": None})
        for stale in list(self._sessions)[:-_SESSIONS_KEPT]:
            del self._sessions[stale]
        return known

    def _duress(self, raw: dict[str, Any], params: dict[str, Any], session: str) -> Event:
        self._session(session)["data"]["duress"] = True
        if session in self._unlogged:
            self._unlogged[session].data["duress"] = True
        alarm = self._event("access.duress", raw, {"vendor_event": "SilentAlarm"})
        alarm.holder = _holder(params)
        return alarm

    def _ring(self, raw: dict[str, Any], params: dict[str, Any]) -> Event | None:
        """To the unit, a visitor's ring is an outgoing call. It may ring several numbers."""
        if (params.get("state"), params.get("direction")) != ("ringing", "outgoing"):
            return None
        known = self._session(f"call {params.get('session', raw.get('id'))}")
        rang, known["verdict"] = known["verdict"], "door.rang"
        return None if rang else self._event("door.rang", raw, {"vendor_event": "CallStateChanged"})

    def _switch(self, raw: dict[str, Any], params: dict[str, Any], session: str) -> Event | None:
        event, known, fired = None, self._sessions.get(session), params.get("state") in _YES
        if fired and params.get("originator") not in _LOGGED_OTHERWISE:
            data = {"vendor_event": "SwitchStateChanged", "originator": str(params["originator"])[:64]}
            event = self._event("door.released", raw, data)
        elif fired and known and known["data"].get("anti_passback"):
            event = self._decide(raw, session, "access.granted", known.get("holder"))
        if (moved := event or self._unlogged.get(session)) and "switch" in params:
            moved.door = str(params["switch"])
        return event

    def _access(self, raw: dict[str, Any], name: str, params: dict[str, Any], session: str) -> Event | None:
        known, verdict = self._session(session), _VERDICTS.get(name)
        if name in _CREDENTIALS:
            kind, value = _CREDENTIALS[name]
            known["data"] = {"credential": kind} | ({kind: str(params[value])[:64]} if value in params else {})
            known["verdict"] = None  # Another credential is another try.
            valid = params.get("valid") in _YES
            verdict = "access.denied" if not valid else "access.granted" if name in _DECIDE_ALONE else None
        known["data"] |= {key: str(params[key])[:64] for key in ("reason", "direction") if key in params}
        if params.get("apbBroken") in _YES:
            # Hard anti-passback logs this too, and keeps the door shut. Only the switch tells the two apart.
            known["data"]["anti_passback"], known["holder"], verdict = True, _holder(params), "access.denied"
        return verdict and self._decide(raw, session, verdict, _holder(params))

    def _decide(self, raw: dict[str, Any], session: str, verdict: EventType, holder: str | None) -> Event | None:
        known = self._session(session)
        if known["verdict"] and session in self._unlogged:  # The later word is the fuller one.
            self._unlogged[session].type = known["verdict"] = verdict
            self._unlogged[session].data |= known["data"]
            self._unlogged[session].holder = holder or self._unlogged[session].holder
        if known["verdict"] == verdict:
            return None
        known["verdict"] = verdict
        event = self._unlogged[session] = self._event(verdict, raw, known["data"] | {"vendor_event": raw["event"]})
        event.holder = holder
        return event

    def _event(self, kind: EventType, raw: dict[str, Any], data: dict[str, Any]) -> Event:
        event = Event(kind, door=self._door, data=data, key="|".join(map(str, identity(raw))))
        if isinstance(raw.get("utcTime"), int) and 0 < raw["utcTime"] < 2**33:
            event.time = raw["utcTime"]
        return event
