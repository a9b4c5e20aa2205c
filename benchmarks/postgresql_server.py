"""A throw-away PostgreSQL server on loopback, for benchmarks and tests."""

import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from benchmarks.ports import free_port


def find_programs() -> Path | None:
    """The folder with `initdb`, or None."""
    candidates: list[Path | str] = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    candidates += filter(None, [shutil.which("initdb")])
    return Path(candidates[-1]).resolve().parent if candidates else None


class Postgresql:
    def __init__(self, *, parent: Path | None = None, memory: str = "32MB", durable: bool = True) -> None:
        """Unless `durable`, it does not wait for the disk, which matters only if the machine itself stops."""
        self._programs, self._memory, self._durable = find_programs() or Path(), memory, durable
        self.port = free_port()
        self._directory = Path(tempfile.mkdtemp(prefix="access-gateway-pg-", dir=parent))
        # The server refuses to run as root.
        self._user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._directory, self._user)

    def __enter__(self) -> Self:
        self._run("initdb", "-D", "data", "-U", "gateway", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._directory)

    def start(self) -> None:
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        options += f" -c shared_buffers={self._memory} -c fsync={self._durable}"
        self._run("pg_ctl", "start", "-w", "-D", "data", "-l", "log", "-o", options)

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def new_database(self, copy_of: str | None = None) -> str:
        """The URL of an empty database, or of a copy of the one at that URL."""
        template = copy_of.rpartition("/")[2] if copy_of else "template1"
        name = f"test_{secrets.token_hex(4)}"
        self._run("createdb", "-h", "127.0.0.1", "-p", str(self.port), "-U", "gateway", "-T", template, name)
        return f"postgresql://gateway@127.0.0.1:{self.port}/{name}"

    def _run(self, program: str, *arguments: str) -> None:
        subprocess.run(
            [self._programs / program, *arguments],
            check=True,
            capture_output=True,
            cwd=self._directory,
            user=self._user,
        )
