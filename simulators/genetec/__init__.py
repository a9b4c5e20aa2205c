"""A Genetec Security Center as its Web SDK shows it. Written from the vendor's documents, never against a real one."""

from simulators.genetec.server import GenetecSimulator
from simulators.genetec.switches import GenetecSwitches

__all__ = ["GenetecSimulator", "GenetecSwitches"]
