"""Ports for servers that must be told theirs before they start."""

import socket


def free_port() -> int:
    """Left in TIME_WAIT. For a minute it can then be asked for by number, but goes to no server that takes any port."""
    with socket.create_server(("127.0.0.1", 0)) as probe, socket.create_connection(probe.getsockname()):
        probe.accept()[0].close()
        return int(probe.getsockname()[1])
