"""A unit's directory calls, in batches that it can take."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from adapters.twon import entries, landmarks
from adapters.twon.anchor import Anchor
from adapters.twon.client import Client
from adapters.twon.entries import Entry
from adapters.twon.errors import ALREADY_EXISTS, DOES_NOT_EXIST, item_failures
from adapters.twon.holdings import CREDENTIAL_PATHS, UNREAD, Holdings, keys_in
from adapters.twon.landmarks import Landmarks
from adapters.twon.outgoing import Outgoing
from gateway.model.errors import Code, Failure, TargetError, TooLarge, Unanswered
from gateway.port import cut, in_halves, unreadable

Call = Literal["create", "update", "delete"]
_Results = list[str | list[Failure]]
_INDEXED_AT_ONCE = 200


@dataclass
class Unit:
    """What is known of a unit, whichever channel learnt it."""

    most_entries: int
    template: Entry | None = None
    series: str | None = None
    # Set when the change counter went backwards within a series, as after a restore.
    rewound_at: str = ""
    highest: int = 0
    anchor: Anchor = field(default_factory=Anchor)
    # These three are kept up from the unit's changes, as far as `holdings.position`.
    holdings: Holdings = field(default_factory=Holdings)
    commanders: set[str] = field(default_factory=set)
    landmarks: Landmarks = field(default_factory=Landmarks)
    # Whether it lets an entry be kept off its display. None: not tried yet.
    hides: bool | None = None
    catching_up: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def era(self) -> str:
        """Changes when the unit is reset or restored."""
        return f"{self.series}{self.rewound_at}"

    def rewind(self) -> None:
        self.highest, self.holdings, self.anchor.latest = 0, Holdings(), None


class Changes(NamedTuple):
    entries: list[Entry]
    series: str
    timestamp: int
    # The cursor was of no use, so this is everything.
    whole: bool
    # The unit made us pass over some timestamps, and entries may lie there.
    gapped: bool = False


class Unshared(list[str | list[Failure]]):
    """The results of a create after which no two entries on the unit have one of its credentials in common."""


class Directory:
    def __init__(self, client: Client, unit: Unit) -> None:
        self.client, self.unit = client, unit

    async def template(self) -> Entry:
        if self.unit.template is None:
            result = self._noted(await self.client.get("dir/template"))
            self.unit.template = _users(result, expected=1)[0]
        return self.unit.template

    async def catch_up(self) -> None:
        """Also the probe: it notices a reset or a restore, and costs one small request."""
        await self.holdings_since(time.monotonic())

    async def holdings_since(self, moment: float) -> Holdings:
        """With all that happened on the unit before this moment."""
        unit = self.unit
        if unit.holdings.exact_at > moment:
            return unit.holdings
        async with unit.catching_up:
            for _ in range(3):
                if unit.holdings.exact_at > moment:
                    return unit.holdings
                if await self._follow_changes() is unit.holdings:
                    return unit.holdings
        raise TargetError(Code.UPSTREAM_ERROR, "the directory was replaced while it was being read")

    async def _follow_changes(self) -> Holdings:
        """What it returns is no longer the unit's if another request has noticed a reset or restore meanwhile."""
        unit, highest, started = self.unit, self.unit.highest, time.monotonic()
        template = await self.template()
        paths = (*CREDENTIAL_PATHS, *landmarks.FIELDS)
        fields, marks = ["owner", *(path for path in paths if entries.at(template, path) is not None)], unit.landmarks
        holdings, commanders, reached, afresh = unit.holdings, set(unit.commanders), 0, False
        search, since, series = unit.anchor.search(), None if holdings.overgrown else holdings.position, unit.series
        since = min(since, search.sought.timestamp - 1) if since and search.sought else since
        async for found in self.changes(series, since, fields):
            if found.whole and not afresh:
                holdings = unit.holdings = Holdings()
                commanders, marks, afresh = set(), Landmarks(), True
            for some in cut(found.entries, _INDEXED_AT_ONCE):
                for entry in some:
                    uuid, live = entry["uuid"].upper(), not entry.get("deleted")
                    (commanders.add if live and entry.get("owner") == entries.COMMANDER else commanders.discard)(uuid)
                    marks.saw(uuid, entry)
                    search.saw(uuid, entry)
                    if live:
                        shown = entries.shows(entry, template, CREDENTIAL_PATHS)
                        holdings.add(uuid, keys_in(entry.get("access") or {}) if shown else [UNREAD])
                await asyncio.sleep(0)  # A whole directory must not hold up an unlock.
            reached, holdings.gapped = found.timestamp, holdings.gapped or found.gapped
        if holdings is unit.holdings:
            is_unmoored = search.has_failed and unit.series == series and not holdings.gapped
            if reached < min(highest, unit.highest) or is_unmoored:
                unit.rewound_at, unit.anchor.latest = str(time.time()), None
                if not afresh:
                    unit.rewind()
                    return holdings
                unit.highest = reached
            unit.commanders, unit.landmarks, unit.highest = commanders, marks, max(unit.highest, reached)
            holdings.reached(reached, started)
            unit.anchor.settle(search, reached)
        return holdings

    def refusal_to_add(self) -> Failure | None:
        message = "Access Commander manages this unit, and would overwrite the entry; take the unit out of its zone"
        return Failure(Code.FORBIDDEN, message) if self.unit.commanders else None

    async def changes(self, series: str | None, since: int | None, fields: Sequence[str]) -> AsyncIterator[Changes]:
        """Entries and tombstones newer than `since`; everything if that is None or no longer means anything."""
        whole, position, jumped = since is None, since or 0, False
        while True:
            body = {"fields": [*fields, "deleted"] if fields else [], "iterator": {"timestamp": position}}
            result = self._noted(await self.client.directory("query", {"series": series, **body} if position else body))
            if not all(_is_placed(user) for user in _users(result)):
                raise unreadable("an entry lacks its uuid or timestamp")
            # Some firmware includes the entry at the iterator itself.
            users = sorted(
                (u for u in _users(result) if u["timestamp"] > position or not position), key=lambda u: u["timestamp"]
            )
            highest = users[-1]["timestamp"] if users else int(result.get("timestamp", position))
            if whole and position and result["series"] == series and result.get("invalid", 0) > position:
                # Only tombstones that are gone lie between, unless the unit answers in pages: then more entries follow.
                position, jumped = result["invalid"], True
                continue
            if position and (result["series"] != series or highest < position or result.get("invalid", 0) > position):
                if whole:
                    raise TargetError(Code.UPSTREAM_ERROR, "the directory was replaced while it was being read")
                whole, position = True, 0
                continue
            if not users and _withholds_entries(result, position):
                raise unreadable("it lacks the entries that have changed")
            series = result["series"]
            yield Changes(users, str(series), highest, whole, jumped and not all(u.get("deleted") for u in users))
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
                if not failures and str(item.get("uuid")).upper() != uuid:
                    raise unreadable("its entries do not match the request")
                if not failures and not item.get("deleted"):
                    found[uuid] = item

        def too_large(_: str, error: TargetError) -> None:
            raise error

        for some in cut(dict.fromkeys(uuid.upper() for uuid in uuids), self.unit.most_entries):
            await in_halves(some, send, too_large)
        return found

    def fitting(self, users: Sequence[Outgoing]) -> list[slice]:
        """Which of the users go in each request."""
        sizes = [len(user.encoded) + 1 for user in users]
        most, room = self.unit.most_entries, self.client.config.max_body_bytes
        if len(users) <= most and sum(sizes) <= room:
            return [slice(len(users))] if users else []
        return [slice(run[0], run[-1] + 1) for run in cut(range(len(users)), most, room, sizes.__getitem__)]

    async def write(
        self, call: Call, users: Sequence[Outgoing], *, force: bool = False, read_at: Mapping[str, object] | None = None
    ) -> _Results:
        """One request, unless that is too large. For each user: its uuid, or all that is wrong with it.

        `read_at` has the timestamps with which the entries were just read.
        """
        try:
            results = await self._heard(self._write(call, users, "?force=1" if force else "", read_at))
        except TooLarge as error:
            if len(users) == 1:
                return [[error.failure]]
            half = self.unit.most_entries = min(self.unit.most_entries, len(users) // 2)
            return [
                *await self.write(call, users[:half], force=force, read_at=read_at),
                *await self.write(call, users[half:], force=force, read_at=read_at),
            ]
        ignored = [i for i, result in enumerate(results) if is_failure(result, ALREADY_EXISTS)] if force else []
        if ignored:  # Old firmware reads `force` from the body, and only ahead of `users`.
            again = await self._heard(self._write(call, [users[i] for i in ignored], preamble=b'"force":true,'))
            for i, result in zip(ignored, again, strict=True):
                results[i] = result
        return results

    async def _heard(self, writing: Awaitable[_Results]) -> _Results:
        try:
            return await writing
        except Unanswered:
            self.unit.anchor.doubt(may_yet_land=True)
            raise

    async def _write(
        self,
        call: Call,
        users: Sequence[Outgoing],
        query: str = "",
        read_at: Mapping[str, object] | None = None,
        preamble: bytes = b"",
    ) -> _Results:
        unit, highest, sent_at = self.unit, self.unit.highest, time.monotonic()
        delivers = self.client.channel is self.client.channel.link.bulk
        body = b'{%b"users":[%b]}' % (preamble, b",".join([user.encoded for user in users]))
        items = _users(self._noted(await self.client.directory(call, body, query)), len(users))
        position = unit.holdings.position
        if delivers and call == "create" and position is not None and position >= min(highest, unit.highest):
            uuids: list[Any] = [user.get("uuid") for user in users]
            if items == [{"uuid": uuid, "timestamp": position + n} for n, uuid in enumerate(uuids, 1)]:
                return Unshared(uuids) if self._take_note_of_new(users, position + len(users), sent_at) else uuids
        results: _Results = []
        for user, item in zip(users, items, strict=True):
            if "errors" in item and (failures := item_failures(item)):
                results.append(failures)
                continue
            if not _is_placed(item):
                raise unreadable("an item has neither errors nor a timestamp")
            uuid, timestamp = item["uuid"].upper(), item["timestamp"]
            results.append(uuid)
            # An update that changes nothing may keep its old timestamp, and an operation may well be one.
            may_be_old = call == "update" and (not delivers or (read_at or {}).get(uuid) == timestamp)
            if timestamp <= highest and timestamp <= unit.highest and not may_be_old:
                unit.rewound_at, highest = str(time.time()), 0
                unit.rewind()
            if timestamp > unit.highest:
                unit.highest = timestamp
                unit.anchor.move_to(timestamp, uuid)
            if delivers and unit.holdings.position == timestamp - 1 and not may_be_old:
                # Nobody else has written since we last looked, so there is nothing to read.
                self._take_note(call, uuid, user)
                unit.holdings.reached(timestamp, sent_at)
        return results

    def _take_note_of_new(self, users: Sequence[Outgoing], position: int, sent_at: float) -> bool:
        """All were made as sent, one after the other, and nobody else has written since we last looked.

        Returns whether they are `Unshared`.
        """
        unit = self.unit
        unshared = unit.holdings.add_new([row for user in users for row in user.rows])
        unit.holdings.reached(position, sent_at)
        unit.highest = max(unit.highest, position)
        unit.anchor.move_to(position, users[-1]["uuid"])
        for user in users:
            if landmarks.DIAL_CODE in user:
                unit.landmarks.wrote(user["uuid"], user[landmarks.DIAL_CODE])
        return unshared

    def _take_note(self, call: Call, uuid: str, user: Outgoing) -> None:
        if call == "delete":
            self.unit.holdings.forget(uuid)
        self.unit.holdings.add(uuid, keys_in(user.get("access", {})))
        self.unit.landmarks.wrote(uuid, "" if call == "delete" else user.get(landmarks.DIAL_CODE))

    def _noted(self, result: dict[str, Any]) -> dict[str, Any]:
        if "series" not in result:
            raise unreadable("it has no series")
        series = result["series"] = str(result["series"])
        if self.unit.series not in (None, series):
            self.unit.rewind()
            self.client.channel.link.doubt_identity()
        self.unit.series = series
        return result


def is_failure(result: str | list[Failure], vendor_code: str) -> bool:
    return isinstance(result, list) and result[0].vendor_code == vendor_code


def _is_placed(entry: Entry) -> bool:
    return isinstance(entry.get("timestamp"), int) and entries.is_uuid(str(entry.get("uuid")))


def _withholds_entries(result: dict[str, Any], position: int) -> bool:
    """A reply may lack its list of entries only if its counter shows that nothing has changed."""
    return not isinstance(result.get("users"), list) and int(result.get("timestamp", position + 1)) > position


def _users(result: dict[str, Any], expected: int | None = None) -> list[Entry]:
    """Results come in request order, and a failed one may lack its uuid, so only the position tells whose it is."""
    users = result.get("users") or []
    if not all(isinstance(user, dict) for user in users) or expected not in (None, len(users)):
        raise unreadable("its entries do not match the request")
    return users
