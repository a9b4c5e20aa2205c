"""A switch in 2N's sense: the logic that drives a door's lock."""

import math
import time
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from simulators.twon.clock import Alarm
from simulators.twon.eventlog import EventLog
from simulators.twon.ports import Ports

# Who or what moved a switch, as the further params of its SwitchStateChanged event.
Cause = dict[str, Any]

_OUTPUTS = {1: "relay1", 2: "output1"}
_NEVER = -math.inf


class SwitchConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: bool
    mode: Literal["monostable", "bistable"]
    on_seconds: float = Field(5, gt=0, allow_inf_nan=False)
    type: Literal["normal", "security"] = "normal"


class DoorSwitch:
    def __init__(self, number: int, log: EventLog, ports: Ports) -> None:
        self.number = number
        self.config = SwitchConfig(enabled=number <= 2, mode="bistable" if number == 2 else "monostable")
        self.locked = False
        self._log = log
        self._ports = ports
        self._on_until = _NEVER
        self._held_until = _NEVER
        self._was_active = False
        self._activations = 0
        self._alarm = Alarm(self._settle)

    @property
    def usable(self) -> bool:
        return self.config.enabled and not self.locked

    @property
    def held(self) -> bool:
        return time.monotonic() < self._held_until

    @property
    def active(self) -> bool:
        return self.usable and time.monotonic() < max(self._on_until, self._held_until)

    def configure(self, changes: dict[str, Any]) -> None:
        self.config = SwitchConfig.model_validate(self.config.model_dump() | changes)
        self.drop()

    def drop(self) -> None:
        """Lose all that a power cut loses; a lock stays."""
        self._on_until = self._held_until = _NEVER
        self._settle()

    def turn_on(self, cause: Cause, seconds: float | None = None) -> bool:
        if not self.usable:
            return False
        own_seconds = self.config.on_seconds if self.config.mode == "monostable" else math.inf
        self._on_until = time.monotonic() + (seconds or own_seconds)
        self._settle(cause, fired=True)
        return True

    def turn_off(self, cause: Cause) -> bool:
        if self.held and self.active:
            return False
        self._on_until = _NEVER
        self._settle(cause)
        return True

    def trigger(self, cause: Cause, seconds: float | None = None) -> bool:
        if self.config.mode == "bistable" and self.active:
            return self.turn_off(cause)
        return self.turn_on(cause, seconds)

    def hold(self, cause: Cause, seconds: float | None) -> None:
        self._held_until = time.monotonic() + (seconds or math.inf)
        self._settle(cause, fired=True)

    def release(self, cause: Cause) -> None:
        self._held_until = _NEVER
        self._settle(cause)

    def set_locked(self, cause: Cause, locked: bool) -> None:
        self.locked = locked
        if locked:
            self._on_until = _NEVER
        self._settle(cause)

    def caps(self) -> dict[str, Any]:
        config = self.config
        if not config.enabled:
            return {"switch": self.number, "enabled": False}
        duration = {"switchOnDuration": math.ceil(config.on_seconds)} if config.mode == "monostable" else {}
        return {"switch": self.number, "enabled": True, "mode": config.mode, **duration, "type": config.type}

    def status(self) -> dict[str, Any]:
        status = {"switch": self.number, "active": self.active, "locked": self.locked, "held": self.held}
        remaining = self._held_until - time.monotonic()
        if 0 < remaining < math.inf:
            status["holdTimeout"] = math.ceil(remaining)
        return status

    def dump(self) -> dict[str, Any]:
        return self.status() | self.config.model_dump() | {"activations": self._activations}

    def _settle(self, cause: Cause | None = None, *, fired: bool = False) -> None:
        active = self.active
        # Firing an active switch counts too, or a command that was sent twice would go unnoticed.
        if active and (fired or not self._was_active):
            self._activations += 1
        if active != self._was_active:
            self._was_active = active
            self._log.record("SwitchStateChanged", {"switch": self.number, "state": active, **(cause or {})})
            if self.number in _OUTPUTS:
                self._ports.set(_OUTPUTS[self.number], active)
        ends_at = max(self._on_until, self._held_until)
        self._alarm.set(ends_at if active and ends_at < math.inf else None)
