"""Running operations on a 2N unit. It answers item by item and in order, so neighbours of a kind share a request."""

import asyncio
import re
from collections.abc import Iterator, Sequence
from typing import Any

from adapters.twon import entries, translation
from adapters.twon.client import Client
from adapters.twon.directory import Call, Directory
from adapters.twon.entries import Entry
from adapters.twon.errors import DOES_NOT_EXIST
from adapters.twon.outgoing import Outgoing
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.model.operations import OPS, Job, Operation, failed
from gateway.port import Channel, attempt, check_options, invalid, neighbours, unreadable, unsupported

SUPPORTED = tuple(op for op in OPS if op != "call")
_PATH = re.compile(r"[A-Za-z][A-Za-z0-9]*(\[[0-9]\])?(\.[A-Za-z][A-Za-z0-9]*(\[[0-9]\])?)*")
_KINDS = {"get": "read", "exists": "read", "replace": "update", "clear": "update", "add": "edit", "remove": "edit"}


class TwoNOperations:
    def __init__(self, direct: Directory) -> None:
        self._direct = direct
        # Adding to a slot is a read and a write, which another caller must not come between.
        self._turn = asyncio.Lock()

    async def run(self, jobs: Sequence[Job], channel: Channel) -> None:
        direct = self._direct
        directory = (
            direct
            if channel is direct.client.channel
            else Directory(Client(direct.client.config, channel), direct.unit)
        )
        async with self._turn:
            template = await direct.template()
            for job in jobs:
                with attempt(job):
                    _check(job, template)
            for run in neighbours(jobs, _kind):
                await _Run(directory, template).run(run)


def _kind(job: Job) -> tuple[str, bool] | None:
    operation = job.operation
    return None if operation.op == "list" else (_KINDS.get(operation.op, operation.op), bool(operation.overwrite))


def _check(job: Job, template: Entry) -> None:
    operation = job.operation
    check_options(operation.options, () if operation.is_read else ["ignore_owner"])
    for path in (*(operation.fields or ()), *(operation.where or ()), *filter(None, [operation.field])):
        if not _PATH.fullmatch(path):
            raise invalid("fields", f"{path[:60]!r} is no name of a field")
    if any(entries.is_secret(path) for path in operation.where or ()):
        raise invalid("where", "PINs and codes cannot be searched for")
    if operation.type == "template" and operation.op in ("get", "list"):
        value = _picked(template, operation.fields)
        job.result = {"status": "ok", "value": value if operation.op == "get" else [value]}
    elif operation.type != "user":
        raise unsupported("type", "2N has the type user, and template to get")
    elif operation.op != "list" and (operation.op != "create" or operation.id is not None):
        translation.uuid_of(operation)


def _not_found() -> TargetError:
    return TargetError(Code.NOT_FOUND, "the unit has no entry with this id", "id", DOES_NOT_EXIST)


def _value_at(value: Any, path: str) -> Any:
    for key in re.findall(r"[A-Za-z0-9]+", path):
        if isinstance(value, list):
            value = (
                value[int(key)] if key.isdigit() and int(key) < len(value) else [_value_at(item, key) for item in value]
            )
        elif isinstance(value, dict) and key in value:
            value = value[key]
        else:
            raise invalid(path, f"the unit shows no {path} in its entries")
    return value


def _picked(entry: Entry, fields: Sequence[str] | None) -> Entry:
    """Fields are picked here, since a unit ignores a name that it does not know."""
    shown: Entry = entries.masked(entry)
    return {path: _value_at(shown, path) for path in fields} if fields else shown


def _roots(paths: Sequence[str], template: Entry) -> list[str]:
    """What to ask the unit for. Photos are large, and come only when named."""
    return sorted({re.split(r"[.\[]", path)[0] for path in paths or template.keys() - {"photo"}} | {"owner"})


class _Run:
    def __init__(self, directory: Directory, template: Entry) -> None:
        self._directory, self._template = directory, template

    async def run(self, jobs: Sequence[Job]) -> None:
        first = jobs[0].operation
        with attempt(*jobs):
            try:
                if first.op == "list":
                    await self._list(jobs[0])
                elif first.is_read:
                    await self._read(jobs)
                else:
                    for some in _one_after_another(jobs):
                        await self._write(some)
            except Unanswered as error:  # Writes that were sent have their results by now.
                raise error.as_harmless() from None

    async def _fetch(self, jobs: Sequence[Job], paths: Sequence[str]) -> dict[str, Entry]:
        roots = _roots(paths, self._template)
        found = await self._directory.get([translation.uuid_of(job.operation) for job in jobs], roots)
        defaults = {key: self._template[key] for key in roots if key in self._template}
        return {uuid: entries.as_sent(defaults, entry) for uuid, entry in found.items()}

    async def _read(self, jobs: Sequence[Job]) -> None:
        gets = [job.operation for job in jobs if job.operation.op == "get"]
        found = await self._fetch(
            jobs, ["owner", *(path for get in gets for path in get.fields or _roots((), self._template))]
        )
        for job in jobs:
            with attempt(job):
                entry = found.get(uuid := translation.uuid_of(job.operation))
                if job.operation.op == "exists":
                    job.result = {"status": "ok", "value": entry is not None}
                elif entry is None:
                    raise _not_found()
                else:
                    job.result = {"status": "ok", "id": uuid, "value": _picked(entry, job.operation.fields)}

    async def _list(self, job: Job) -> None:
        """A unit can neither page nor search, so both are done here."""
        operation, where = job.operation, job.operation.where or {}
        roots = _roots([*(operation.fields or _roots((), self._template)), *where], self._template)
        defaults = {key: self._template[key] for key in roots if key in self._template}
        _picked(defaults, [*(operation.fields or ()), *where])
        listed: dict[str, Entry] = {}
        async for found in self._directory.changes(None, None, roots):
            if found.gapped:
                raise TargetError(Code.UPSTREAM_ERROR, "the unit did not show its whole directory")
            listed.update((entry["uuid"].upper(), entry) for entry in found.entries)
        page: list[Entry] = []
        for uuid in sorted(
            uuid for uuid in listed if uuid > (operation.cursor or "") and not listed[uuid].get("deleted")
        ):
            entry = entries.as_sent(defaults, listed[uuid])
            if len(page) > operation.page_size:
                break
            if not where or all(_holds(found, where[path]) for path, found in _picked(entry, list(where)).items()):
                page.append(_picked(entry, operation.fields) | {"uuid": uuid})
        more = len(page) > operation.page_size
        job.result = {
            "status": "ok",
            "value": page[: operation.page_size],
            "next_cursor": page[-2]["uuid"] if more else None,
        }

    async def _write(self, jobs: Sequence[Job]) -> None:
        first = jobs[0].operation
        call: Call = "create" if first.op == "create" else "delete" if first.op == "delete" else "update"
        known = [job for job in jobs if job.operation.id and (call != "create" or first.overwrite)]
        paths = [path for job in known for path in translation.paths_to_read(job.operation)]
        current = await self._fetch(known, paths) if known else {}
        ready: list[tuple[Job, Outgoing]] = []
        for job in jobs:
            with attempt(job):
                ready.append((job, Outgoing(self._entry(job.operation, current))))
        for run in self._directory.fitting([entry for _, entry in ready]):
            try:
                await self._send(call, some := ready[run], force=bool(first.overwrite))
            finally:
                for job, entry in some if call == "create" else ():
                    if job.result and job.result["status"] != "failed":  # Also when unknown, to look it up by.
                        job.result["id"] = entry["uuid"]

    def _entry(self, operation: Operation, current: dict[str, Entry]) -> Entry:
        if operation.op == "create" and (refusal := self._directory.refusal_to_add()):
            raise TargetError(refusal.code, refusal.message)
        entry = current.get(str(operation.id).upper())
        if entry and not entries.shows(entry, self._template, translation.paths_to_read(operation)):
            raise unreadable("the entry came without what is to be changed, or without its owner").as_harmless()
        owner = (entry or {}).get("owner")
        if owner in entries.MANAGERS and not operation.options.get("ignore_owner"):
            message = f"the entry belongs to {entries.MANAGERS[owner]}, which may undo the change; see ignore_owner"
            raise TargetError(Code.FORBIDDEN, message, "id")
        if not operation.field:
            user = translation.entry_for(operation, self._template)
        elif entry is None and operation.op in ("add", "remove"):
            raise _not_found()
        else:
            user = translation.edited(operation, self._template, entry)
        return user if operation.op == "create" else translation.with_whole_points(user, entry)

    async def _send(self, call: Call, ready: Sequence[tuple[Job, Outgoing]], *, force: bool) -> None:
        with attempt(*(job for job, _ in ready)):
            try:
                results = await self._directory.write(call, [entry for _, entry in ready], force=force)
            except TargetError as error:
                if len(ready) == 1 or error.failure.code is not Code.INVALID_VALUE:
                    raise
            else:
                for (job, _), result in zip(ready, results, strict=True):
                    job.result = failed(*result) if isinstance(result, list) else {"status": "ok"}
        # A request that was refused as a whole was not looked into, so it can be sent again in parts.
        if ready[0][0].result is None:
            await self._send(call, ready[: len(ready) // 2], force=force)
            await self._send(call, ready[len(ready) // 2 :], force=force)


def _one_after_another(jobs: Sequence[Job]) -> Iterator[Sequence[Job]]:
    """A write that builds on what its entry holds must see the one before it, or it would undo that."""
    start, written = 0, set[str]()
    for position, job in enumerate(jobs):
        uuid = str(job.operation.id).upper()
        if uuid in written and translation.paths_built_on(job.operation):
            yield jobs[start:position]
            start, written = position, set()
        written.add(uuid)
    yield jobs[start:]


def _holds(found: Any, wanted: Any) -> bool:
    return bool(found == wanted or (isinstance(found, list) and wanted in found))
