"""A provider's users. Each is an account that is linked to one person."""

import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import structlog
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import Config
from gateway.model.accounts import FREE, HELD, Account, Claimed, Details
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.model.fields import is_id
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService, existing_person
from gateway.services.provisioning.cards import cards_in, swapped
from gateway.services.provisioning.matching import (
    address_marks,
    better_keys,
    has_account,
    has_badge,
    is_numbered,
    marks_of,
    matches,
    may_be_another,
    parting_marks,
)
from gateway.services.provisioning.twins import NO_TWINS, Twins, alike, find_by_login, find_twins, ids_of
from gateway.services.reports import Report
from gateway.store import accounts, leavers, people
from gateway.store.people import Stored
from gateway.store.store import Store
from gateway.store.transaction import Transaction

log = structlog.get_logger()

_NAMES = ("first_name", "last_name")
_LOCAL = ("valid_from", "valid_until", "attributes", "call_numbers", "dial_code")


class UserChange(Protocol):
    """A request about a user. Each method leads from what the provider last said to what it says now."""

    stops: bool
    names_cards: bool

    def revise(self, before: Details) -> Details:
        """Raises `Rejection`."""

    def alone(self, before: Details) -> Details:
        """Only the part that takes access away."""

    def sound_part(self, before: Details) -> Details:
        """Without whatever is wrong with it."""


def new_id() -> str:
    """Sorts by time, and is never used again, even by a restored store."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


class UserService:
    def __init__(self, store: Store, people: PeopleService, config: Callable[[], Config]) -> None:
        self._database, self._vault, self._people, self._config = store.database, store.vault, people, config

    async def create(self, caller: Caller, details: Details) -> Account:
        caller.require("scim")
        return await self._database.write(lambda transaction: self._create(transaction, caller, details))

    async def update(self, caller: Caller, account_id: str, change: UserChange) -> Account:
        """If the change is refused, the part of it that takes access away still goes.

        A request that stops the account then counts as done: a provider may never send it again.
        """
        caller.require("scim")
        update = partial(self._update, caller, account_id, change)
        try:
            account, doubt = await self._database.write(partial(update, None))
        except Rejection as refusal:
            if refusal.status == 404:
                if change.stops:
                    await self._stop_unknown(caller, account_id, change)
                raise
            account, doubt = await self._database.write(partial(update, refusal))
            if not change.stops:
                raise
        if doubt:
            raise doubt
        return account

    async def delete(self, caller: Caller, account_id: str) -> None:
        caller.require("scim")

        async def job(transaction: Transaction) -> Rejection | None:
            account, stored = await self._load(transaction.connection, account_id)
            twins = await self._twins(transaction, caller, account, stored, account.details)
            edits = [Edit(stored.id, None, provider=HELD), *map(_stopping, twins.people)]
            await self._people.apply_all(transaction, caller, edits)
            marks = parting_marks(self._vault, twins.noted_in(account), account.details, self._config().scim.match)
            await leavers.add(transaction.connection, {*twins.marks, *marks})
            return twins.doubt

        try:
            doubt = await self._database.write(job)
        except Rejection as refusal:
            if refusal.status == 404:
                await self._stop_unknown(caller, account_id, None)
            raise
        if doubt:
            raise doubt

    async def unlink(self, caller: Caller, person_id: str, wait: float) -> Report:
        """Nothing is switched on by this. The provider's groups go, since nobody could take them away later."""

        async def edits(connection: AsyncConnection) -> list[Edit]:
            return [await _unlinking(connection, await existing_person(connection, self._vault, person_id))]

        return await self._people.write_together(caller, edits, wait)

    async def _stop_unknown(self, caller: Caller, account_id: str, change: UserChange | None) -> None:
        """A provider takes 404 to mean that the user is gone. After a restore, only the link to their badge is.

        So whoever the request itself describes is stopped, as if it had made an inactive account.
        """
        nobody, order = Details(account_id, document={"userName": account_id}), self._config().scim.match
        said = change.sound_part(nobody) if change else nobody
        account = Account(account_id, account_id, said, 0, 0)

        async def job(transaction: Transaction) -> str:
            connection, twins = transaction.connection, NO_TWINS
            if marks_of(self._vault, said, order) != marks_of(self._vault, nobody, order):
                twins = await find_twins(connection, self._vault, account, said, order)
                await self._people.apply_all(transaction, caller, [*map(_stopping, twins.people)])
                await leavers.add(
                    connection, {*twins.marks, *leavers.marks_under(self._vault, twins.noted_in(account))}
                )
            person = twins.people[0].id if twins.people else None
            outcome = "the person whom the request describes was" if person else "nobody was"
            message = f"the unknown account {account_id} was to be stopped, and {outcome}; look it up at the provider"
            data = {"account": account_id, "message": message, "deactivated": bool(person)}
            transaction.events.append(Event("scim.refused", person=person, actor=caller.name, data=data))
            return message

        log.warning("a deactivation may have missed its person", cause=await self._database.write(job))

    async def _create(self, transaction: Transaction, caller: Caller, details: Details) -> Account:
        connection, now = transaction.connection, time.time()
        await _require_free_name(connection, details, None)
        found = await matches(connection, self._vault, details, self._config().scim.match)
        if len(found) > 1:
            raise _conflict(f"it matches several people: {ids_of(found)}; make their ids and e-mail addresses distinct")
        if found and has_account(found[0]):
            raise _conflict(f"it matches {found[0].id}, who is linked to another account; unlink them first")
        stored, account_id = found[0] if found else None, new_id()
        person_id = stored.id if stored else await self._free_id(connection, details, account_id)
        blank = Account(account_id, person_id, Details(details.user_name), now, now, made_person=not stored)
        blank = replace(blank, off=bool(stored and stored.claimed == HELD))
        if details.active is None:  # Only the provider's word switches a leaver on again.
            details = replace(details, active=not blank.off, document={**details.document, "active": not blank.off})
        twins = await self._twins(transaction, caller, blank, None, details) if details.active is False else NO_TWINS
        return await self._apply(transaction, caller, blank, details, stored, twins, is_new=True)

    async def _update(
        self, caller: Caller, account_id: str, change: UserChange, refusal: Rejection | None, transaction: Transaction
    ) -> tuple[Account, Rejection | None]:
        connection, stops = transaction.connection, change.stops
        account, stored = await self._load(connection, account_id)
        earlier = account.details
        details = change.alone(earlier) if refusal else change.revise(earlier)
        if details.user_name != earlier.user_name:
            await _require_free_name(connection, details, account_id)
        if refusal:
            data = {"account": account_id, "message": refusal.message, "deactivated": stops}
            transaction.events.append(Event("scim.refused", person=stored.id, actor=caller.name, data=data))
            if details == earlier and not stops:
                return account, None
        elif holder := await self._true_holder(connection, account, details, stored):
            account, stored = await self._move(transaction, caller, account, stored, holder)
        said = change.sound_part(earlier) if refusal and stops else details
        twins = await self._twins(transaction, caller, account, stored, said) if stops else NO_TWINS
        account = await self._apply(
            transaction, caller, account, details, stored, twins, change=change, only_takes=bool(refusal)
        )
        return account, twins.doubt

    async def _apply(
        self,
        transaction: Transaction,
        caller: Caller,
        before: Account,
        details: Details,
        stored: Stored | None,
        twins: Twins,
        *,
        change: UserChange | None = None,
        is_new: bool = False,
        only_takes: bool = False,
    ) -> Account:
        """Only a change from off to on switches anyone on: a steady "active" does not undo another's "no"."""
        connection, rules = transaction.connection, self._config().scim
        off = before.off if details.active is None else not details.active
        patch = _changed_fields(before, details, stored) | ({"active": not off} if off or before.off else {})
        unmarked = replace(before, also_stopped=(), were_off=(), were_held=(), marks=())
        account = replace(twins.noted_in(before) if off else unmarked, details=details, off=off)
        is_news = details.cards != before.cards_text or bool(change and change.names_cards)
        if rules.cards and is_news and not (is_new and off):
            named = cards_in(details.cards, rules, leniently=only_takes)
            named = [card for card in named if card.key in before.cards or not only_takes]
            account = replace(account, cards=tuple(card.key for card in named), cards_text=details.cards)
            if account.cards != before.cards or not named:  # A restored store may have forgotten some.
                patch["cards"] = swapped(stored.person.cards if stored else (), before.cards, named)
        if only_takes:  # The provider is to send its cards again, and until then they are not looked at.
            account = replace(
                account, details=replace(details, cards=before.details.cards), cards_text=before.cards_text
            )
        claim = Claimed(account.id, off, tuple(sorted({*details.fields, *(_NAMES if _is_named(details) else ())})))
        insists = bool(change and change.stops)
        edits = [Edit(account.person_id, patch, patch_creates=True, insists=insists, provider=claim)]
        edits += map(_stopping, twins.people) if off else await self._resuming(connection, before)
        try:
            await self._people.apply_all(transaction, caller, edits)
        except Rejection as rejection:  # To a provider, 409 means that the user exists.
            raise Rejection(400, "invalid_value", rejection.message) from None
        if off:
            marks = {*twins.marks, *parting_marks(self._vault, account, before.details, rules.match)}
            account = replace(account, marks=tuple(sorted({*account.marks, *marks})))
            await leavers.add(connection, marks)
        else:  # Whoever turns up with its address is not taken for a leaver who once had it.
            await leavers.drop(connection, {*before.marks, *address_marks(self._vault, details, rules.match)})
        if is_new or account != before or (stored and stored.claimed != claim):
            account = replace(account, updated_at=time.time())
            await accounts.save(connection, None if is_new else before, account)
        return account

    async def _true_holder(
        self, connection: AsyncConnection, account: Account, details: Details, stored: Stored
    ) -> Stored | None:
        """Someone with a badge whom the account now turns out to be, while its own person has none."""
        if has_badge(stored) or is_numbered(stored, details):
            return None
        if stored.blocked or not (stored.person.active or account.off):  # A move would leave the site's "no" behind.
            return None
        found = await alike(connection, self._vault, (details, account.details), self._config().scim.match, stored.id)
        if len(found) != 1 or (holder := found[0]).id in account.were_off:
            return None
        if account.off and holder.claimed == HELD:  # Even without a badge yet, or nothing would switch them on again.
            return holder if has_badge(holder) or account.made_person else None
        return holder if has_badge(holder) and not holder.claimed else None

    async def _move(
        self, transaction: Transaction, caller: Caller, account: Account, twin: Stored, holder: Stored
    ) -> tuple[Account, Stored]:
        """The twin goes, unless someone else has made it or added to it."""
        connection = transaction.connection
        provided = [group.id for group in await accounts.find_groups(connection, "id", twin.person.groups)]
        moved = replace(account, person_id=holder.id, made_person=False)
        await accounts.drop(connection, [account.id])
        is_bare = account.made_person and len(provided) == len(twin.person.groups)
        is_bare = is_bare and not any(getattr(twin.person, name) for name in _LOCAL)
        leaving = Edit(twin.id, None, provider=FREE) if is_bare else await _unlinking(connection, twin)
        patch: dict[str, Any] = {"groups": [*holder.person.groups, *provided]}
        joining = Edit(holder.id, patch, provider=Claimed(account.id, False))
        receipts = await self._people.apply_all(transaction, caller, [leaving, joining])
        # As for a new link: all its fields are yet to be given, and it has switched nobody off here.
        moved = replace(moved, details=Details(account.details.user_name))
        await accounts.save(connection, None, moved)
        return moved, receipts[-1].stored

    async def _twins(
        self, transaction: Transaction, caller: Caller, account: Account, stored: Stored | None, said: Details
    ) -> Twins:
        connection, order, twins = transaction.connection, self._config().scim.match, NO_TWINS
        if may_be_another(account, said, stored) if stored else account.made_person:
            twins = await find_twins(connection, self._vault, account, said, order)
        elif stored and (better := better_keys(stored, said, order)):
            # It has its badge holder, but may since have been given the number of a second one.
            twins = await find_twins(connection, self._vault, account, said, better)
        if stored and not (twins.people or twins.doubt):
            twins = replace(await find_by_login(connection, self._vault, account, said, order), marks=twins.marks)
        if twins.doubt:
            data = {"account": account.id, "message": twins.doubt.message, "deactivated": True}
            transaction.events.append(Event("scim.refused", person=account.person_id, actor=caller.name, data=data))
            log.warning("a deactivation may have missed its person", cause=twins.doubt.message)
        return twins

    async def _resuming(self, connection: AsyncConnection, account: Account) -> list[Edit]:
        ids = {*account.also_stopped} - {account.person_id, *account.were_held}
        stopped = (await people.load(connection, self._vault, ids)).values()
        return [
            Edit(each.id, {} if each.id in account.were_off else {"active": True}, provider=FREE)
            for each in stopped
            if each.claimed == HELD and not each.deleted
        ]

    async def _load(self, connection: AsyncConnection, account_id: str) -> tuple[Account, Stored]:
        for account in await accounts.find(connection, "id", [account_id]):
            return account, (await people.load(connection, self._vault, [account.person_id]))[account.person_id]
        raise Rejection.missing("user", account_id)

    async def _free_id(self, connection: AsyncConnection, details: Details, account_id: str) -> str:
        """Their employee number if it can be, so that a staff list finds them and makes no twin."""
        number = (details.employee_number or "").strip()
        taken = (await people.load(connection, self._vault, [number])).get(number) if is_id(number) else None
        return number if is_id(number) and (taken is None or taken.deleted) else f"scim-{account_id[-12:]}"


def _is_named(details: Details) -> bool:
    return any(name in details.fields for name in _NAMES)


def _changed_fields(before: Account, details: Details, stored: Stored | None) -> dict[str, Any]:
    """A field that the provider has never filled stays as others set it."""
    patch: dict[str, Any] = {name: None for name in before.details.fields if name not in _NAMES}
    if _is_named(details):
        patch |= dict.fromkeys(_NAMES)
    elif stored is None:
        patch["last_name"] = "".join(filter(str.isprintable, details.user_name))[:255].strip() or "Unnamed"
    return patch | dict(details.fields)


def _stopping(twin: Stored) -> Edit:
    return Edit(twin.id, {"active": False}, insists=True, provider=HELD)


async def _unlinking(connection: AsyncConnection, stored: Stored) -> Edit:
    provided = {group.id for group in await accounts.find_groups(connection, "id", stored.person.groups)}
    own = [group for group in stored.person.groups if group not in provided]
    return Edit(stored.id, {"groups": own} if provided else {}, provider=FREE)


async def _require_free_name(connection: AsyncConnection, details: Details, account_id: str | None) -> None:
    if any(
        each.id != account_id
        for each in await accounts.find(connection, "name_key", [accounts.folded(details.user_name)])
    ):
        raise _conflict("another user has this userName")


def _conflict(message: str) -> Rejection:
    return Rejection(409, "conflict", message)
