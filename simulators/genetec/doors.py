"""What the locks really do, as opposed to what the server answers."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from simulators.genetec.clock import server_time
from simulators.genetec.coverage import Coverage, coverage_of
from simulators.genetec.directory import Directory, Entity, Link
from simulators.genetec.errors import SdkError
from simulators.genetec.events import EVENT_NUMBERS, Event, EventLog
from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import parse_boolean, parse_date

DEFAULT_GRANT_SECONDS = 5
_LONGEST_TIMER_SECONDS = 3600


class Override(NamedTuple):
    unlocked: bool
    start: datetime
    end: datetime

    @classmethod
    def parse(cls, unlocked: str, start: str, end: str) -> "Override":
        override = cls(parse_boolean(unlocked), parse_date(start), parse_date(end))
        if override.end <= override.start:
            raise SdkError("InvalidValue", "The override must end after it starts.")
        return override


@dataclass
class Hardware:
    online: bool = True
    is_open: bool = False
    unlocked: bool = False
    held_unlocked: bool = False
    openings: int = 0
    pulse_end: datetime | None = None
    timer: asyncio.TimerHandle | None = None


class Doors:
    def __init__(self, switches: GenetecSwitches, directory: Directory, events: EventLog) -> None:
        self._switches = switches
        self._directory = directory
        self._events = events
        self._hardware: defaultdict[str, Hardware] = defaultdict(Hardware)
        self._clock_offset = switches.clock_offset_seconds

    def reset(self) -> None:
        self.cancel_timers()
        self._hardware.clear()

    def cancel_timers(self) -> None:
        for hardware in self._hardware.values():
            if hardware.timer:
                hardware.timer.cancel()

    def hardware(self, door: Entity) -> Hardware:
        return self._hardware[door.guid]

    def override(self, door: Entity, now: datetime) -> Override | None:
        """The override that is running or still to come."""
        override: Override | None = door.fields.get("AutoUnlockOverride")
        return override if override and now < override.end else None

    def pulse(self, door: Entity) -> None:
        """Unlock for the door's grant time. Every pulse counts as an opening, so a repeated command shows."""
        hardware = self.hardware(door)
        if hardware.online:
            seconds = door.fields.get("StandardGrantTimeInSeconds", DEFAULT_GRANT_SECONDS)
            hardware.pulse_end = server_time(self._switches) + timedelta(seconds=seconds)
            hardware.openings += 1
            self.settle(door)

    def set_online(self, door: Entity, online: bool) -> None:
        if self.hardware(door).online != online:
            self.hardware(door).online = online
            self.announce(door, "DoorOnline" if online else "DoorWarningUnitOffline")
            self.settle(door)

    def announce(self, door: Entity, name: str) -> None:
        now = server_time(self._switches)
        self._events.record(Event(name, EVENT_NUMBERS[name], now, now, door.guid))

    def follow_clock(self) -> None:
        """Timers do not notice when the server's clock is moved."""
        if self._clock_offset != self._switches.clock_offset_seconds:
            self._clock_offset = self._switches.clock_offset_seconds
            self.settle_all()

    def settle_all(self) -> None:
        for door in self._directory.by_type["Door"].values():
            self.settle(door)

    def settle(self, door: Entity) -> None:
        """Move the lock to where the clock and the settings put it, and come back when that next changes."""
        if self._directory.entities.get(door.guid) is not door:
            return
        now = server_time(self._switches)  # Read once, or what ends between two readings would be left without a timer.
        hardware, override = self.hardware(door), self.override(door, now)
        held = hardware.online and self._is_held_unlocked(door, override, now)
        hardware.openings += held and not hardware.held_unlocked
        hardware.held_unlocked = held
        unlocked = held or (hardware.pulse_end is not None and now < hardware.pulse_end)
        if unlocked != hardware.unlocked:
            hardware.unlocked = unlocked
            if hardware.online:
                self.announce(door, "DoorUnlock" if unlocked else "DoorLock")
        changes = (hardware.pulse_end, override.start, override.end) if override else (hardware.pulse_end,)
        delays = [(moment - now).total_seconds() for moment in changes if moment and moment > now]
        for link in (Link.UNLOCK_SCHEDULE, Link.UNLOCK_EXCEPTION):
            delays += (hours.seconds_to_next_edge(now) for hours in self._hours(link, door))
        self._wake(door, delays)

    def _hours(self, link: Link, door: Entity) -> list[Coverage]:
        return [coverage_of(self._directory.entities[guid]) for guid in self._directory.items(link, door.guid)]

    def _is_held_unlocked(self, door: Entity, override: Override | None, now: datetime) -> bool:
        if door.fields.get("MaintenanceModeActive"):
            return True
        if override and override.start <= now:
            return override.unlocked
        is_scheduled = any(hours.covers(now) for hours in self._hours(Link.UNLOCK_SCHEDULE, door))
        return is_scheduled and not any(hours.covers(now) for hours in self._hours(Link.UNLOCK_EXCEPTION, door))

    def _wake(self, door: Entity, delays: list[float]) -> None:
        hardware = self.hardware(door)
        if hardware.timer:
            hardware.timer.cancel()
        if delays:
            with suppress(RuntimeError):  # Without a running loop the next look at the door settles it.
                delay = min(*delays, _LONGEST_TIMER_SECONDS)
                hardware.timer = asyncio.get_running_loop().call_later(delay, self.settle, door)
