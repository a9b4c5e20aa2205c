"""Who has a card or plate on tribefire. Collections cannot be searched, so entities are read."""

import re
import time
import zlib
from array import array
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field, replace

from adapters.tribefire import gm
from adapters.tribefire.bodies import as_held, flatmap
from adapters.tribefire.client import Client
from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.profiles import Profiles
from adapters.tribefire.reading import Reader
from gateway.model.credentials import Credential, Kind
from gateway.model.errors import Code, TargetError
from gateway.port import Question, Record, unreadable

_FIRST_PAGE = 20
# With more entities than this that lack our mark, a read of them is reused for so many times as long as it took.
WORTH_AN_INDEX, _REUSE = 1000, 20
_SEPARATORS = re.compile(r"[\W_]+")


@dataclass
class _Index:
    """The entities without our mark, as they were last read: side by side, a credential's key and who had it."""

    keys: "array[int]" = field(default_factory=lambda: array("I"))
    ids: list[str] = field(default_factory=list)
    entities: int = 0
    stale_at: float = 0.0


class TribefireSearch:
    cheap = exclusive = False

    def __init__(self, client: Client, config: PeopleConfig, site: str) -> None:
        self._client, self._type, self._profiles = client, config.type, Profiles(config, site)
        self._reader = Reader(client, config.type, self._profiles)
        mapped: dict[Kind, str | None] = {"card": config.fields.cards, "plate": config.fields.plates}
        self._properties = {kind: name for kind, name in mapped.items() if name}
        self._index = _Index()

    async def find(self, question: Question) -> list[Record]:
        keys = {_key(credential) for credential in question.credentials if credential.kind in self._properties}
        if not keys:
            return []
        ids, index = set(question.suspects), self._index
        if question.thorough or time.monotonic() >= index.stale_at:
            found = await self._read(self._reader.walk("id") if question.thorough else self._unmarked(), keys, ids)
        else:
            found = []
            ids |= {holder for key, holder in zip(index.keys, index.ids, strict=True) if key in keys}
        ids -= {record.remote_id for record in (*found, *question.known)}
        return found + [self._record(entity) for entity in (await self._reader.fetch(ids)).values()]

    async def take_away(self, record: Record, credentials: Sequence[Credential]) -> None:
        if record.manager:
            raise TargetError(Code.FORBIDDEN, f"the entity belongs to {record.manager}; take it away there")
        entity: gm.Entity = record.native
        for kind, name in self._properties.items():
            held = entity.properties[name]
            doomed = [
                (position, as_held(member))
                for position, member in enumerate(gm.members(held))
                if any(reading in credentials for reading in _readings(kind, str(gm.plain(member))))
            ]
            if doomed:  # The server removes by value, so what others have changed meanwhile stays.
                body = flatmap(list(doomed)) if isinstance(held, list) else [member for _, member in doomed]
                path = self._client.property(entity.type or self._type, entity.id, name)
                await self._client.call("POST", path, {"remove": "true"}, body, may_grant=False)

    async def _unmarked(self) -> AsyncIterator[gm.Entity]:
        """In the order of globalIds ours stand together, and all others before or after them."""
        for direction in ("ascending", "descending"):
            async for entity in self._reader.walk("globalId", "id", direction=direction, size=_FIRST_PAGE):
                if self._profiles.tag_of(entity):
                    break
                yield entity
            else:
                return  # None is ours, so that was all.

    async def _read(self, entities: AsyncIterator[gm.Entity], keys: set[int], suspects: set[str]) -> list[Record]:
        found, index, started = [], _Index(), time.monotonic()
        async for listed in entities:
            if (entity := await self._reader.loaded(listed)) is None:
                continue
            held = {_key(credential) for credential in self._credentials(entity)}
            if held & keys or self._profiles.key(entity) in suspects:
                found.append(self._record(entity))
            if not self._profiles.tag_of(entity):
                index.entities += 1
                index.keys.extend(held)
                index.ids += [self._profiles.key(entity)] * len(held)
        index.stale_at = time.monotonic() + (time.monotonic() - started) * _REUSE
        self._index = index if index.entities > WORTH_AN_INDEX else _Index()
        return found

    def _credentials(self, entity: gm.Entity) -> list[Credential]:
        found = []
        for kind, name in self._properties.items():
            held = entity.properties.get(name, "missing")
            members = [gm.plain(member, depth=0) for member in gm.members(held)]
            is_collection = isinstance(held, list | gm.Set | None)
            if entity.id is None or not is_collection or not all(isinstance(each, str | int) for each in members):
                raise unreadable(f"an entity came without its id, or without a collection of texts in {name}")
            found += [reading for member in members for reading in _readings(kind, str(member))]
        return found

    def _record(self, entity: gm.Entity) -> Record:
        """With its cards and plates in the gateway's spelling."""
        held, record = self._credentials(entity), self._profiles.record(entity)
        cards, plates = (frozenset(each.value for each in held if each.kind == kind) for kind in ("card", "plate"))
        record.profile = replace(record.profile, cards=cards, plates=plates)
        return record


def _readings(kind: Kind, text: str) -> list[Credential]:
    """What a text may stand for that someone typed. `42-31007` may be a uid, or a facility and a number."""
    if kind == "plate":
        return [Credential(kind, _SEPARATORS.sub("", text).upper() or text)]
    if card := Credential(kind, text).card:
        return [Credential(kind, card.text)]
    bare = text.strip().lower().removeprefix("0x")
    cards = [Credential(kind, _SEPARATORS.sub(separator, bare)).card for separator in ("", ":")]
    return [Credential(kind, spelled) for spelled in {card.text for card in cards if card} or {text}]


def _key(credential: Credential) -> int:
    card = credential.card
    return zlib.crc32(f"{credential.kind}:{card.key if card else credential.value}".encode(errors="replace"))
