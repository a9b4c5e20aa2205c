"""Changing cardholders, many at a time.

A request may or may not be atomic, and cannot refer to an entity that it creates, so a write goes in steps:

1. Take away: credentials, groups and time. From here on each record allows no more than it will at the end.
2. Delete what was taken away, which frees its values for others.
3. Create cardholders, then credentials. Unassigned, they open nothing.
4. Give: text, validity, then credentials, and groups.

Whoever had a part in a request that failed drops out, and is read again before the next try. In that try each new
credential has a request of its own, so that one which is refused fails alone.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple

from adapters.genetec import credentials, status, syntax
from adapters.genetec.cardholders import (
    NO_PAST_DATES,
    SWITCHED_OFF,
    Cardholder,
    Cardholders,
    is_managed,
    outlasts_parking,
    validity,
    values_of,
)
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.credentials import Credential
from adapters.genetec.lookup import locate
from adapters.genetec.markers import Markers, stamped
from adapters.genetec.status import Validity
from gateway.model.credentials import Kind
from gateway.model.errors import Code, Failure, TargetError
from gateway.port import Assignment, Change, Profile, Written, concurrently, in_halves, turns

_FIELD_OF = {"card": "cards", "plate": "plates", "pin": "pin"}


@dataclass
class Experience:
    """What one write learns that later reads and writes need."""

    # When a search can be trusted to find a cardholder whose creation we did not hear the end of.
    searchable_at: float = 0.0
    refuses_past_dates: bool = False
    # Older servers change a group only through `Members`. None: the newer way has been neither taken nor refused.
    knows_group_methods: bool | None = None
    # The last write's credentials as the server reported them, which spares reading them back.
    created: dict[str, Credential] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class _Job:
    assignment: Assignment
    held: Profile
    wanted: Profile
    holder: Cardholder
    removes: bool
    written: Written
    stopped: bool = False
    sent_past_date: bool = False
    doomed: list[Credential] = field(default_factory=list)
    lacking: list[tuple[Kind, str]] = field(default_factory=list)
    to_assign: list[str] = field(default_factory=list)
    # Created, and read back in a shape that does not show the value.
    unconfirmed: list[tuple[Credential, Kind, str]] = field(default_factory=list)

    @property
    def guid(self) -> str:
        return self.written.remote_id or ""

    def stop(self, failure: Failure, *, unsure: bool = True) -> None:
        self.stopped, self.written.failure, self.written.unsure = True, failure, unsure


class _Part(NamedTuple):
    job: _Job
    segment: str
    on_row: Callable[[Row], None] = lambda _: None
    # Whether it could let someone in if it were carried out late.
    may_grant: bool = True
    is_membership: bool = False


def _job_for(change: Change) -> _Job:
    record = change.record
    held = record.profile if record else Profile()
    # A cardholder that is to go is first switched off and stripped; deleting it ends its memberships.
    wanted = change.profile or Profile(held.text, False, held.valid_from, held.valid_until, groups=held.groups)
    holder = record.native if record else Cardholder()
    job = _Job(change.assignment, held, wanted, holder, change.profile is None, Written(change.remote_id))
    if record and record.manager:
        job.stop(Failure(Code.FORBIDDEN, f"the cardholder belongs to {record.manager}"), unsure=False)
    return job


def _not_held(job: _Job) -> dict[str, tuple[_Job, Kind, str]]:
    """By constructor."""
    return {
        credentials.constructor(kind, value): (job, kind, value)
        for kind, value in values_of(job.wanted)
        if not any(c.kind == kind and value in (c.label, c.value) for c in job.holder.credentials)
    }


class Writer:
    def __init__(self, client: Client, cardholders: Cardholders, markers: Markers, experience: Experience) -> None:
        self._client, self._cardholders, self._markers, self._experience = client, cardholders, markers, experience
        self._now, self._group_methods = datetime.now(UTC), experience.knows_group_methods
        self._jobs: list[_Job] = []

    async def write(self, changes: Sequence[Change]) -> list[Written]:
        self._jobs = await turns.mapped(_job_for, changes)
        self._experience.created.clear()
        await self._post_for(self._taking_away, [job for job in self._going() if job.guid])
        # Apart, so that trouble with a group cannot keep a card alive.
        await self._post_for(lambda job: self._memberships(job, leaving=True), self._going())
        await self._each(self._delete, [job for job in self._going() if job.doomed or job.removes])
        await self._claim_existing_credentials()
        await self._create_cardholders()
        await self._create_credentials()
        await self._post_for(self._giving, self._staying())
        await self._each(
            self._put_custom_fields, [job for job in self._staying() if self._changed_text(job, inline=False)]
        )
        return [job.written for job in self._jobs]

    async def _post_for(self, parts_of: Callable[[_Job], list[_Part]], jobs: Sequence[_Job]) -> None:
        await self._post([part for parts in await turns.mapped(parts_of, jobs) for part in parts])

    def _going(self) -> list[_Job]:
        return [job for job in self._jobs if not job.stopped]

    def _staying(self) -> list[_Job]:
        return [job for job in self._going() if not job.removes]

    def _taking_away(self, job: _Job) -> list[_Part]:
        wanted = job.wanted
        dropped = [
            c
            for c in job.holder.credentials
            if not (
                wanted.pin in (c.value or "", job.held.pin)
                if c.kind == "pin"
                else c.label in wanted.cards | wanted.plates
            )
            # A profile cannot tell one hidden PIN from another.
            or (job.assignment.may_return and not job.assignment.person and not outlasts_parking(c, job.assignment))
        ]
        managed = [credential for credential in dropped if is_managed(credential, job.assignment)]
        job.doomed = managed + job.holder.orphans
        # Marked before it is unassigned, so that it can still be found if its deletion is cut off.
        parts = [self._stamp(job, credential) for credential in managed if not credential.mark.ours]
        terms = [f"Credentials-{credential.guid}" for credential in dropped]
        return parts + self._holder_part(job, terms, validity(job.held.narrowed(wanted)), [])

    async def _delete(self, job: _Job) -> None:
        # What deleting a cardholder does to its credentials is unknown, so they go first.
        for guid in [*(credential.guid for credential in job.doomed), *([job.guid] if job.removes else [])]:
            await self._client.delete(guid)

    async def _claim_existing_credentials(self) -> None:
        """Search before creating: a value that is there is a conflict, unless nobody holds it."""
        wanted = {name: each for some in await turns.mapped(_not_held, self._staying()) for name, each in some.items()}
        located = await locate(self._client, wanted)
        rows = await self._client.read(located, credentials.FIELDS)
        existing = {located[guid]: credentials.parse(row, self._markers) for guid, row in rows.items()}
        stamps = []
        for constructor, (job, kind, value) in wanted.items():
            found = existing.get(constructor)
            if found is None:
                job.lacking.append((kind, value))
            elif not (found.holder or found.mark.of_another_site):
                job.to_assign.append(found.guid)
                stamps.append(self._stamp(job, found))
            elif found.mark.tag == job.assignment.tag and not job.guid and not job.assignment.in_doubt:
                job.stop(Failure(Code.CONFLICT, "the person already has a cardholder"))
            elif not job.stopped:
                what = "the PIN" if kind == "pin" else f"the {kind} {value}"
                whose = "" if kind == "pin" or not found.holder else f", held by the cardholder {found.holder}"
                message = f"Security Center already has {what} in another credential{whose}"
                job.written.failure = Failure(Code.CONFLICT, message, _FIELD_OF[kind])
        await self._post([part for part in stamps if not part.job.stopped])

    async def _create_cardholders(self) -> None:
        def part(job: _Job) -> _Part:
            def created(row: Row) -> None:
                job.written.remote_id = syntax.guid(row)
                job.held = replace(job.held, text=sent)

            sent = self._changed_text(job, inline=True)
            return _Part(
                job, syntax.segment("NewEntity(Cardholder)", self._assignments(job, sent)), created, may_grant=False
            )

        new = [job for job in self._staying() if not job.guid]
        try:
            await self._post(await turns.mapped(part, new))
        finally:
            if not all(job.guid for job in new):
                self._experience.searchable_at = time.monotonic() + self._client.config.search_delay

    async def _create_credentials(self) -> None:
        lacking = [(job, *value) for job in self._staying() for value in job.lacking]
        together = [each for each in lacking if not each[0].assignment.in_doubt]
        await self._post(await turns.mapped(lambda each: self._new_credential(*each), together))
        alone = [each for each in lacking if each[0].assignment.in_doubt]
        await concurrently(lambda each: self._create_alone(*each), alone, self._client.config.max_connections)
        await self._confirm_by_search([(job, *each) for job in self._staying() for each in job.unconfirmed])

    async def _create_alone(self, job: _Job, kind: Kind, value: str) -> None:
        part = self._new_credential(job, kind, value)
        try:
            part.on_row((await self._client.entities("POST", [part.segment], may_grant=False))[0])
        except TargetError as error:
            if not is_refusal(error):
                raise
            job.written.failure = replace(error.failure, field=_FIELD_OF[kind])

    async def _confirm_by_search(self, created: Sequence[tuple[_Job, Credential, Kind, str]]) -> None:
        constructors = {each.guid: credentials.constructor(kind, value) for _, each, kind, value in created}
        located = await locate(self._client, constructors.values())
        if constructors.keys() - located.keys():
            await asyncio.sleep(self._client.config.search_delay)
            located = await locate(self._client, constructors.values())
        for job, credential, kind, value in created:
            if located.get(credential.guid) == constructors[credential.guid]:
                credential.learn(kind, value)
            self._accept(job, credential, kind, value)

    def _accept(self, job: _Job, credential: Credential, kind: Kind, value: str) -> None:
        if credential.is_(kind, value):
            self._experience.created[credential.guid] = credential
            job.to_assign.append(credential.guid)
        else:  # Such as a PIN that lost its leading zero: assigned, it would let in the wrong code.
            message = f"Security Center stores this {kind} as another value"
            job.written.failure = Failure(Code.INVALID_VALUE, message, _FIELD_OF[kind])

    def _new_credential(self, job: _Job, kind: Kind, value: str) -> _Part:
        marker = self._markers.marker(job.assignment.tag)

        def created(row: Row) -> None:
            credential = credentials.parse(row | {"Description": marker}, self._markers)
            if credential.is_(kind, value) or credentials.has_recorded_shape(row):
                self._accept(job, credential, kind, value)
            else:
                job.unconfirmed.append((credential, kind, value))

        name = syntax.escape(credentials.entity_name(kind, value))
        terms = [f"Name={name}", f"Description={marker}", f"Format={credentials.constructor(kind, value)}", "Format"]
        return _Part(job, syntax.segment("NewEntity(Credential)", terms), created, may_grant=False)

    def _memberships(self, job: _Job, *, leaving: bool) -> list[_Part]:
        def taken(_: Row) -> None:
            self._experience.knows_group_methods = self._group_methods is not False

        groups = job.held.groups - job.wanted.groups if leaving else job.wanted.groups - job.held.groups
        call = f"{'RemoveCardholderFromGroup' if leaving else 'AddCardholderIntoGroup'}({job.guid})"
        if self._group_methods is False:
            call = f"Members{'-' if leaving else '@'}{job.guid}"
        return [_Part(job, syntax.segment(group, [call]), taken, not leaving, True) for group in sorted(groups)]

    def _giving(self, job: _Job) -> list[_Part]:
        text = self._assignments(job, self._changed_text(job, inline=True))
        assign = ["Credentials@" + "@".join(job.to_assign)] if job.to_assign else []
        return self._holder_part(job, text, validity(job.wanted), assign) + self._memberships(job, leaving=False)

    def _holder_part(self, job: _Job, before: list[str], wanted: Validity, after: list[str]) -> list[_Part]:
        memo = job.assignment.memo
        calls = status.calls(
            validity(job.held),
            wanted,
            self._now,
            status.lead(self._client.channel.link.clock_skew),
            past_dates=NO_PAST_DATES not in memo,
        )
        job.sent_past_date = bool(calls) and wanted.has_past_date(self._now) and NO_PAST_DATES not in memo

        def done(_: Row) -> None:
            job.held = replace(job.held, active=wanted.active, valid_from=wanted.start, valid_until=wanted.end)
            if calls and wanted.active:
                memo.pop(SWITCHED_OFF, None)
            elif calls:
                memo[SWITCHED_OFF] = "yes"

        terms = [*before, *calls, *after]
        return [_Part(job, syntax.segment(job.guid, terms), done, may_grant=bool(calls or after))] if terms else []

    def _changed_text(self, job: _Job, *, inline: bool) -> dict[str, str]:
        """Custom fields have a call of their own, but it takes the value in its path, where a slash would be syntax."""

        def is_inline(name: str, text: str) -> bool:
            own_call = name in self._cardholders.custom_fields and not self._client.config.inline_custom_fields
            return not own_call or "/" in text or "\\" in text or text in (".", "..")

        changed = {name: text for name, text in job.wanted.text.items() if text != job.held.text.get(name, "")}
        return {name: text for name, text in changed.items() if is_inline(name, text) == inline}

    def _assignments(self, job: _Job, changed: dict[str, str]) -> list[str]:
        values = {self._cardholders.text_fields[name]: text for name, text in changed.items() if name != "marker"}
        if "marker" in changed:
            values["Description"] = stamped(job.holder.description, changed["marker"])
        return [f"{name}={syntax.escape(text)}" for name, text in values.items()]

    async def _put_custom_fields(self, job: _Job) -> None:
        for name, text in self._changed_text(job, inline=False).items():
            await self._client.call(
                "PUT",
                f"customField/{job.guid}/{self._cardholders.text_fields[name]}/{syntax.encode(text)}",
                may_grant=False,
            )

    def _stamp(self, job: _Job, credential: Credential) -> _Part:
        description = stamped(credential.description, self._markers.marker(job.assignment.tag))
        escaped = syntax.escape(description)
        return _Part(job, syntax.segment(credential.guid, [f"Description={escaped}"]), may_grant=False)

    async def _post(self, parts: Sequence[_Part]) -> None:
        async def send(some: Sequence[_Part]) -> None:
            may_grant = any(part.may_grant for part in some)
            rows = await self._client.entities("POST", [part.segment for part in some], may_grant=may_grant)
            for part, row in zip(some, rows, strict=True):
                part.on_row(row)

        async def send_or_stop(some: Sequence[_Part]) -> None:
            try:
                await in_halves(some, send, lambda part, error: part.job.stop(error.failure))
            except TargetError as error:
                if not is_refusal(error):
                    raise
                self._refused(some, error.failure)

        runs = self._client.fitting(parts, lambda part: part.segment)
        await concurrently(send_or_stop, runs, self._client.config.max_connections)

    def _refused(self, parts: Sequence[_Part], failure: Failure) -> None:
        jobs, may_be_syntax = [part.job for part in parts], failure.code is Code.INVALID_VALUE
        if may_be_syntax and self._group_methods is None and any(part.is_membership for part in parts):
            # Newer servers take the older way too.
            self._experience.knows_group_methods = False
            failure = replace(failure, code=Code.UPSTREAM_ERROR)
        elif may_be_syntax and any(job.sent_past_date for job in jobs):
            # The dates may be the cause, and can be done without.
            self._experience.refuses_past_dates = True
            failure = replace(failure, code=Code.UPSTREAM_ERROR)
        for job in jobs:
            job.stop(failure)

    async def _each(self, step: Callable[[_Job], Awaitable[None]], jobs: Sequence[_Job]) -> None:
        async def run(job: _Job) -> None:
            try:
                await step(job)
            except TargetError as error:
                if not is_refusal(error):
                    raise
                job.stop(error.failure, unsure=False)

        await concurrently(run, jobs, self._client.config.max_connections)
