"""The parts of one unit, wired together."""

from simulators.twon.access import AccessControl
from simulators.twon.auth import Authenticator
from simulators.twon.calling import Calls
from simulators.twon.clock import Clock
from simulators.twon.directory.reader import Reader
from simulators.twon.directory.schema import Schema, schema_for
from simulators.twon.directory.store import Store
from simulators.twon.directory.writer import Writer
from simulators.twon.door_switch import DoorSwitch
from simulators.twon.eventlog import EventLog
from simulators.twon.models import Model
from simulators.twon.nameplate import mac_address, new_serial_number
from simulators.twon.ports import Ports
from simulators.twon.settings import TwoNSwitches


class Device:
    def __init__(self, model: Model, settings: TwoNSwitches, serial_number: str | None = None) -> None:
        self.model = model
        self.settings = settings
        self.serial_number = serial_number or new_serial_number()
        self.mac_address = mac_address(self.serial_number)
        self.clock = Clock(settings)
        self.log = EventLog(settings, self.clock)
        self.ports = Ports(self.log)
        self.calls = Calls(settings, self.log)
        self._install_factory_state()
        self.log.restart(keep_history=False)

    def _install_factory_state(self) -> None:
        self.auth = Authenticator(self.settings)
        self.store = Store()
        self.access = AccessControl(self.settings, self.clock, self.log, self.store)
        self.switches = {n: DoorSwitch(n, self.log, self.ports) for n in range(1, self.model.switches + 1)}

    @property
    def schema(self) -> Schema:
        return schema_for(self.model, self.settings.newer_keys)

    @property
    def reader(self) -> Reader:
        return Reader(self.store, self.schema, self.settings)

    @property
    def writer(self) -> Writer:
        return Writer(self.store, self.schema, self.settings)

    @property
    def door_switch(self) -> DoorSwitch:
        return self.switches.get(self.settings.door_switch, self.switches[1])

    def reboot(self) -> None:
        self._restart(keep_history=self.settings.history_survives_reboot)

    def factory_reset(self) -> None:
        self._restart(keep_history=False)
        blocked = self.access.blocked  # Only the reset button on the board clears it.
        self._install_factory_state()
        self.access.blocked = blocked

    def announce_directory_change(self) -> None:
        self.log.record("DirectoryChanged", {"series": self.store.series, "timestamp": self.store.timestamp})

    def delete_expired_people(self) -> None:
        if self.settings.delete_expired and self.writer.delete_expired(self.clock.unix_time()):
            self.announce_directory_change()

    def _restart(self, *, keep_history: bool) -> None:
        for switch in self.switches.values():
            switch.drop()
        self.ports.drop_outputs()
        self.auth.forget_nonces()
        self.access.restart()
        self.calls.restart()
        self.clock.reboot()
        self.log.restart(keep_history=keep_history)
