"""Which entries of a unit may have which credential. A unit cannot be searched, so this is kept in memory."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from gateway.model.credentials import Credential, Kind
from gateway.model.sharing import PEOPLE_IN_FLIGHT

CREDENTIAL_PATHS = ("access.card", "access.pin", "access.code", "access.licensePlates")
# Stands for whatever an entry has that came without its credentials.
UNREAD = b"\0\0\0\0"
_KEY, _UUID = 4, 16
# Stale rows go only when they are asked about. Past this many more than at the last whole read, it is read again.
_MOST_GROWTH = 20_000
# A key, and a packed uuid.
Row = tuple[bytes, bytes]


def keys_of(credentials: Iterable[Credential]) -> set[bytes]:
    return {_key_of(each.kind, each.value) for each in credentials if each.value}


@lru_cache(maxsize=4 * PEOPLE_IN_FLIGHT)
def _key_of(kind: Kind, value: str) -> bytes:
    return zlib.crc32(f"{kind}:{Credential(kind, value).ending}".encode(errors="replace")).to_bytes(_KEY, "big")


def plates_in(text: str) -> list[str]:
    return [plate for part in text.split(",") if (plate := part.strip())]


def keys_in(access: dict[str, Any]) -> set[bytes]:
    """Of an entry's `access`, or of the part of it that a write sets."""
    found = [Credential("card", card.upper()) for card in access.get("card", ())]
    found += [Credential("pin", code) for code in (access.get("pin", ""), *access.get("code", ()))]
    found += [Credential("plate", plate) for plate in plates_in(access.get("licensePlates", "").upper())]
    return keys_of(found)


def rows_of(uuid: str, keys: Iterable[bytes]) -> list[Row]:
    packed = _packed(uuid)
    return [(key, packed) for key in keys]


class Holdings:
    """Rows of a 4-byte key and a 16-byte uuid. It may name an entry too many, but never one too few."""

    def __init__(self) -> None:
        # By a key's first byte. The two columns lie apart, so that looking for a key scans only keys.
        self._keys: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._uuids: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._rows = self._rows_when_read = 0
        # The unit's change counter up to which all is in here. None until the whole directory has been read.
        self.position: int | None = None
        # By `time.monotonic()`: all that happened on the unit before this moment is in here.
        self.exact_at = float("-inf")
        # Rises with each `add`, so that a reader can tell whether what it has read may be out of date.
        self.additions = 0
        # The whole read may have passed over entries, so that nothing can be concluded from an absence.
        self.gapped = False

    @property
    def overgrown(self) -> bool:
        return self._rows > self._rows_when_read + max(self._rows_when_read, _MOST_GROWTH)

    def reached(self, position: int, exact_at: float) -> None:
        if self.position is None:
            self._rows_when_read, self.position = self._rows, 0
        if position > self.position:
            self.position = position
        if exact_at > self.exact_at:
            self.exact_at = exact_at

    def add(self, uuid: str, keys: Iterable[bytes]) -> None:
        self.add_new([(key, packed) for key, packed in rows_of(uuid, keys) if not self._places(key, packed)])

    def add_new(self, rows: Sequence[Row]) -> bool:
        """Without the search for the same rows: one too many does no harm. Returns whether all keys are surely new."""
        self.additions += 1
        self._rows += len(rows)
        keys, uuids = self._keys, self._uuids
        are_new = not self.gapped and UNREAD not in keys[UNREAD[0]]
        for key, packed in rows:
            column = keys[key[0]]
            if key in column:
                are_new = False
            column += key
            uuids[key[0]] += packed
        return are_new

    def candidates(self, keys: Iterable[bytes], besides: Iterable[str] = ()) -> list[tuple[str, bytes]]:
        """Each uuid with the key that it may have."""
        known, found = set(map(_packed, besides)), []
        for key in keys:
            column, at = self._keys[key[0]], -1
            while (at := column.find(key, at + 1)) >= 0:
                if at % _KEY == 0 and (packed := self._uuid_at(key[0], at // _KEY)) not in known:
                    found.append((spelled_uuid(packed.hex().upper()), key))
        return found

    def drop(self, uuid: str, key: bytes) -> None:
        self._remove(key[0], self._places(key, _packed(uuid)))

    def forget(self, uuid: str) -> None:
        packed = _packed(uuid)
        for bucket, column in self._uuids.items():
            if packed in column:
                self._remove(bucket, _places_in(column, packed))

    def _uuid_at(self, bucket: int, place: int) -> bytes:
        return bytes(self._uuids[bucket][place * _UUID : (place + 1) * _UUID])

    def _places(self, key: bytes, packed: bytes) -> list[int]:
        return [place for place in _places_in(self._keys[key[0]], key) if self._uuid_at(key[0], place) == packed]

    def _remove(self, bucket: int, places: Sequence[int]) -> None:
        for place in reversed(places):
            del self._keys[bucket][place * _KEY : (place + 1) * _KEY]
            del self._uuids[bucket][place * _UUID : (place + 1) * _UUID]
        self._rows -= len(places)


def _places_in(column: bytearray, value: bytes) -> list[int]:
    at, places = -1, []
    while (at := column.find(value, at + 1)) >= 0:
        if at % len(value) == 0:
            places.append(at // len(value))
    return places


@lru_cache(maxsize=2 * PEOPLE_IN_FLIGHT)
def _packed(uuid: str) -> bytes:
    return bytes.fromhex(uuid.replace("-", ""))


def spelled_uuid(digits: str) -> str:
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"
