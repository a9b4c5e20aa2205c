"""The `access-gateway` command as a process of its own, without the second or two that its imports take.

It is forked from a process that has done them. The README's and the simulators' tests start it the ordinary way.
"""

import asyncio
import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "tests.support.preloaded"])


def _run(arguments, directory, environment, log_path):
    from gateway.cli import main

    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    log = os.open(log_path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(log, stream.fileno())
        stream.reconfigure(encoding="utf-8")
    sys.argv = ["access-gateway", *arguments]
    main()


class Forked:
    """Like an asyncio subprocess whose output is appended to a file."""

    def __init__(self, arguments, directory, environment, log_path):
        self._process = _CONTEXT.Process(target=_run, args=([*map(str, arguments)], directory, environment, log_path))

    async def start(self):
        await asyncio.to_thread(self._process.start)
        return self

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, how):
        os.kill(self._process.pid, how)

    async def wait(self):
        while self.returncode is None:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return self.returncode
