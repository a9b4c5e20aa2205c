"""Where entries and tombstones are kept."""

import marshal
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from simulators.twon.directory.schema import CARD_SLOTS, FINGERPRINTS, PIN, Values

# A timestamp and marshalled values. One process may hold a million entries: packed like this they take half the
# memory of dicts, and the garbage collector does not visit them.
_Packed = tuple[int, bytes]

Credential = tuple[str, str]


class Entry(NamedTuple):
    """`key` is the uuid in upper case. `values` has `uuid` only if it was given in another spelling."""

    key: str
    timestamp: int
    values: Values


@dataclass(frozen=True)
class Backup:
    timestamp: int
    invalid: int
    entries: dict[str, _Packed]
    tombstones: dict[str, _Packed]
    usage: Counter[str]


class Store:
    def __init__(self) -> None:
        self.series = _new_series()
        self.timestamp = 0
        self.invalid = 0  # The timestamp of the newest tombstone that has been discarded.
        self.usage: Counter[str] = Counter()  # How many entries have a photo, and how many fingerprints.
        self._entries: dict[str, _Packed] = {}
        self._tombstones: dict[str, _Packed] = {}
        self._credentials: Counter[Credential] | None = None

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: str) -> Entry | None:
        packed = self._entries.get(key)
        return None if packed is None else _unpacked(key, packed)

    def has_tombstone(self, key: str) -> bool:
        return key in self._tombstones

    def entries(self, after: int = 0) -> Iterator[Entry]:
        return (_unpacked(key, packed) for key, packed in self._entries.items() if packed[0] > after)

    def tombstones(self, after: int = 0) -> Iterator[Entry]:
        return (_unpacked(key, packed) for key, packed in self._tombstones.items() if packed[0] > after)

    def mentioning(self, text: str) -> Iterator[Entry]:
        """At least the entries with this text in a path or a value, in any case; the others stay packed."""
        needle = text.encode(errors="replace").upper()
        return (_unpacked(key, packed) for key, packed in self._entries.items() if needle in packed[1].upper())

    def find(self, text: str, matches: Callable[[Values], bool]) -> Entry | None:
        """The first entry that matches, among those that mention the text."""
        return next((entry for entry in self.mentioning(text) if matches(entry.values)), None)

    def is_taken(self, credential: Credential) -> bool:
        if self._credentials is None:  # Built on demand, since most units never ask.
            self._credentials = Counter(held for entry in self.entries() for held in credentials(entry.values))
        return self._credentials[credential] > 0

    def put(self, key: str, values: Values, entry_limit: int) -> int:
        if (previous := self.get(key)) is not None:
            self._count(previous.values, -1)
        self._count(values, +1)
        self.timestamp += 1
        self._entries[key] = (self.timestamp, marshal.dumps(values))
        self._tombstones.pop(key, None)
        while self._tombstones and len(self._entries) + len(self._tombstones) > entry_limit:
            self.invalid, _ = self._tombstones.pop(next(iter(self._tombstones)))
        return self.timestamp

    def delete(self, entry: Entry) -> int:
        del self._entries[entry.key]
        self._count(entry.values, -1)
        self.timestamp += 1
        spelling = {"uuid": entry.values["uuid"]} if "uuid" in entry.values else {}
        self._tombstones[entry.key] = (self.timestamp, marshal.dumps(spelling | {"deleted": True}))
        return self.timestamp

    def backup(self) -> Backup:
        return Backup(self.timestamp, self.invalid, dict(self._entries), dict(self._tombstones), self.usage.copy())

    def restore(self, backup: Backup, *, new_series: bool) -> None:
        self.timestamp, self.invalid, self.usage = backup.timestamp, backup.invalid, backup.usage.copy()
        self._entries, self._tombstones = dict(backup.entries), dict(backup.tombstones)
        self._credentials = None
        if new_series:
            self.series = _new_series()

    def _count(self, values: Values, step: int) -> None:
        for path in ("photo", FINGERPRINTS):
            if path in values:
                self.usage[path] += step
        if self._credentials is not None:
            for credential in credentials(values):
                self._credentials[credential] += step


def credentials(values: Values) -> list[Credential]:
    """The cards and the PIN among these values, each with its field."""
    cards = [("access.card", values[slot].upper()) for slot in CARD_SLOTS if slot in values]
    return [*cards, (PIN, values[PIN])] if PIN in values else cards


def _unpacked(key: str, packed: _Packed) -> Entry:
    return Entry(key, packed[0], marshal.loads(packed[1]))


def _new_series() -> str:
    return str(10**18 + secrets.randbelow(8 * 10**18))
