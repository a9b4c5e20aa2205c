"""A tribefire (Hiconic) server's REST v2 interface, with its traps and silent failures."""

from simulators.tribefire.simulator import TribefireSimulator
from simulators.tribefire.switches import TribefireSwitches

__all__ = ["TribefireSimulator", "TribefireSwitches"]
