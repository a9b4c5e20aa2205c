"""Which entries of a unit may have which credential. A unit cannot be searched, so this is kept in memory."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from gateway.model.credentials import Credential, Kind
from gateway.model.sharing import PEOPLE_IN_FLIGHT

CREDENTIAL_PATHS = ("access.card", "access.pin", "access.code", "access.licensePlates")
# Stands for whatever an entry has that came without its credentials.
UNREAD = b"\0\0\0\0"
_KEY, _ROW = 4, 20
# Stale rows go only when they are asked about. Past this many more than at the last whole read, it is read again.
_MOST_GROWTH = 20_000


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


def rows_of(uuid: str, keys: Iterable[bytes]) -> list[bytes]:
    packed = _packed(uuid)
    return [key + packed for key in keys]


class Holdings:
    """Rows of a 4-byte key and a 16-byte uuid. It may name an entry too many, but never one too few."""

    def __init__(self) -> None:
        self._buckets: defaultdict[int, bytearray] = defaultdict(bytearray)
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
        self.add_new([row for row in rows_of(uuid, keys) if not _has(self._buckets[row[0]], row)])

    def add_new(self, rows: Sequence[bytes]) -> None:
        """Without the search for the same rows. One too many does no harm."""
        self.additions += 1
        self._rows += len(rows)
        buckets = self._buckets
        for row in rows:
            buckets[row[0]] += row

    def candidates(self, keys: Iterable[bytes], besides: Iterable[str] = ()) -> list[tuple[str, bytes]]:
        """Each uuid with the key that it may have."""
        known, found = set(map(_packed, besides)), []
        for key in keys:
            bucket, at = self._buckets[key[0]], -1
            while (at := bucket.find(key, at + 1)) >= 0:
                if at % _ROW == 0 and (packed := bytes(bucket[at + _KEY : at + _ROW])) not in known:
                    found.append((spelled_uuid(packed.hex().upper()), key))
        return found

    def drop(self, uuid: str, key: bytes) -> None:
        self._remove(self._buckets[key[0]], key + _packed(uuid), 0)

    def forget(self, uuid: str) -> None:
        packed = _packed(uuid)
        for bucket in self._buckets.values():
            if packed in bucket:
                self._remove(bucket, packed, _KEY)

    def _remove(self, bucket: bytearray, part: bytes, column: int) -> None:
        for at in reversed(list(_offsets(bucket, part, column))):
            del bucket[at : at + _ROW]
            self._rows -= 1


def _has(bucket: bytearray, row: bytes) -> bool:
    return row in bucket and next(_offsets(bucket, row), None) is not None


def _offsets(bucket: bytearray, part: bytes, column: int = 0) -> Iterator[int]:
    """Where the rows begin that have these bytes at this column."""
    at = -1
    while (at := bucket.find(part, at + 1)) >= 0:
        if at % _ROW == column:
            yield at - column


@lru_cache(maxsize=2 * PEOPLE_IN_FLIGHT)
def _packed(uuid: str) -> bytes:
    return bytes.fromhex(uuid.replace("-", ""))


def spelled_uuid(digits: str) -> str:
    return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"
