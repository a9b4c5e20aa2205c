"""Signals, on systems with and without them."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress


def on_signals(action: Callable[[], object], *names: str) -> None:
    """Signals that this system lacks are passed over."""
    loop = asyncio.get_running_loop()
    for number in filter(None, (getattr(signal, name, None) for name in names)):
        try:
            loop.add_signal_handler(number, action)
        except NotImplementedError:  # Windows
            with suppress(ValueError):
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


def stop_requested() -> asyncio.Event:
    stop = asyncio.Event()
    on_signals(stop.set, "SIGTERM", "SIGINT", "SIGBREAK")
    return stop
