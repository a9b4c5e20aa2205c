"""The device's physical inputs and outputs."""

from simulators.twon.eventlog import EventLog

PORT_TYPES = {"relay1": "output", "output1": "output", "input1": "input", "ext2.input1": "input"}


class Ports:
    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.states = dict.fromkeys(PORT_TYPES, False)

    def set(self, port: str, state: bool) -> None:
        if self.states[port] != state:
            self.states[port] = state
            name = "InputChanged" if PORT_TYPES[port] == "input" else "OutputChanged"
            self._log.record(name, {"port": port, "state": state})

    def drop_outputs(self) -> None:
        for port, kind in PORT_TYPES.items():
            if kind == "output":
                self.set(port, False)
