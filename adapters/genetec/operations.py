"""Running operations on Genetec.

A request that fails names no segment and may have kept those before the bad one. So a shared request holds only
what can be sorted out afterwards: operations that are safe to repeat, on distinct entities; creates that carry a
passing mark to search for; and at most one other, at the very end, where a failure means that it did not happen.
"""

import asyncio
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress

from adapters.genetec import syntax, values
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.translation import Step, report_for, translate
from gateway.model.errors import Code, Failure, TargetError, TooLarge, Unanswered
from gateway.model.operations import Job, LogicalId, OperationResult, failed
from gateway.port import Channel, Rehearsed, attempt, invalid


class GenetecOperations:
    def __init__(self, direct: Client) -> None:
        self._direct = direct

    async def run(self, jobs: Sequence[Job], channel: Channel) -> None:
        client = self._direct if channel is self._direct.channel else Client(self._direct.server, channel)
        stage: list[Step] = []
        for job in jobs:
            with attempt(job):
                stage.append(translate(job))
            if _moves_a_logical_id(job):  # What follows must be looked up after this has happened.
                await _Stage(client).run(stage)
                stage = []
        await _Stage(client).run(stage)


def _moves_a_logical_id(job: Job) -> bool:
    operation = job.operation
    given = operation.op == "create" and isinstance(operation.id, LogicalId)
    return given or any(name.lower() == "logicalid" for name in operation.assignments)


class _Stage:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._resent: set[Step] = set()

    async def run(self, steps: Sequence[Step]) -> None:
        await self._check_types(steps)
        for run in self._requests([step for step in steps if step.job.result is None]):
            await self._send(run)

    async def _check_types(self, steps: Sequence[Step]) -> None:
        """The server takes any GUID for any type, so "delete this cardholder" could remove a door."""
        addressed = [step for step in steps if step.op not in ("create", "list", "exists")]
        if all(step.op == "get" for step in addressed):
            return
        # Reads by logical id are resolved too, to tell when they concern an entity that is being written.
        checked = [step for step in addressed if step.op != "get" or not syntax.guid(step.subject)]
        refused: dict[str, TargetError] = {}
        rows = await self._client.read([step.subject for step in checked], ["EntityType"], refused)
        for step in checked:
            with attempt(step.job):
                row, stated = rows.get(step.subject), step.job.operation.type
                if step.subject in refused:
                    raise refused[step.subject]
                if row is None:
                    raise TargetError(Code.NOT_FOUND, f"there is no such {stated}", "id", "UnableToRetrieveEntity")
                if str(row["EntityType"]).lower() != stated.lower():
                    raise invalid("type", f"this entity is a {row['EntityType']}, not a {stated}")
                step.subject = str(syntax.guid(row))

    def _requests(self, steps: Sequence[Step]) -> Iterator[list[Step]]:
        run: list[Step] = []
        # What the run does to each entity. Only reads can share one.
        ops: dict[str, str] = {}
        for step in steps:
            if run and not _may_join(run, step, ops.get(step.subject)):
                yield from self._fitted(run)
                run, ops = [], {}
            run.append(step)
            ops[step.subject] = step.op
        yield from self._fitted(run)

    def _fitted(self, run: list[Step]) -> Iterator[list[Step]]:
        creates = [step for step in run if step.op == "create"]
        # A create that names no other entity can wait for the end of the request.
        is_free = len(creates) == 1 and (run[-1] is creates[0] or not syntax.mentions_guid(",".join(creates[0].terms)))
        if is_free and all(step.repeatable for step in run if step is not creates[0]):
            run = [*(step for step in run if step is not creates[0]), creates[0]]
        elif len(run) > 1:
            batch = secrets.token_hex(6)
            for number, step in enumerate(creates):
                step.marker = f"gwop{batch}{number:04x}"
        yield from map(list, self._client.fitting(run, lambda step: step.segment))

    async def _send(self, run: list[Step]) -> None:
        marked = [step for step in run if step.marker]
        try:
            with attempt(*(step.job for step in run)):
                await self._check_holders(run[0])
                await (self._send_alone(run[0]) if run[0].is_special else self._send_shared(run))
        finally:
            if marked:
                await self._unmark(marked)

    async def _check_holders(self, step: Step) -> None:
        """The server may take a credential from its holder without a word."""
        try:
            rows = await self._client.read(step.assigned_credentials, ["CardholderGuid"])
        except Unanswered as error:
            raise error.as_harmless() from None
        for guid, row in rows.items():
            if (holder := syntax.guid(row["CardholderGuid"])) not in (None, step.subject):
                raise TargetError(
                    Code.CONFLICT, f"the credential {guid} belongs to {holder}; remove it there", "values"
                )

    async def _send_shared(self, run: list[Step]) -> None:
        method = "GET" if all(step.op == "get" for step in run) else "POST"
        try:
            rows = await self._client.entities(method, [step.segment for step in run], run[0].parts)
        except TargetError as error:
            if len(run) == 1 and run[0].marker and is_refusal(error):
                run[0].marker = ""  # The mark itself may be what is refused: too long, say.
                await self._send_shared(run)
                return
            if len(run) == 1 or not is_refusal(error):
                raise await self._explained(run[0], error) from None
            await self._sort_out(run, error)
            return
        for step, row in zip(run, rows, strict=True):
            with attempt(step.job):
                _finish(step, row)

    async def _sort_out(self, run: list[Step], error: TargetError) -> None:
        marked = [step for step in run if step.marker]
        self._resent.update(marked)
        if marked and not isinstance(error, TooLarge):
            try:
                for step, guids in (await self._find_marked(marked)).items():
                    step.job.result = {"status": "ok", "id": guids[0]}
            except TargetError as lost:
                raise Unanswered(
                    lost.failure.code, "a shared request failed, and what it left could not be read"
                ) from None
        rest = [step for step in run if step.job.result is None]
        for half in filter(None, (rest[: len(rest) // 2], rest[len(rest) // 2 :])):
            with attempt(*(step.job for step in half)):
                await self._send_shared(half)

    async def _explained(self, step: Step, error: TargetError) -> TargetError:
        if step.op == "get" and is_refusal(error) and await self._client.means_missing(step.subject, error):
            return TargetError(Code.NOT_FOUND, error.failure.message, "id", error.failure.vendor_code)
        return error

    async def _find_marked(self, marked: Sequence[Step]) -> dict[Step, list[str]]:
        await asyncio.sleep(self._client.config.search_delay)
        types = "@".join(sorted({step.job.operation.type for step in marked}))
        filters = (f"EntityTypes@{types}", f"Description={marked[0].marker[:-4]}", "DescriptionSearchMode=Contains")
        rows = await self._client.read(await self._client.search("EntityConfiguration", *filters), ["Description"])
        found = {
            step: [guid for guid, row in rows.items() if step.marker in str(row["Description"])] for step in marked
        }
        return {step: guids for step, guids in found.items() if guids}

    async def _unmark(self, marked: Sequence[Step]) -> None:
        results = {step: step.job.result for step in marked if step.job.result and step.marker}
        is_rehearsal = self._client.channel.rehearsal is not None
        guids = {
            step: result.get("id", syntax.NO_GUID) for step, result in results.items() if "id" in result or is_rehearsal
        }
        unmarked: set[Step] = set(guids) if is_rehearsal else set()
        with suppress(TargetError, Rehearsed):
            doubtful = [
                s
                for s, result in results.items()
                if result["status"] == "unknown" or (s in self._resent and s in guids)
            ]
            for step, found in (await self._find_marked(doubtful) if doubtful else {}).items():
                # A search that lagged may have missed the first of two.
                for twin in set(found) - {guids.setdefault(step, found[0])}:
                    await self._client.call("DELETE", f"entity/{twin}")
            segments = [
                syntax.segment(guid, [f"Description={s.description}", "Description"]) for s, guid in guids.items()
            ]
            rows = await self._client.entities("POST", segments) if segments else []
            unmarked = {
                step for step, row in zip(guids, rows, strict=True) if step.marker not in str(row["Description"])
            }
        for step, result in results.items():
            if result["status"] != "failed" and step not in unmarked:
                result.setdefault("warnings", []).append(
                    f"Description: may still end in the passing mark {step.marker}"
                )

    async def _send_alone(self, step: Step) -> None:
        job, operation, client = step.job, step.job.operation, self._client
        if step.op == "list":
            await self._list(step)
        elif step.op == "exists":
            row = (await client.read([step.subject], ["EntityType"])).get(step.subject, {})
            job.result = {"status": "ok", "value": str(row.get("EntityType")).lower() == operation.type.lower()}
        elif step.op == "delete":
            await client.call("DELETE", f"entity/{step.subject}")
            job.result = {"status": "ok"}
        elif step.op == "call":
            (row,) = await client.entities("POST", [step.segment])
            returned = [value for key, value in values.masked(row).items() if key.lower() != "guid"]
            job.result = {"status": "ok", "value": returned[0] if returned else None}
        else:
            basic = operation.options.get("basic")
            rows = (await client.call("GET", f"entity/{'basic/' if basic else ''}{syntax.encode(step.subject)}")).rows
            row = rows[0].get("Entity", rows[0]) if basic else rows[0]
            job.result = {"status": "ok", "id": str(syntax.guid(row) or step.subject), "value": values.masked(row)}

    async def _list(self, step: Step) -> None:
        operation = step.job.operation
        # The server counts in pages, so a cursor fixes their size.
        place = re.fullmatch(
            r"([1-9][0-9]{0,6})x([1-9][0-9]{0,2}|1000)", operation.cursor or f"1x{operation.page_size}"
        )
        if place is None:
            raise invalid("cursor", "is not a next_cursor of this target")
        number, size, fields = int(place[1]), int(place[2]), operation.fields or ["Name"]
        guids, more = await self._client.page(report_for(operation), step.terms, number, size)
        rows = await self._client.read(guids, values.roots(fields))
        found = [{"Guid": guid} | values.picked(values.masked(rows[guid]), fields) for guid in guids if guid in rows]
        step.job.result = {"status": "ok", "value": found, "next_cursor": f"{number + 1}x{size}" if more else None}


def _may_join(run: Sequence[Step], step: Step, earlier_op: str | None) -> bool:
    # A run of several has begun with a step that shares.
    if not (step.shares and (len(run) > 1 or run[0].shares) and (run[-1].repeatable or run[-1].op == "create")):
        return False
    return step.op == "create" or earlier_op is None or earlier_op == step.op == "get"


def _finish(step: Step, row: Row) -> None:
    operation, guid = step.job.operation, str(syntax.guid(row))
    if step.op == "get":
        step.job.result = {
            "status": "ok",
            "id": guid,
            "value": values.picked(values.masked(row), operation.fields or []),
        }
        return
    result: OperationResult = {"status": "ok", "id": guid} if step.op == "create" else {"status": "ok"}
    step.job.result = result
    if not all(values.picked(row, step.pictures).values()):
        step.job.result = failed(
            Failure(Code.INVALID_VALUE, "Security Center holds no picture; any other values were set", "Picture")
        )
        step.job.result["id"] = guid
    for name, value in values.picked(row, list(step.expected)).items():
        held = str(value or "").replace(syntax.NO_GUID, "").removesuffix(step.marker).strip()
        if held != step.expected[name].replace(syntax.NO_GUID, "").strip():
            message = f"Security Center holds something else in {name}; any other values were set"
            if step.op != "create":
                step.job.fail(invalid(name, message))
            result.setdefault("warnings", []).append(f"{name}: {message}")
