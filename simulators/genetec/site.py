"""Everything that a request can read or change."""

from datetime import datetime

from simulators.genetec.clock import server_time
from simulators.genetec.directory import Directory
from simulators.genetec.doors import Doors
from simulators.genetec.errors import SdkError
from simulators.genetec.events import EventLog
from simulators.genetec.switches import GenetecSwitches


class Site:
    def __init__(self, switches: GenetecSwitches) -> None:
        self.switches = switches
        self.directory = Directory()
        self.events = EventLog()
        self.doors = Doors(switches, self.directory, self.events)
        self.creation_partitions: tuple[str, ...] = ()

    def now(self) -> datetime:
        return server_time(self.switches)

    def shows_reference(self, guid: str) -> bool:
        """Whether a list on another entity names this one."""
        return self.switches.lists_name_hidden_entities or guid not in self.directory.hidden

    def require_write_privilege(self) -> None:
        if not self.switches.may_write:
            raise SdkError("UnsufficientPrivilege", "The user does not have the privilege to perform this operation.")
