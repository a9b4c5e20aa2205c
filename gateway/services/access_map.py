"""Who can open a door, and which doors someone can open, by each target's own rules and records."""

import asyncio
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Awaitable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TypeVar

from typing_extensions import TypedDict

from gateway.model.doors import Door
from gateway.model.errors import Code, Failure, Rejection, TargetFailure
from gateway.model.fields import iso
from gateway.port import AccessMap, Reading, Side, Verdict
from gateway.proof.asking import ask
from gateway.services.caller import Caller
from gateway.services.doors import DoorService
from gateway.services.people import PeopleService
from gateway.services.reports import Report
from gateway.store import credentials, deliveries
from gateway.store.store import Store
from gateway.targets import Target
from gateway.tasks import failure_of

T = TypeVar("T")

# Rules that took less than this to read are read for each question, which leaves time to answer within a second.
# Others are kept for a while.
_QUICK, _KEPT = 0.5, 300.0
# A page ends early after this many reads of records that turn out not to get in.
_MOST_READS = 10
_WHEN_DOWN = 1.0
_RANK = {True: 2, None: 1, False: 0}


class Entrant(TypedDict):
    # Null for a record that the gateway does not manage.
    person: str | None
    remote_id: str
    name: str
    via: list[str]
    schedule: str | None
    # At the moment that was asked about.
    allowed: bool | None
    reasons: list[str]


class DoorAccess(TypedDict):
    items: list[Entrant]
    next_cursor: str | None
    read_at: str
    # False if a rule, group or schedule could not be read: others may get in too.
    complete: bool
    not_covered: list[str]


class PersonAtDoor(TypedDict):
    target: str
    door: str
    name: str
    allowed: bool | None
    # At some time, then or later.
    ever: bool | None
    schedule: str | None
    reasons: list[str]


class PersonAccess(TypedDict):
    items: list[PersonAtDoor]
    complete: bool
    # When the oldest of the targets' rules were read.
    read_at: str
    # The targets that did not answer.
    errors: dict[str, TargetFailure]


class Schedule(TypedDict):
    target: str
    name: str
    # In words, and in the doors' own time. Null where they cannot be read.
    hours: str | None


class Schedules(TypedDict):
    items: list[Schedule]
    errors: dict[str, TargetFailure]


@dataclass(frozen=True)
class Question:
    side: Side
    moment: datetime
    fresh: bool


@dataclass(frozen=True)
class _Kept:
    source: AccessMap
    reading: Reading
    begun: float
    took: float


class AccessService:
    def __init__(self, store: Store, targets: Mapping[str, Target], people: PeopleService, doors: DoorService) -> None:
        self._database, self._targets, self._people, self._doors = store.database, targets, people, doors
        self._vault = store.vault
        self._kept: dict[str, _Kept] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def of_door(
        self, caller: Caller, target_name: str, door_name: str, question: Question, after: str, limit: int
    ) -> DoorAccess:
        """`next_cursor` is the last remote id that was looked at."""
        caller.require("people:read")
        door, target = await self._doors.find(caller, target_name, door_name), self._targets[target_name]
        try:
            kept = await self._read(target, fresh=question.fresh and not after, paging=bool(after))
            if door.id not in {each.id for each in kept.reading.doors}:
                kept = await self._read(target, fresh=True)
            items, following = await _page(kept.reading, door, question, after, limit)
            await target.link.vouch(target.link.direct)
        except Rejection:
            raise
        except Exception as error:
            failure = failure_of(error)
            raise Rejection(502, failure.code, failure.message) from None
        async with self._database.reading() as connection:
            linked = await deliveries.of_records(connection, target_name, [item["remote_id"] for item in items])
        owners, gaps = {each.remote_id: each.person_id for each in linked}, kept.reading.gaps(door.id, question.side)
        return DoorAccess(
            items=[item | {"person": owners.get(item["remote_id"])} for item in items],
            next_cursor=following,
            read_at=iso(kept.begun),
            complete=not gaps,
            not_covered=[*gaps, *kept.reading.not_covered(door.id, question.side)],
        )

    async def of_person(self, caller: Caller, person_id: str, question: Question) -> PersonAccess:
        caller.require("doors:read")
        report, targets = await self._people.get(caller, person_id), self._with_doors(caller)
        begun = time.time()
        answers = await asyncio.gather(*(_tried(t, self._verdicts(t, report, question)) for t in targets))
        read_at = min((answer[2] for answer in answers if not isinstance(answer, Failure)), default=begun)
        found = PersonAccess(items=[], complete=True, read_at=iso(read_at), errors={})
        for target, answer in zip(targets, answers, strict=True):
            if isinstance(answer, Failure):
                unknown = Verdict(None, None, (f"{target.name} could not be read: {answer.message}",))
                found["errors"][target.name] = answer.to_json()
                answer = [(door, unknown) for door in self._doors.last_seen(target.name)], False, begun
            found["complete"] &= answer[1]
            reached = (each for each in answer[0] if caller.reaches_door(target.name, each[0].id, each[0].alias))
            found["items"] += [_at_door(target.name, door, verdict) for door, verdict in reached]
        return found

    async def schedules(self, caller: Caller) -> Schedules:
        caller.require("doors:read")
        sources = [(target, source) for target in self._with_doors(caller) if (source := target.adapter.access_map)]
        answers = await asyncio.gather(*(_tried(target, source.schedules()) for target, source in sources))
        found = Schedules(items=[], errors={})
        for (target, _), answer in zip(sources, answers, strict=True):
            if isinstance(answer, Failure):
                found["errors"][target.name] = answer.to_json()
            else:
                found["items"] += [Schedule(target=target.name, name=n, hours=h) for n, h in sorted(answer.items())]
        return found

    def _with_doors(self, caller: Caller) -> list[Target]:
        return [t for name, t in self._targets.items() if t.adapter.doors and caller.reaches_doors_of(name)]

    async def _verdicts(
        self, target: Target, report: Report, question: Question
    ) -> tuple[list[tuple[Door, Verdict]], bool, float]:
        """A door goes by the credential, so other records that have one of theirs count too."""
        kept, sync = await self._read(target, fresh=question.fresh), report.sync
        reading = kept.reading
        standing = sync["targets"].get(target.name)
        own = standing.get("remote_id") if standing else None
        others = {e["remote_id"] for e in sync["still_open"] if e["target"] == target.name}
        others = (others | await self._holders(target, report)) - {own}
        ids, door_ids = [each for each in (own, *others) if each], [door.id for door in reading.doors]
        judged = await reading.judge(ids, door_ids, question.side, question.moment)
        await target.link.vouch(target.link.direct)
        behind = [f"the gateway's last change is {standing['status']} here"] if standing else []
        behind *= bool(standing and standing["status"] != "applied")
        # An unanswered write may have made a record that the store has not heard of.
        nothing = None if behind and not own else False
        absent = Verdict(nothing, nothing, ("no record here" if standing else "none of their groups grants it",))
        found = []
        for door in reading.doors:
            verdicts = [judged[own].verdicts[door.id] if own in judged and own else absent]
            verdicts += [
                _through(judged[key].name or key, judged[key].verdicts[door.id]) for key in judged if key != own
            ]
            best = max(verdicts, key=lambda each: (_RANK[each.allowed], _RANK[each.ever]))
            found.append((door, replace(best, reasons=(*best.reasons, *behind))))
        return found, not any(reading.gaps(door_id, question.side) for door_id in door_ids), kept.begun

    async def _holders(self, target: Target, report: Report) -> set[str]:
        """The records with a card or plate of theirs. Asking about the PIN would tell a caller whose it is too."""
        theirs = credentials.by_key(person, self._vault) if (person := report.stored.live) else {}
        asked = {key: each for key, each in theirs.items() if each.kind != "pin"}
        if not (asked and target.adapter.people):
            return set()
        return {each.record.remote_id for each in (await ask(target, self._vault, asked, thorough=True)).found}

    async def _read(self, target: Target, *, fresh: bool, paging: bool = False) -> _Kept:
        source, asked = target.adapter.access_map, time.time()
        if source is None:
            raise Rejection(422, "unsupported", f"{target.name} cannot say who may open its doors")
        async with self._turns[target.name]:
            kept = self._kept.get(target.name)
            if kept and kept.source is source:
                may_be_reused = not fresh and (paging or kept.took > _QUICK) and asked < kept.begun + kept.took + _KEPT
                if may_be_reused or kept.begun > asked:
                    return kept
            begun = time.time()
            kept = self._kept[target.name] = _Kept(source, await source.read(), begun, time.time() - begun)
            return kept


async def _page(
    reading: Reading, door: Door, question: Question, after: str, limit: int
) -> tuple[list[Entrant], str | None]:
    candidates, items = await reading.candidates(door.id, question.side), list[Entrant]()
    position = bisect_right(candidates, after)
    for _ in range(_MOST_READS):
        some: Sequence[str] = candidates[position : position + limit]
        judged = await reading.judge(some, [door.id], question.side, question.moment)
        for remote_id in some:
            position += 1
            if remote_id in judged and (verdict := judged[remote_id].verdicts[door.id]).ever is not False:
                items.append(_entrant(remote_id, judged[remote_id].name, verdict))
            if len(items) == limit:
                break
        if len(items) == limit or position >= len(candidates):
            break
    return items, candidates[position - 1] if position < len(candidates) else None


async def _tried(target: Target, work: Awaitable[T]) -> T | Failure:
    try:
        async with asyncio.timeout(_WHEN_DOWN if target.standing.state == "down" else None):
            return await work
    except TimeoutError:
        return Failure(Code.TIMEOUT, f"{target.name} does not answer")
    except Rejection as rejection:
        return Failure(Code.UNSUPPORTED, rejection.message)
    except Exception as error:
        return failure_of(error)


def _through(name: str, verdict: Verdict) -> Verdict:
    return replace(verdict, reasons=(f"the record of {name} has a credential of theirs", *verdict.reasons))


def _entrant(remote_id: str, name: str, verdict: Verdict) -> Entrant:
    return Entrant(
        person=None,
        remote_id=remote_id,
        name=name,
        via=list(verdict.via),
        schedule=verdict.schedule,
        allowed=verdict.allowed,
        reasons=list(verdict.reasons),
    )


def _at_door(target: str, door: Door, verdict: Verdict) -> PersonAtDoor:
    return PersonAtDoor(
        target=target,
        door=door.id,
        name=door.name,
        allowed=verdict.allowed,
        ever=verdict.ever,
        schedule=verdict.schedule,
        reasons=list(verdict.reasons),
    )
