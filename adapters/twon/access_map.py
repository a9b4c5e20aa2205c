"""Who gets in at a unit, as far as its directory tells."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from adapters.twon import entries
from adapters.twon.blocking import EXCEPTIONS, blocked_points
from adapters.twon.client import Client
from adapters.twon.directory import Directory
from adapters.twon.doors import switches
from adapters.twon.entries import Entry, at
from gateway.model.doors import Door
from gateway.model.errors import TargetError
from gateway.port import Judged, Link, Reading, Side, Verdict, unreadable

_POINTS: dict[Side, int] = {"in": 0, "out": 1}
_CARRIED = ("access.card", "access.pin", "access.licensePlates", "access.mobkey", "access.fpt")
_DECISIVE = (*_CARRIED[:3], "access.code", "access.validFrom", "access.validTo", "access.accessPoints")
_NOT_COVERED = [
    "the unit's own access rules, and anti-passback",
    "shared switch codes, and the zonal code",
    "whoever answers a call, and opens the door by phone",
    "the exit button, Automation, and a switch that a time profile holds open",
]
_UNKNOWN_HOURS = "limited, hours unknown"


class TwoNAccessMap:
    def __init__(self, directory: Directory, link: Link) -> None:
        self._directory = directory
        config = directory.client.config
        self._switches, self._points = Client(config, link.side_channel()), Client(config, link.side_channel())

    async def read(self) -> Reading:
        await self._directory.catch_up()
        caps, states = await switches(self._switches, "caps"), await switches(self._switches, "status")
        try:
            blocked = await blocked_points(self._points)
        except TargetError:
            blocked = None
        config = self._directory.client.config
        doors = [Door(str(n), config.door_name(n), online=True) for n, each in caps.items() if each.get("enabled")]
        locked = {str(number) for number, state in states.items() if state.get("locked")}
        return _Reading(self._directory, await self._directory.template(), doors, locked, blocked)

    async def schedules(self) -> dict[str, str | None]:
        await self._directory.holdings_since(time.monotonic())
        return {name: None for name, _ in self._directory.unit.landmarks.schedules.values()}


@dataclass
class _Reading:
    directory: Directory
    template: Entry
    doors: list[Door]
    locked: set[str]
    # None: the unit does not say.
    blocked: dict[int, bool] | None
    everyone: list[str] | None = field(default=None, init=False)
    gapped: bool = field(default=False, init=False)

    def gaps(self, door_id: str, side: Side) -> list[str]:
        found = ["the unit did not show its whole directory"] * self.gapped
        return found + ["the unit does not say whether it is blocked"] * (self.blocked is None)

    def not_covered(self, door_id: str, side: Side) -> list[str]:
        return _NOT_COVERED

    async def candidates(self, door_id: str, side: Side) -> Sequence[str]:
        if self.everyone is None:
            live: dict[str, bool] = {}
            async for changes in self.directory.changes(None, None, ["owner"]):
                live |= {entry["uuid"].upper(): not entry.get("deleted") for entry in changes.entries}
                self.gapped |= changes.gapped
            self.everyone = sorted(uuid for uuid, is_there in live.items() if is_there)
        return self.everyone

    async def judge(
        self, remote_ids: Sequence[str], door_ids: Sequence[str], side: Side, moment: datetime
    ) -> dict[str, Judged]:
        paths = dict.fromkeys(("name", *_CARRIED, *_DECISIVE, *EXCEPTIONS))
        found = await self.directory.get(remote_ids, [path for path in paths if at(self.template, path) is not None])
        if not all(entries.shows(entry, self.template, _DECISIVE) for entry in found.values()):
            raise unreadable("an entry came without its credentials or limits")
        judged = {}
        for uuid, sent in found.items():
            entry = entries.overlaid(self.template, sent)
            verdicts = {door_id: self._verdict(entry, door_id, _POINTS[side], moment) for door_id in door_ids}
            judged[uuid] = Judged(str(entry.get("name") or ""), verdicts)
        return judged

    def _verdict(self, entry: Entry, door_id: str, point: int, moment: datetime) -> Verdict:
        codes, number = at(entry, "access.code") or (), int(door_id)
        has_code = 0 < number <= len(codes) and bool(codes[number - 1])
        by_reader = number == self.directory.client.config.door_switch
        carries = by_reader and any(any(at(entry, path) or ()) for path in _CARRIED)
        if not (has_code or carries):
            return Verdict(False, False, ("has no credential" if by_reader else "has no code for this switch",))
        allowed, ever, reasons, schedule = self._by_the_entry(entry, point, moment)
        via = ("the unit's directory",) * (carries and ever) + ("a switch code",) * has_code
        if has_code:  # Whether any of that stops a code is not known.
            allowed, ever, schedule = allowed or None, True, None
            reasons.append("has a switch code, which may work at any time")
        if door_id in self.locked:
            allowed, reasons = False, [*reasons, "the switch is locked on the unit"]
        return Verdict(allowed, ever, tuple(reasons), via, schedule)

    def _by_the_entry(
        self, entry: Entry, point: int, moment: datetime
    ) -> tuple[bool | None, bool, list[str], str | None]:
        points, now = at(entry, "access.accessPoints") or [{}] * 2, moment.timestamp()
        start, end = (int(at(entry, f"access.{key}") or 0) for key in ("validFrom", "validTo"))
        if point >= len(points) or not points[point].get("enabled", True):
            return False, False, ["the entry is switched off"], None
        if end and end <= now:
            return False, False, ["the entry has expired"], None
        schedule = self._schedule(str(points[point].get("profiles") or ""), point)
        if start > now:
            return False, True, ["the entry is not valid yet"], schedule
        if (self.blocked or {}).get(point) and not any(at(entry, path) for path in EXCEPTIONS):
            return False, True, ["the unit is blocked, as in a lockdown"], schedule
        if schedule:
            return None, True, [f"only in hours that the unit does not show: {schedule}"], schedule
        return None if self.blocked is None else True, True, ["the entry is switched on, at all hours"], None

    def _schedule(self, hours: str, point: int) -> str | None:
        known = self.directory.unit.landmarks.schedules.values()
        names = sorted({name for name, copied in known if copied[point : point + 1] == (hours,)})
        return (" or ".join(names) or _UNKNOWN_HOURS) if hours else None
