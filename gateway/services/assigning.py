"""From a change of a person to the deliveries that it calls for, and to what those withdraw."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.model.deliveries import Delivery, first_revision
from gateway.model.doubt import spoken_since
from gateway.model.people import Person
from gateway.model.terms import PASS, PLAIN, Allowance
from gateway.port import Record, TargetConfig
from gateway.services.edits import Edit
from gateway.store import deliveries, withdrawals
from gateway.store.people import Stored
from gateway.store.transaction import Transaction
from gateway.store.withdrawals import WHOLE_RECORD
from gateway.targets import Target

_USUAL_PARKING_DAYS: float = TargetConfig.model_fields["keep_parked_days"].default


class Change(NamedTuple):
    # The keys of the person's credentials, before and after.
    had: Collection[str]
    has: Collection[str]
    request_id: str | None
    fields: Sequence[str] = ()
    narrows: bool = False
    # None for a change of a group.
    edit: Edit | None = None
    creates: bool = False
    # When a group of theirs was changed, if that is what this is.
    regranted_at: float = 0


class Assigner:
    def __init__(self, transaction: Transaction, site: str, targets: Mapping[str, Target], now: float) -> None:
        self._transaction, self._site, self._targets, self._now = transaction, site, targets, now
        self._changes = deliveries.DeliveryChanges(transaction)
        self._deliveries: dict[str, dict[str, Delivery]] = {}
        # Those who were on no target, each with the pattern of their deliveries and their request's id.
        self._new: dict[str, tuple[Sequence[Delivery], str | None]] = {}
        # The grants are kept, so that their id stays their own.
        self._patterns: dict[Hashable, tuple[object, Sequence[Delivery]]] = {}
        # The targets on which a restore of the store awaits confirmation.
        self.restored = {name: at for name, target in targets.items() if (at := target.standing.restored_at)}

    async def load(self, ids: Collection[str]) -> None:
        for delivery in self._changes.track(await deliveries.of_people(self._transaction.connection, ids)):
            self._deliveries.setdefault(delivery.person_id, {})[delivery.target] = delivery

    async def save(self) -> None:
        retiring = [d for theirs in self._deliveries.values() for d in theirs.values() if d.retired]
        withdrawn = [each for delivery in retiring for each in withdrawals.retired_by(delivery, self._site)]
        await withdrawals.save(self._transaction.connection, withdrawn)
        await self._changes.save()
        alike: dict[int, tuple[Sequence[Delivery], dict[str, str | None]]] = {}
        for person_id, (pattern, request_id) in self._new.items():
            alike.setdefault(id(pattern), (pattern, {}))[1][person_id] = request_id
        await deliveries.add_by_pattern(self._transaction, alike.values())
        self._new = {}

    def assign(self, stored: Stored, grants: Mapping[str, Allowance], change: Change) -> Sequence[Delivery]:
        """Their deliveries. For someone who was on no target, a pattern for those, which names no person or request."""
        existing = self._of(stored.id)
        if not (existing or self.restored):
            self._new[stored.id] = (pattern := self._pattern_for(stored.live, grants)), change.request_id
            return pattern
        # A restored store cannot tell whether a write changes anything, nor on which targets the person is.
        named = change.edit.names if self.restored and change.edit else set()
        doubted = [*(self.restored if named else ()), *(existing if change.edit and change.edit.insists else ())]
        if regranted := [name for name, at in self.restored.items() if change.regranted_at > at and name in existing]:
            named, doubted = {"groups"}, regranted
        for target in dict.fromkeys([*existing, *grants, *doubted]):
            allowance, delivery = grants.get(target), existing.get(target)
            if delivery is None:
                delivery = existing[target] = Delivery(stored.id, target, wanted=False)
            elif target not in doubted and not _is_behind(delivery, allowance, change):
                continue
            if target in self.restored and allowance is not None:
                self._note_what_was_said(delivery, allowance, change, named)
            revokes = self._grant(delivery, stored, allowance, change)
            delivery.queue(self._now, revokes=revokes or target in doubted, request_id=change.request_id)
            self._changes.put(delivery)
        return list(existing.values())

    def _of(self, person_id: str) -> dict[str, Delivery]:
        theirs = self._deliveries.setdefault(person_id, {})
        pattern, request_id = self._new.pop(person_id, ((), None))
        for each in pattern:
            theirs[each.target] = replace(each, person_id=person_id, request_id=request_id, memo={})
            self._changes.put(theirs[each.target])
        return theirs

    def _pattern_for(self, person: Person | None, grants: Mapping[str, Allowance]) -> Sequence[Delivery]:
        """Someone who is on no target yet has nothing to lose, so all with the same grants and dates get the same."""
        key = id(grants), person and (person.valid_from, person.valid_until, *person.group_validity.values())
        if key not in self._patterns:
            now, pattern = self._now, []
            for name, (groups, terms) in grants.items():
                pattern.append(Delivery("", name, revision=first_revision(now), due_at=now, groups=groups, terms=terms))
                pattern[-1].plan_review(person, self._keeps_expired_days(name), now)
            self._patterns[key] = grants, pattern
        return self._patterns[key][1]

    def _keeps_expired_days(self, name: str) -> float | None:
        return self._targets[name].keeps_expired_days if name in self._targets else None

    def link(
        self,
        person_id: str,
        target: str,
        record: Record,
        memo: Mapping[str, str],
        held: Collection[str],
        revoked: Collection[str],
    ) -> Delivery | None:
        """`revoked` names the revoked credentials that the record has."""
        delivery = self._of(person_id).get(target)
        if delivery is None or not delivery.wanted or delivery.remote_id:
            return None
        delivery.remote_id, delivery.known_as, delivery.memo = record.remote_id, record.name, {**delivery.memo, **memo}
        delivery.grant(delivery.groups, held, revoked)
        delivery.queue(self._now, revokes=bool(revoked))
        self._changes.put(delivery)
        return delivery

    def _grant(self, delivery: Delivery, stored: Stored, allowance: Allowance | None, change: Change) -> bool:
        """Returns whether that takes access away."""
        target, was_wanted = self._targets.get(delivery.target), delivery.wanted
        if allowance is None:
            days = target.config.keep_parked_days if target else _USUAL_PARKING_DAYS
            delivery.kept_until = None if stored.deleted else delivery.kept_until or self._now + days * 86400
            revokes = delivery.grant(None, (), [*change.had, WHOLE_RECORD]) or not was_wanted
            delivery.set_terms(PLAIN)
        elif delivery.revision:
            delivery.kept_until = None
            revokes = delivery.grant(allowance.groups, change.has, [key for key in change.had if key not in change.has])
            revokes |= (delivery.set_terms(allowance.terms) and was_wanted) | change.narrows
        else:
            delivery.wanted, (delivery.groups, delivery.terms), revokes = True, allowance, False
        delivery.plan_review(stored.live, self._keeps_expired_days(delivery.target), self._now)
        return revokes

    def _note_what_was_said(
        self, delivery: Delivery, allowance: Allowance, change: Change, named: Collection[str]
    ) -> None:
        restored_at = self.restored[delivery.target]
        spoken = spoken_since(restored_at, delivery.spoken)
        for other in () if delivery.wanted else self._deliveries[delivery.person_id].values():
            said = spoken_since(restored_at, other.spoken)
            spoken = spoken.and_also(said.named, said.changed - {"record", "terms"}, said.credentials, ())
        changed = {"active" if name == "blocked" else name for name in change.fields}
        changed |= {"active", "valid_from", "valid_until"} if change.creates else set()
        # A change of a group that was under way in the copy reaches its members now, and is no news.
        grants_anew = bool(changed & {"groups", "group_validity"}) or change.regranted_at > restored_at
        changed |= {"record"} if grants_anew and not delivery.wanted else set()
        gained = [key for key in change.has if key not in change.had]
        changed |= {"terms"} if grants_anew and allowance.terms != delivery.terms else set()
        added = _grant_names(allowance) - _grant_names(Allowance(delivery.groups, delivery.terms))
        delivery.spoken = spoken.and_also(named, changed, gained, added if grants_anew else ())


def _grant_names(allowance: Allowance) -> set[str]:
    return {*allowance.groups, *(PASS + each.key for each in allowance.terms.passes)}


def _is_behind(delivery: Delivery, allowance: Allowance | None, change: Change) -> bool:
    if allowance != delivery.allowance:
        return True
    if delivery.parked:  # It holds nothing of the person's any more.
        return "deleted" in change.fields
    return bool({*change.fields} - {"groups"})
