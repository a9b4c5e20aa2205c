"""One attempt at a batch of deliveries: read, write what differs, read back, and ask who else has the credentials.

This is where `applied` gets its meaning for every vendor. A delivery is confirmed when the record already is as
planned, when the target acknowledged that very item, or when it reads back as planned. A revocation is always
read back, and if the rest of its record is refused it is delivered alone.
"""

import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from gateway.delivery import newcomers
from gateway.delivery.claims import Batch, Claim
from gateway.delivery.goals import Goal, goal_of, read_records
from gateway.delivery.newcomers import Created, Creation, Newcomers
from gateway.delivery.parcels import Parcel, Result
from gateway.model.credentials import Credential
from gateway.model.errors import Code, Failure, StoreUnavailable
from gateway.port import Change, People, Profile, Written, turns
from gateway.port.link import loose_writes
from gateway.proof.asking import Answer, Asked, ask, search_of
from gateway.store.credentials import by_key, key_for, keys_of
from gateway.store.vault import Vault
from gateway.targets import Target
from gateway.tasks import failure_of

# Stores what parking is about to take off records.
SetAside = Callable[[Mapping[Claim, dict[str, str]]], Awaitable[None]]
# Says which of these keys are revoked.
Revoked = Callable[[Collection[str]], Awaitable[Collection[str]]]


@dataclass(frozen=True, slots=True)
class Attempt:
    results: list[Result]
    answer: Answer | None = None
    # What cut the attempt short. A result that is still open then shared it with others.
    fault: Failure | None = None
    # In place of `results`.
    created: Created | None = None

    def unconfirmed(self) -> "Attempt":
        """For a target that was reset or restored meanwhile, and may have lost what it acknowledged or showed."""
        doubted = []
        for result in self.created.results() if self.created else self.results:
            outcome = replace(result.outcome, confirmed=False, revocation_confirmed=False, absent=False, warnings=())
            doubted.append(replace(result, outcome=outcome))
        return Attempt(doubted, fault=self.fault)


class Courier:
    def __init__(self, target: Target, people: People, vault: Vault, set_aside: SetAside, revoked: Revoked) -> None:
        self._revoked = revoked
        self._target, self._people, self._vault, self._set_aside = target, people, vault, set_aside

    async def deliver(self, batch: Batch) -> Attempt:
        forgetful, started = self._target.standing.unknown_records is not False, time.monotonic()
        await turns.give_way()
        now = time.time()
        parcels = [Parcel(c, c.assignment(look_for_tag=forgetful), self._vault, now, c.late) for c in batch.claims]
        return await self._complete(self._carry(parcels), parcels, batch, started)

    async def deliver_newcomers(self, new: Newcomers) -> Attempt:
        started = time.monotonic()
        await turns.give_way()
        now, creation = time.time(), await newcomers.create(self._people, self._target.adapter.intake, new.crowd)
        remote_ids = creation.plain_ids()
        if remote_ids and await self._nobody_else_has_theirs(new, remote_ids, started, known=creation.unshared):
            return Attempt([], created=Created(new, remote_ids))
        batch = new.as_batch()
        if not (creation.plans or creation.error):
            return await self.deliver(batch)
        assignments = creation.assignments or new.crowd.assignments()
        parcels = [Parcel(*each, self._vault, now, None) for each in zip(batch.claims, assignments, strict=True)]
        return await self._complete(self._carry_on(creation, parcels), parcels, batch, started)

    async def _nobody_else_has_theirs(
        self, new: Newcomers, remote_ids: Sequence[str], since: float, *, known: bool
    ) -> bool:
        """False also if that is not certain."""
        asked, link = new.crowd.credentials, self._target.link
        if new.crowd.has_lookalikes:
            return False
        if asked and not (known or search_of(self._target).exclusive):
            try:
                answer = await ask(self._target, self._vault, asked, passed_over=set(remote_ids), since=since)
            except Exception:
                return False
            if answer.found or answer.dormant:
                return False
        return link.is_vouched_for(link.bulk)

    async def _carry_on(self, creation: Creation, parcels: Sequence[Parcel]) -> None:
        for parcel, plan in zip(parcels, creation.plans, strict=False):
            parcel.saw(None, Goal(plan))
            parcel.sent(plan.profile, creation.loose, self._target.config.timeout)
        if creation.error:
            raise creation.error
        for parcel, written in zip(parcels, creation.written, strict=True):
            parcel.was_written(written)
        await self._confirm(parcels, creation.written)

    async def _complete(
        self, carrying: Awaitable[None], parcels: list[Parcel], batch: Batch, started: float
    ) -> Attempt:
        answer, fault = None, None
        try:
            await carrying
            await turns.give_way()
            answer = await self._ask_around(parcels, batch, started)
        except Exception as error:
            fault = _as_failure(error)
        # What was read counts only if the right device gave it.
        link = self._target.link
        trusted = link.is_vouched_for(link.bulk)
        if not trusted and (fault is None or any(parcel.arrived or parcel.revoked_alone for parcel in parcels)):
            try:
                await link.vouch(link.bulk)
                trusted = True
            except Exception as error:
                fault = fault or _as_failure(error)
        return Attempt([parcel.result(trusted=trusted) for parcel in parcels], answer if trusted else None, fault)

    async def _carry(self, parcels: Sequence[Parcel]) -> None:
        rules = self._target.adapter.rules
        if rules and (passes := {each for parcel in parcels for each in parcel.assignment.terms.passes}):
            await rules.prepare(passes)
        await self._read(parcels)
        for parcel in parcels:
            parcel.had = parcel.record.credentials() if parcel.record else ()
            parcel.look_for_late_write()
        await self._revive_nothing([parcel for parcel in parcels if parcel.had])
        await self._revoke_alone([parcel for parcel in parcels if parcel.claim.delivery.attempts and parcel.revokes])
        await self._converge(parcels)
        refused = [parcel for parcel in parcels if parcel.failure and parcel.revokes]
        await self._read(refused)
        await self._revoke_alone(refused)

    async def _revive_nothing(self, parcels: Sequence[Parcel]) -> None:
        """A record that is switched off may have a card that has been called dead since."""
        reviving = {parcel: keyed for parcel in parcels if (keyed := self._by_key(parcel.reviving))}
        revoked = await self._revoked({key for keyed in reviving.values() for key in keyed}) if reviving else ()
        for parcel, keyed in reviving.items():
            parcel.keep_out([credential for key, credential in keyed.items() if key in revoked])

    def _by_key(self, credentials: Iterable[Credential]) -> dict[str, Credential]:
        return {key[0]: each for each in credentials if (key := key_for(each, self._vault))}

    async def _read(self, parcels: Sequence[Parcel], *, back: bool = False) -> None:
        if not parcels:
            return
        asked = [parcel.assignment for parcel in parcels]
        if back:
            asked = [
                replace(a, in_doubt=False, tag=a.tag if p.goal.plan else None)
                for a, p in zip(asked, parcels, strict=True)
            ]
        records = await read_records(self._people, [parcel.claim for parcel in parcels], asked)
        for parcel, record in zip(parcels, records, strict=True):
            parcel.saw(record, goal_of(self._target, self._people, parcel.claim, parcel.assignment, record))
            if turns.is_over():
                await turns.give_way()

    async def _converge(self, parcels: Sequence[Parcel]) -> None:
        for parcel in parcels:
            parcel.arrived = not parcel.differences
        behind = [parcel for parcel in parcels if not parcel.arrived]
        await self._confirm(behind, await self._write([(parcel, parcel.goal.profile) for parcel in behind]))

    async def _confirm(self, parcels: Sequence[Parcel], results: Sequence[Written]) -> None:
        alone = sum(written.unsure for written in results) == 1
        unconfirmed = []
        for parcel, written in zip(parcels, results, strict=True):
            if written.failure:
                blamed = not written.unsure or (alone and parcel.assignment.in_doubt)
                parcel.failure, parcel.assignment.in_doubt = written.failure if blamed else None, True
            elif written.acknowledged and not parcel.revokes and not parcel.claim.set_aside:
                parcel.acknowledged()
            else:
                unconfirmed.append(parcel)
        await self._read(unconfirmed, back=True)
        for parcel in unconfirmed:
            parcel.judge_read_back()
            await turns.give_way()

    async def _revoke_alone(self, parcels: Sequence[Parcel]) -> None:
        too_wide = [parcel for parcel in parcels if parcel.narrowed]
        results = await self._write([(parcel, parcel.narrowed) for parcel in too_wide])
        await self._read(too_wide, back=True)
        if len(too_wide) > 1:
            # One revocation that the target refuses must not hold back the others that shared its request.
            for parcel, written in zip(too_wide, results, strict=True):
                if written.unsure:
                    await self._revoke_alone([parcel])
        for parcel in parcels:
            # Taking someone off a target is a revocation until all of it is done.
            parcel.revoked_alone = parcel.claim.person is not None and not parcel.narrowed

    async def _write(self, changes: Sequence[tuple[Parcel, Profile | None]]) -> list[Written]:
        if not changes:
            return []
        if unsaved := {p.claim: p.assignment.set_aside for p, _ in changes if p.has_unsaved}:
            await self._set_aside(unsaved)
        with loose_writes() as loose:
            try:
                results = await self._people.write([Change(p.assignment, p.record, profile) for p, profile in changes])
            finally:
                for parcel, profile in changes:
                    parcel.sent(profile, loose, self._target.config.timeout)
        for (parcel, _), written in zip(changes, results, strict=True):
            parcel.was_written(written)
        return results

    async def _ask_around(self, parcels: Sequence[Parcel], batch: Batch, since: float) -> Answer | None:
        """A door goes by the credential, in whichever record. Raises unless only grants are left unchecked."""
        done = [parcel for parcel in parcels if (parcel.arrived or parcel.revoked_alone) and not parcel.claim.stray]
        revoking = [parcel for parcel in done if parcel.revokes]
        concerned = revoking if search_of(self._target).exclusive else done
        asked = {key: value for parcel in revoking for key, value in parcel.claim.to_check.items()}
        # A restored store does not know what was issued since its copy was made, nor to which of our own people.
        restored = self._target.standing.restored_at is not None
        for parcel in revoking if restored else ():
            parcel.forgotten = self._by_key(parcel.taken_off)
            asked |= parcel.forgotten
        thorough = restored and bool(asked)
        for parcel in concerned:
            if person := parcel.claim.person:
                asked.update(by_key(person, self._vault))
        answer = None
        try:
            if asked:
                answer = await ask(
                    self._target,
                    self._vault,
                    asked,
                    suspects=batch.suspects,
                    thorough=thorough,
                    known=[parcel.record for parcel in concerned if parcel.record],
                    passed_over=() if revoking else _created_without_clash(concerned, asked),
                    since=since,
                )
        except Exception:
            if revoking:
                raise
            for parcel in concerned:
                parcel.notes += (_UNCHECKED,)
        for parcel in parcels:
            parcel.asked_around = True
        return answer and _news_in(answer, concerned, revoking, self._vault)


def _created_without_clash(parcels: Sequence[Parcel], asked: Asked) -> set[str]:
    """New records can be left out of the search, unless a door might take two people's cards for one."""
    are_distinct = len({each.ending for each in asked.values() if each}) == len(asked)
    return {parcel.remote_id for parcel in parcels if parcel.created and parcel.remote_id} if are_distinct else set()


def _news_in(answer: Answer, concerned: Sequence[Parcel], revoking: Sequence[Parcel], vault: Vault) -> Answer:
    """Without the people's own credentials in their own records, which spares the store most of the work."""
    holders = [(p.claim.person, p.remote_id) for p in concerned if answer.found and p.claim.person]
    own = {(key, remote_id) for person, remote_id in holders for key in by_key(person, vault)}
    # Only a revocation has asked after the records in which a credential was sighted before.
    settles = {
        key
        for p in revoking
        if p.claim.delivery.revoked_at
        for key in (*p.claim.to_check, *keys_of(p.claim.person, vault))
    }
    return replace(answer, found=[f for f in answer.found if (f.key, f.record.remote_id) not in own], settles=settles)


def _as_failure(error: Exception) -> Failure:
    if isinstance(error, StoreUnavailable):
        return Failure(Code.UPSTREAM_ERROR, f"the delivery was cut short: {error}")
    return failure_of(error)


_UNCHECKED = "cards: it could not be checked whether another record has one of this person's credentials"
