"""A load generator that is light enough to leave both cores to what it measures."""

import asyncio
import json
import time
from collections.abc import Callable
from itertools import count

from benchmarks.rig import AUTHORIZATION, check

CONNECTIONS = 64


def request(method: str, path: str, body: object = None) -> bytes:
    data = b"" if body is None else json.dumps(body).encode()
    head = f"{method} {path} HTTP/1.1\r\nHost: bench\r\nAuthorization: {AUTHORIZATION}\r\n"
    return f"{head}Content-Type: application/json\r\nContent-Length: {len(data)}\r\n\r\n".encode() + data


async def rate(
    url: str, make: Callable[[int], bytes], is_right: Callable[[int, bytes], bool], seconds: float, first: int = 0
) -> tuple[float, int]:
    """Requests a second over 64 connections, and how many were made. Every reply is checked."""
    numbers, started = count(first), time.perf_counter()

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", int(url.split(":")[2].split("/")[0]))
        while time.perf_counter() < started + seconds:
            writer.write(make(next(numbers)))
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
            check(is_right(int(head[9:12]), body), repr(head[:15] + body[:300]))
        writer.close()

    await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))
    done = next(numbers) - first
    return done / (time.perf_counter() - started), done
