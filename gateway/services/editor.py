"""Edits to people, and the deliveries that follow from them.

An editor loads all that a list of edits can touch in a few statements, applies the edits in memory and in order,
and saves in a few more. So the cost of a commit barely depends on how many callers share it.
"""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gateway.model.accounts import HELD, Account, within_ownership
from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection
from gateway.model.events import Event, EventType
from gateway.model.grants import Grants
from gateway.model.groups import Group
from gateway.model.people import Person, narrows
from gateway.port import Assignment, Record
from gateway.services.assigning import Assigner, Change
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.store import accounts, erasure, grants, leavers, people, questions, revocations
from gateway.store.credentials import CredentialIndex, Keys, card_key, keys_of
from gateway.store.people import Remains, Stored
from gateway.store.revocations import BARRING, Revocation
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import Target, matched_by_ending

_EXCHANGE_ROUNDS = 20
_STAYS_BLOCKED = "active: whoever is blocked stays blocked until someone unblocks them"


@dataclass(slots=True)
class Receipt:
    stored: Stored
    # The names of the fields that the edit changed; `deleted` for a delete.
    changed: list[str]
    # Each of the person's deliveries as the edit left it; see `Assigner.assign`.
    deliveries: Sequence[Delivery]
    warnings: list[str] = field(default_factory=list)
    # The serial of the revocations and questions that it made.
    serial: int = 0
    # Unlike `warnings`, about something that was stored as it was sent.
    advice: list[str] = field(default_factory=list)


class _Resolved(NamedTuple):
    after: Person | None
    had: Keys
    has: Keys
    warnings: list[str]

    @property
    def gained(self) -> Keys:
        return {key: ending for key, ending in self.has.items() if key not in self.had}


class Editor:
    def __init__(self, transaction: Transaction, store: Store, targets: Mapping[str, Target]) -> None:
        self._transaction, self._vault, self._targets = transaction, store.vault, targets
        self._now = time.time()
        self._assigner = Assigner(transaction, store.site, targets, self._now)
        self._loaded: dict[str, Stored] = {}
        self._people: dict[str, Stored] = {}
        self._grants = Grants({}, {})
        self._index = CredentialIndex((), ())
        self._revoked: dict[str, Revocation] = {}
        # For each credential that an edit took away: the person as they were.
        self._lost_by: dict[str, Stored] = {}
        self._revoking: list[Receipt] = []
        # Held credentials to ask the targets about, with `Stored.shut_until`. None: no longer.
        self._questions: dict[str, float | None] = {}
        # Edits that make someone whom an identity provider has deactivated, or first give their address.
        self._of_leavers: set[Edit] = set()
        # By the identity of the person, who is kept here so that it stays theirs.
        self._derived: dict[int, tuple[Person | None, Keys]] = {}

    async def load(self, ids: Collection[str], mentioned: Iterable[Person | None] = ()) -> None:
        connection = self._transaction.connection
        self._loaded = await people.load(connection, self._vault, ids)
        self._people = dict(self._loaded)
        group_ids = {group_id for stored in self._loaded.values() for group_id in stored.person.groups}
        keys: Keys = {}
        for person in filter(None, mentioned):
            group_ids.update(person.groups)
            keys |= self._keys_of(person)
        self._grants = await grants.load(connection, group_ids)
        self._index = await CredentialIndex.load(connection, keys, matched_by_ending(self._targets.values()))
        self._revoked = await revocations.load(connection, self._index.revoked())
        # Also of those who are not on file: a record that came back after its person was purged is being removed.
        await self._assigner.load(ids)

    async def load_for(self, edits: Sequence[Edit]) -> "Editor":
        await self.load({edit.id for edit in edits}, (edit.mentions() for edit in edits))
        if await leavers.exist(self._transaction.connection):
            marks = {edit: self._new_marks(edit) for edit in edits if edit.content and not edit.provider}
            known = await leavers.among(self._transaction.connection, set().union(*marks.values()))
            self._of_leavers = {edit for edit, its in marks.items() if its & known}
        return self

    async def save(self) -> None:
        connection, loaded = self._transaction.connection, self._loaded
        changed = [(loaded.get(key), now) for key, now in self._people.items() if now is not loaded.get(key)]
        await people.save(connection, self._vault, changed)
        ended = {*_accounts(old for old, _ in changed)} - {*_accounts(now for _, now in changed)}
        await self._index.save(connection)
        await self._save_leavers(changed, await accounts.drop(connection, ended))
        serial = max(await self._save_revocations(), await self._save_questions())
        for receipt in self._revoking:
            receipt.serial = serial
        await self._assigner.save()
        await erasure.purge(connection, [now.id for _, now in changed if now.deleted])

    def apply(self, edit: Edit, caller: Caller) -> Receipt | Rejection:
        try:
            resolved = self._resolve(edit)
            self._index.check(edit.id, resolved.gained)
        except Rejection as rejection:
            return rejection.with_traceback(None)
        return self._commit(edit, resolved, caller)

    def exchange(self, edits: Sequence[Edit], caller: Caller) -> dict[Edit, Receipt]:
        """Apply as one step those edits, each to another person, that only stand in each other's way: a card swap."""
        resolved: dict[Edit, _Resolved] = {}
        for edit in edits:
            with suppress(Rejection):
                resolved[edit] = self._resolve(edit)
        for _ in range(_EXCHANGE_ROUNDS):
            trial, count = self._index.copy(), len(resolved)
            for edit, (_, had, has, _) in resolved.items():
                trial.move(edit.id, had, {key: had[key] for key in had if key in has})
            for edit, each in list(resolved.items()):
                try:
                    trial.check(edit.id, each.gained)
                    trial.move(edit.id, {}, each.gained)
                except Rejection:
                    del resolved[edit]
            if len(resolved) == count:
                return {edit: self._commit(edit, each, caller) for edit, each in resolved.items()}
        return {}

    async def regrant(self, ids: Collection[str], request_id: str | None, changed_at: float) -> None:
        """Load these people, bring their deliveries in line with their groups as those are now, and save."""
        await self.load(ids)
        for stored in self._people.values():
            keys = self._keys_of(stored.live)
            change = Change(keys, keys, request_id, regranted_at=changed_at)
            self._assigner.assign(stored, self._grants.of(stored.live, self._now), change)
        await self.save()

    def link(
        self, person_id: str, target: str, record: Record, read_as: Assignment | None, revoked: Collection[str]
    ) -> Delivery | None:
        """Make a record on the target this person's, unless they are not wanted there or already have one."""
        held = self._keys_of(self._people[person_id].live)
        return self._assigner.link(person_id, target, record, read_as.memo if read_as else {}, held, revoked)

    def assume_groups(self, unsaved: dict[str, Group]) -> None:
        """For a preview: go on as if these groups existed."""
        self._grants.groups |= unsaved

    def _keys_of(self, person: Person | None) -> Keys:
        if id(person) not in self._derived:
            self._derived[id(person)] = person, keys_of(person, self._vault)
        return self._derived[id(person)][1]

    def _new_marks(self, edit: Edit) -> set[str]:
        stored = self._loaded.get(edit.id)
        if stored is None or stored.deleted:
            return leavers.marks(self._vault, [edit.id], [edit.email])
        return set() if stored.claimed or stored.person.email else leavers.marks(self._vault, emails=[edit.email])

    async def _save_leavers(self, changed: Sequence[tuple[Stored | None, Stored]], ended: Sequence[Account]) -> None:
        gone = {now.id for _, now in changed if now.deleted and now.claimed == HELD}
        back = [(old, now) for old, now in changed if old and _is_released(old, now)]
        back += [
            (now, now) for old, now in changed if now.claimed and now.claimed.account and not (old and old.claimed)
        ]
        lifted = leavers.marks(self._vault, [now.id for _, now in back], [old.person.email for old, _ in back])
        await leavers.drop(self._transaction.connection, lifted)
        numbers = (leavers.marks_under(self._vault, account) for account in ended if account.person_id in gone)
        await leavers.add(self._transaction.connection, leavers.marks(self._vault, gone).union(*numbers))

    def _resolve(self, edit: Edit) -> _Resolved:
        stored = self._people.get(edit.id)
        visible = stored if stored and stored.remains != Remains.BLOCK else None
        if edit.precondition:
            edit.precondition(visible)
        # A restored store may have forgotten the person, whom the targets have not.
        if edit.content is None and not (visible or self._assigner.restored):
            raise Rejection.missing("person", edit.id)
        after, had = edit.applied_to(stored), self._keys_of(stored.live if stored else None)
        if after and (unknown := [group_id for group_id in after.groups if group_id not in self._grants.groups]):
            raise Rejection.invalid({"field": "groups", "message": f"there is no group {unknown[0]!r}"})
        warnings: list[str] = []
        claimed = HELD if edit in self._of_leavers else stored.claimed if stored else None
        provided = self._grants.provided
        if after and (claimed or provided) and not edit.provider:
            after, warnings = within_ownership(stored.live if stored else None, after, claimed, provided)
        if after and self._revoked:
            after, barred = self._without_barred(after, had)
            warnings += barred
        return _Resolved(after, had, self._keys_of(after), warnings)

    def _without_barred(self, person: Person, had: Keys) -> tuple[Person, list[str]]:
        barred = {
            key: self._revoked[holding.key]
            for key, ending in self._keys_of(person).items()
            for holding in self._index.alike(key, ending)
            if key not in had and holding.key in self._revoked and self._revoked[holding.key].reason in BARRING
        }
        if not barred:
            return person, []
        cards = tuple(card for card in person.cards if card_key(card)[0] not in barred)
        plates = tuple(plate for plate in person.plates if f"plate:{plate}" not in barred)
        warnings = [
            "{}s: {} was left out".format(*key.split(":", 1))
            + f", since {cause.key.partition(':')[2]} is reported {cause.reason}; release it if it has turned up"
            for key, cause in barred.items()
        ]
        return person.model_copy(update={"cards": cards, "plates": plates}), warnings

    def _commit(self, edit: Edit, resolved: _Resolved, caller: Caller) -> Receipt:
        old, (after, had, has, warnings) = self._people.get(edit.id), resolved
        before, was_blocked = old.live if old else None, bool(old and old.blocked)
        blocked = was_blocked if edit.block is None else edit.block
        changed = after.changes_from(before) if after else ["deleted"] if before or not old else []
        changed += ["blocked"] * (blocked != was_blocked)
        if changed:
            self._people[edit.id] = self._next_version(edit.id, old, after, blocked)
            self._index.move(edit.id, had, has)
            data = {"version": self._people[edit.id].version, "changed": changed, "request_id": caller.request_id}
            kind: EventType = "person.updated" if after else "person.deleted"
            self._transaction.events.append(Event(kind, None, None, edit.id, caller.name, data, self._now))
        new = self._people[edit.id]
        claimed = HELD if edit in self._of_leavers else edit.claim(old, after)
        marks = edit.stopper(old, after), edit.visitor or new.visitor, claimed
        if marks != (new.stopped_by, new.visitor, new.claimed):
            new = self._people[edit.id] = replace(new, stopped_by=marks[0], visitor=marks[1], claimed=marks[2])
        was, now = old.in_force(self._now) if old else None, new.in_force(self._now)
        change = Change(had, has, caller.request_id, changed, bool(was and now and narrows(was, now)), edit, not before)
        receipt = Receipt(new, changed, self._assigner.assign(new, self._grants.of(after, self._now), change), warnings)
        if old and (lost := had.keys() - has.keys()):
            self._lost_by.update(dict.fromkeys(lost, old))
            self._revoking.append(receipt)
        was_shut, shut = old.shut_until(self._now) if old else 0, new.shut_until(self._now)
        is_news = (was_shut, had) != (shut, has)
        if was_shut and is_news:
            self._questions.update(dict.fromkeys(had))
        if has and ((edit.insists and not changed) or (shut and is_news)):
            self._questions.update(dict.fromkeys(has, shut))
            self._revoking.append(receipt)
        receipt.advice = [
            f"cards: {card.uid} has an odd number of hex digits; a zero may be lost, or it may be decimal"
            for card in (after.cards if after and "cards" in changed else ())
            if card.uid and len(card.uid) % 2 and card_key(card)[0] not in had
        ]
        if blocked and edit.activates:
            warnings.append(_STAYS_BLOCKED)
        return receipt

    def _next_version(self, person_id: str, old: Stored | None, after: Person | None, blocked: bool) -> Stored:
        shown = after or (old.person.model_copy(update={"pin": None}) if old else Person.model_construct())
        version, terms = old.version + 1 if old else 1, people.terms_of(person_id, shown)
        remains, visitor = None if after else Remains.DETAILS, bool(old and old.visitor and after and after.valid_until)
        return Stored(person_id, version, shown, not after, self._now, terms, blocked, remains, visitor=visitor)

    async def _save_questions(self) -> int:
        asked = {key: until for key, until in self._questions.items() if until is not None}
        await questions.drop(self._transaction.connection, self._questions.keys() - asked.keys())
        return await questions.ask(self._transaction, asked) if asked else 0

    async def _save_revocations(self) -> int:
        connection, moved = self._transaction.connection, self._index.changed
        await revocations.lift(connection, [key for key, row in moved.items() if row.held and key in self._revoked])
        lost = {key: self._lost_by[key] for key, row in moved.items() if not row.held}
        if not lost:
            return 0
        serial, rows = await revocations.next_serial(self._transaction), []
        for key, holder in lost.items():
            pin = holder.person.pin if key.startswith("pin:") else None
            rows.append(
                Revocation(key, serial, self._now, holder.id, self._vault.seal(pin.encode(), key) if pin else None)
            )
        await revocations.save(connection, rows)
        return serial


def _is_released(old: Stored, now: Stored) -> bool:
    """A leaver who is unlinked, or who had no account and is given one."""
    return bool(old.claimed and old.claimed.off) if now.claimed is None else old.claimed == HELD != now.claimed


def _accounts(everyone: Iterable[Stored | None]) -> Iterable[str]:
    return (each.claimed.account for each in everyone if each and each.claimed and each.claimed.account)
