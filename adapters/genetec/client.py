"""Requests to the Web SDK."""

import base64
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import unquote

from adapters.genetec import dashes, envelope, syntax
from adapters.genetec.config import GenetecConfig
from adapters.genetec.envelope import Answer
from gateway.model.errors import Code, TargetError, TooLarge, Unanswered
from gateway.port import Channel, Request, Salvage, concurrently, cut, in_halves, unreadable

T = TypeVar("T")
Row = dict[str, Any]
MOST_SEGMENTS = 50
PAGE_SIZE = 1000
NO_PARTITION = "no_partition"
_NO_ROW = "no_row"
_PATH_ALLOWANCE = 150
_BOUNDARY = "-" * 26
_NEW, _ITS_PARTITIONS = syntax.encode("entity=NewEntity("), syntax.encode(",GetPartitions()")


@dataclass
class Server:
    """What is known of a server, whichever channel learnt it."""

    config: GenetecConfig
    # None: not known yet.
    escapes_dashes: bool | None
    partition: str | None = None


class Client:
    def __init__(self, server: Server, channel: Channel) -> None:
        self.server, self.config, self.channel = server, (config := server.config), channel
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
        q = dashes.bare(q) if self.server.escapes_dashes is False else q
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
        self.channel.login.accepted()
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
        extra = len(syntax.COMMA) + len(_ITS_PARTITIONS) * bool(self.config.partition)
        return cut(items, most, self._url_bytes - _PATH_ALLOWANCE, lambda item: len(text(item)) + extra)

    async def entities(
        self, method: str, segments: Sequence[str], parts: Mapping[str, str] | None = None, *, may_grant: bool = True
    ) -> list[Row]:
        """One row for each segment, in order."""
        if method == "GET":
            return await self._entities(method, segments)
        unsure = self.server.escapes_dashes is None
        creates = self.config.partition and any(each.startswith(_NEW) for each in segments)
        partition = await self._create_in_partition() if creates else None
        sent = [each + _ITS_PARTITIONS if partition and each.startswith(_NEW) else each for each in segments]
        rows = await self._entities(method, sent, parts, may_grant=may_grant)
        try:
            if partition:
                await self._move_to(partition, [row for row in rows if "GetPartitions" in row])
            if unsure:
                await self._mend_dashes(segments, rows)
        except TargetError as error:  # Callers must not take this for a request that did nothing.
            raise Unanswered(Code.UPSTREAM_ERROR, f"it was written, but not finished: {error}") from None
        return rows

    async def partition(self) -> str:
        """The GUID of the configured one."""
        if self.server.partition is None:
            wanted = self.config.partition or ""
            named = await self.named("Partition", wanted)
            found = [guid for guid, name in named.items() if guid == syntax.guid(wanted) or name == wanted]
            if len(found) != 1:
                message = f"the account sees {len(found)} partitions that {wanted!r} could mean"
                raise TargetError(Code.NOT_FOUND, message, None, NO_PARTITION)
            self.server.partition = found[0]
        return self.server.partition

    async def named(self, kind: str, name: str) -> dict[str, str]:
        """By GUID: the names of this type that have this GUID, or begin so. Older servers have no exact search."""
        guid, by_name = syntax.guid(name), f"Name={syntax.escape(name)}"
        guids = [guid] if guid else await self.search("EntityConfiguration", f"EntityTypes@{kind}", by_name)
        return await self.names(kind, guids)

    async def names(self, kind: str, guids: Iterable[str]) -> dict[str, str]:
        """By GUID: the names of those that exist and are of this type."""
        rows = await self.read(guids, ["EntityType", "Name"])
        return {guid: str(row["Name"]) for guid, row in rows.items() if row["EntityType"] == kind}

    async def _create_in_partition(self) -> str:
        """The choice lasts only as long as the session, so it is made before each request that creates."""
        try:
            partition = await self.partition()
            await self.call("POST", f"creationpartition/{partition}", write=False)
        except TargetError as error:
            self.server.partition = None
            raise error.as_harmless() if isinstance(error, Unanswered) else error from None
        return partition

    async def _move_to(self, partition: str, created: Sequence[Row]) -> None:
        """For what was created just after the session had ended."""
        astray = [row for row in created if partition not in syntax.guids(row.pop("GetPartitions"))]
        segments = [syntax.segment(partition, [f"AddMember({syntax.guid(row)})"]) for row in astray]
        for some in self.fitting(segments, str):
            await self._entities("POST", some, may_grant=False)

    async def _mend_dashes(self, segments: Sequence[str], rows: Sequence[Row]) -> None:
        for segment, row in zip(segments, rows, strict=True):
            texts, guid = dashes.texts_in(segment), str(syntax.guid(row))
            if texts and self.server.escapes_dashes is None:
                held = (await self.read([guid], list(texts), refused={})).get(guid, {})
                if any(dashes.has_kept_escapes(text, held.get(name)) for name, text in texts.items()):
                    self.server.escapes_dashes = False
                elif any(held.get(name) == text for name, text in texts.items()):
                    self.server.escapes_dashes = True
            if texts and self.server.escapes_dashes is False:
                terms = [*(f"{name}={syntax.escape(text)}" for name, text in texts.items()), *texts]
                row |= (await self._entities("POST", [syntax.segment(guid, terms)], may_grant=False))[0]

    async def _entities(
        self, method: str, segments: Sequence[str], parts: Mapping[str, str] | None = None, *, may_grant: bool = True
    ) -> list[Row]:
        rows = (await self.call(method, "entity", syntax.COMMA.join(segments), parts=parts, may_grant=may_grant)).rows
        if method == "GET" and len(rows) < len(segments):
            # A server may skip what it cannot find.
            raise TargetError(Code.NOT_FOUND, "there is no such entity", None, _NO_ROW)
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

    async def delete(self, guid: str) -> None:
        """One that is gone already counts as deleted."""
        try:
            await self.call("DELETE", f"entity/{guid}", may_grant=False)
        except TargetError as error:
            if not await self.means_missing(guid, error):
                raise

    async def means_missing(self, subject: str, error: TargetError) -> bool:
        if error.failure.vendor_code == _NO_ROW and await self.exists(subject):
            raise unreadable("it has no row for an entity that exists")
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
        status, rows = await self.report(report, q)
        if not rows and self.server.escapes_dashes is None and dashes.bare(q) != q:
            with suppress(TargetError):  # A server that needs the escapes may refuse this.
                status, rows = await self.report(report, dashes.bare(q))
        if not all(map(syntax.guid, rows)):
            raise unreadable("a row has no Guid")
        # "Nobody has this credential", or "these are all the doors", must not rest on a part of the answer.
        if status == "Partial" or (status == "TooManyResults" and len(rows) < size):
            raise unreadable("it is only a part of the report")
        return syntax.guids(rows)[:size], status == "TooManyResults" and bool(rows)

    async def report(self, name: str, q: str) -> tuple[str, list[Row]]:
        """Its status and rows. One without a result is empty only if this server shows the rows of others."""
        answer = await self.call("GET", f"report/{name}", q)
        if answer.result is not None:
            return answer.status, answer.report
        built_in_groups = syntax.encode("EntityTypes@CardholderGroup,Page=1,PageSize=1")
        if not (await self.call("GET", "report/EntityConfiguration", built_in_groups)).report:
            raise unreadable("reports come without rows")
        return answer.status, []

    async def pages(self, report: str, *filters: str) -> AsyncIterator[list[str]]:
        number, more = 1, True
        while more:
            found, more = await self.page(report, filters, number, PAGE_SIZE)
            yield found
            number += 1

    async def search(self, report: str, *filters: str) -> list[str]:
        return list(dict.fromkeys([guid async for page in self.pages(report, *filters) for guid in page]))

    async def all_of(self, kind: str) -> list[str]:
        return await self.search("EntityConfiguration", f"EntityTypes@{kind}")


def is_refusal(error: TargetError) -> bool:
    """The server answered no, perhaps for just one of the request's entities."""
    return not error.failure.passing


def _multipart(parts: Mapping[str, str]) -> tuple[bytes, str]:
    """Not MIME, but as the vendor's example has it: each delimiter, the last too, is the bare boundary."""
    boundary = _BOUNDARY
    while any(boundary in text for text in parts.values()):
        boundary += boundary
    opened = (
        f'{boundary}\r\nContent-Disposition: form-data; name="{name}"\r\n'
        f"Content-Type: {'image/jpeg' if text.startswith('/9j/') else 'text/plain'}\r\n\r\n{text}\r\n"
        for name, text in parts.items()
    )
    return f"{''.join(opened)}{boundary}\r\n".encode(), f"multipart/form-data; boundary={boundary}"


def _masked(request: Request, path: str, q: str) -> Request:
    shown = f"/{path}?q={syntax.encode(syntax.without_secrets(unquote(q)))}" if q else request.path
    return Request(request.method, shown, request.body and syntax.without_secrets(request.body.decode()).encode())
