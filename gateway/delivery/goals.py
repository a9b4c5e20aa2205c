"""Which record is a person's, and what it should hold. Delivery, reconciliation and adoption all ask here."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.delivery.claims import Claim
from gateway.model.credentials import Credential, Kind, credentials_of
from gateway.model.doubt import Spoken, spoken_since
from gateway.model.errors import Code, Failure
from gateway.model.people import Person, has_expired
from gateway.model.terms import PASS, PLAIN
from gateway.port import Assignment, Capabilities, People, Plan, Profile, Record, managed_ids
from gateway.store.credentials import card_key, kind_of, shown_value
from gateway.targets import Target

_NO_DOOR_GRANTS = Failure(Code.UNSUPPORTED, "this target cannot limit a grant to doors or a schedule", "groups")


class Goal(NamedTuple):
    # None: there should be no record.
    plan: Plan | None
    # The store says more than this, but it was restored, and no caller has said so since.
    held_back: bool = False

    @property
    def profile(self) -> Profile | None:
        return self.plan.profile if self.plan else None

    def without(self, credentials: Collection[Credential]) -> "Goal":
        if not (credentials and self.plan):
            return self
        return self._replace(plan=self.plan._replace(profile=self.plan.profile.without(credentials)))

    def differences(self, record: Record | None) -> list[str]:
        if self.plan and record:
            return list(record.profile.differences(self.plan.profile))
        return ["record"] if self.plan or record else []

    def narrowed(self, record: Record | None) -> Profile | None:
        """The record without the access that it should not give, or None if it gives none such."""
        if record is None:
            return None
        # A record that should be gone and cannot be removed is at least switched off.
        narrowed = record.profile.narrowed(self.profile or Profile(record.profile.text, active=False))
        return None if narrowed == record.profile else narrowed


NO_RECORD = Goal(None)


async def read_records(people: People, claims: Sequence[Claim], asked: Sequence[Assignment]) -> list[Record | None]:
    """Each claim's record. One that only has the right remote id is passed over, and the tag is looked for."""
    records = await people.read(asked)
    strangers = [n for n, record in enumerate(records) if record and not is_theirs(record, claims[n])]
    by_tag = [n for n in strangers if asked[n].tag]
    for n in strangers:
        records[n] = None
    if by_tag:
        found = await people.read([replace(asked[n], remote_id=None, in_doubt=True) for n in by_tag])
        for n, record in zip(by_tag, found, strict=True):
            records[n] = record
    return records


def is_theirs(record: Record, claim: Claim) -> bool:
    """Ids can be given out again after a restore, and a record can be made over to someone else."""
    if claim.stray:
        return record.ours and claim.stray.tag in (None, record.tag)
    if record.verified or record.tag == claim.tag or (record.ours and record.tag is None):
        return True
    person = claim.on_file or Person.model_construct()
    known = {each.ending for each in (*credentials_of(person), *_withdrawn(claim))}
    return bool(
        record.name in {claim.delivery.known_as, person.name or None}
        or (person.email and person.email.casefold() == record.profile.text.get("email", "").casefold())
        or known & {each.ending for each in record.credentials()}
    )


def goal_of(target: Target, people: People, claim: Claim, assignment: Assignment, record: Record | None) -> Goal:
    """What the store says, as far as it may be believed."""
    goal, restored_at = stored_goal(target, people, claim, assignment, record), target.standing.restored_at
    if restored_at is None or goal.plan is None or claim.person is None:
        return goal
    spoken = spoken_since(restored_at, claim.delivery.spoken)
    if record is None and "record" not in spoken.changed:
        return Goal(None, held_back=True)
    passes = tuple(each for each in assignment.terms.passes if PASS + each.key in spoken.groups)
    only_new = replace(
        assignment,
        groups=tuple(spoken.groups.intersection(assignment.groups)),
        terms=replace(assignment.terms, passes=passes),
        memo={**assignment.memo},
        set_aside={**assignment.set_aside},
    )
    added = people.plan(only_new, _with_only(spoken, claim.person), record).profile
    wanted = goal.plan.profile
    held = (
        record.profile
        if record
        else replace(wanted, cards=frozenset(), pin=None, plates=frozenset(), groups=frozenset())
    )
    allowed = _on_spoken_terms(_as_spoken(held, wanted, added, spoken, claim), held, wanted, spoken, claim)
    if not (spoken.named | spoken.changed) & {"groups", "terms"}:
        # The gateway's own groups that the copy knows nothing of may have been granted since.
        allowed = replace(allowed, groups=allowed.groups | (held.groups - wanted.groups - managed_ids(assignment.memo)))
    return Goal(goal.plan._replace(profile=allowed), held_back=bool(allowed.differences(wanted)))


def stored_goal(target: Target, people: People, claim: Claim, assignment: Assignment, record: Record | None) -> Goal:
    """What the store says."""
    person, parking = claim.person, target.adapter.parking
    if person and not person.valid_until and assignment.terms is PLAIN:
        return Goal(people.plan(assignment, person, record))
    if person is None:
        return Goal(parking.plan(assignment, record) if parking and record and claim.may_return else None)
    keeps, now = target.adapter.capabilities.keeps_expired_days, time.time()
    if keeps is not None and has_expired(person, now):
        long_ago = claim.may_return
        if record is None and (long_ago or claim.delivery.remote_id):  # A unit may delete such people by itself.
            return Goal(None)
        trial = replace(assignment, person=None, set_aside={**assignment.set_aside})
        if record and long_ago and not (parking and parking.plan(trial, record)):
            return Goal(None)
    if assignment.terms is PLAIN:
        return Goal(people.plan(assignment, person, record))
    return _goal_on_terms(target.adapter.capabilities, people, assignment, person, record)


def _goal_on_terms(
    can: Capabilities, people: People, assignment: Assignment, person: Person, record: Record | None
) -> Goal:
    """A tag can bring a grant to a target that cannot express it. That grant then lets nobody in."""
    terms, shut_out = assignment.terms, person.model_copy(update={"active": False})
    if not (terms.admits or can.calling or record):
        return Goal(None)
    is_let_in = terms.whole or (can.door_grants if terms.passes else can.calling)
    plan = people.plan(assignment, person if is_let_in else shut_out, record)
    if terms.valid_from and terms.valid_from.timestamp() > time.time() and plan.profile.valid_from is None:
        plan = people.plan(assignment, shut_out, record)  # The target has no start date, so we switch them on in time.
    return Goal(plan._replace(shortfall=_NO_DOOR_GRANTS) if terms.passes and not can.door_grants else plan)


def _with_only(spoken: Spoken, person: Person) -> Person:
    cards = tuple(card for card in person.cards if card_key(card)[0] in spoken.credentials)
    plates = tuple(plate for plate in person.plates if f"plate:{plate}" in spoken.credentials)
    return person.model_copy(update={"cards": cards, "plates": plates})


def _as_spoken(held: Profile, wanted: Profile, added: Profile, spoken: Spoken, claim: Claim) -> Profile:
    """The record as it is, but for what callers have changed and what is being taken away.

    What the target has beyond the store may have been issued since the copy was made, so it stays unless named.
    """
    narrowed, withdrawn = held.narrowed(wanted), {each.ending for each in _withdrawn(claim)}
    limits = narrowed if claim.delivery.revoked_at else held
    pin_withdrawn = any(each.key.startswith("pin:") and each.pending_for for each in claim.retired)

    def kept(name: str, kind: Kind) -> frozenset[str]:
        values: frozenset[str] = getattr(held, name)
        doomed = values if name in spoken.named else {v for v in values if Credential(kind, v).ending in withdrawn}
        due: frozenset[str] = getattr(wanted, name)
        new: frozenset[str] = getattr(added, name)
        return (values - doomed) | (due & (values | new))

    limits = narrowed if "terms" in spoken.changed else limits
    active, start, end = (
        getattr(wanted if name in spoken.changed else limits, name) for name in ("active", "valid_from", "valid_until")
    )
    if start and end and start >= end:
        active, start, end = False, held.valid_from, held.valid_until
    pin = narrowed.pin if "pin" in spoken.named or pin_withdrawn else held.pin
    return Profile(
        wanted.text if spoken.changed - {"groups", "terms"} else held.text,
        active,
        start,
        end,
        kept("cards", "card"),
        wanted.pin if "pin" in spoken.changed else pin,
        kept("plates", "plate"),
        wanted.groups & (held.groups | added.groups),
        undecided=held.undecided and "active" not in spoken.changed,
    )


def _on_spoken_terms(allowed: Profile, held: Profile, wanted: Profile, spoken: Spoken, claim: Claim) -> Profile:
    """`allowed`, with the hours and the call numbers that callers have asked for, or else those that it has."""
    regranted, limits = "terms" in spoken.changed, held.narrowed(wanted) if claim.delivery.revoked_at else held
    calling = wanted if regranted or "call_numbers" in spoken.changed else limits
    text = {**allowed.text, **{name: calling.text.get(name, "") for name in held.opening_text | wanted.opening_text}}
    hours = wanted.hours if regranted else held.hours or limits.hours
    return replace(allowed, text=text, opening_text=calling.opening_text, hours=hours)


def _withdrawn(claim: Claim) -> list[Credential]:
    keys = (each.key for each in claim.retired if each.kind == "credential")
    return [Credential(kind_of(key), value) for key in keys if (value := shown_value(key))]
