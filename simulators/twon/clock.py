"""The device's sense of time."""

import asyncio
import time
from collections.abc import Callable
from uuid import uuid4

from simulators.twon.settings import TwoNSwitches

# With some uptime behind it at first, the device shows a reboot as upTime going backwards however soon it comes.
_FIRST_UPTIME_SECONDS = 3600


class Clock:
    def __init__(self, settings: TwoNSwitches) -> None:
        self._settings = settings
        self._booted_at = time.monotonic() - _FIRST_UPTIME_SECONDS
        self.boot_uuid = str(uuid4())

    def reboot(self) -> None:
        self._booted_at = time.monotonic()
        self.boot_uuid = str(uuid4())

    def unix_time(self) -> int:
        return int(time.time() + self._settings.clock_offset_seconds)

    def uptime(self) -> int:
        return int(time.monotonic() - self._booted_at)


class Alarm:
    """Calls back at one moment of `time.monotonic()`. Outside an event loop it stays silent, as nobody is listening."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._timer: asyncio.TimerHandle | None = None

    def set(self, moment: float | None) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if moment is None:
            return
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            return
        self._timer = loop.call_later(moment - time.monotonic(), self._callback)
