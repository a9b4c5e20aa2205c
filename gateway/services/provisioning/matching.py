"""Which person an account is."""

import re
import time
from collections.abc import Iterator, Sequence

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import MatchKey
from gateway.model.accounts import HELD, Account, Details
from gateway.model.fields import id_likeness
from gateway.store import leavers, people, search
from gateway.store.people import Stored
from gateway.store.vault import Vault

_USUAL: Sequence[Sequence[MatchKey]] = (("employeeNumber",), ("userName", "email"))
_BY_ADDRESS: Sequence[MatchKey] = ("userName", "email")
_DIGITS, _WIDEST_NUMBER = re.compile("[0-9]+"), 16


async def matches(
    connection: AsyncConnection, vault: Vault, details: Details, order: Sequence[MatchKey] | None, besides: str = ""
) -> list[Stored]:
    """Those whom the first step that finds anyone finds."""
    steps, wanted = _steps(order), _wanted(details, order)
    padded = _with_any_zeros(wanted.get("employeeNumber", ""))
    near = await search.with_term(connection, {*wanted.values(), *padded}) - {besides}
    everyone = [
        each
        for each in (await people.load(connection, vault, near)).values()
        if not (each.deleted or await _left_under_another_number(connection, vault, each, details))
    ]
    for step in steps:
        found = [each for each in everyone if any(wanted.get(key, "") in _names(each, key) for key in step)]
        if found:
            return sorted(found, key=lambda each: each.id)
    # Someone who has an account of their own is another person, however alike the numbers.
    found = [each for each in everyone if each.id.casefold() in padded and not has_account(each)]
    return sorted((each for each in found if not is_plainly_another(each, details)), key=lambda each: each.id)


async def with_login(connection: AsyncConnection, vault: Vault, details: Details) -> list[Stored]:
    """Everyone whose id or address it is, leavers included."""
    login = details.user_name.strip().casefold()
    near = (await people.load(connection, vault, await search.with_term(connection, {login}))).values()
    return [each for each in near if not each.deleted and login in _names(each, "userName")]


def marks_of(vault: Vault, details: Details, order: Sequence[MatchKey] | None) -> set[str]:
    """Those of anyone whom `matches` would find."""
    wanted = _wanted(details, order)
    return leavers.marks(vault, wanted.values(), [wanted.get(key) for key in _BY_ADDRESS])


def address_marks(vault: Vault, details: Details, order: Sequence[MatchKey] | None) -> set[str]:
    wanted = _wanted(details, order)
    return leavers.marks(vault, emails=[wanted.get(key) for key in _BY_ADDRESS])


def parting_marks(vault: Vault, account: Account, earlier: Details, order: Sequence[MatchKey] | None) -> set[str]:
    """Enough to know a leaver again, whoever deletes them later, and to tell them from a successor."""
    number = account.details.employee_number
    versions = () if account.person_id.casefold() == (number or "").casefold() else (account.details, earlier)
    return leavers.marks_under(vault, account).union(*(marks_of(vault, each, order) for each in versions))


def better_keys(stored: Stored, details: Details, order: Sequence[MatchKey] | None) -> list[MatchKey]:
    """The keys that rank above the one by which this person matches, and that one too if they have no badge.

    Not addresses, which may be a colleague's.
    """
    keys, wanted = list[MatchKey](), _wanted(details, order)
    for step in _steps(order):
        is_theirs = any(wanted.get(key, "") in _names(stored, key) for key in step)
        if not (is_theirs and has_badge(stored)):
            keys += [key for key in step if key in wanted and key not in _BY_ADDRESS]
        if is_theirs:
            break
    return keys


def may_be_another(account: Account, details: Details, stored: Stored) -> bool:
    """Whether the account's badge may be with someone other than the person to whom it is linked."""
    numbered = is_numbered(stored, details)
    return not (numbered and has_badge(stored)) if account.made_person else not (numbered or has_badge(stored))


def is_numbered(stored: Stored, details: Details) -> bool:
    return stored.id.casefold() == (details.employee_number or "").casefold()


def has_badge(stored: Stored) -> bool:
    return bool(stored.person.cards or stored.person.pin or stored.person.plates)


def has_account(stored: Stored) -> bool:
    return bool(stored.claimed and stored.claimed.account)


def is_plainly_another(stored: Stored, details: Details) -> bool:
    """Names change and addresses go stale, so it takes both to outweigh an id that looks like the account's."""
    person = stored.person
    addresses = {each.casefold() for each in (details.user_name, *details.emails) if "@" in each}
    ours = _words(person.first_name, person.last_name)
    theirs = _words(details.fields.get("first_name"), details.fields.get("last_name"))
    has_another_address = bool(person.email and addresses and person.email.casefold() not in addresses)
    return has_another_address and bool(ours and theirs) and ours.isdisjoint(theirs)


def _words(*names: str | None) -> set[str]:
    return {part for word in people.words(" ".join(filter(None, names))) for part in re.findall(r"\w+", word)}


async def _left_under_another_number(
    connection: AsyncConnection, vault: Vault, stored: Stored, details: Details
) -> bool:
    """Addresses are handed on. A joiner who gets a leaver's must not bring the leaver's card back to life."""
    number = (details.employee_number or "").strip()
    if not number or id_likeness(stored.id) == id_likeness(number) or not stored.is_out(time.time()):
        return False
    some, this = leavers.number_marks(vault, stored.id, number)
    if stored.claimed == HELD and some in (known := await leavers.among(connection, [some, this])):
        return this not in known
    # No account has said what their number was. An id of the same form as this number is taken for it.
    return not has_account(stored) and _DIGITS.sub("0", stored.id.casefold()) == _DIGITS.sub("0", number.casefold())


def _with_any_zeros(number: str) -> set[str]:
    found = re.fullmatch("([a-z]*)([0-9]+)", id_likeness(number))
    return {found[1] + found[2].zfill(width) for width in range(1, _WIDEST_NUMBER + 1)} if found else set()


def _steps(order: Sequence[MatchKey] | None) -> Sequence[Sequence[MatchKey]]:
    return _USUAL if order is None else [(key,) for key in order]


def _wanted(details: Details, order: Sequence[MatchKey] | None) -> dict[MatchKey, str]:
    values: dict[MatchKey, str | None] = {
        "employeeNumber": details.employee_number,
        "externalId": details.external_id,
        "userName": details.user_name,
        "email": details.work_email,
    }
    return {key: value.strip().casefold() for step in _steps(order) for key in step if (value := values[key])}


def _names(stored: Stored, key: MatchKey) -> Iterator[str]:
    yield stored.id.casefold()
    if stored.person.email and key in _BY_ADDRESS:
        yield stored.person.email.casefold()
