"""Asking one target which of its records have some credentials in working order."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from gateway.model.credentials import Credential
from gateway.model.errors import Code, TargetError
from gateway.port import Assignment, Change, CredentialSearch, People, Question, Record
from gateway.store.credentials import key_for
from gateway.store.vault import Vault
from gateway.targets import Target

# By key. None for a PIN of which only the digest was kept: it can be recognised, but not searched for.
Asked = Mapping[str, Credential | None]


class Found(NamedTuple):
    key: str
    record: Record
    # As the record spells it.
    credential: Credential


@dataclass(frozen=True, slots=True)
class Answer:
    found: list[Found]
    # The keys for which `found` takes the place of all that was known.
    settles: Collection[str]
    asked_at: float
    # In records that are switched off or expired.
    dormant: Sequence[Found] = ()


def search_of(target: Target) -> CredentialSearch:
    if target.adapter.people is None:
        raise TargetError(Code.UNSUPPORTED, "this target is not set up to hold people")
    return target.adapter.search or _ByScan(target.adapter.people)


async def ask(
    target: Target,
    vault: Vault,
    asked: Asked,
    *,
    suspects: Collection[str] = (),
    thorough: bool = False,
    known: Sequence[Record] = (),
    passed_over: Collection[str] = (),
    since: float | None = None,
) -> Answer:
    """See `Question` for the options. Raises `TargetError`."""
    since = since or time.monotonic()
    asked_at = time.time() - (time.monotonic() - since)
    question = Question([each for each in asked.values() if each], since, known, suspects, thorough, passed_over)
    # The search's own word comes last: it may have recognised a credential that a plain read does not show.
    records = {record.remote_id: record for record in (*known, *await search_of(target).find(question))}
    await target.link.vouch(target.link.bulk)
    by_ending = bool(target.adapter.capabilities.cards_matched_by_ending)
    of_interest = [record for remote_id, record in records.items() if remote_id not in passed_over]
    found = _matches(of_interest, asked, vault, by_ending) if of_interest else []
    now = datetime.now(UTC)
    if any(_has_ended(each.record, now) for each in found):  # By our clock, but the target goes by its own.
        now = datetime.fromtimestamp(now.timestamp() + min(await target.clock_skew() or 0, 0), UTC)
    working, dormant = list[Found](), list[Found]()
    for each in found:
        (working if each.credential in each.record.credentials(working_at=now) else dormant).append(each)
    return Answer(working, asked.keys(), asked_at, dormant)


def _has_ended(record: Record, now: datetime) -> bool:
    end = record.profile.valid_until
    return record.profile.active and end is not None and end < now


def _matches(records: Iterable[Record], asked: Asked, vault: Vault, by_ending: bool) -> list[Found]:
    cards: defaultdict[str, list[tuple[str, Credential]]] = defaultdict(list)
    for key, credential in asked.items():
        if credential and credential.kind == "card":
            cards[credential.ending].append((key, credential))
    found = []
    for record in records:
        for held in record.credentials():
            if held.kind == "card":
                keys = [key for key, card in cards.get(held.ending, ()) if card.opens_as(held, by_ending=by_ending)]
            else:
                keys = [known[0]] if (known := key_for(held, vault)) and known[0] in asked else []
            found += [Found(key, record, held) for key in keys]
    return found


class _ByScan:
    """For an adapter that has no search of its own."""

    cheap = exclusive = False

    def __init__(self, people: People) -> None:
        self._people = people

    async def find(self, question: Question) -> list[Record]:
        if not question.thorough:
            ids = set(question.suspects) - {record.remote_id for record in question.known}
            records = await self._people.read([Assignment(None, None, each) for each in ids]) if ids else []
            return list(filter(None, records))
        endings, found = {credential.ending for credential in question.credentials}, []
        async for page in self._people.scan():
            if page.unreadable:
                raise TargetError(Code.UPSTREAM_ERROR, f"the record {page.unreadable[0]} cannot be read")
            for record in page.records:
                if record.remote_id in question.suspects or endings & {each.ending for each in record.credentials()}:
                    found.append(record)
        return found

    async def take_away(self, record: Record, credentials: Sequence[Credential]) -> None:
        without = record.profile.without(credentials)
        (written,) = await self._people.write([Change(Assignment(record.tag, None, record.remote_id), record, without)])
        if failure := written.failure:
            raise TargetError(failure.code, failure.message, failure.field, failure.vendor_code)
