"""The instances of one entity type, in id order and indexed by value."""

from bisect import bisect_left, insort
from collections.abc import Collection, Iterable

from simulators.tribefire.values import Entity, Value

Index = dict[Value, dict[Entity, None]]


class Table:
    """A property is indexed from the first time it is searched, so writes pay only for indexes that are in use."""

    def __init__(self) -> None:
        self.ordered: list[Entity] = []
        self._indexes: dict[str, Index] = {"id": {}, "globalId": {}}

    def add(self, entity: Entity) -> None:
        if self.ordered and _position(entity) < _position(self.ordered[-1]):
            insort(self.ordered, entity, key=_position)
        else:
            self.ordered.append(entity)
        for name, index in self._indexes.items():
            _enter(index, entity, entity.values.get(name))

    def remove(self, entity: Entity) -> None:
        start = bisect_left(self.ordered, _position(entity), key=_position)
        del self.ordered[self.ordered.index(entity, start)]
        for name, index in self._indexes.items():
            _withdraw(index, entity, entity.values.get(name))

    def change(self, entity: Entity, name: str, value: Value) -> None:
        moves = name in ("id", "partition")
        if moves:
            self.remove(entity)
        elif (index := self._indexes.get(name)) is not None:
            _withdraw(index, entity, entity.values.get(name))
            _enter(index, entity, value)
        if value is None:
            entity.values.pop(name, None)
        else:
            entity.values[name] = value
        if moves:
            self.add(entity)

    def candidates(self, name: str, value: Value) -> Collection[Entity]:
        """Entities whose property is `value`, or is a list or set that has it, ignoring case."""
        if name not in self._indexes:
            index = self._indexes[name] = {}
            for entity in self.ordered:
                _enter(index, entity, entity.values.get(name))
        return self._indexes[name].get(fold(value), ())


def fold(value: Value) -> Value:
    return value.lower() if isinstance(value, str) else value


def _position(entity: Entity) -> tuple[Value, str]:
    return entity.values["id"], entity.values.get("partition", "")


def _keys(value: Value) -> Iterable[Value]:
    if value is None:
        return ()
    return {fold(item) for item in value} if isinstance(value, tuple | frozenset) else (fold(value),)


def _enter(index: Index, entity: Entity, value: Value) -> None:
    for key in _keys(value):
        index.setdefault(key, {})[entity] = None


def _withdraw(index: Index, entity: Entity, value: Value) -> None:
    for key in _keys(value):
        del index[key][entity]
        if not index[key]:
            del index[key]
