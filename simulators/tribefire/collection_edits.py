"""What a property POST does to a list, a set or a map."""

from collections.abc import Iterable

from simulators.tribefire.errors import Refusal
from simulators.tribefire.model import GmType, ListType, MapType, SetType
from simulators.tribefire.values import Value, is_instance


def check_edit(collection_type: GmType, body: Value, remove: bool) -> None:
    """The body was read without the property's type, so nothing in it is converted: it fits or it does not."""
    if body == ():
        return
    match collection_type, body:
        case MapType(key, element), dict():
            _check_types(body, key)
            _check_types(body.values(), element)
        case ListType(element), dict():
            if any(type(position) is not int for position in body):
                raise Refusal(400, "The keys of the map must be of type integer")
            _check_types(body.values(), element)
        case MapType(), _:
            raise Refusal(400, "The body should contain a map")
        case ListType(), _ if remove:
            raise Refusal(400, "The body must be a map<int, value>")
        case SetType(), dict():
            raise Refusal(400, "The body should contain a value or a list of values")
        case ListType(element) | SetType(element), _:
            _check_types(_elements(body), element)


def edited(current: Value, body: Value, remove: bool) -> Value:
    """The collection after an edit that `check_edit` has passed."""
    if body == ():
        return current
    if isinstance(current, dict):
        return {key: value for key, value in current.items() if key not in body} if remove else current | body
    if isinstance(current, frozenset):
        return current.difference(_elements(body)) if remove else current.union(_elements(body))
    if not isinstance(body, dict):
        return current + _elements(body)
    if any(position < 0 for position in body):
        raise Refusal(500, f"Index out of bounds: {min(body)}")
    return _removed(current, body) if remove else _inserted(current, body)


def _elements(body: Value) -> tuple[Value, ...]:
    return tuple(body) if isinstance(body, tuple | frozenset) else (body,)


def _check_types(values: Iterable[Value], expected: GmType) -> None:
    if not all(is_instance(value, expected) for value in values):
        raise Refusal(400, "A value in the body is not of the type that the collection holds")


def _inserted(current: tuple[Value, ...], entries: dict[int, Value]) -> tuple[Value, ...]:
    items = list(current)
    for position in sorted(entries):
        if entries[position] is not None:
            items.insert(position, entries[position])
    return tuple(items)


def _removed(current: tuple[Value, ...], entries: dict[int, Value]) -> tuple[Value, ...]:
    """The position is only a hint: where a run of values is not found there, their first occurrences go."""
    items = list(current)
    for run in reversed(_runs(entries)):
        values = [entries[position] for position in run]
        if items[run.start : run.stop] == values:
            del items[run.start : run.stop]
            continue
        for value in values:
            if value in items:
                items.remove(value)
    return tuple(items)


def _runs(positions: Iterable[int]) -> list[range]:
    runs: list[range] = []
    for position in sorted(positions):
        start = runs.pop().start if runs and runs[-1].stop == position else position
        runs.append(range(start, position + 1))
    return runs
