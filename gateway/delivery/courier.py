"""One attempt at a batch of deliveries: read, write what differs, read back.

This is where `applied` gets its meaning for every vendor. A delivery is confirmed when the record already is as
planned, when the target acknowledged that very item, or when it reads back as planned. A revocation is always
read back, and if the rest of its record is refused it is delivered alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gateway.model.deliveries import STRAY, person_tag
from gateway.model.errors import Code, Failure
from gateway.port import Assignment, Change, People, Plan, Profile, Record, Written
from gateway.store.queue import Claim

# A record may read back stale for a moment, so a difference is a refusal only once it has been seen this often.
_READ_BACKS = 3
_REVOKED_ALONE = "access: what was taken away is gone from the target, although the rest was refused"


def assignment_of(claim: Claim, site: str, *, thorough: bool = False) -> Assignment:
    delivery = claim.delivery
    return Assignment(
        tag=None if delivery.person_id.startswith(STRAY) else person_tag(site, delivery.person_id),
        person=claim.person,
        remote_id=delivery.remote_id,
        in_doubt=delivery.in_doubt or (thorough and not delivery.remote_id),
        groups=delivery.groups,
        retired=delivery.retired,
        person_id=delivery.person_id,
        memo=dict(delivery.memo),
    )


@dataclass(slots=True, eq=False)
class _Parcel:
    claim: Claim
    assignment: Assignment
    record: Record | None = None
    # None for a removal.
    plan: Plan | None = None

    @property
    def revokes(self) -> bool:
        """Also when nobody asked for one: a restore can bring back what was revoked long ago."""
        return self.claim.delivery.revoked_at is not None or self.claim.outcome.found_too_wide

    @property
    def differences(self) -> list[str]:
        if self.plan and self.record:
            return list(self.record.profile.differences(self.plan.profile))
        return ["record"] if self.plan or self.record else []

    @property
    def narrowed(self) -> Profile | None:
        """The record without the access that it should not give, or None if it gives none such."""
        if self.record is None:
            return None
        held = self.record.profile
        # A record that should be gone and cannot be removed is at least switched off.
        narrowed = held.narrowed(self.plan.profile if self.plan else Profile(active=False))
        return None if narrowed == held else narrowed


class Courier:
    def __init__(self, people: People, site: str) -> None:
        self._people, self._site = people, site

    async def deliver(self, claims: Sequence[Claim], *, thorough: bool) -> None:
        """Fill in the claims' outcomes. One left open shared a failure with others, and needs a smaller batch.

        Raises what the adapter raises; the outcomes known by then stand.
        """
        parcels = [_Parcel(claim, assignment_of(claim, self._site, thorough=thorough)) for claim in claims]
        for parcel in parcels:
            parcel.claim.outcome.memo = parcel.assignment.memo
        await self._read(parcels)
        await self._revoke_alone([parcel for parcel in parcels if parcel.revokes and parcel.claim.delivery.attempts])
        await self._converge(parcels)
        refused = [
            p for p in parcels if p.revokes and p.claim.outcome.failure and not p.claim.outcome.revocation_confirmed
        ]
        await self._read(refused)
        await self._revoke_alone(refused)
        for outcome in (claim.outcome for claim in claims):
            if outcome.failure and outcome.revocation_confirmed:
                outcome.warnings += (_REVOKED_ALONE,)

    async def _read(self, parcels: Sequence[_Parcel], *, back: bool = False) -> None:
        if not parcels:
            return
        asked = [parcel.assignment for parcel in parcels]
        if back:
            asked = [
                replace(assignment, in_doubt=False, tag=assignment.tag if assignment.person else None)
                for assignment in asked
            ]
        for parcel, record in zip(parcels, await self._people.read(asked), strict=True):
            assignment, outcome = parcel.assignment, parcel.claim.outcome
            # Ids can be given out again after a restore, so a stray is one only while it bears our mark.
            parcel.record = record if assignment.tag or (record and record.ours) else None
            if parcel.record:
                assignment.remote_id = outcome.remote_id = parcel.record.remote_id
            if assignment.person:
                parcel.plan = self._people.plan(assignment, assignment.person, parcel.record)
                outcome.warnings = parcel.plan.warnings
                outcome.found_too_wide |= parcel.narrowed is not None

    async def _converge(self, parcels: Sequence[_Parcel]) -> None:
        behind = []
        for parcel in parcels:
            if parcel.differences:
                behind.append(parcel)
            else:
                _conclude(parcel)
        results = await self._write([(parcel, parcel.plan.profile if parcel.plan else None) for parcel in behind])
        alone = sum(written.unsure for written in results) == 1
        unconfirmed = []
        for parcel, written in zip(behind, results, strict=True):
            if written.failure:
                if not written.unsure or (alone and parcel.assignment.in_doubt):
                    parcel.claim.outcome.failure = written.failure
                parcel.assignment.in_doubt = True
            elif written.acknowledged and not parcel.revokes:
                _conclude(parcel)
            else:
                unconfirmed.append(parcel)
        await self._read(unconfirmed, back=True)
        for parcel in unconfirmed:
            if parcel.differences:
                parcel.claim.outcome.failure = _not_kept(parcel)
            else:
                _conclude(parcel)

    async def _revoke_alone(self, parcels: Sequence[_Parcel]) -> None:
        too_wide = [parcel for parcel in parcels if parcel.narrowed]
        results = await self._write([(parcel, parcel.narrowed) for parcel in too_wide])
        await self._read(too_wide, back=True)
        if len(too_wide) > 1:
            # One revocation that the target refuses must not hold back the others that shared its request.
            for parcel, written in zip(too_wide, results, strict=True):
                if written.unsure:
                    await self._revoke_alone([parcel])
        for parcel in parcels:
            # A removal is a revocation until the record is gone.
            parcel.claim.outcome.revocation_confirmed = bool(parcel.plan) and not parcel.narrowed

    async def _write(self, changes: Sequence[tuple[_Parcel, Profile | None]]) -> list[Written]:
        if not changes:
            return []
        results = await self._people.write([Change(p.assignment, p.record, profile) for p, profile in changes])
        for (parcel, _), written in zip(changes, results, strict=True):
            if written.remote_id:
                parcel.assignment.remote_id = parcel.claim.outcome.remote_id = written.remote_id
        return results


def _conclude(parcel: _Parcel) -> None:
    outcome = parcel.claim.outcome
    outcome.failure = parcel.plan.shortfall if parcel.plan else None
    outcome.confirmed = outcome.failure is None
    outcome.revocation_confirmed = parcel.revokes


def _not_kept(parcel: _Parcel) -> Failure:
    if parcel.plan is None or parcel.record is None:
        state = "still there" if parcel.record else "not there"
        return Failure(Code.UPSTREAM_ERROR, f"the target accepted the change, but the record is {state}")
    code = Code.INVALID_VALUE if parcel.claim.delivery.attempts + 1 >= _READ_BACKS else Code.UPSTREAM_ERROR
    fields = parcel.differences
    return Failure(code, f"the target accepted the change, but holds something else in {', '.join(fields)}", fields[0])
