"""Working something out once for a whole fleet, whose targets get the same people at about the same time."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

T = TypeVar("T")
# How many people a fast target may be ahead of a slow one before they stop sharing. Up to twice as many are kept.
PEOPLE_IN_FLIGHT = 2000
CROWDS_IN_FLIGHT = 40


class Recent(Generic[T]):
    """The values that were last put in."""

    def __init__(self, most: int = PEOPLE_IN_FLIGHT) -> None:
        self._most = most
        self._newer: dict[Hashable, T] = {}
        self._older: dict[Hashable, T] = {}

    def put(self, key: Hashable, value: T) -> None:
        if len(self._newer) >= self._most:
            self._newer, self._older = {}, self._newer
        self._newer[key] = value

    def each(self, keys: Iterable[Hashable]) -> list[T | None]:
        newer, older = self._newer.get, self._older.get
        return [newer(key) or older(key) for key in keys]


class Shared(Recent[tuple[object, T]]):
    """Recent results, each for one very object that never changes, and for whatever else it depends on."""

    def get(self, subject: object, kind: Hashable, work_out: Callable[..., T], *arguments: Any) -> T:
        """Whoever gets the result must not change it."""
        key = id(subject), kind
        if known := self._newer.get(key) or self._older.get(key):
            return known[1]
        # The object is kept, so that its id stays its own.
        self.put(key, (subject, result := work_out(*arguments)))
        return result
