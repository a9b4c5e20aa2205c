"""The `access-gateway` command as a process of its own, without the second or two that its imports take.

It is forked from a process that has done them. The README's and the simulators' tests start it the ordinary way.
"""

import asyncio
import multiprocessing
import os
import signal
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "tests.support.preloaded"])


def _run(arguments, directory, environment, *paths):
    from gateway.cli import main

    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A suite that runs in the background ignores Ctrl-C.
    for stream, path in zip((sys.stdout, sys.stderr), paths, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream.fileno())
        stream.reconfigure(encoding="utf-8")
    sys.argv = ["access-gateway", *arguments]
    main()


class Forked:
    """Like an asyncio subprocess whose output is appended to a file. So are its errors, unless they get their own."""

    def __init__(self, arguments, directory, environment, log_path, errors_path=None):
        paths = (log_path, errors_path or log_path)
        self._process = _CONTEXT.Process(target=_run, args=([*map(str, arguments)], directory, environment, *paths))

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
