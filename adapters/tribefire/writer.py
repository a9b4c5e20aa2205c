"""Changing people's entities.

An entity's new values go in one step. Only clearing a property takes a call of its own, and that comes last, since
a cleared date widens access. No body can name an integer id: such an entity is written by its URL, and such groups
are left before that step and joined after it.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from adapters.tribefire import gm
from adapters.tribefire.bodies import Body
from adapters.tribefire.client import Client, is_answer
from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.keys import type_and_id
from adapters.tribefire.profiles import Profiles
from gateway.model.errors import Code, TargetError
from gateway.port import Change, Profile, Written, concurrently, unreadable

# In an assignment's memo: the entity's globalId. After a restore, its id may be someone else's.
IDENTITY = "globalId"


@dataclass(slots=True)
class _Job:
    change: Change
    written: Written
    wanted: Profile | None
    # The properties to set; None for one to clear.
    values: dict[str, Any] = field(default_factory=dict)
    # Groups with integer ids.
    to_join: frozenset[str] = frozenset()

    @property
    def given(self) -> dict[str, Any]:
        """The server ignores a null in a body."""
        return {name: value for name, value in self.values.items() if value is not None}


class Writer:
    def __init__(self, client: Client, config: PeopleConfig, profiles: Profiles) -> None:
        self._client, self._config, self._profiles = client, config, profiles

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        jobs = [_Job(change, Written(change.remote_id), change.profile) for change in changes]
        if (
            any(job.wanted and job.wanted.groups for job in jobs)
            and await self._client.id_type(self._config.group_type or "") == "integer"
        ):
            await self._each(self._leave_groups, [job for job in jobs if job.wanted and job.wanted.groups])
        wanted_groups = {group for job in jobs if job.wanted for group in job.wanted.groups}
        stubs = {group: await self._stub(group) for group in wanted_groups}
        for job in jobs:
            job.values = self._profiles.changes(job.change.record, job.wanted, stubs) if job.wanted else {}
        await self._merge([job for job in jobs if not _goes_by_url(job)])
        await self._each(self._patch, [job for job in jobs if _goes_by_url(job) and job.given])
        await self._each(self._finish, [job for job in jobs if not job.written.failure])
        return [job.written for job in jobs]

    async def _stub(self, key: str) -> dict[str, Any]:
        kind, group_id = type_and_id(key, self._config.group_type)
        return {"_type": kind, "id": await self._client.typed_id(kind, group_id)}

    async def _leave_groups(self, job: _Job) -> None:
        held, wanted = job.change.record.profile if job.change.record else Profile(), job.wanted or Profile()
        # Until the groups are left, the entity may only lose.
        job.wanted = replace(held.narrowed(wanted), groups=held.groups)
        await self._link(job, held.groups - wanted.groups, remove=True)
        job.wanted, job.to_join = replace(wanted, groups=held.groups), wanted.groups - held.groups

    async def _link(self, job: _Job, groups: frozenset[str], *, remove: bool) -> None:
        if not groups:
            return
        path = self._client.property(*self._place(job), self._config.fields.groups or "")
        stubs = [await self._stub(group) for group in sorted(groups)]
        try:
            await self._client.call("POST", path, {"remove": "true"} if remove else {}, stubs, may_grant=not remove)
        except TargetError as error:
            if not is_answer(error, "400"):
                raise
            message = f"tribefire takes no reference to a group whose id is an integer: {error.failure.message}"
            raise TargetError(Code.UNSUPPORTED, message, "groups", "400") from None

    async def _merge(self, jobs: Sequence[_Job]) -> None:
        body, entities, positions = Body(), [], []
        partition = {"partition": self._client.config.partition} if self._client.config.partition else {}
        for job in jobs:
            given, (assignment, record, _) = job.given, job.change
            if record is None and job.wanted:
                given["globalId"] = assignment.memo[IDENTITY] = self._profiles.global_id(assignment.tag or "")
            if given:
                positions.append((job.written, body.count))
                entities.append(
                    body.entity(self._place(job)[0], record.native.id if record else None, given | partition)
                )
        if not entities:
            return
        try:
            path = self._client.entities(self._config.type)
            ids = await self._client.call("POST", path, {"list-entities-request": "true"}, entities)
        except TargetError as error:
            if not _is_refusal(error):
                raise
            for written, _ in positions:  # No item is named, and some stores keep those before the bad one.
                written.failure, written.unsure = error.failure, True
            return
        if not isinstance(ids, list) or len(ids) != body.count:
            raise unreadable("its ids do not match the request")
        for written, position in positions:
            written.remote_id = written.remote_id or str(gm.plain(ids[position]))

    async def _patch(self, job: _Job) -> None:
        kind, entity_id = self._place(job)
        await self._client.call(
            "PATCH", self._client.entities(kind, entity_id), body=Body().entity(kind, None, job.given)
        )

    async def _finish(self, job: _Job) -> None:
        if job.wanted is None:
            await self._client.call("DELETE", self._client.entities(*self._place(job)), may_grant=False)
        for name in [name for name, value in job.values.items() if value is None and job.change.record]:
            await self._client.call("PUT", self._client.property(*self._place(job), name), body=None)
        await self._link(job, job.to_join, remove=False)
        # A PATCH is answered alike whether or not it found anything to change.
        job.written.acknowledged = not _goes_by_url(job)

    def _place(self, job: _Job) -> tuple[str, str]:
        return type_and_id(job.written.remote_id or "", self._config.type)

    async def _each(self, step: Callable[[_Job], Awaitable[None]], jobs: Sequence[_Job]) -> None:
        async def run(job: _Job) -> None:
            try:
                await step(job)
            except TargetError as error:
                if not _is_refusal(error):
                    raise
                if error.failure.code is not Code.NOT_FOUND:  # Reading back will tell what is gone.
                    job.written.failure = error.failure

        await concurrently(run, jobs, self._client.config.max_connections)


def _goes_by_url(job: _Job) -> bool:
    """A read wraps a long id, and leaves an integer bare."""
    return job.change.record is not None and type(job.change.record.native.properties.get("id")) is int


def _is_refusal(error: TargetError) -> bool:
    """The server answers 500 for many mistakes of the caller's."""
    return not error.failure.passing or is_answer(error, "500")
