"""Recording what an attempt came to, in one transaction."""

import time
from collections.abc import Mapping, Sequence

from gateway.delivery.claims import Claim, note_late_writes, note_under_way, sealed
from gateway.delivery.courier import Attempt
from gateway.delivery.parcels import Result
from gateway.model.deliveries import LONGEST_REVOCATION_BACKOFF, Delivery, backoff
from gateway.model.doubt import MAY_STILL_LAND
from gateway.model.events import Event
from gateway.port import cut
from gateway.port.remote_groups import managed_ids
from gateway.proof import findings
from gateway.store import (
    credentials,
    deliveries,
    erasure,
    late_writes,
    queue,
    revocations,
    state,
    strays,
    withdrawals,
)
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction
from gateway.store.vault import Vault
from gateway.store.withdrawals import Withdrawal
from gateway.targets import Target, stored_standing

_ANSWERS_PER_NOTICE = 45  # A PostgreSQL notification holds 8,000 bytes.


async def settle(transaction: Transaction, target: Target, vault: Vault, runner: int, attempt: Attempt) -> bool:
    """Returns whether a credential was sighted that is to be taken off a record of nobody's."""
    connection, results = transaction.connection, attempt.results
    if any(r.forgotten or r.loose or r.late != r.claim.late or r.claim.person is None for r in results):
        transaction.require_write_lock()  # For revocations, late writes, and people who may be gone everywhere.
    answered: list[tuple[str, int]] = []
    if attempt.created:
        new, remote_ids = attempt.created
        ids = new.crowd.ids
        if await deliveries.confirm_created(transaction, target.name, ids, new.revisions, remote_ids):
            answered += zip(ids, new.revisions, strict=True)
        else:  # Settling those again whom it has confirmed changes nothing.
            results = attempt.created.results()
    if results:
        settled = await _settle_each(transaction, target, vault, results)
        answered += [(delivery.person_id, delivery.revision) for delivery in settled if delivery.answered]
    await note_under_way(connection, target.name, runner, None)
    if bookmark := target.adapter.bookmark:
        await state.BOOKMARKS[target.name].put(connection, bookmark)
    for some in cut(answered, _ANSWERS_PER_NOTICE):
        transaction.notify(Topic.ANSWERED, (target.name, some))
    if attempt.answer is None or not (attempt.answer.found or attempt.answer.settles):
        return False
    return bool((await findings.take_in(transaction, target, attempt.answer, latest=True)).to_take_away(target))


async def _settle_each(
    transaction: Transaction, target: Target, vault: Vault, results: Sequence[Result]
) -> list[Delivery]:
    connection, now = transaction.connection, time.time()
    await _release_if_confirmed(transaction, target, results)
    theirs = {result.claim.delivery.person_id: result for result in results}
    changes = deliveries.DeliveryChanges(transaction)
    settled = changes.track(await deliveries.of_people(connection, theirs, target.name))
    current = [theirs[d.person_id] for d in settled if d.revision == theirs[d.person_id].claim.delivery.revision]
    for delivery in settled:
        result = theirs[delivery.person_id]
        delivery.settle(result.claim.delivery.revision, result.outcome, now)
        (changes.drop if delivery.ended else changes.put)(delivery)
        if delivery.error or result.claim.delivery.error:
            transaction.events += _events(delivery, result)
    await changes.save()
    await _confirm_withdrawals(transaction, target.name, current, now)
    await _revoke_the_forgotten(transaction, vault, target.name, results, now)
    await _keep_doubts(transaction, target, results)
    await erasure.purge(connection, [delivery.person_id for delivery in settled if delivery.ended])
    return settled


async def settle_strays(transaction: Transaction, target: Target, attempt: Attempt) -> None:
    transaction.require_write_lock()
    connection, now = transaction.connection, time.time()
    tried = [(result.claim.stray, result.outcome.confirmed) for result in attempt.results if result.claim.stray]
    await strays.drop(connection, [stray for stray, removed in tried if removed])
    again = [
        stray._replace(
            attempts=stray.attempts + 1, due_at=now + backoff(stray.attempts + 1, LONGEST_REVOCATION_BACKOFF)
        )
        for stray, removed in tried
        if not removed
    ]
    await strays.save(connection, again)
    # A delivery that ran alone may have found one of them meanwhile.
    await queue.requeue(
        transaction, await deliveries.of_records(connection, target.name, [s.remote_id for s, _ in tried])
    )
    transaction.notify(Topic.CLEARED)


async def set_aside(
    transaction: Transaction, vault: Vault, target: str, unsaved: Mapping[Claim, dict[str, str]]
) -> None:
    kept = {claim.delivery.person_id: values for claim, values in unsaved.items()}
    changes = deliveries.DeliveryChanges(transaction)
    for delivery in changes.track(await deliveries.of_people(transaction.connection, kept, target)):
        delivery.set_aside = sealed(vault, delivery.person_id, kept[delivery.person_id])
        changes.put(delivery)
    await changes.save()


async def _release_if_confirmed(transaction: Transaction, target: Target, results: Sequence[Result]) -> None:
    """An operator may have confirmed the restore while this attempt was under way."""
    if held := [result.outcome for result in results if result.outcome.held_back]:
        transaction.require_write_lock()
        if (await stored_standing(transaction.connection, target.name)).restored_at is None:
            for outcome in held:
                outcome.held_back = False


def _events(delivery: Delivery, result: Result) -> list[Event]:
    taken, events = result.claim.delivery, []
    if delivery.status == "failed" and taken.status != "failed" and delivery.error:
        data = {"error": delivery.error.to_json(), "request_id": delivery.request_id}
        events.append(Event("sync.failed", delivery.target, person=delivery.person_id, data=data))
    if taken.error == MAY_STILL_LAND and result.outcome.found_too_wide:
        landed = {"kind": "edited", "remote_id": result.outcome.remote_id, "cause": "late_write"}
        events.append(Event("drift.found", delivery.target, person=delivery.person_id, data=landed))
    return events


async def _confirm_withdrawals(transaction: Transaction, target: str, results: Sequence[Result], now: float) -> None:
    confirmed: list[Withdrawal] = []
    given_back: list[Withdrawal] = []
    for result in results:
        claim, outcome = result.claim, result.outcome
        if not (outcome.confirmed or outcome.revocation_confirmed) or (claim.person and not claim.withdrawn):
            continue
        given_back += [
            each for each in claim.withdrawn if claim.has_back(each) and (outcome.confirmed or each.pending_for)
        ]
        taken = [each for each in claim.retired if each.pending_for]
        if claim.person is None:  # The notes go with the delivery, and a group may be renamed before it is needed.
            taken += [Withdrawal(target, claim.tag or "", "group_id", each) for each in managed_ids(outcome.memo or {})]
        for each in taken:
            remote_id = outcome.remote_id or each.remote_id
            confirmed.append(each._replace(remote_id=remote_id, pending_for=None, confirmed_at=now))
    await withdrawals.drop(transaction.connection, given_back)
    await withdrawals.save(transaction.connection, confirmed)
    # A target may have refused a card for its new holder only because the old one still had it.
    freed = [each.key for each in confirmed if each.kind == "credential"]
    await queue.requeue(transaction, await queue.refused_holders(transaction.connection, target, freed))
    if freed:
        transaction.notify(Topic.CLEARED)


async def _revoke_the_forgotten(
    transaction: Transaction, vault: Vault, target: str, results: Sequence[Result], now: float
) -> None:
    taken = {key: (result, each) for result in results if result.forgotten for key, each in result.forgotten.items()}
    connection = transaction.connection
    for key in taken.keys() - (await credentials.holdings(connection, taken)).keys():
        result, credential = taken[key]
        _, ending = credentials.key_for(credential, vault) or (key, None)
        await credentials.note_revoked(connection, credentials.Holding(key, "", False, ending))
        pin = vault.seal(credential.value.encode(), key) if credential.kind == "pin" else None
        serial, claim = await revocations.next_serial(transaction), result.claim
        await revocations.save(connection, [revocations.Revocation(key, serial, now, claim.delivery.person_id, pin)])
        withdrawal = Withdrawal(target, claim.tag or "", "credential", key, result.outcome.remote_id, confirmed_at=now)
        await withdrawals.save(connection, [withdrawal])


async def _keep_doubts(transaction: Transaction, target: Target, results: Sequence[Result]) -> None:
    changed = [result for result in results if result.late != result.claim.late]
    landed = [result.claim.delivery.person_id for result in changed if result.late is None]
    await late_writes.drop(transaction.connection, target.name, landed)
    await late_writes.save(transaction.connection, target.name, [result.late for result in changed if result.late])
    await note_late_writes(transaction, target.name, [result.loose for result in results if result.loose])
    if creates := [result.loose.look_at for result in results if result.loose and not result.outcome.remote_id]:
        await target.expect_twins(transaction, max(creates))
