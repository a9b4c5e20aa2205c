"""HTTP to one target.

A link has four channels, so that no kind of work waits for another: `bulk` for deliveries, `direct` for
operations (these two share `max_connections`), and `door` and `listen` with connections of their own. An adapter
may add side channels, which use the pool of `door`.

Only the link decides on a resend, and it never resends a write. No error made here quotes a URL or a body, since
either can hold a PIN.
"""

import asyncio
import json
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import (
    AbstractAsyncContextManager,
    AbstractContextManager,
    asynccontextmanager,
    contextmanager,
    nullcontext,
)
from contextvars import ContextVar
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Any

import aiohttp
from multidict import CIMultiDictProxy
from yarl import URL

from gateway.model.errors import Code, TargetError, TooLarge, Unanswered
from gateway.model.operations import MASK
from gateway.port import turns
from gateway.port.config import TargetConfig
from gateway.port.continuity import Continuity
from gateway.port.tls import connector
from gateway.port.traffic import LONGEST_GIVING_WAY as LONGEST_GIVING_WAY
from gateway.port.traffic import Traffic

CONNECT_TIMEOUT = 3.0
DOOR_CONNECTIONS = 4
FIRST_LOGIN_PAUSE, LONGEST_LOGIN_PAUSE = 60.0, 900.0
UNTRUSTED_CERTIFICATE = "untrusted_certificate"
# With these a proxy says that it stopped waiting, not that the target stopped working.
_GAVE_UP_WAITING = frozenset({502, 504, 520, 524})


@dataclass(slots=True)
class Request:
    method: str
    # Percent-encoded already, and relative to the target's `url`.
    path: str = field(repr=False)
    body: bytes | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    # A write is never resent, and a dry run holds it back.
    write: bool = False
    timeout: float | None = None
    # False for a write that lets nobody in even if it is carried out late, after the ones that follow it.
    may_grant: bool = True


@dataclass(slots=True)
class Reply:
    status: int
    headers: CIMultiDictProxy[str]
    body: bytes = field(repr=False)

    def json(self, **options: Any) -> Any:
        """Raises `Unanswered` if the body is no JSON."""
        try:
            return json.loads(self.body, **options)
        except (ValueError, ArithmeticError, RecursionError):
            raise unreadable(f"HTTP {self.status} without JSON") from None


def unreadable(what: str) -> Unanswered:
    return Unanswered(Code.UPSTREAM_ERROR, f"the target's reply made no sense: {what}")


_LOOSE: ContextVar[list[Request] | None] = ContextVar("loose", default=None)


@contextmanager
def loose_writes() -> Iterator[list[Request]]:
    """Collects the writes made inside that the target may still carry out, although nobody waits for them."""
    loose: list[Request] = []
    token = _LOOSE.set(loose)
    try:
        yield loose
    finally:
        _LOOSE.reset(token)


def _note_loose(request: Request) -> None:
    if (loose := _LOOSE.get()) is not None:
        loose.append(request)


class Rehearsed(Exception):
    """In a dry run, raised in place of sending a write."""


class LoginGate:
    """Holds requests back after credentials were refused, so that retries cannot lock the account."""

    def __init__(self) -> None:
        self._refusal: TargetError | None = None
        self._refused_calls: set[str] = set()
        self._opens_at = 0.0
        self._pause = FIRST_LOGIN_PAUSE

    @property
    def closed_for(self) -> float:
        return max(0.0, self._opens_at - time.monotonic())

    def check(self) -> None:
        if self._refusal and self.closed_for:
            failure = self._refusal.failure
            raise TargetError(failure.code, failure.message, vendor_code=failure.vendor_code)

    def refused(self, message: str, vendor_code: str | None = None, *, call: str = "") -> TargetError:
        """Close the gate, and return the error to raise. Name the `call` if a target may refuse some calls only."""
        if not self.closed_for:
            if time.monotonic() - self._opens_at > LONGEST_LOGIN_PAUSE:
                self._pause = FIRST_LOGIN_PAUSE
            self._opens_at = time.monotonic() + self._pause
            self._pause = min(self._pause * 2, LONGEST_LOGIN_PAUSE)
        self._refusal = TargetError(Code.AUTH_FAILED, message, vendor_code=vendor_code)
        self._refused_calls.add(call)
        return self._refusal

    def accepted(self, call: str = "") -> None:
        """Once what was refused has worked, the next refusal is a new one, and gets the shortest pause."""
        # While the gate is closed, this is the reply to a request that left before the refusal.
        if call in self._refused_calls and not self.closed_for:
            self.open()

    def open(self) -> None:
        self._refusal, self._opens_at, self._pause = None, 0.0, FIRST_LOGIN_PAUSE
        self._refused_calls.clear()


@dataclass(eq=False)
class Channel:
    link: "Link"
    pool: str
    login: LoginGate
    slots: AbstractAsyncContextManager[object] = field(default_factory=nullcontext)
    # Taken before `slots`, so that a long queue of bulk requests is not a long queue for everyone.
    own_slots: AbstractAsyncContextManager[object] = field(default_factory=nullcontext)
    # Runs just before a write leaves, and raises to stop it.
    before_write: Callable[[], None] = lambda: None
    # In a dry run: the requests so far.
    rehearsal: list[Request] | None = None

    async def send(self, request: Request) -> Reply:
        """Raises `TargetError`."""
        if request.write and self.rehearsal is not None:
            raise Rehearsed
        if request.write:
            await self.link.vouch(self)
        async with self.own_slots:
            if self is not self.link.bulk:
                return await self._send(request)
            await self.link.make_way()
            self.link.traffic.bulk_request_leaves()
            try:
                reply = await self._send(request)
            finally:
                self.link.traffic.bulk_request_ended()
        await turns.give_way()  # Reading a batch's reply takes a while.
        return reply

    async def _send(self, request: Request) -> Reply:
        async with self.slots:
            self.login.check()
            if request.write:
                return await self._write(request)
            try:
                return await self.link.exchange(self.pool, request)
            except _Dropped:
                # Most often a kept-alive connection that the target had closed meanwhile. A poll for events
                # uses them up, so it is no more repeatable than a write.
                if self.pool == "listen":
                    raise
                return await self.link.exchange(self.pool, request)

    async def _write(self, request: Request) -> Reply:
        self.before_write()
        try:
            reply = await self.link.exchange(self.pool, request)
        except Unanswered:
            _note_loose(request)
            raise
        if reply.status in _GAVE_UP_WAITING:
            _note_loose(request)
        return reply

    def note(self, masked: Callable[[], Request]) -> None:
        """Tell a dry run of a request, with its secrets masked. Logins and repeats are not noted."""
        if self.rehearsal is not None:
            self.rehearsal.append(masked())

    @asynccontextmanager
    async def stream(self, url: URL, headers: Mapping[str, str], idle: float) -> AsyncIterator[aiohttp.ClientResponse]:
        """An endless reply, which fails after `idle` seconds of silence."""
        self.login.check()
        timeout = aiohttp.ClientTimeout(connect=CONNECT_TIMEOUT, sock_read=idle)
        with self.link.translated(idle):
            session = self.link.session(self.pool)
            async with session.get(url, headers=headers, timeout=timeout, allow_redirects=False) as response:
                yield response


class _Dropped(Unanswered):
    def __init__(self, host: str) -> None:
        super().__init__(Code.UNREACHABLE, f"{host} closed the connection without answering")


class Link:
    def __init__(self, config: TargetConfig, observe: Callable[[bool, float], None] = lambda *_: None) -> None:
        self.config = config
        self.url = config.url.rstrip("/")
        self.host = URL(self.url).authority
        self._observe = observe
        self._sessions: dict[str, aiohttp.ClientSession] = {}
        self._closed = False
        self._side_channels: list[Channel] = []
        self.traffic = Traffic()
        # Only addresses without a query, which can hold a PIN.
        self._address = lru_cache(maxsize=8)(self._parsed)
        self._continuity: defaultdict[str, Continuity] = defaultdict(Continuity)
        # Raises unless the right device answers on the channel. None where devices cannot be told apart.
        self.check_device: Callable[[Channel], Awaitable[None]] | None = None
        # Hears each request that was answered.
        self.tap: Callable[[Request, Reply], None] = lambda *_: None
        self._dated: tuple[str, float] | None = None
        shared, login = asyncio.Semaphore(config.max_connections), LoginGate()
        self.bulk = Channel(self, "main", login, shared, asyncio.Semaphore(config.max_connections))
        self.direct = Channel(self, "main", login, shared)
        self.door = Channel(self, "door", LoginGate(), asyncio.Semaphore(DOOR_CONNECTIONS))
        self.listen = Channel(self, "listen", LoginGate())

    def side_channel(self) -> Channel:
        """One more connection, for calls that the account may be refused without that stopping anything else."""
        self._side_channels.append(channel := Channel(self, "door", LoginGate(), asyncio.Semaphore(1)))
        return channel

    def rehearse(self) -> Channel:
        """A channel for a dry run: it sends reads and holds writes back."""
        return Channel(self, "main", self.direct.login, self.direct.slots, rehearsal=[])

    def right_of_way(self) -> AbstractContextManager[None]:
        """Hold new deliveries back while a door is being served."""
        return self.traffic.door_command()

    async def make_way(self) -> None:
        await self.traffic.make_way()

    def doubt_identity(self) -> None:
        """Have the device identified again before the next write."""
        for continuity in self._continuity.values():
            continuity.broken = True

    def is_vouched_for(self, channel: Channel) -> bool:
        return self.check_device is None or self._continuity[channel.pool].holds

    async def vouch(self, channel: Channel) -> None:
        """Make sure of the device, unless the connection is still the one on which that was last done."""
        if self.check_device and not self.is_vouched_for(channel):
            await self.check_device(channel)
            self._continuity[channel.pool].broken = False

    def allow_login(self) -> None:
        for channel in (self.bulk, self.door, self.listen, *self._side_channels):
            channel.login.open()

    @property
    def clock_skew(self) -> float | None:
        """Seconds by which the target's clock is ahead of ours, by its last `Date` header; a second or less under."""
        try:
            return _timestamp(self._dated[0]) - self._dated[1] if self._dated else None
        except ValueError:
            return None

    def scrub(self, text: object, *secrets: str) -> str:
        """Make a vendor's message fit to show: short, printable, and without the target's secrets or these."""
        shown = str(text)[:2000]
        for secret in sorted({*self.config.secrets(), *secrets} - {""}, key=len, reverse=True):
            shown = shown.replace(secret, MASK)
        return "".join(char if char.isprintable() else " " for char in shown[:300])

    def session(self, pool: str) -> aiohttp.ClientSession:
        if self._closed:
            raise TargetError(Code.UNREACHABLE, "the target was taken out of service")
        if pool not in self._sessions:
            self._sessions[pool] = aiohttp.ClientSession(
                connector=connector(self.config.tls, self._continuity[pool].new_socket),
                cookie_jar=aiohttp.DummyCookieJar(),
                middlewares=(self._without_resend,),
                headers={"User-Agent": "access-gateway", "Accept-Encoding": "identity"},
            )
        return self._sessions[pool]

    async def _without_resend(
        self, request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        # aiohttp repeats a GET or PUT when it sees these errors, so it must not see them.
        try:
            return await handler(request)
        except aiohttp.ClientConnectorError:
            raise
        except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError, aiohttp.ClientConnectionResetError):
            raise _Dropped(self.host) from None

    async def exchange(self, pool: str, request: Request) -> Reply:
        limit = request.timeout or self.config.timeout
        started, answered = time.monotonic(), False
        try:
            with self.translated(limit):
                async with self.session(pool).request(
                    request.method,
                    self._parsed(request.path) if "?" in request.path else self._address(request.path),
                    data=request.body,
                    headers=request.headers,
                    allow_redirects=False,
                    timeout=_timeouts(limit),
                ) as response:
                    reply = Reply(response.status, response.headers, await self._read(response))
            answered = True
        finally:
            if pool != "listen":
                self._observe(answered, time.monotonic() - started)
        self.tap(request, reply)
        if date := reply.headers.get("Date"):
            self._dated = date, time.time()
        if reply.status in (413, 414, 431):
            raise TooLarge(Code.INVALID_VALUE, "the request is too large for the target", None, str(reply.status))
        return reply

    def _parsed(self, path: str) -> URL:
        return URL(self.url + path, encoded=True)

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        chunks, room = [], self.config.max_reply_bytes
        if response.content.is_eof() and response.content.total_bytes <= room:
            return response.content.read_nowait()
        async for chunk in response.content.iter_any():
            chunks.append(chunk)
            room -= len(chunk)
            if room < 0 or (response.content_length or 0) > self.config.max_reply_bytes:
                raise unreadable(f"it is larger than max_reply_bytes ({self.config.max_reply_bytes})")
        return b"".join(chunks)

    @contextmanager
    def translated(self, timeout: float) -> Iterator[None]:
        """Rethrow aiohttp's errors as ours, unchained: theirs quote the URL."""
        try:
            yield
        except (aiohttp.ServerFingerprintMismatch, aiohttp.ClientConnectorCertificateError):
            message = f"the certificate of {self.host} is not trusted"
            raise TargetError(Code.UNREACHABLE, message, vendor_code=UNTRUSTED_CERTIFICATE) from None
        except aiohttp.ClientConnectorError as error:
            raise TargetError(Code.UNREACHABLE, f"cannot connect to {self.host}: {_cause(error)}") from None
        except aiohttp.ConnectionTimeoutError:
            raise TargetError(Code.UNREACHABLE, f"cannot connect to {self.host}: no answer") from None
        except TimeoutError:
            raise Unanswered(Code.TIMEOUT, f"{self.host} did not answer within {timeout:g} s") from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError) as error:
            raise unreadable(f"broken HTTP ({type(error).__name__})") from None

    async def close(self) -> None:
        self._closed = True
        await asyncio.gather(*(session.close() for session in self._sessions.values()))


@lru_cache(maxsize=16)
def _timeouts(limit: float) -> aiohttp.ClientTimeout:
    return aiohttp.ClientTimeout(limit, min(CONNECT_TIMEOUT, limit * 0.9), ceil_threshold=1e9)


@lru_cache(maxsize=16)  # An adapter may ask for the skew with each record.
def _timestamp(date_header: str) -> float:
    return parsedate_to_datetime(date_header).timestamp()


def _cause(error: aiohttp.ClientConnectorError) -> str:
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the name does not resolve"
    return os.strerror(error.errno).lower() if error.errno else "the connection failed"
