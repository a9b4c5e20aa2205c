"""Reading what a provider has sent."""

from collections.abc import Collection, Sequence

from gateway.model.accounts import Account
from gateway.services.caller import Caller
from gateway.store import accounts, people, tables
from gateway.store.accounts import ProvidedGroup
from gateway.store.store import Store


class Directory:
    def __init__(self, store: Store, caller: Caller) -> None:
        caller.require("scim")
        self._reading, self._vault = store.database.reading, store.vault

    async def users_by(self, key: str, value: str) -> list[Account]:
        """`key` is `id`, `userName`, `externalId` or `emails`."""
        by, term = {
            "id": ("id", value),
            "userName": ("name_key", accounts.folded(value)),
            "externalId": ("term", accounts.EXTERNAL_ID + value),
            "emails": ("term", accounts.EMAIL + accounts.folded(value)),
        }[key]
        async with self._reading() as connection:
            return sorted(await accounts.find(connection, by, [term]), key=lambda account: account.id)

    async def users(self, offset: int, limit: int) -> tuple[list[Account], int]:
        async with self._reading() as connection:
            return await accounts.page(connection, offset, limit), await accounts.count(connection)

    async def groups_of(self, users: Sequence[Account]) -> dict[str, list[ProvidedGroup]]:
        async with self._reading() as connection:
            stored = await people.load(connection, self._vault, [account.person_id for account in users])
            ids = {person_id: each.person.groups for person_id, each in stored.items()}
            found = await accounts.find_groups(connection, "id", {group for some in ids.values() for group in some})
        known = {group.id: group for group in found}
        return {user.id: [known[group] for group in ids.get(user.person_id, ()) if group in known] for user in users}

    async def groups_by(self, key: str, value: str) -> list[ProvidedGroup]:
        """`key` is `id`, `displayName` or `externalId`."""
        by = {"id": "id", "displayName": "name_key", "externalId": "external_id"}[key]
        async with self._reading() as connection:
            return sorted(
                await accounts.find_groups(connection, by, [accounts.folded(value) if by == "name_key" else value])
            )

    async def groups(self, offset: int, limit: int) -> tuple[list[ProvidedGroup], int]:
        async with self._reading() as connection:
            page = await accounts.page_of_groups(connection, offset, limit)
            return page, await accounts.count(connection, tables.provided_groups)

    async def members(self, group_id: str, among: Collection[str] | None = None) -> list[str]:
        async with self._reading() as connection:
            return list(await accounts.members(connection, group_id, among))
