"""The event history, and the channels that clients pull from."""

import asyncio
import secrets
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from simulators.twon.clock import Clock
from simulators.twon.errors import ApiError, Code
from simulators.twon.settings import Privilege, TwoNSwitches

Event = dict[str, Any]

_EVENTS_PER_PULL = 128

# Each type of event, with the privilege that it takes to see it.
_EVENT_TYPES: dict[str, Privilege | None] = {
    "DeviceState": None,
    "CardEntered": "uid_monitoring",
    "CardHeld": "uid_monitoring",
    "MobKeyEntered": "uid_monitoring",
    "FingerEntered": "uid_monitoring",
    "UserAuthenticated": "uid_monitoring",
    "CodeEntered": "keypad_monitoring",
    "KeyPressed": "keypad_monitoring",
    "KeyReleased": "keypad_monitoring",
    "SwitchStateChanged": "io_monitoring",
    "InputChanged": "io_monitoring",
    "OutputChanged": "io_monitoring",
    "CallStateChanged": "call_monitoring",
    "CallSessionStateChanged": "call_monitoring",
    "LicensePlateRecognized": None,
    "UserRejected": None,
    "ApiAccessRequested": None,
    "AccessLimited": None,
    "AccessTaken": None,
    "DoorStateChanged": None,
    "UnauthorizedDoorOpen": None,
    "DoorOpenTooLong": None,
    "TamperSwitchActivated": None,
    "RexActivated": None,
    "SilentAlarm": None,
    "DirectoryChanged": None,
}


@dataclass
class _Channel:
    names: frozenset[str] | None
    duration: float
    queue: deque[Event]
    used_at: float = field(default_factory=time.monotonic)
    waiting_pulls: int = 0
    news: asyncio.Event = field(default_factory=asyncio.Event)

    def has_expired(self) -> bool:
        return not self.waiting_pulls and time.monotonic() - self.used_at > self.duration


class EventLog:
    def __init__(self, settings: TwoNSwitches, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock
        self._history: deque[tuple[float, Event]] = deque()
        self._channels: dict[int, _Channel] = {}
        self._last_id = 0

    def event_types(self) -> list[str]:
        return [*_EVENT_TYPES, self._settings.blocking_event, *sorted(self._settings.extra_event_types)]

    def history(self) -> list[Event]:
        return [event for _, event in self._history]

    def open_channels(self) -> int:
        self._close_expired()
        return len(self._channels)

    def record(self, name: str, params: dict[str, Any]) -> Event:
        self._last_id += 1
        event = {
            "id": self._last_id,
            **({"hash": secrets.token_hex(8)} if self._settings.event_hash else {}),
            "tzShift": 120,
            "utcTime": self._clock.unix_time(),
            "upTime": self._clock.uptime(),
            "event": name,
            "params": self._in_firmware_style(name, params),
        }
        self._history.append((time.monotonic(), event))
        while len(self._history) > self._settings.history_size:
            self._history.popleft()
        for channel in self._channels.values():
            self._offer(channel, event)
        return event

    def restart(self, *, keep_history: bool) -> None:
        for channel_id in list(self._channels):
            self._channels.pop(channel_id).news.set()
        if not keep_history:
            self._history.clear()
        self._last_id = 0
        self.record("DeviceState", {"state": "startup"})

    def subscribe(self, names: frozenset[str] | None, replay_seconds: float, duration: float) -> int:
        if self.open_channels() >= self._settings.max_channels:
            raise ApiError(Code.PROCESSING_ERROR)
        channel = _Channel(names, duration, deque(maxlen=self._settings.history_size))
        if replay_seconds:
            since = time.monotonic() - replay_seconds
            for logged_at, event in self._history:
                if logged_at >= since:
                    self._offer(channel, event)
        channel_id = 1 + secrets.randbelow(0xFFFF_FFFF)
        self._channels[channel_id] = channel
        return channel_id

    def unsubscribe(self, channel_id: int) -> None:
        self._channel(channel_id).news.set()
        del self._channels[channel_id]

    async def pull(self, channel_id: int, timeout: float) -> list[Event]:
        """Hand over unread events. They are gone from the channel whether or not the reply arrives."""
        channel = self._channel(channel_id)
        channel.waiting_pulls += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(timeout, self._settings.max_pull_seconds)):
                    while not channel.queue and channel_id in self._channels:
                        channel.news.clear()
                        await channel.news.wait()
        finally:
            channel.waiting_pulls -= 1
            channel.used_at = time.monotonic()
        queue = self._channel(channel_id).queue
        return [queue.popleft() for _ in range(min(len(queue), _EVENTS_PER_PULL))]

    def _channel(self, channel_id: int) -> _Channel:
        self._close_expired()
        if channel_id not in self._channels:
            raise ApiError(Code.INVALID_VALUE, "id", "invalid subscription id")
        return self._channels[channel_id]

    def _close_expired(self) -> None:
        self._channels = {key: channel for key, channel in self._channels.items() if not channel.has_expired()}

    def _offer(self, channel: _Channel, event: Event) -> None:
        name = event["event"]
        privilege = _EVENT_TYPES.get(name)
        is_wanted = name not in self._settings.filter_only_events if channel.names is None else name in channel.names
        if is_wanted and (privilege is None or privilege in self._settings.privileges):
            channel.queue.append(event)
            channel.news.set()

    def _in_firmware_style(self, name: str, params: dict[str, Any]) -> dict[str, Any]:
        styled = dict(params)
        if self._settings.event_numbers_as_text:
            styled |= {key: str(params[key]) for key in ("ap", "session") if key in params}
        is_switch_state = name == "SwitchStateChanged" and isinstance(params.get("state"), bool)
        if is_switch_state and self._settings.switch_state_as_number:
            styled["state"] = int(params["state"])
        return styled
