"""Taking deliveries off the queue, with all that the store knows about each."""

import json
import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.credentials import Credential
from gateway.model.deliveries import Delivery, person_tag
from gateway.model.doubt import AS_PLANNED, LateWrite, Spoken, spoken_since
from gateway.model.people import Person, has_expired
from gateway.port import Assignment
from gateway.proof.findings import suspects_for
from gateway.store import credentials, deliveries, late_writes, people, queue, sightings, state, strays, withdrawals
from gateway.store.notices import Topic
from gateway.store.queue import Track
from gateway.store.store import Store
from gateway.store.strays import Stray
from gateway.store.transaction import Transaction
from gateway.store.vault import Vault
from gateway.store.withdrawals import Withdrawal
from gateway.targets import Target


@dataclass(slots=True, eq=False)
class Claim:
    """A delivery as it was taken, and the person as they were at that moment."""

    delivery: Delivery
    # Blocked or expired, they are inactive here. None: they should not be on the target.
    person: Person | None
    tag: str | None
    # The person as stored, wanted or not.
    on_file: Person | None = None
    may_return: bool = False
    set_aside: dict[str, str] = field(default_factory=dict, repr=False)
    withdrawn: Sequence[Withdrawal] = ()
    held_keys: Collection[str] = ()
    late: LateWrite | None = None
    # Credentials that a revocation must ask the target about, besides those that the person holds.
    to_check: dict[str, Credential | None] = field(default_factory=dict)
    stray: Stray | None = None
    # Set while the store is restored: what callers have said since.
    spoken: Spoken | None = None

    @property
    def retired(self) -> list[Withdrawal]:
        """What was withdrawn and has not been given back."""
        return [each for each in self.withdrawn if not self.has_back(each)]

    @property
    def _doubts_numbers(self) -> bool:
        if not (self.spoken and self.delivery.revoked_at):
            return False
        return "call_numbers" in self.spoken.named or not (self.person and self.person.active)

    def has_back(self, withdrawal: Withdrawal) -> bool:
        if self.person is None or withdrawal.kind == "record":
            return self.person is not None
        if withdrawal.kind == "credential":
            return withdrawal.key in self.held_keys
        return withdrawal.kind == "group" and withdrawal.key in self.delivery.groups

    def assignment(self, *, look_for_tag: bool = False) -> Assignment:
        """A fresh one, which the adapter may change."""
        delivery = self.delivery
        in_doubt = delivery.in_doubt or (look_for_tag and not delivery.remote_id)
        assignment = Assignment(
            self.tag, self.person, delivery.remote_id, in_doubt, delivery.groups, (), delivery.person_id,
            {**delivery.memo}, self.may_return, {**self.set_aside}, delivery.terms, delivery.lapsed,
        )  # fmt: skip
        if self.withdrawn:
            retired = self.retired
            names = [f"group:{each.key}" for each in retired if each.kind == "group"]
            assignment.retired = (*(each.key for each in retired if each.kind == "credential"), *names)
            assignment.memo = {f"former:{e.key}": e.key for e in retired if e.kind == "group_id"} | delivery.memo
        if self.spoken:
            assignment.store_is_restored, assignment.numbers_in_doubt = True, self._doubts_numbers
        return assignment


@dataclass(frozen=True, slots=True)
class Batch:
    claims: list[Claim]
    # Records that have had a credential which these deliveries take away.
    suspects: Collection[str] = ()

    def __len__(self) -> int:
        return len(self.claims)

    @property
    def due_times(self) -> list[float]:
        return [claim.delivery.due_at or 0 for claim in self.claims]

    @property
    def request_ids(self) -> list[str | None]:
        return [claim.delivery.request_id for claim in self.claims]


def sealed(vault: Vault, person_id: str, set_aside: Mapping[str, str]) -> str | None:
    return vault.seal(json.dumps(set_aside).encode(), person_id).hex() if set_aside else None


async def claims_for(
    connection: AsyncConnection, store: Store, target: Target, listed: Sequence[Delivery]
) -> list[Claim]:
    tags = {delivery.person_id: person_tag(store.site, delivery.person_id) for delivery in listed}
    everyone, now = await people.load_shared(connection, store.vault, tags, store.recent_people), time.time()
    withdrawn: defaultdict[str, list[Withdrawal]] = defaultdict(list)
    for each in await withdrawals.of_tags(connection, target.name, tags.values()):
        withdrawn[each.tag].append(each)
    claims, keeps, restored_at = [], target.keeps_expired_days, target.standing.restored_at
    for delivery in listed:
        stored, tag = everyone.get(delivery.person_id), tags[delivery.person_id]
        person = stored.in_force(now) if stored and delivery.wanted else None
        claim = Claim(delivery, person and delivery.terms.limit(person, now), tag, stored.person if stored else None)
        if tag in withdrawn:
            claim.withdrawn, claim.held_keys = withdrawn[tag], credentials.keys_of(claim.person, store.vault)
        claim.may_return = not delivery.wanted and now < (delivery.kept_until or 0)
        if claim.person and keeps is not None:
            claim.may_return = has_expired(claim.person, now, days_ago=keeps)
        if delivery.set_aside:
            claim.set_aside = json.loads(store.vault.open(bytes.fromhex(delivery.set_aside), delivery.person_id))
        if restored_at:
            claim.spoken = spoken_since(restored_at, delivery.spoken)
        claims.append(claim)
    return claims


async def take(
    transaction: Transaction,
    store: Store,
    target: Target,
    runner: int,
    track: Track,
    most: int,
    besides: Collection[str] = (),
) -> Batch:
    connection = transaction.connection
    listed = await queue.due(connection, target.name, track, most + len(besides))
    if not (due := [delivery for delivery in listed if delivery.person_id not in besides][:most]):
        return Batch([])
    await note_under_way(connection, target.name, runner, {d.person_id: d.revision for d in due})
    claims = await claims_for(connection, store, target, due)
    late = await late_writes.of_people(connection, target.name, [delivery.person_id for delivery in due])
    for claim in claims if late else ():
        claim.late = late.get(claim.delivery.person_id)
    return Batch(claims, await _prepare_checks(transaction, store, target.name, claims))


async def note_under_way(connection: AsyncConnection, target: str, runner: int, batch: dict[str, int] | None) -> None:
    """For `inherit`. None: it is settled."""
    await state.BATCHES[f"{target}/{runner}"].put(connection, batch)


async def _prepare_checks(transaction: Transaction, store: Store, target: str, claims: Sequence[Claim]) -> set[str]:
    revoking = {claim.delivery.person_id: claim for claim in claims if claim.delivery.revoked_at}
    if not revoking:
        return set()
    connection = transaction.connection
    keys = {
        person_id: {each.key for each in claim.retired if each.kind == "credential" and each.pending_for}
        for person_id, claim in revoking.items()
    }
    for sighting in await sightings.in_records_of(connection, target, revoking):
        keys[sighting.person_id or ""].add(sighting.key)
    values = await credentials.values(connection, store.vault, {key for some in keys.values() for key in some})
    if None in values.values():  # A PIN is missed if its next holder loses it while it is being looked up.
        transaction.require_write_lock()
    held = {key for claim in revoking.values() for key in credentials.keys_of(claim.person, store.vault)}
    for person_id, claim in revoking.items():
        claim.to_check = {key: values[key] for key in keys[person_id]}
    return await suspects_for(connection, target, held | values.keys())


async def take_strays(transaction: Transaction, target: Target, most: int) -> Batch:
    connection, now = transaction.connection, time.time()
    due = [stray for stray in await strays.earliest(connection, target.name, most) if stray.due_at <= now]
    if due:
        transaction.require_write_lock()
    # One that has failed goes by itself, so that it fails no other.
    due = due[:1] if due and due[0].attempts else [stray for stray in due if not stray.attempts]
    return Batch([_stray_claim(stray) for stray in await _still_stray(transaction, target, due)])


async def _still_stray(transaction: Transaction, target: Target, due: list[Stray]) -> list[Stray]:
    """Call off the removal of records that have found their person since."""
    linked = await deliveries.of_records(transaction.connection, target.name, [stray.remote_id for stray in due])
    # A link under another tag is left from before the id was given out again.
    taken = {(d.remote_id, tag) for d in linked for tag in (None, person_tag(target.site, d.person_id))}
    await strays.drop(transaction.connection, [stray for stray in due if (stray.remote_id, stray.tag) in taken])
    return [stray for stray in due if (stray.remote_id, stray.tag) not in taken]


def _stray_claim(stray: Stray) -> Claim:
    removal = Delivery("", stray.target, wanted=False, remote_id=stray.remote_id, revoked_at=stray.since)
    removal.attempts = stray.attempts
    return Claim(removal, None, None, stray=stray)


async def inherit(transaction: Transaction, target: Target) -> None:
    """A batch that was under way when its gateway stopped may have been sent, and may still be carried out."""
    connection, now, sent = transaction.connection, time.time(), dict[str, int]()
    for name, batch in (await state.BATCHES.all(connection, f"{target.name}/")).items():
        sent |= batch
        await state.BATCHES[name].put(connection, None)
    if not sent:
        return
    # It may have left just now: one timeout that it would have been waited for, and one in which it may still land.
    until = now + 2 * target.config.timeout
    late = [LateWrite(person_id, revision, now, until, until, AS_PLANNED) for person_id, revision in sent.items()]
    await note_late_writes(transaction, target.name, late)
    changes = deliveries.DeliveryChanges(transaction)
    for delivery in (theirs := changes.track(await deliveries.of_people(connection, sent, target.name))):
        delivery.in_doubt = True
        changes.put(delivery)
    await changes.save()
    if not all(delivery.remote_id for delivery in theirs):
        await target.expect_twins(transaction, until)


async def note_late_writes(transaction: Transaction, target: str, new: Sequence[LateWrite]) -> None:
    if new:
        earlier = await late_writes.of_people(transaction.connection, target, [each.person_id for each in new])
        merged = [earlier[each.person_id].followed_by(each) if each.person_id in earlier else each for each in new]
        await late_writes.save(transaction.connection, target, merged)
        transaction.notify(Topic.DOUBT, target)
