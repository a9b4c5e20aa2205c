"""Whether a revoked credential is dead. This is the only place that says so."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NoReturn, NotRequired

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway import tasks
from gateway.model.errors import Code, Failure, TargetFailure
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.store import credentials, deliveries, questions, revocations, sightings, withdrawals
from gateway.store.database import Database
from gateway.store.notices import Topic
from gateway.store.revocations import Revocation
from gateway.store.sightings import Sighting
from gateway.store.transaction import Transaction
from gateway.targets import UNCONFIGURED, Target

Verdict = Literal["dead", "unproven", "live"]

_BETWEEN_ANNOUNCEMENTS = 0.2
_UNCONFIRMED = Failure(Code.TIMEOUT, "the target has yet to confirm that it was taken away")
_NOT_ASKED = Failure(Code.TIMEOUT, "the target has not been read for it yet")


class OpenRecord(TypedDict):
    remote_id: str
    name: str
    # Null for a record that the gateway does not manage.
    person: str | None


class TargetVerdict(TypedDict):
    verdict: Verdict
    checked_at: NotRequired[str]
    records: NotRequired[list[OpenRecord]]
    error: NotRequired[TargetFailure]


def worst(verdicts: Iterable[TargetVerdict]) -> Verdict:
    seen = {each["verdict"] for each in verdicts}
    return "live" if "live" in seen else "unproven" if "unproven" in seen else "dead"


def judged(seen: Sequence[Sighting], doubt: Failure | None, checked_at: float) -> TargetVerdict:
    if seen:
        records = [OpenRecord(remote_id=s.remote_id, name=s.name, person=s.person_id) for s in seen]
        return {"verdict": "live", "checked_at": iso(max(s.seen_at for s in seen)), "records": records}
    if doubt:
        return {"verdict": "unproven", "error": doubt.to_json()}
    return {"verdict": "dead", "checked_at": iso(checked_at)}


async def concerned(connection: AsyncConnection, targets: Mapping[str, Target]) -> dict[str, Target | None]:
    """Every target that holds people. None for one that has left the config."""
    left = dict.fromkeys((await deliveries.totals(connection)).keys() - targets.keys())
    return {name: target for name, target in targets.items() if target.adapter.people} | left


async def unconfirmed(connection: AsyncConnection, keys: Collection[str]) -> dict[tuple[str, str], Failure]:
    """By key and target: why a delivery that takes the credential away, or gave it, leaves a doubt."""
    waiting = await withdrawals.pending(connection, keys)
    theirs = await deliveries.of_people(connection, {each.pending_for or "" for each in waiting})
    errors = {(d.person_id, d.target): d.error for d in theirs}
    return {(w.key, w.target): errors.get((w.pending_for or "", w.target)) or _UNCONFIRMED for w in waiting}


async def of_revoked(
    connection: AsyncConnection, targets: Mapping[str, Target], revoked: Sequence[Revocation]
) -> dict[str, dict[str, TargetVerdict]]:
    """By key and target, from what the store knows.

    The order of reading matters: an answer is stored before a target counts as asked, and before a withdrawal counts
    as confirmed, so reading those first can never pair them with the sightings of an earlier moment.
    """
    keys, asked = [each.key for each in revoked], await concerned(connection, targets)
    progress = {name: (t.checked_through, t.standing.unchecked) for name, t in asked.items() if t}
    doubts = await unconfirmed(connection, keys)
    seen: defaultdict[tuple[str, str], list[Sighting]] = defaultdict(list)
    for sighting in await sightings.of_credentials(connection, keys):
        seen[sighting.key, sighting.target].append(sighting)

    def on(revocation: Revocation, name: str, target: Target | None) -> TargetVerdict:
        place = revocation.key, name
        if target is None:
            return judged(seen[place], UNCONFIGURED, 0)
        error = target.standing.check_error and Failure.from_json(target.standing.check_error)
        through, unchecked = progress[name]
        answered = through >= revocation.serial and revocation.key not in unchecked
        doubt = doubts.get(place) or (None if answered else error or _NOT_ASKED)
        verdict = judged(seen[place], doubt and (target.obstacle or doubt), _checked_at(revocation, target))
        if seen[place] and (hindrance := (doubt and target.obstacle) or error or doubts.get(place)):
            verdict["error"] = hindrance.to_json()
        return verdict

    return {each.key: {name: on(each, name, target) for name, target in asked.items()} for each in revoked}


async def of_shut_out(connection: AsyncConnection, keys: Collection[str]) -> dict[str, dict[str, TargetVerdict]]:
    """By key and target: where a credential is live whose holder may not enter."""
    seen: defaultdict[str, defaultdict[str, list[Sighting]]] = defaultdict(lambda: defaultdict(list))
    for sighting in await sightings.of_credentials(connection, await questions.shut(connection, keys)):
        seen[sighting.key][sighting.target].append(sighting)
    return {key: {name: judged(some, None, 0) for name, some in places.items()} for key, places in seen.items()}


def _checked_at(revocation: Revocation, target: Target) -> float:
    """Where the time has been forgotten, the earliest that it can have been."""
    times = (at for after, through, at in target.standing.checked_at if after < revocation.serial <= through)
    return next(times, revocation.named_at or revocation.revoked_at)


async def announce_the_dead(database: Database, targets: Mapping[str, Target]) -> None:
    """Log `credential.dead` for those that a caller revoked by name, or that had been logged as live."""

    async def died(connection: AsyncConnection) -> list[Revocation]:
        asked_through = min((t.checked_through for t in targets.values() if t.adapter.people), default=math.inf)
        followed = [each for each in await revocations.followed(connection) if each.serial <= asked_through]
        verdicts = await of_revoked(connection, targets, followed) if followed else {}
        return [each for each in followed if worst(verdicts[each.key].values()) == "dead"]

    async def announce(transaction: Transaction) -> None:
        dead = await died(transaction.connection)
        await revocations.save(transaction.connection, [each._replace(followed_as=None) for each in dead])
        for each in dead:
            data = {"kind": credentials.kind_of(each.key), "value": credentials.shown_value(each.key)}
            transaction.events.append(Event("credential.dead", person=each.last_holder, data=data))

    async with database.reading() as connection:
        any_died = await died(connection)
    if any_died:
        await database.write(announce)


async def follow(database: Database, targets: Mapping[str, Target]) -> NoReturn:
    news = asyncio.Event()

    async def step() -> None:
        await announce_the_dead(database, targets)
        await asyncio.sleep(_BETWEEN_ANNOUNCEMENTS)
        await tasks.wait_for(news, None)

    with database.notices.subscribed(lambda _: news.set(), Topic.CLEARED, Topic.TARGET, Topic.MISSED):
        await tasks.forever(step, "verdicts")
