"""Running operations on tribefire.

Reads go side by side. Writes go in order, and neighbouring flat creates or updates of one type share a bulk
request. That names no item when it fails, so each create in it carries a globalId to look for before another try.
"""

import asyncio
import uuid
from collections.abc import Hashable, Sequence
from typing import Any

from adapters.tribefire import bodies, gm
from adapters.tribefire.bodies import Body
from adapters.tribefire.client import Client
from adapters.tribefire.entities import EntityCalls
from adapters.tribefire.options import Checked, check
from gateway.model.errors import TargetError, Unanswered
from gateway.model.operations import OPS, Job
from gateway.port import Channel, attempt, concurrently, cut, neighbours, unreadable

SUPPORTED = tuple(op for op in OPS if op != "call")


class TribefireOperations:
    def __init__(self, direct: Client) -> None:
        self._direct = direct
        self._editing = asyncio.Lock()

    async def run(self, jobs: Sequence[Job], channel: Channel) -> None:
        client = Client(self._direct.config, self._direct.session, channel)
        calls = EntityCalls(client, self._editing)
        checked: dict[Job, Checked] = {}
        for job in jobs:
            with attempt(job):
                checked[job] = check(job)

        async def alone(job: Job) -> None:
            with attempt(job):
                job.result = await calls.run(checked[job])

        for run in neighbours(jobs, lambda job: _kind(job, client)):
            if run[0].operation.is_read:
                await concurrently(alone, run, 1 if channel.rehearsal is not None else client.config.max_connections)
                continue
            for some in cut(run, client.config.batch_size):
                if len({job if job.operation.id is None else str(job.operation.id) for job in some}) == len(some) > 1:
                    await _together(client, some)
                for job in some:
                    if job.result is None:
                        await alone(job)


def _kind(job: Job, client: Client) -> Hashable | None:
    operation, values = job.operation, job.operation.assignments
    if operation.is_read:
        return "read"
    is_flat = (
        not bodies.holds_object([*values.values()])
        and None not in values.values()
        and not bodies.holds_odd_date([*values.values()])
        and not values.keys() & {"globalId", "_id"}
    )
    is_plain = not operation.options and not client.config.partition and "." in operation.type
    shares = operation.op == "update" or (operation.op == "create" and operation.id is None)
    return (operation.op, operation.type) if is_flat and is_plain and shares else None


async def _together(client: Client, jobs: Sequence[Job]) -> None:
    """Leaves without a result those jobs that must be sent alone."""
    kind, creates = jobs[0].operation.type, jobs[0].operation.op == "create"
    marks = {job: str(uuid.uuid4()) for job in jobs if creates}
    body, entities = Body(), list[dict[str, Any]]()
    try:
        for job in jobs:
            entity_id = None if creates else await client.typed_id(kind, str(job.operation.id))
            entities.append(
                body.entity(kind, entity_id, job.operation.assignments | ({"globalId": marks[job]} if creates else {}))
            )
    except TargetError:
        return
    with attempt(*jobs):
        try:
            ids = await client.call("POST", client.entities(kind), {"list-entities-request": "true"}, entities)
        except TargetError as error:
            if isinstance(error, Unanswered) or (error.failure.passing and error.failure.vendor_code != "500"):
                raise
            await _find_kept(client, kind, marks)
            return
        if not isinstance(ids, list) or len(ids) != len(jobs):
            raise unreadable("its ids do not match the request")
        for job, entity_id in zip(jobs, ids, strict=True):
            job.result = {"status": "ok", "id": str(gm.plain(entity_id))} if creates else {"status": "ok"}


async def _find_kept(client: Client, kind: str, marks: dict[Job, str]) -> None:
    """A store that is not atomic keeps some items of a request that failed."""

    async def look(job: Job) -> None:
        if found := await client.find(kind, {"where.globalId": marks[job], "depth": 0}):
            job.result = {"status": "ok", "id": str(found[0].id)}

    try:
        await concurrently(look, marks, client.config.max_connections)
    except TargetError as error:
        if error.failure.passing:
            raise Unanswered(
                error.failure.code, "a shared request failed, and what it left could not be read"
            ) from None
        # The type itself is refused, so nothing was created.
