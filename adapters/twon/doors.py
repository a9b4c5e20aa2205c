"""A 2N unit's doors are its switches.

`unlock` only permits use, `trigger` toggles a bistable switch, and `on` leaves one open for good. So a monostable
switch is pulsed with `on`, and all else is a `hold` with a timeout, which the unit ends by itself.
"""

import asyncio
from contextlib import suppress
from typing import Any

from adapters.twon.checks import OLDEST_FIRMWARE, firmware_of
from adapters.twon.client import Client
from adapters.twon.config import TwoNConfig
from adapters.twon.errors import ACTION_FAILED
from gateway.model.doors import Assurance, Door
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.port import Link

_PULSE_SECONDS = 5
_READ = 2.0
_LOCKED = "the switch is locked on the unit, or blocked after tampering"


class TwoNDoors:
    def __init__(self, config: TwoNConfig, link: Link, contacts: dict[int, bool]) -> None:
        """`contacts` has what events last said about each door being open."""
        self._client, self._contacts = Client(config, link.door), contacts
        self._listings, self._inputs = Client(config, link.side_channel()), Client(config, link.side_channel())
        self._times_holds = False

    async def list_all(self) -> list[Door]:
        caps, states = await switches(self._listings, "caps"), await switches(self._listings, "status")
        inputs, levels = self._client.config.door_inputs, {}
        with suppress(TargetError):
            ports = (await self._inputs.get("io/status"))["ports"] if inputs else []
            levels = {port["port"]: bool(port["state"]) for port in ports}
        return [
            Door(
                str(number),
                self._client.config.door_name(number),
                online=True,
                reader=number == self._client.config.door_switch,
                locked=not states[number]["active"] if number in states else None,
                open=levels.get(inputs[number]) if number in inputs else self._contacts.get(number),
            )
            for number, switch in caps.items()
            if switch.get("enabled")
        ]

    async def find(self, door_id: str) -> Door:
        switch = next((s for number, s in (await switches(self._client, "caps")).items() if str(number) == door_id), {})
        if not switch.get("enabled"):
            raise TargetError(Code.NOT_FOUND, f"the unit has no enabled switch {door_id}")
        config, pulses = self._client.config, switch.get("mode") == "monostable"
        has_reader = int(door_id) == config.door_switch
        return Door(door_id, config.door_name(int(door_id)), online=True, pulses=pulses, reader=has_reader)

    async def unlock(self, door: Door, seconds: int | None) -> Assurance:
        if door.pulses and not seconds:
            await self._control(door, "on")  # The unit fails this if the switch does not move.
            return "confirmed"
        await self._check_that_a_hold_is_safe(door)
        await self._control(door, "hold", timeout=seconds or _PULSE_SECONDS)
        state = await self._state(door)
        if state and state.get("locked"):  # Locked since a moment ago.
            await self._control(door, "release")
            raise Unanswered(Code.FORBIDDEN, _LOCKED)
        return "confirmed" if state and state["active"] else "accepted"

    async def _check_that_a_hold_is_safe(self, door: Door) -> None:
        """A hold on a locked switch opens the door once the lock is lifted, and old firmware never ends one."""
        try:
            async with asyncio.timeout(_READ):
                if not self._times_holds:
                    self._times_holds = firmware_of(await self._client.get("system/info")) >= OLDEST_FIRMWARE
                state = (await switches(self._client, "status"))[int(door.id)]
        except TimeoutError:
            raise TargetError(Code.TIMEOUT, "the unit does not say whether the switch is locked") from None
        except Unanswered as error:
            raise error.as_harmless() from None
        if not self._times_holds:
            raise TargetError(Code.UNSUPPORTED, "firmware before 2.36 cannot end a hold by itself")
        if state.get("locked"):
            raise TargetError(Code.FORBIDDEN, _LOCKED)

    async def relock(self, door: Door) -> Assurance:
        await self._control(door, "release")
        state = await self._state(door)
        if state and state["active"]:
            await self._control(door, "off")
            state = await self._state(door)
        return "confirmed" if state and not state["active"] else "accepted"

    async def _state(self, door: Door) -> dict[str, Any] | None:
        """None if it cannot be read, which must not pass for a command that failed."""
        try:
            async with asyncio.timeout(_READ):
                return (await switches(self._client, "status")).get(int(door.id))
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


async def switches(client: Client, function: str) -> dict[int, dict[str, Any]]:
    return {int(switch["switch"]): switch for switch in (await client.get(f"switch/{function}"))["switches"]}
