"""A provider's users. Each is an account that is linked to one person."""

import secrets
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import structlog
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import Config
from gateway.model.accounts import Account, Claimed, Details
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.model.fields import is_id
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService
from gateway.services.provisioning.cards import cards_in, swapped
from gateway.services.provisioning.matching import has_badge, matches
from gateway.services.reports import Report
from gateway.store import accounts, people
from gateway.store.database import Transaction
from gateway.store.people import Stored
from gateway.store.store import Store

log = structlog.get_logger()

# From what the provider last said to what it says now. Raises `Rejection`.
Revise = Callable[[Details], Details]
_NAMES = ("first_name", "last_name")


def new_id() -> str:
    """Sorts by time, and is never used again, even by a restored store."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


class UserService:
    def __init__(self, store: Store, people: PeopleService, config: Callable[[], Config]) -> None:
        self._database, self._vault, self._people, self._config = store.database, store.vault, people, config

    async def create(self, caller: Caller, details: Details) -> Account:
        caller.require("scim")
        return await self._database.write(lambda transaction: self._create(transaction, caller, details))

    async def update(self, caller: Caller, account_id: str, revise: Revise, alone: Revise, *, stops: bool) -> Account:
        """If the change is refused, `alone` gives the part of it that takes access away, and that still goes.

        A request that `stops` the account then counts as done: a provider may never send it again.
        """
        caller.require("scim")
        try:
            account, doubt = await self._database.write(lambda t: self._update(t, caller, account_id, revise, stops))
        except Rejection as refusal:
            if refusal.status == 404:
                raise
            account, doubt = await self._database.write(
                lambda t: self._update(t, caller, account_id, alone, stops, refusal)  # noqa: F821
            )
            if not stops:
                raise
        if doubt:
            raise doubt
        return account

    async def delete(self, caller: Caller, account_id: str) -> None:
        caller.require("scim")

        async def job(transaction: Transaction) -> Rejection | None:
            account, stored = await self._load(transaction.connection, account_id)
            twins, doubt = await self._twins(transaction, caller, account, stored)
            edits = [Edit(stored.id, None, provider=Claimed(None, True)), *map(_stopping, twins)]
            await self._people.apply_all(transaction, caller, edits)
            return doubt

        if doubt := await self._database.write(job):
            raise doubt

    async def unlink(self, caller: Caller, person_id: str, wait: float) -> Report:
        """Nothing is switched on by this. The provider's groups go, since nobody could take them away later."""

        async def edits(connection: AsyncConnection) -> list[Edit]:
            stored = (await people.load(connection, self._vault, [person_id])).get(person_id)
            if stored is None or stored.deleted:
                raise Rejection.missing("person", person_id)
            return [await _unlinking(connection, stored)]

        return await self._people.write_together(caller, edits, wait)

    async def _create(self, transaction: Transaction, caller: Caller, details: Details) -> Account:
        connection, now = transaction.connection, time.time()
        await _require_free_name(connection, details, None)
        found = await matches(connection, self._vault, details, self._config().scim.match)
        if len(found) > 1:
            raise _conflict(f"it matches several people: {_ids(found)}; make their ids and e-mail addresses distinct")
        if found and found[0].claimed and found[0].claimed.account:
            raise _conflict(f"it matches {found[0].id}, who is linked to another account; unlink them first")
        stored, account_id = found[0] if found else None, new_id()
        person_id = stored.id if stored else await self._free_id(connection, details, account_id)
        blank = Account(account_id, person_id, Details(details.user_name), now, now, made_person=not stored)
        return await self._apply(transaction, caller, blank, details, stored, is_new=True)

    async def _update(
        self,
        transaction: Transaction,
        caller: Caller,
        account_id: str,
        revise: Revise,
        stops: bool,
        refusal: Rejection | None = None,
    ) -> tuple[Account, Rejection | None]:
        connection = transaction.connection
        account, stored = await self._load(connection, account_id)
        details = revise(account.details)
        if details.user_name != account.details.user_name:
            await _require_free_name(connection, details, account_id)
        if refusal:
            data = {"account": account_id, "message": refusal.message, "deactivated": stops}
            transaction.events.append(Event("scim.refused", person=stored.id, actor=caller.name, data=data))
            if details == account.details and not stops:
                return account, None
        elif holder := await self._true_holder(connection, details, stored):
            account, stored = await self._move(transaction, caller, account, stored, holder)
        twins, doubt = list[Stored](), None
        if stops:
            twins, doubt = await self._twins(transaction, caller, account, stored, details)
        account = await self._apply(
            transaction, caller, account, details, stored, twins=twins, insists=stops, only_takes=bool(refusal)
        )
        return account, doubt

    async def _apply(
        self,
        transaction: Transaction,
        caller: Caller,
        before: Account,
        details: Details,
        stored: Stored | None,
        *,
        twins: Sequence[Stored] = (),
        is_new: bool = False,
        insists: bool = False,
        only_takes: bool = False,
    ) -> Account:
        """Only a change from off to on switches anyone on: a steady "active" does not undo another's "no"."""
        off = before.off if details.active is None else not details.active
        patch = _changed_fields(before, details, stored)
        if off or before.off:
            patch["active"] = not off
        account = replace(before, details=details, off=off)
        rules = self._config().scim
        if rules.cards and details.cards != before.cards_text and not (is_new and off):
            named = cards_in(details.cards, rules, leniently=only_takes)
            named = [card for card in named if card.key in before.cards or not only_takes]
            patch["cards"] = swapped(stored.person.cards if stored else (), before.cards, named)
            account = replace(account, cards=tuple(card.key for card in named), cards_text=details.cards)
        if only_takes:  # The provider is to send its cards again, and until then they are not looked at.
            account = replace(
                account, details=replace(details, cards=before.details.cards), cards_text=before.cards_text
            )
        claim = Claimed(account.id, off, tuple(sorted({*details.fields, *(_NAMES if _is_named(details) else ())})))
        edits = [Edit(account.person_id, patch, patch_creates=True, insists=insists, provider=claim)]
        edits += map(_stopping, twins)
        if not off:
            edits += await self._resuming(transaction.connection, before.also_stopped)
        also = tuple({*before.also_stopped, *(twin.id for twin in twins)}) if off else ()
        try:
            await self._people.apply_all(transaction, caller, edits)
        except Rejection as rejection:  # To a provider, 409 means that the user exists.
            raise Rejection(400, "invalid_value", rejection.message) from None
        account = replace(account, also_stopped=also)
        if is_new or account != before or (stored and stored.claimed != claim):
            account = replace(account, updated_at=time.time())
            await accounts.save(transaction.connection, None if is_new else before, account)
        return account

    async def _true_holder(self, connection: AsyncConnection, details: Details, stored: Stored) -> Stored | None:
        """Someone with a badge whom the account now turns out to be, while its own person has none."""
        if has_badge(stored):
            return None
        found = await matches(connection, self._vault, details, self._config().scim.match, stored.id)
        is_free = len(found) == 1 and not found[0].claimed and has_badge(found[0])
        return found[0] if is_free and stored.id.casefold() != (details.employee_number or "").casefold() else None

    async def _move(
        self, transaction: Transaction, caller: Caller, account: Account, twin: Stored, holder: Stored
    ) -> tuple[Account, Stored]:
        """The twin goes, unless someone else has made it or given it groups."""
        connection = transaction.connection
        provided = [group.id for group in await accounts.find_groups(connection, "id", twin.person.groups)]
        moved = replace(account, person_id=holder.id, made_person=False, cards_text=None, cards=())
        await accounts.drop(connection, [account.id])
        is_bare = account.made_person and len(provided) == len(twin.person.groups)
        leaving = Edit(twin.id, None, provider=Claimed(None, False)) if is_bare else await _unlinking(connection, twin)
        patch: dict[str, Any] = {"groups": [*holder.person.groups, *provided]}
        joining = Edit(holder.id, patch, provider=Claimed(account.id, False))
        receipts = await self._people.apply_all(transaction, caller, [leaving, joining])
        # As for a new link: all its fields are yet to be given, and it has switched nobody off here.
        moved = replace(moved, details=Details(account.details.user_name))
        await accounts.save(connection, None, moved)
        return moved, receipts[-1].stored

    async def _twins(
        self, transaction: Transaction, caller: Caller, account: Account, stored: Stored, *newer: Details
    ) -> tuple[list[Stored], Rejection | None]:
        """Whom else a deactivation must stop. Several may be a shared mailbox, so then nobody is guessed at."""
        if has_badge(stored) and not account.made_person:
            return [], None
        found: list[Stored] = []
        for details in (*newer, account.details):  # A provider may rename a user as it deactivates them.
            alike = await matches(transaction.connection, self._vault, details, self._config().scim.match, stored.id)
            found = found or [each for each in alike if has_badge(each) and not (each.claimed and each.claimed.account)]
        if len(found) < 2:
            return found, None
        if not (active := [each for each in found if each.person.active and not each.blocked]):
            return [], None
        message = f"{stored.id} is deactivated, but {_ids(active)} match this account too, and still have access"
        data = {"account": account.id, "message": message, "deactivated": True}
        transaction.events.append(Event("scim.refused", person=stored.id, actor=caller.name, data=data))
        log.warning("a deactivation may have missed its person", cause=message)
        return [], _conflict(message)

    async def _resuming(self, connection: AsyncConnection, ids: Collection[str]) -> list[Edit]:
        stopped = [each for each in (await people.load(connection, self._vault, ids)).values() if not each.deleted]
        held = [each for each in stopped if each.claimed == Claimed(None, True)]
        return [Edit(each.id, {"active": True}, provider=Claimed(None, False)) for each in held]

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
    return Edit(twin.id, {"active": False}, insists=True, provider=Claimed(None, True))


async def _unlinking(connection: AsyncConnection, stored: Stored) -> Edit:
    provided = {group.id for group in await accounts.find_groups(connection, "id", stored.person.groups)}
    own = [group for group in stored.person.groups if group not in provided]
    return Edit(stored.id, {"groups": own} if provided else {}, provider=Claimed(None, False))


async def _require_free_name(connection: AsyncConnection, details: Details, account_id: str | None) -> None:
    if any(
        each.id != account_id
        for each in await accounts.find(connection, "name_key", [accounts.folded(details.user_name)])
    ):
        raise _conflict("another user has this userName")


def _conflict(message: str) -> Rejection:
    return Rejection(409, "conflict", message)


def _ids(found: Sequence[Stored]) -> str:
    return ", ".join(each.id for each in found[:10])
