"""Runs `check` against a recording in place of the equipment: `python -m tests.support.replay FILE`."""

import asyncio
import json
import re
import sys
from collections import defaultdict, deque
from pathlib import Path
from urllib.parse import unquote

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from gateway.config import adapter_class
from gateway.diagnosis.recording import FORMAT
from gateway.diagnosis.store import Known
from gateway.diagnosis.target import Scope, diagnose
from gateway.targets import Target


def _kind(method, path):
    """A replay sends other dates than the recording has."""
    return method, re.sub(r"\d{4}\\?-\d\d\\?-\d\d(T[\d:.]+Z?)?", "DATE", unquote(path))


async def replay(name, recorded):
    """What `check` finds now, and the requests that the recording has no reply to."""
    replies, unrecorded = defaultdict(deque), []
    for exchange in recorded["exchanges"]:
        replies[_kind(exchange["method"], exchange["path"])].append(exchange)

    async def answer(request):
        waiting = replies[_kind(request.method, request.raw_path)]
        if not waiting:
            unrecorded.append(f"{request.method} {unquote(request.raw_path)}")
            return web.Response(status=501)
        # How often a request is repeated can depend on timing, so the last reply stands.
        exchange = waiting.popleft() if len(waiting) > 1 else waiting[0]
        return web.Response(status=exchange["status"], headers=exchange["headers"], body=exchange["reply"].encode())

    async with RawTestServer(answer) as server:
        settings = recorded["settings"] | {"url": str(server.make_url("")), "username": "replay"}
        target = Target(name, adapter_class(settings["vendor"]).Config.model_validate(settings), recorded["site"])
        return await diagnose(target, Known(), Scope(**recorded["scope"])), unrecorded


def load(path):
    document = json.loads(Path(path).read_text(encoding="utf-8"))
    assert document["format"] == FORMAT, f"{path} has format {document['format']}"
    return document["targets"]


async def main(path):
    for name, recorded in load(path).items():
        findings, unrecorded = await replay(name, recorded)
        print(name, *(f"  {level:8}{message}" for level, message, _ in findings), sep="\n")
        print(*(f"  not in the recording: {request}" for request in unrecorded), sep="\n")


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
