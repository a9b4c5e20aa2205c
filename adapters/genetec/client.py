"""Requests to the Web SDK."""

import base64
import secrets
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar
from urllib.parse import unquote

from adapters.genetec import envelope, syntax
from adapters.genetec.config import GenetecConfig
from adapters.genetec.envelope import Answer
from gateway.model.errors import Code, TargetError, TooLarge, Unanswered
from gateway.port import Channel, Request, Salvage, concurrently, cut, in_halves, unreadable

T = TypeVar("T")
Row = dict[str, Any]
MOST_SEGMENTS = 50
PAGE_SIZE = 1000
_PATH_ALLOWANCE = 150


class Client:
    def __init__(self, config: GenetecConfig, channel: Channel) -> None:
        self.config, self.channel = config, channel
        self._url_bytes = config.max_url_bytes
        login = f"{config.username};{config.application_id.get_secret_value()}:{config.password.get_secret_value()}"
        # Any other Accept value selects XML or an older JSON.
        self.headers = {"Authorization": "Basic " + base64.b64encode(login.encode()).decode(), "Accept": "text/json"}

    async def call(
        self,
        method: str,
        path: str,
        q: str = "",
        *,
        parts: Mapping[str, str] | None = None,
        write: bool | None = None,
        may_grant: bool = True,
    ) -> Answer:
        """`q` is encoded already, and `parts` are its `$name` values. Raises `TargetError`, also for a `Fail`."""
        request = Request(method, f"/{path}?q={q}" if q else f"/{path}", None, self.headers, method != "GET")
        request.write, request.may_grant = request.write if write is None else write, may_grant
        if parts:
            request.body, content_type = _multipart(parts)
            request.headers = self.headers | {"Content-Type": content_type}
        self.channel.note(lambda: _masked(request, path, q))
        try:
            reply = await self.channel.send(request)
        except TooLarge:
            self._url_bytes = min(self._url_bytes, max(1000, len(q) // 2))
            raise
        self.check_status(reply.status)
        answer = envelope.parse(reply.json())
        if answer.error:
            code, vendor_code, message = answer.error
            message = self.channel.link.scrub(syntax.without_secrets(message), *syntax.secrets_in(unquote(q)))
            if code is Code.AUTH_FAILED:
                raise self.channel.login.refused(message, vendor_code[:60])
            raise (Unanswered if vendor_code == "SdkRequestError" else TargetError)(
                code, message, None, vendor_code[:60]
            )
        return answer

    def check_status(self, status: int) -> None:
        if status in (401, 403):
            raise self.channel.login.refused(
                "Security Center refused the user, password or application id", str(status)
            )
        if status not in (200, 206):
            kind = Unanswered if status >= 500 else TargetError
            raise kind(Code.UPSTREAM_ERROR, f"Security Center answered HTTP {status}", None, str(status))

    def fitting(self, items: Iterable[T], text: Callable[[T], str], most: int = MOST_SEGMENTS) -> Iterator[Sequence[T]]:
        """Runs of items whose encoded texts fit one URL."""
        return cut(items, most, self._url_bytes - _PATH_ALLOWANCE, lambda item: len(text(item)) + len(syntax.COMMA))

    async def entities(
        self, method: str, segments: Sequence[str], parts: Mapping[str, str] | None = None, *, may_grant: bool = True
    ) -> list[Row]:
        """One row for each segment, in order."""
        rows = (await self.call(method, "entity", syntax.COMMA.join(segments), parts=parts, may_grant=may_grant)).rows
        if method == "GET" and len(rows) < len(segments):
            raise TargetError(Code.NOT_FOUND, "there is no such entity")  # A server may skip what it cannot find.
        if len(rows) != len(segments) or not all(map(syntax.guid, rows)):
            raise unreadable(f"{len(rows)} rows for {len(segments)} entities")
        return rows

    async def read(
        self,
        subjects: Iterable[str],
        fields: Sequence[str],
        refused: dict[str, TargetError] | None = None,
        salvage: Salvage | None = None,
    ) -> dict[str, Row]:
        """The rows of those entities that exist, by their GUID or `LogicalId(...)` as given.

        A refusal for one of them is raised, or else put in `refused`. With `salvage`, one that makes the server fail
        or hang is left out, and noted there.
        """
        found: dict[str, Row] = {}
        doubtful: list[tuple[str, TargetError]] = []
        tail = syntax.segment("", fields).removeprefix("entity%3D")
        segments = {subject: f"entity%3D{syntax.encode(subject)}{tail}" for subject in subjects}

        async def send(some: Sequence[str]) -> None:
            found.update(zip(some, await self.entities("GET", [segments[subject] for subject in some]), strict=True))

        async def read_some(some: Sequence[str]) -> None:
            await in_halves(some, send, lambda subject, error: doubtful.append((subject, error)), is_refusal)

        async def read_run(run: Sequence[str]) -> None:
            await (salvage.read(run, read_some) if salvage else read_some(run))

        await concurrently(read_run, self.fitting(segments, segments.__getitem__), self.config.max_connections)
        for subject, error in doubtful:
            if await self.means_missing(subject, error):
                continue
            if refused is None:
                raise error
            refused[subject] = error
        return found

    async def means_missing(self, subject: str, error: TargetError) -> bool:
        if error.failure.vendor_code != envelope.WRAPPER:
            return error.failure.code is Code.NOT_FOUND
        try:
            return not await self.exists(subject)
        except TargetError as other:
            if not is_refusal(other):
                raise
            return False

    async def exists(self, subject: str) -> bool:
        try:
            rows = (await self.call("GET", f"entity/exists/{syntax.encode(subject)}")).rows
        except TargetError as error:
            if error.failure.code is Code.NOT_FOUND:
                return False
            raise
        if not rows or not isinstance(rows[0].get("Value"), bool):
            raise unreadable("it has no Value")
        return bool(rows[0]["Value"])

    async def page(self, report: str, filters: Iterable[str], number: int, size: int) -> tuple[list[str], bool]:
        """GUIDs, and whether more follow. The server then adds the next page's first row, which is dropped."""
        q = syntax.encode(",".join([*filters, f"Page={number}", f"PageSize={size}"]))
        answer = await self.call("GET", f"report/{report}", q)
        if not all(map(syntax.guid, answer.rows)):
            raise unreadable("a row has no Guid")
        # "Nobody has this credential" must not rest on a part of the answer.
        cut_short = answer.status == "Partial" or (answer.status == "TooManyResults" and len(answer.rows) < size)
        if cut_short and report == "CredentialConfiguration":
            raise unreadable("it is only a part of the report")
        return syntax.guids(answer.rows)[:size], answer.status == "TooManyResults" and bool(answer.rows)

    async def pages(self, report: str, *filters: str) -> AsyncIterator[list[str]]:
        number, more = 1, True
        while more:
            found, more = await self.page(report, filters, number, PAGE_SIZE)
            yield found
            number += 1

    async def search(self, report: str, *filters: str) -> list[str]:
        return list(dict.fromkeys([guid async for page in self.pages(report, *filters) for guid in page]))


def is_refusal(error: TargetError) -> bool:
    """The server answered no, perhaps for just one of the request's entities."""
    return not error.failure.passing


def _multipart(parts: Mapping[str, str]) -> tuple[bytes, str]:
    boundary = secrets.token_hex(16)
    opened = (
        f'--{boundary}\r\nContent-Disposition: form-data; name="{n}"\r\n\r\n{text}\r\n' for n, text in parts.items()
    )
    return f"{''.join(opened)}--{boundary}--\r\n".encode(), f"multipart/form-data; boundary={boundary}"


def _masked(request: Request, path: str, q: str) -> Request:
    shown = f"/{path}?q={syntax.encode(syntax.without_secrets(unquote(q)))}" if q else request.path
    return Request(request.method, shown, request.body and syntax.without_secrets(request.body.decode()).encode())
