"""Whom else a deactivation must stop, since the badge may be with a person to whom the account is not linked."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import MatchKey
from gateway.model.accounts import HELD, Account, Details
from gateway.model.errors import Rejection
from gateway.services.provisioning.matching import (
    has_account,
    has_badge,
    is_plainly_another,
    marks_of,
    matches,
    with_login,
)
from gateway.store.people import Stored
from gateway.store.vault import Vault


@dataclass(frozen=True)
class Twins:
    people: Sequence[Stored] = ()
    # By which one who turns up later is known.
    marks: Collection[str] = ()
    doubt: Rejection | None = None

    def noted_in(self, account: Account) -> Account:
        new = [each for each in self.people if each.id not in account.also_stopped]
        # Once it is off, its own marks may be what holds them.
        held = [each.id for each in new if each.claimed == HELD and not account.off]
        return replace(
            account,
            also_stopped=(*account.also_stopped, *(each.id for each in new)),
            were_off=(*account.were_off, *(each.id for each in new if not each.person.active)),
            were_held=(*account.were_held, *held),
        )


NO_TWINS = Twins()


async def find_twins(
    connection: AsyncConnection, vault: Vault, account: Account, said: Details, order: Sequence[MatchKey] | None
) -> Twins:
    """Several matches may be a shared mailbox, so then nobody is guessed at."""
    versions = (said, account.details)
    found = await alike(connection, vault, versions, order, account.person_id)
    found = [each for each in found if not has_account(each)]
    found = [each for each in found if has_badge(each)] or found[: len(found) == 1]
    if len(found) < 2:
        return Twins(found, {mark for details in versions for mark in marks_of(vault, details, order)})
    if not (active := [each for each in found if each.person.active and not each.blocked]):
        return NO_TWINS
    message = f"{account.person_id} is deactivated, but {ids_of(active)} match this account too, and still have access"
    return Twins(doubt=Rejection(409, "conflict", message))


async def find_by_login(
    connection: AsyncConnection, vault: Vault, account: Account, said: Details, order: Sequence[MatchKey] | None
) -> Twins:
    """A second record of the account's own person. Unlike a mailbox, a login is one person's."""
    if account.off or (order is not None and "userName" not in order):
        return NO_TWINS
    twins = await find_twins(connection, vault, account, said, ["userName"])
    # One that is out for now is held too, or the next staff list could let it in.
    records = await with_login(connection, vault, account.details)
    idle = [each for each in records if each.is_out(time.time()) and not each.claimed]
    found = {each.id: each for each in (*(twin for twin in twins.people if twin.person.active), *idle)}
    found.pop(account.person_id, None)
    theirs = [each for each in found.values() if has_badge(each) and not is_plainly_another(each, said)]
    return Twins(theirs, doubt=twins.doubt)


async def alike(
    connection: AsyncConnection,
    vault: Vault,
    versions: Sequence[Details],
    order: Sequence[MatchKey] | None,
    besides: str,
) -> list[Stored]:
    """By the first version that finds anyone: a provider may rename a user, also as it deactivates them."""
    for details in versions:
        if found := await matches(connection, vault, details, order, besides):
            return found
    return []


def ids_of(found: Sequence[Stored]) -> str:
    return ", ".join(each.id for each in found[:10])
