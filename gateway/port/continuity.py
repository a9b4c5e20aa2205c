"""Whether requests still go to the device that was last identified. Another one cannot take over a connection."""

import socket

from aiohttp import AddrInfoType


class Continuity:
    """For one pool of connections."""

    def __init__(self) -> None:
        self.broken = True
        self._sockets: list[socket.socket] = []

    @property
    def holds(self) -> bool:
        return not self.broken and bool(self._open())

    def new_socket(self, address: AddrInfoType) -> socket.socket:
        self.broken = True
        self._sockets = [*self._open(), socket.socket(*address[:3])]
        return self._sockets[-1]

    def _open(self) -> list[socket.socket]:
        return [each for each in self._sockets if each.fileno() != -1]
