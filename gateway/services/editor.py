"""Edits to people, and the deliveries that follow from them.

An editor loads all that a list of edits can touch in a few statements, applies the edits in memory and in order,
and saves in a few more. So the cost of a commit barely depends on how many callers share it.
"""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.model.groups import Group, granted
from gateway.model.people import Person, narrows, patched
from gateway.store import deliveries, groups, people
from gateway.store.credentials import CredentialIndex, Credentials, credentials_of
from gateway.store.database import Transaction
from gateway.store.people import Stored
from gateway.store.vault import Vault

_ANYONE = Person(first_name="-")
_LOOKED_UP = ("cards", "pin", "plates", "groups")
_EXCHANGE_ROUNDS = 20


@dataclass(frozen=True, slots=True, eq=False)
class Edit:
    id: str
    # A person to put, a merge patch, or None to delete.
    content: Person | dict[str, Any] | None = field(repr=False)
    actor: str | None = None
    request_id: str | None = None
    # Raises a `Rejection` if the person (None: there is none) is not as the caller expects.
    precondition: Callable[[Stored | None], None] | None = None
    patch_creates: bool = False

    def mentions(self) -> Person | None:
        """A person with every credential and group that this edit can add."""
        if not isinstance(self.content, dict):
            return self.content
        with suppress(Rejection):
            return patched(_ANYONE, {name: self.content[name] for name in _LOOKED_UP if name in self.content})
        return None


@dataclass(slots=True)
class Receipt:
    stored: Stored
    # The names of the fields that the edit changed; `deleted` for a delete.
    changed: list[str]
    # Each of the person's deliveries as the edit left it.
    deliveries: list[Delivery]


class Editor:
    def __init__(self, transaction: Transaction, vault: Vault) -> None:
        self._transaction, self._vault = transaction, vault
        self._now = time.time()
        self._changes = deliveries.DeliveryChanges(transaction)
        self._loaded: dict[str, Stored] = {}
        self._people: dict[str, Stored] = {}
        self._groups: dict[str, Group] = {}
        self._grants: dict[tuple[str, ...], dict[str, tuple[str, ...]]] = {}
        self._deliveries: dict[str, dict[str, Delivery]] = {}
        self._holders = CredentialIndex((), ())
        # By the identity of the person, who is kept here so that it stays theirs.
        self._derived: dict[int, tuple[Person | None, Credentials]] = {}

    async def load(
        self, ids: Collection[str], mentioned: Iterable[Person | None] = (), matched_by_ending: Collection[str] = ()
    ) -> None:
        connection = self._transaction.connection
        self._loaded = await people.load(connection, self._vault, ids)
        self._people = dict(self._loaded)
        group_ids = {group_id for stored in self._loaded.values() for group_id in stored.person.groups}
        credentials: Credentials = {}
        for person in filter(None, mentioned):
            group_ids.update(person.groups)
            credentials |= self._credentials_of(person)
        self._groups = await groups.load(connection, group_ids)
        self._holders = await CredentialIndex.load(connection, credentials, matched_by_ending)
        for delivery in self._changes.track(await deliveries.of_people(connection, self._loaded)):
            self._deliveries.setdefault(delivery.person_id, {})[delivery.target] = delivery

    async def save(self) -> None:
        connection = self._transaction.connection
        changed = [
            (self._loaded.get(key), now) for key, now in self._people.items() if now is not self._loaded.get(key)
        ]
        await people.save(connection, self._vault, changed)
        await self._holders.save(connection)
        await self._changes.save()
        await people.purge(connection, [now.id for _, now in changed if now.deleted])

    def apply(self, edit: Edit) -> Receipt | Rejection:
        try:
            after = self._resolve(edit)
            had, has = self._credentials(edit.id), self._credentials_of(after)
            self._holders.check(edit.id, {key: has[key] for key in has if key not in had})
        except Rejection as rejection:
            return rejection.with_traceback(None)
        return self._commit(edit, after, had, has)

    def exchange(self, edits: Sequence[Edit]) -> dict[Edit, Receipt]:
        """Apply as one step those edits, each to another person, that only stand in each other's way: a card swap."""
        resolved: dict[Edit, tuple[Person | None, Credentials, Credentials]] = {}
        for edit in edits:
            with suppress(Rejection):
                after = self._resolve(edit)
                resolved[edit] = after, self._credentials(edit.id), self._credentials_of(after)
        for _ in range(_EXCHANGE_ROUNDS):
            trial, count = self._holders.copy(), len(resolved)
            for edit, (_, had, has) in resolved.items():
                trial.move(edit.id, had, {key: had[key] for key in had if key in has})
            for edit, (_, had, has) in list(resolved.items()):
                gained = {key: has[key] for key in has if key not in had}
                try:
                    trial.check(edit.id, gained)
                    trial.move(edit.id, {}, gained)
                except Rejection:
                    del resolved[edit]
            if len(resolved) == count:
                return {edit: self._commit(edit, *state) for edit, state in resolved.items()}
        return {}

    def regrant(self, person_id: str, request_id: str | None) -> None:
        """Bring a person's deliveries in line with their groups, after one of those changed."""
        person = self._people[person_id].live
        self._assign(person_id, person, (), (), changed=False, narrowed=False, request_id=request_id)

    def link(self, person_id: str, target: str, remote_id: str, request_id: str | None) -> Delivery | None:
        """Make a record on the target this person's, unless they are not wanted there or already have one."""
        delivery = self._deliveries.get(person_id, {}).get(target)
        if delivery is None or not delivery.wanted or delivery.remote_id:
            return None
        delivery.remote_id = remote_id
        delivery.queue(self._now, request_id=request_id)
        self._changes.put(delivery)
        return delivery

    def assume_groups(self, unsaved: dict[str, Group]) -> None:
        """For a preview: go on as if these groups existed."""
        self._groups |= unsaved

    def _credentials(self, person_id: str) -> Credentials:
        stored = self._people.get(person_id)
        return self._credentials_of(stored.live) if stored else {}

    def _credentials_of(self, person: Person | None) -> Credentials:
        if id(person) not in self._derived:
            self._derived[id(person)] = person, credentials_of(person, self._vault)
        return self._derived[id(person)][1]

    def _resolve(self, edit: Edit) -> Person | None:
        stored = self._people.get(edit.id)
        before = stored.live if stored else None
        if edit.precondition:
            edit.precondition(stored)
        if edit.content is None and stored:
            return None
        if isinstance(edit.content, Person):
            keeps_pin = before and before.pin and "pin" not in edit.content.model_fields_set
            after = edit.content.model_copy(update={"pin": before.pin}) if before and keeps_pin else edit.content
        elif edit.content is not None and (before or edit.patch_creates):
            after = patched(before, edit.content)
        else:
            raise Rejection.missing("person", edit.id)
        if unknown := [group_id for group_id in after.groups if group_id not in self._groups]:
            raise Rejection.invalid({"field": "groups", "message": f"there is no group {unknown[0]!r}"})
        return after

    def _commit(self, edit: Edit, after: Person | None, had: Credentials, has: Credentials) -> Receipt:
        stored = self._people.get(edit.id)
        before = stored.live if stored else None
        changed = after.changes_from(before) if after else ["deleted"] if before else []
        if changed:
            version = stored.version + 1 if stored else 1
            shown = after or self._people[edit.id].person.model_copy(update={"pin": None})
            terms = people.terms_of(edit.id, shown)
            self._people[edit.id] = Stored(edit.id, version, shown, after is None, self._now, terms)
            self._holders.move(edit.id, had, has)
            self._transaction.events.append(
                Event(
                    "person.updated" if after else "person.deleted",
                    person=edit.id,
                    actor=edit.actor,
                    data={"version": version, "changed": changed, "request_id": edit.request_id},
                    time=self._now,
                )
            )
        self._assign(
            edit.id,
            after,
            has,
            had.keys() - has.keys(),
            changed=changed not in ([], ["groups"]),
            narrowed=bool(before and after and narrows(before, after)),
            request_id=edit.request_id,
        )
        return Receipt(self._people[edit.id], changed, list(self._deliveries[edit.id].values()))

    def _assign(
        self,
        person_id: str,
        person: Person | None,
        held: Collection[str],
        withdrawn: Collection[str],
        *,
        changed: bool,
        narrowed: bool,
        request_id: str | None,
    ) -> None:
        group_ids = person.groups if person else ()
        if group_ids not in self._grants:
            self._grants[group_ids] = granted(self._groups[group_id] for group_id in group_ids)
        grants = self._grants[group_ids]
        existing = self._deliveries.setdefault(person_id, {})
        for target in {**existing, **grants}:
            remote_groups, delivery = grants.get(target), existing.get(target)
            if delivery is None:
                delivery = existing[target] = Delivery(person_id, target, groups=remote_groups or ())
                delivery.queue(self._now, request_id=request_id)
            elif changed or remote_groups != (delivery.groups if delivery.wanted else None):
                revokes = delivery.grant(remote_groups, held, withdrawn)
                delivery.queue(self._now, revokes=revokes or narrowed, request_id=request_id)
            else:
                continue
            self._changes.put(delivery)
