"""A set for things that cannot be hashed, as aiohttp's requests cannot."""

from collections.abc import Iterator, MutableSet


class IdentitySet(MutableSet[object]):
    def __init__(self) -> None:
        self._members: dict[int, object] = {}

    def __contains__(self, value: object) -> bool:
        return id(value) in self._members

    def __iter__(self) -> Iterator[object]:
        return iter(self._members.values())

    def __len__(self) -> int:
        return len(self._members)

    def add(self, value: object) -> None:
        self._members[id(value)] = value

    def discard(self, value: object) -> None:
        self._members.pop(id(value), None)
