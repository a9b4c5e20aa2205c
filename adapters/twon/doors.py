"""A 2N unit's doors are its switches.

`unlock` only permits use, `trigger` toggles a bistable switch, and `on` leaves one open for good. So a monostable
switch is pulsed with `on`, and all else is a `hold` with a timeout, which the unit ends by itself.
"""

import asyncio
from contextlib import suppress
from typing import Any

from adapters.twon.client import Client
from adapters.twon.errors import ACTION_FAILED
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, TargetError, Unanswered

_PULSE_SECONDS = 5
_LOCKED = "the switch is locked on the unit, or blocked after tampering"


class TwoNDoors:
    def __init__(self, client: Client, contacts: dict[int, bool]) -> None:
        """`contacts` has what events last said about each door being open."""
        self._client, self._contacts = client, contacts
        self._listing = asyncio.Lock()

    async def list_all(self) -> list[Door]:
        async with self._listing:  # Listings use one connection, and leave the others to unlocks.
            switches, states = await self._switches("caps"), await self._switches("status")
            inputs = self._client.config.door_inputs
            ports = (await self._client.get("io/status"))["ports"] if inputs else []
        levels = {port["port"]: bool(port["state"]) for port in ports}
        return [
            Door(
                str(number),
                self._name(number),
                online=True,
                locked=not states[number]["active"] if number in states else None,
                open=levels.get(inputs[number]) if number in inputs else self._contacts.get(number),
            )
            for number, switch in switches.items()
            if switch.get("enabled")
        ]

    async def find(self, door_id: str) -> Door:
        switch = next((s for number, s in (await self._switches("caps")).items() if str(number) == door_id), {})
        if not switch.get("enabled"):
            raise TargetError(Code.NOT_FOUND, f"the unit has no enabled switch {door_id}")
        return Door(door_id, self._name(int(door_id)), online=True, pulses=switch.get("mode") == "monostable")

    async def unlock(self, door: Door, seconds: int | None) -> Assurance:
        if door.pulses and not seconds:
            await self._control(door, "on")  # The unit fails this if the switch does not move.
            return "confirmed"
        # A hold on a locked switch succeeds, opens nothing, and would open the door once the lock is lifted.
        if (await self._state(door) or {}).get("locked"):
            raise TargetError(Code.FORBIDDEN, _LOCKED)
        await self._control(door, "hold", timeout=seconds or _PULSE_SECONDS)
        state = await self._state(door)
        if state is None:
            return "accepted"
        if state["active"] and "holdTimeout" in state:
            return "confirmed"
        with suppress(TargetError):
            await self._control(door, "release")
        if state["active"]:
            raise Unanswered(Code.UNSUPPORTED, "this firmware cannot time a hold, so it was released at once")
        raise TargetError(Code.FORBIDDEN, _LOCKED)

    async def relock(self, door: Door) -> Assurance:
        await self._control(door, "release")
        state = await self._state(door)
        if state and state["active"]:
            await self._control(door, "off")
            state = await self._state(door)
        return "confirmed" if state and not state["active"] else "accepted"

    def _name(self, number: int) -> str:
        return self._client.config.door_names.get(number, f"Switch {number}")

    async def _switches(self, function: str) -> dict[int, dict[str, Any]]:
        return {int(switch["switch"]): switch for switch in (await self._client.get(f"switch/{function}"))["switches"]}

    async def _state(self, door: Door) -> dict[str, Any] | None:
        """None if it cannot be read, which must not pass for a command that failed."""
        try:
            return (await asyncio.wait_for(self._switches("status"), 1)).get(int(door.id))
        except (TargetError, TimeoutError):
            return None

    async def _control(self, door: Door, action: str, **parameters: int) -> None:
        try:
            await self._client.post(
                "switch/ctrl", write=True, patience=None, switch=door.id, action=action, **parameters
            )
        except TargetError as error:
            if error.failure.vendor_code == ACTION_FAILED:
                raise TargetError(Code.FORBIDDEN, _LOCKED, None, ACTION_FAILED) from None
            raise
