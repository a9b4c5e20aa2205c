"""Every function of the API, with its methods, its service and the privilege that it takes."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from simulators.twon.api import accesspoint, directory, io, log, switch, system
from simulators.twon.api.call import Call, Result
from simulators.twon.api.directory import READ_BLOB
from simulators.twon.device import Device
from simulators.twon.directory.writer import WRITE_BLOB
from simulators.twon.settings import Privilege, Service


@dataclass(frozen=True)
class Function:
    run: Callable[[Device, Call], Result | Awaitable[Result]]
    service: Service
    privileges: tuple[Privilege, ...] = ()  # Any one of them will do.
    methods: tuple[str, ...] = ("GET", "POST")
    blob: str | None = None
    writes: bool = False
    is_public: bool = False  # Answers anyone, over any transport.


_ANY_SYSTEM: tuple[Privilege, ...] = ("system_monitoring", "system_control")

FUNCTIONS = {
    "system/info": Function(system.info, "system", is_public=True),
    "system/status": Function(system.status, "system", ("system_control",), ("GET",)),
    "system/caps": Function(system.caps, "system", _ANY_SYSTEM, ("GET",)),
    "system/restart": Function(system.restart, "system", ("system_control",), writes=True),
    "audio/test": Function(system.audio_test, "audio", ("audio_control",)),
    "dir/template": Function(directory.template, "system", ("system_control",)),
    "dir/create": Function(directory.create, "system", ("system_control",), ("PUT",), WRITE_BLOB, writes=True),
    "dir/update": Function(directory.update, "system", ("system_control",), ("PUT",), WRITE_BLOB, writes=True),
    "dir/delete": Function(directory.delete, "system", ("system_control",), ("PUT",), WRITE_BLOB, writes=True),
    "dir/get": Function(directory.get, "system", ("system_control",), ("POST",), READ_BLOB),
    "dir/query": Function(directory.query, "system", ("system_control",), ("POST",), READ_BLOB),
    "switch/caps": Function(switch.caps, "switch", ("switch_control",)),
    "switch/status": Function(switch.status, "switch", ("switch_control",)),
    "switch/ctrl": Function(switch.ctrl, "switch", ("switch_control",), writes=True),
    "io/caps": Function(io.caps, "io", ("io_monitoring",)),
    "io/status": Function(io.status, "io", ("io_monitoring",)),
    "io/ctrl": Function(io.ctrl, "io", ("io_control",), writes=True),
    "accesspoint/caps": Function(accesspoint.caps, "access", ("access_control",)),
    "accesspoint/grantaccess": Function(accesspoint.grant_access, "access", ("access_control",), writes=True),
    "accesspoint/blocking/ctrl": Function(accesspoint.blocking_ctrl, "access", ("access_control",), writes=True),
    "accesspoint/blocking/status": Function(accesspoint.blocking_status, "access", ("access_control",)),
    "lpr/licenseplate": Function(
        accesspoint.license_plate, "access", ("access_control",), ("POST",), READ_BLOB, writes=True
    ),
    "log/caps": Function(log.caps, "logging"),
    "log/subscribe": Function(log.subscribe, "logging"),
    "log/pull": Function(log.pull, "logging"),
    "log/unsubscribe": Function(log.unsubscribe, "logging"),
}

# Real paths, answered as by a unit that has no camera.
UNSUPPORTED = frozenset({"camera/caps", "camera/snapshot"})
