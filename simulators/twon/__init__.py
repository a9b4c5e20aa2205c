"""A 2N intercom or Access Unit, as seen through its HTTP API."""

from simulators.twon.models import MODELS
from simulators.twon.settings import TwoNSwitches
from simulators.twon.simulator import TwoNSimulator

__all__ = ["MODELS", "TwoNSimulator", "TwoNSwitches"]
