"""Starting simulators. Besides the demo, this is the gateway's only use of them."""

import gc
import tempfile
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from gateway.cli.terminal import say
from gateway.model.errors import CannotStart
from gateway.signals import stop_requested
from simulators.base import Simulator, self_signed
from simulators.genetec import GenetecSimulator, GenetecSwitches
from simulators.tribefire import TribefireSimulator, TribefireSwitches
from simulators.twon import TwoNSimulator, TwoNSwitches


def make_simulator(vendor: str, model: str | None = None, alternate: bool = False, **options: Any) -> Simulator[Any]:
    """Raises ValueError for an unknown model."""
    if vendor == "2n":
        return TwoNSimulator(TwoNSwitches.alternate() if alternate else None, model=model or "verso", **options)
    if vendor == "genetec":
        return GenetecSimulator(GenetecSwitches.alternate() if alternate else None, **options)
    return TribefireSimulator(TribefireSwitches.alternate() if alternate else None, **options)


async def run_simulators(vendor: str, simulators: Sequence[Simulator[Any]], port: int, tls: bool) -> None:
    stop = stop_requested()
    async with AsyncExitStack() as stack:
        certificate = self_signed(Path(stack.enter_context(tempfile.TemporaryDirectory()))) if tls else None
        for offset, simulator in enumerate(simulators):
            stack.push_async_callback(simulator.stop)
            try:
                await simulator.start(port and port + offset, certificate.server_context() if certificate else None)
            except OSError as error:
                raise CannotStart(f"cannot listen on port {port + offset}: {error.strerror}") from None
            say(f"{vendor} simulator at {simulator.url}")
        if certificate:
            say(f"certificate {certificate.cert_file}, fingerprint {certificate.fingerprint}")
        # A device does not pause to collect garbage among a million records.
        gc.set_threshold(10_000, 20, 10_000)
        await stop.wait()
