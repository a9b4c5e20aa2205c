"""A unit's directory calls, in batches that it can take."""

import time
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

from adapters.twon import entries
from adapters.twon.client import Client
from adapters.twon.entries import Entry
from adapters.twon.errors import ALREADY_EXISTS, DOES_NOT_EXIST, item_failures
from gateway.model.errors import Code, Failure, TargetError, TooLarge
from gateway.port import cut, in_halves, unreadable

Call = Literal["create", "update", "delete"]


@dataclass
class Unit:
    """What is known of a unit, whichever channel learnt it."""

    most_entries: int
    template: Entry | None = None
    series: str | None = None
    # Set when the change counter went backwards within a series, as after a restore.
    rewound_at: str = ""
    highest: int = 0
    # How far the owners of entries have been looked at, and the entries of Access Commander among them.
    owners_seen: int | None = None
    commanders: set[str] = field(default_factory=set)

    def rewind(self) -> None:
        self.highest, self.owners_seen = 0, None


class Changes(NamedTuple):
    entries: list[Entry]
    series: str
    timestamp: int
    # The cursor was of no use, so this is everything.
    whole: bool


class Directory:
    def __init__(self, client: Client, unit: Unit) -> None:
        self.client, self.unit = client, unit

    async def template(self) -> Entry:
        if self.unit.template is None:
            result = self._noted(await self.client.get("dir/template"))
            self.unit.template = _users(result, expected=1)[0]
        return self.unit.template

    async def look_at_owners(self) -> None:
        """Also the probe: it notices a reset or a restore, and costs one small request."""
        unit, highest = self.unit, self.unit.highest
        await self.template()
        commanders, reached = set(unit.commanders), 0
        async for found in self.changes(unit.series, unit.owners_seen, ["owner"]):
            commanders = set() if found.whole and not reached else commanders
            for entry in found.entries:
                is_commanders = entry.get("owner") == entries.COMMANDER and not entry.get("deleted")
                (commanders.add if is_commanders else commanders.discard)(entry["uuid"].upper())
            reached = found.timestamp
        if reached < min(highest, unit.highest):
            unit.rewound_at, unit.highest = str(time.time()), reached
        unit.commanders, unit.owners_seen, unit.highest = commanders, reached, max(unit.highest, reached)

    def refusal_to_add(self) -> Failure | None:
        message = "Access Commander manages this unit, and would overwrite the entry; take the unit out of its zone"
        return Failure(Code.FORBIDDEN, message) if self.unit.commanders else None

    async def changes(self, series: str | None, since: int | None, fields: Sequence[str]) -> AsyncIterator[Changes]:
        """Entries and tombstones newer than `since`; everything if that is None or no longer means anything."""
        whole, position = since is None, since or 0
        while True:
            body = {"fields": [*fields, "deleted"] if fields else [], "iterator": {"timestamp": position}}
            result = self._noted(await self.client.directory("query", {"series": series, **body} if position else body))
            # Some firmware includes the entry at the iterator itself.
            users = sorted(
                (u for u in _users(result) if u["timestamp"] > position or not position), key=lambda u: u["timestamp"]
            )
            highest = users[-1]["timestamp"] if users else int(result.get("timestamp", position))
            if whole and position and result["series"] == series and result.get("invalid", 0) > position:
                position = result["invalid"]  # Only tombstones that are gone lie between.
                continue
            if position and (result["series"] != series or highest < position or result.get("invalid", 0) > position):
                if whole:
                    raise TargetError(Code.UPSTREAM_ERROR, "the directory was replaced while it was being read")
                whole, position = True, 0
                continue
            series = result["series"]
            yield Changes(users, str(series), highest, whole)
            if not users or highest == position:
                return
            position = highest

    async def get(self, uuids: Iterable[str], fields: Sequence[str]) -> dict[str, Entry]:
        """The entries that exist, by upper-case uuid, as the unit sent them. No `fields` means all."""
        found: dict[str, Entry] = {}

        async def send(some: Sequence[str]) -> None:
            body = {"fields": [*fields, "deleted"] if fields else [], "users": [{"uuid": uuid} for uuid in some]}
            for uuid, item in zip(
                some, _users(self._noted(await self.client.directory("get", body)), len(some)), strict=True
            ):
                failures = item_failures(item)
                if failures and failures[0].vendor_code != DOES_NOT_EXIST:
                    raise TargetError(failures[0].code, failures[0].message, None, failures[0].vendor_code)
                if not failures and not item.get("deleted"):
                    found[uuid] = item

        def too_large(_: str, error: TargetError) -> None:
            raise error

        for some in cut(dict.fromkeys(uuid.upper() for uuid in uuids), self.unit.most_entries):
            await in_halves(some, send, too_large)
        return found

    def fitting(self, users: Sequence[Entry]) -> list[range]:
        """The positions of the users that go in each request."""
        sizes = [len(to_json(user)) + 1 for user in users]
        runs = cut(range(len(users)), self.unit.most_entries, self.client.config.max_body_bytes, sizes.__getitem__)
        return [range(run[0], run[-1] + 1) for run in runs]

    async def write(self, call: Call, users: Sequence[Entry], *, force: bool = False) -> list[str | list[Failure]]:
        """One request, unless that is too large. For each user: its uuid, or all that is wrong with it."""
        try:
            results = await self._write(call, {"users": users}, "?force=1" if force else "")
        except TooLarge as error:
            if len(users) == 1:
                return [[error.failure]]
            half = self.unit.most_entries = min(self.unit.most_entries, len(users) // 2)
            return [
                *await self.write(call, users[:half], force=force),
                *await self.write(call, users[half:], force=force),
            ]
        ignored = [i for i, result in enumerate(results) if force and is_failure(result, ALREADY_EXISTS)]
        if ignored:  # Old firmware reads `force` from the body, and only ahead of `users`.
            for i, result in zip(
                ignored, await self._write(call, {"force": True, "users": [users[i] for i in ignored]}), strict=True
            ):
                results[i] = result
        return results

    async def _write(self, call: Call, body: dict[str, Any], query: str = "") -> list[str | list[Failure]]:
        unit, highest = self.unit, self.unit.highest
        items = _users(self._noted(await self.client.directory(call, body, query)), len(body["users"]))
        results: list[str | list[Failure]] = []
        for item in items:
            if failures := item_failures(item):
                results.append(failures)
                continue
            if not (isinstance(item.get("timestamp"), int) and isinstance(item.get("uuid"), str)):
                raise unreadable("an item has neither errors nor a timestamp")
            results.append(item["uuid"].upper())
            if call == "create" and item["timestamp"] <= min(highest, unit.highest):
                unit.rewound_at, highest = str(time.time()), 0
                unit.rewind()
            unit.highest = max(unit.highest, item["timestamp"])
            if unit.owners_seen == item["timestamp"] - 1 and self.client.channel is self.client.channel.link.bulk:
                unit.owners_seen = item["timestamp"]  # Our own delivery: the next probe need not read it back.
        return results

    def _noted(self, result: dict[str, Any]) -> dict[str, Any]:
        if "series" not in result:
            raise unreadable("it has no series")
        series = result["series"] = str(result["series"])
        if self.unit.series not in (None, series):
            self.unit.rewind()
        self.unit.series = series
        return result


def is_failure(result: str | list[Failure], vendor_code: str) -> bool:
    return isinstance(result, list) and result[0].vendor_code == vendor_code


def _users(result: dict[str, Any], expected: int | None = None) -> list[Entry]:
    """Results come in request order, and a failed one may lack its uuid, so only the position tells whose it is."""
    users = result.get("users") or []
    if not all(isinstance(user, dict) for user in users) or expected not in (None, len(users)):
        raise unreadable("its entries do not match the request")
    return users
