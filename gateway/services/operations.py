"""Running operations: targets side by side, and concurrent callers' operations together."""

import asyncio
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

from typing_extensions import TypedDict

from gateway.events.audit import Audit
from gateway.metrics import Metrics
from gateway.model.errors import Code, Failure, TargetError, Unanswered
from gateway.model.events import Event
from gateway.model.operations import Job, OperationResult, failed
from gateway.port import Channel, Request
from gateway.services.caller import Caller
from gateway.targets import Target
from gateway.tasks import Batcher, failure_of

_MOST_TOGETHER = 200
_NO_RESULT = Failure(Code.UPSTREAM_ERROR, "the adapter gave no result")


class VendorRequest(TypedDict):
    target: str
    method: str
    url: str
    body: Any


class OperationService:
    def __init__(self, targets: Mapping[str, Target], audit: Audit, metrics: Metrics) -> None:
        self._targets, self._audit, self._counter = targets, audit, cache(metrics.operations.labels)
        self._batchers: dict[Target, Batcher[list[Job], None]] = {}

    async def run(self, caller: Caller, jobs: Sequence[Job]) -> None:
        """Give each job its result."""
        by_target = self._runnable(caller, jobs)
        for submitted in [self._batcher(target).submit(some) for target, some in by_target.items()]:
            await submitted
        for target, some in by_target.items():
            for job in some:
                self._counter(target.name, job.result and job.result["status"]).inc()
        self._log_writes(caller, jobs)

    async def rehearse(self, caller: Caller, jobs: Sequence[Job]) -> list[VendorRequest]:
        """Send only the reads, and return every request as it would go out."""
        by_target = self._runnable(caller, jobs)
        channels = {target: target.link.rehearse() for target in by_target}
        await asyncio.gather(*(_run(target, channels[target], [some]) for target, some in by_target.items()))
        return [_shown(target, request) for target, channel in channels.items() for request in channel.rehearsal or ()]

    def _log_writes(self, caller: Caller, jobs: Sequence[Job]) -> None:
        """Log each write by its field names. Values stay out, since any of them may be a PIN."""
        by_target: dict[str, list[object]] = {}
        for job in jobs:
            operation = job.operation
            if not operation.is_read and operation.target in self._targets and caller.reaches(operation.target):
                result = result_of(job)
                entry = operation.model_dump(include={"op", "type", "id", "field", "method"}, exclude_none=True)
                entry |= (
                    {"fields": [name[:100] for name in operation.assignments][:50]} if operation.assignments else {}
                )
                entry |= {"id": result["id"]} if "id" in result else {}
                by_target.setdefault(operation.target, []).append(entry | {"status": result["status"]})
        for target, entries in by_target.items():
            data = {"operations": entries, "request_id": caller.request_id}
            self._audit.record(Event("operations.executed", target, actor=caller.name, data=data))

    def _runnable(self, caller: Caller, jobs: Sequence[Job]) -> dict[Target, list[Job]]:
        caller.require("operations")
        by_target: dict[Target, list[Job]] = {}
        for job in jobs:
            operation = job.operation
            target = self._targets.get(operation.target)
            if not caller.reaches(operation.target):
                message = f"the key {caller.name} is confined to other targets"
                job.result = failed(Failure(Code.FORBIDDEN, message, "target"))
            elif target is None:
                job.result = failed(Failure(Code.NOT_FOUND, f"there is no target {operation.target!r}", "target"))
            elif operation.op not in target.adapter.capabilities.operations:
                job.result = failed(Failure(Code.UNSUPPORTED, f"{target.name} has no {operation.op} operation", "op"))
            else:
                by_target.setdefault(target, []).append(job)
        return by_target

    def _batcher(self, target: Target) -> Batcher[list[Job], None]:
        if target not in self._batchers:
            self._batchers = {old: batcher for old, batcher in self._batchers.items() if old.name != target.name}
            run = partial(_run, target, target.link.direct)
            self._batchers[target] = Batcher(run, _MOST_TOGETHER, len, at_once=target.config.max_connections)
        return self._batchers[target]


def result_of(job: Job) -> OperationResult:
    return job.result or failed(_NO_RESULT)


async def _run(target: Target, channel: Channel, callers: list[list[Job]]) -> list[None]:
    jobs = [job for some in callers for job in some]
    try:
        if target.adapter.operations:
            await target.adapter.operations.run(jobs, channel)
    except Exception as error:
        failure = failure_of(error)
        for job in jobs:
            if job.result is None and isinstance(error, TargetError):
                job.result = failed(failure)
            elif job.result is None:  # The adapter broke, so there is no telling what it had sent.
                job.fail(Unanswered(failure.code, failure.message))
    return [None] * len(callers)


def _shown(target: Target, request: Request) -> VendorRequest:
    body: Any = request.body.decode(errors="replace") if request.body else None
    with suppress(TypeError, ValueError):
        body = json.loads(body)
    return {"target": target.name, "method": request.method, "url": target.link.url + request.path, "body": body}
