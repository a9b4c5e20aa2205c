"""What every simulator has besides its protocol: a socket, faults, counters and the `/_sim/` controls."""

from simulators.base.faults import Fault
from simulators.base.late import wait_if_late
from simulators.base.presentation import Presentation, PresentedCard
from simulators.base.server import Simulator, Switches
from simulators.base.tls import Certificate, self_signed

__all__ = [
    "Certificate",
    "Fault",
    "Presentation",
    "PresentedCard",
    "Simulator",
    "Switches",
    "self_signed",
    "wait_if_late",
]
