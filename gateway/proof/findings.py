"""Taking a target's answer into the store: what has been sighted, what is gone, and what must be done about it."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery, person_tag
from gateway.model.events import Event
from gateway.proof.asking import Answer, Found
from gateway.store import credentials, deliveries, revocations, sightings, withdrawals
from gateway.store.notices import Topic
from gateway.store.revocations import Revocation
from gateway.store.sightings import Sighting
from gateway.store.transaction import Transaction
from gateway.store.withdrawals import Withdrawal
from gateway.targets import Target


@dataclass(frozen=True, slots=True)
class Located:
    """A credential in a record, with what the store knows of both."""

    found: Found
    # The delivery whose record it is.
    owner: Delivery | None
    holder: str | None
    revocation: Revocation | None
    # Set if the gateway has taken this credential off this record before, or is about to.
    withdrawal: Withdrawal | None

    @property
    def is_holders_own(self) -> bool:
        return self.owner is not None and self.owner.person_id == self.holder

    @property
    def is_on_its_way_out(self) -> bool:
        return bool(self.withdrawal and self.withdrawal.pending_for)

    def sighting(self, target: str, at: float) -> Sighting:
        record, person_id = self.found.record, self.owner.person_id if self.owner else None
        revived = self.withdrawal is not None and self.owner is None
        return Sighting(self.found.key, target, record.remote_id, record.name, person_id, revived, at)


@dataclass
class Findings:
    new: list[Located] = field(default_factory=list)
    # New or not.
    present: list[Located] = field(default_factory=list)
    gone: list[Sighting] = field(default_factory=list)

    def to_take_away(self, target: Target) -> list[Found]:
        """From records that no delivery looks after."""
        return [each.found for each in self.present if each.owner is None and _may_be_taken(each, target)]

    def to_repair(self, target: Target) -> list[Located]:
        """In records of our own people. The delivery's plan decides, unless the credential is withdrawn outright."""
        ordered = [each for each in self.present if not each.withdrawal and _may_be_taken(each, target, own=True)]
        return [each for each in (*self.new, *ordered) if each.owner and not each.is_on_its_way_out]


async def suspects_for(connection: AsyncConnection, target: str, keys: Collection[str]) -> set[str]:
    """The records that have had one of these credentials."""
    withdrawn = {
        each.remote_id for each in await withdrawals.of_credentials(connection, keys, target) if each.remote_id
    }
    return withdrawn | {each.remote_id for each in await sightings.of_credentials(connection, keys, target)}


async def locate(connection: AsyncConnection, target: Target, found: Sequence[Found]) -> list[Located]:
    keys = {each.key for each in found}
    holders = {k: h.person_id for k, h in (await credentials.holdings(connection, keys)).items() if h.held}
    revoked = await revocations.load(connection, keys - holders.keys())
    linked = await deliveries.of_records(connection, target.name, {each.record.remote_id for each in found})
    by_id = {delivery.remote_id: delivery for delivery in linked}
    # A delivery under way may own a record that it has not told the store of.
    theirs = await deliveries.of_people(connection, set(holders.values()), target.name)
    by_tag = {person_tag(target.site, d.person_id): d for d in theirs if d.status != "applied"}
    withdrawn: dict[str, list[Withdrawal]] = {}
    for withdrawal in await withdrawals.of_credentials(connection, keys, target.name):
        withdrawn.setdefault(withdrawal.key, []).append(withdrawal)
    located = []
    for each in found:
        record, owner = each.record, by_id.get(each.record.remote_id)
        if owner is None or record.tag not in (None, person_tag(target.site, owner.person_id)):
            owner = by_tag.get(record.tag or "")
        tag = person_tag(target.site, owner.person_id) if owner else record.tag
        history = (w for w in withdrawn.get(each.key, ()) if (w.tag == tag if tag else _was_adopted(w, each)))
        located.append(Located(each, owner, holders.get(each.key), revoked.get(each.key), next(history, None)))
    return located


def _was_adopted(withdrawal: Withdrawal, found: Found) -> bool:
    """A backup from before its adoption, or a vendor that takes no mark, leaves our record without one.

    Where ids are given out again, the id and the credential together still only suggest that, so it is reported.
    """
    return withdrawal.remote_id == found.record.remote_id and not found.record.remote_id.isdecimal()


async def compare(connection: AsyncConnection, target: Target, answer: Answer, *, latest: bool = False) -> Findings:
    """`latest`: the answer was given after the deliveries that are being confirmed with it."""
    earlier = {(s.key, s.remote_id): s for s in await sightings.of_credentials(connection, answer.settles, target.name)}
    findings = Findings()
    for each in await locate(connection, target, answer.found) if answer.found else ():
        confirmed_at = each.withdrawal.confirmed_at if each.withdrawal else None
        overtaken = not latest and (confirmed_at or 0) > answer.asked_at
        if (each.holder or each.revocation) and not each.is_holders_own and not overtaken:
            findings.present.append(each)
    present = {(each.found.key, each.found.record.remote_id): each for each in findings.present}
    findings.new = [
        each
        for place, each in present.items()
        if place not in earlier or earlier[place].person_id != (each.owner and each.owner.person_id)
    ]
    findings.gone = [
        s for place, s in earlier.items() if place not in present and (latest or s.seen_at < answer.asked_at)
    ]
    return findings


async def dormant_to_take_away(connection: AsyncConnection, target: Target, answer: Answer) -> list[Found]:
    """They open nothing now, but would as soon as someone switched the record on."""
    unclaimed = [each for each in answer.dormant if not each.record.manager]
    located = await locate(connection, target, unclaimed) if unclaimed else []
    return [each.found for each in located if not each.owner and each.revocation and each.revocation.remove_foreign]


async def take_in(
    transaction: Transaction, target: Target, answer: Answer, *, latest: bool = False, reconciling: bool = False
) -> Findings:
    connection, now = transaction.connection, time.time()
    if answer.found:  # Between two reads a caller could issue a revoked card, which would then seem unknown.
        transaction.require_write_lock()
    findings = await compare(connection, target, answer, latest=latest)
    if findings.gone:
        transaction.require_write_lock()
    await sightings.save(connection, [each.sighting(target.name, now) for each in findings.new])
    await sightings.drop(connection, findings.gone)
    unexplained = [each for each in findings.new if not each.is_on_its_way_out]
    await _announce(transaction, target, unexplained)
    await _repair(transaction, target, findings.to_repair(target))
    if not reconciling and any(each.withdrawal for each in unexplained):  # What else has come back with it?
        await target.record(transaction, reconcile_by=now)
    if findings.gone:
        transaction.notify(Topic.CLEARED)
    return findings


def _may_be_taken(located: Located, target: Target, *, own: bool = False) -> bool:
    revocation, record = located.revocation, located.found.record
    if located.withdrawal or (revocation and revocation.remove_foreign):
        return True
    if revocation is None or not record.ours:
        return False
    if restored_at := target.standing.restored_at:  # It may have been issued again since the copy was made.
        return (revocation.named_at or 0) > restored_at
    return not own


async def _announce(transaction: Transaction, target: Target, sighted: Sequence[Located]) -> None:
    news = {e.found.key: (e, e.revocation) for e in sighted if e.revocation and e.revocation.followed_as != "live"}
    for key, (each, revocation) in news.items():
        record = each.found.record
        data = {"kind": credentials.kind_of(key), "value": credentials.shown_value(key)}
        data |= {"remote_id": record.remote_id, "name": record.name}
        transaction.events.append(Event("credential.live", target.name, person=revocation.last_holder, data=data))
    await revocations.save(transaction.connection, [r._replace(followed_as="live") for _, r in news.values()])


async def _repair(transaction: Transaction, target: Target, located: Sequence[Located]) -> None:
    owners = {each.owner.person_id: each.owner for each in located if each.owner}
    changes, now = deliveries.DeliveryChanges(transaction), time.time()
    for delivery in changes.track(owners.values()):
        delivery.queue(now, revokes=True)
        changes.put(delivery)
    await changes.save()
    withdrawn = [
        Withdrawal(
            target.name, person_tag(target.site, o.person_id), "credential", e.found.key, o.remote_id, o.person_id
        )
        for e in located
        if (o := e.owner) and _may_be_taken(e, target, own=True)
    ]
    await withdrawals.save(transaction.connection, withdrawn)
