"""Lockdown on a unit: blocking its way in. Blocking the way out, or locking the switch, could shut people in."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from adapters.twon.client import Client
from adapters.twon.config import TwoNConfig
from adapters.twon.directory import Directory, Unit
from adapters.twon.doors import switches
from adapters.twon.entries import at
from gateway.model.doors import Door
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.lockdowns import EVERY
from gateway.port import DoorBlock, Exempt, Finding, Link, unreadable

EXCEPTIONS = ("access.accessException", "access.apbException")
_WAY_IN, _HANDLE = 0, "access point 0"
_HELD = Failure(Code.CONFLICT, "entry is blocked, but the unit holds the door unlocked, as by a time profile")
_TIMED = Failure(Code.CONFLICT, "entry is blocked, but a timed unlock of another switch has not ended")
_UNCOVERED = "whoever is called may still open the door by phone, and shared switch codes may still work"


async def blocked_points(client: Client) -> dict[int, bool]:
    points = (await client.get("accesspoint/blocking/status")).get("accessPoints")
    if not (points and isinstance(points, list)) or not all(isinstance(point.get("blocked"), bool) for point in points):
        raise unreadable("it does not say which access points are blocked").as_harmless()
    return {int(point["id"]): point["blocked"] for point in points}


class TwoNBlocking:
    def __init__(self, config: TwoNConfig, link: Link, unit: Unit) -> None:
        self._config = config
        # Apart, since the account may have one privilege and lack another.
        self._points, self._switches = Client(config, link.side_channel()), Client(config, link.side_channel())
        self._directory = Directory(Client(config, link.side_channel()), unit)
        # As last read with `*`: the other switches that a timed unlock holds open.
        self._timed: set[int] = set()

    async def read(self, names: Collection[str], ours: Collection[str] = ()) -> list[DoorBlock]:
        blocked, number = (await blocked_points(self._points)).get(_WAY_IN), self._config.door_switch
        obstacle, warnings = None, [_UNCOVERED]
        try:
            states = await self._switch_states()
        except TargetError as error:  # An account that may not use the switches can still block.
            obstacle, states = error.failure if error.failure.passing else None, {}
        if "active" not in states.get(number, ()):
            warnings.append("it could not be read whether the switch is being held open")
        held_open = {n for n, state in states.items() if _stands_open(state) and (n == number or EVERY in names)}
        self._timed = {n for n in held_open - {number} if states[n].get("holdTimeout")}
        warnings += [f"switch {n} stands on, which blocking does not end" for n in sorted(held_open - {number})]
        obstacle = _HELD if number in held_open else _TIMED if self._timed else obstacle
        if blocked is None:
            obstacle = Failure(Code.UNSUPPORTED, "the unit has no access point for the way in")
        is_ours = True if blocked and _HANDLE in ours else None
        is_mendable = number in held_open or bool(self._timed)
        own = DoorBlock(self._door(number), bool(blocked), is_ours, obstacle, tuple(warnings), is_mendable, (_HANDLE,))
        message = f"the unit's readers open switch {number} (door_switch), so only unlocks by the gateway are stopped"
        others = {int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 3} - {number}
        return [own, *(DoorBlock(self._door(n), False, None, Failure(Code.UNSUPPORTED, message)) for n in others)]

    async def block(self, doors: Sequence[Door]) -> dict[str, Failure]:
        if self._is_among(doors):
            if refusal := await self._control("on"):
                return refusal
            with suppress(TargetError):  # The read-back tells.
                await self._end_unlock()
        if others := {*self._timed, *(int(door.id) for door in doors)} - {self._config.door_switch}:
            with suppress(TargetError):
                await self._end_timed_unlocks(others)
        return {}

    async def unblock(self, doors: Sequence[Door]) -> dict[str, Failure]:
        return await self._control("off") if self._is_among(doors) else {}

    async def exempt(self) -> list[Exempt]:
        template, found = await self._directory.template(), dict[str, Any]()
        fields = [path for path in ("name", "access.code", *EXCEPTIONS) if at(template, path) is not None]
        async for changes in self._directory.changes(None, None, fields):
            if changes.gapped:
                raise TargetError(Code.UPSTREAM_ERROR, "the unit did not show its whole directory")
            found |= {entry["uuid"].upper(): entry for entry in changes.entries}
        return [
            Exempt(uuid, str(entry.get("name") or ""), why)
            for uuid, entry in found.items()
            if not entry.get("deleted") and (why := _why_exempt(entry))
        ]

    async def rehearse(self) -> list[Finding]:
        """Asking for the state that the unit is in changes nothing, and takes the same privilege."""
        try:
            is_blocked = (await blocked_points(self._points)).get(_WAY_IN)
            await self._points.command("accesspoint/blocking/ctrl", id=_WAY_IN, action="on" if is_blocked else "off")
        except TargetError as error:
            fix = "switch the Access Control service on, and give the account its Control and Monitoring"
            return [Finding("warning", f"lockdown: not possible: {error.failure.message}", fix)]
        return [Finding("ok", "lockdown: the unit takes the call, which was tried without changing anything")]

    async def _control(self, action: str) -> dict[str, Failure]:
        try:
            await self._points.command("accesspoint/blocking/ctrl", id=_WAY_IN, action=action)
        except TargetError as error:
            if error.failure.passing:
                raise
            return {str(self._config.door_switch): error.failure}
        return {}

    async def _end_unlock(self) -> None:
        number = self._config.door_switch
        await self._switches.post("switch/ctrl", write=True, switch=number, action="release")
        state = (await self._switch_states()).get(number)
        if state and state["active"] and state["mode"] != "monostable":
            await self._switches.post("switch/ctrl", write=True, switch=number, action="off")

    async def _end_timed_unlocks(self, numbers: Collection[int]) -> None:
        """A switch without a reader may be a light or an alarm, so one that is simply on stays on."""
        for number, state in (await switches(self._switches, "status")).items():
            if number in numbers and state.get("holdTimeout"):
                await self._switches.post("switch/ctrl", write=True, switch=number, action="release")

    async def _switch_states(self) -> dict[int, dict[str, Any]]:
        caps, states = await switches(self._switches, "caps"), await switches(self._switches, "status")
        return {number: {"mode": None} | caps[number] | states[number] for number in caps.keys() & states.keys()}

    def _is_among(self, doors: Sequence[Door]) -> bool:
        return any(door.id == str(self._config.door_switch) for door in doors)

    def _door(self, number: int) -> Door:
        return Door(str(number), self._config.door_name(number), online=True)


def _stands_open(state: dict[str, Any]) -> bool:
    return bool(state.get("active") and (state.get("held") or state["mode"] != "monostable"))


def _why_exempt(entry: dict[str, Any]) -> str | None:
    if any(at(entry, path) for path in EXCEPTIONS):
        return "has an access exception"
    return "has a switch code, which blocking may not stop" if any(at(entry, "access.code") or ()) else None
