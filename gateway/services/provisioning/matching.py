"""Which person an account is."""

from collections.abc import Iterator, Sequence

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import MatchKey
from gateway.model.accounts import Details
from gateway.store import people, search
from gateway.store.people import Stored
from gateway.store.vault import Vault

_USUAL: Sequence[Sequence[MatchKey]] = (("employeeNumber",), ("userName", "email"))


async def matches(
    connection: AsyncConnection, vault: Vault, details: Details, order: Sequence[MatchKey] | None, besides: str = ""
) -> list[Stored]:
    """Those whom the first step that finds anyone finds."""
    values: dict[MatchKey, str | None] = {
        "employeeNumber": details.employee_number,
        "externalId": details.external_id,
        "userName": details.user_name,
        "email": details.work_email,
    }
    steps = _USUAL if order is None else [(key,) for key in order]
    wanted = {key: value.strip().casefold() for step in steps for key in step if (value := values[key])}
    near = await search.with_term(connection, wanted.values()) - {besides}
    everyone = [each for each in (await people.load(connection, vault, near)).values() if not each.deleted]
    for step in steps:
        found = [each for each in everyone if any(wanted.get(key, "") in _names(each, key) for key in step)]
        if found:
            return sorted(found, key=lambda each: each.id)
    return []


def has_badge(stored: Stored) -> bool:
    return bool(stored.person.cards or stored.person.pin or stored.person.plates)


def _names(stored: Stored, key: MatchKey) -> Iterator[str]:
    yield stored.id.casefold()
    if stored.person.email and key in ("userName", "email"):
        yield stored.person.email.casefold()
