"""Filtering, ordering and paging of entities."""

import re
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import zip_longest

from simulators.tribefire import scalars
from simulators.tribefire.errors import MappedRefusal, Refusal
from simulators.tribefire.model import EntityType, EnumType, GmType, Property, Simple
from simulators.tribefire.options import Options
from simulators.tribefire.store import Store
from simulators.tribefire.table import Table, fold
from simulators.tribefire.values import Entity, Float, Value, sort_key

_PARSERS: dict[GmType, Callable[[str], Value]] = {
    Simple.STRING: str,
    Simple.BOOLEAN: lambda text: text == "true",
    Simple.INTEGER: scalars.parse_integer,
    Simple.LONG: scalars.parse_long,
    Simple.FLOAT: lambda text: Float(scalars.parse_double(text)),
    Simple.DOUBLE: scalars.parse_double,
    Simple.DECIMAL: scalars.parse_decimal,
    Simple.DATE: scalars.parse_query_date,
}
_MATCHES_NOTHING = object()


@dataclass(frozen=True)
class _Condition:
    prop: Property
    value: Value

    @property
    def can_use_index(self) -> bool:
        return self.value is not None and self.prop.type is not Simple.OBJECT and not self.prop.primitive

    def holds(self, entity: Entity, case_sensitive: bool) -> bool:
        held = entity.read(self.prop)
        if type(held) is not type(self.value):
            return False
        if isinstance(held, Decimal) and not held.same_quantum(self.value):
            return False
        return bool(held == self.value if case_sensitive else fold(held) == fold(self.value))


def matching(store: Store, entity_type: EntityType, where: list[tuple[str, str]]) -> list[Entity]:
    conditions = [_condition(entity_type, name, text) for name, text in where]
    case_sensitive = store.switches.case_sensitive_where
    found = [entity for table in store.tables_of(entity_type) for entity in _candidates(table, conditions)]
    for condition in conditions:
        found = [entity for entity in found if condition.holds(entity, case_sensitive)]
    return found


def page(store: Store, entity_type: EntityType, options: Options) -> tuple[list[Entity], bool]:
    """One page of results, and whether there are more."""
    ordering = _ordering(entity_type, options)
    tables = store.tables_of(entity_type)
    backwards = False
    if len(tables) == 1 and not options.where and [prop.name for prop, _ in ordering] == ["id"]:
        found, backwards = tables[0].ordered, ordering[0][1]  # The table is in this order already.
    else:
        found = matching(store, entity_type, options.where)
        if not ordering:
            found.sort(key=_arbitrary_key)
        for prop, descending in reversed(ordering):
            found.sort(key=partial(_property_key, prop), reverse=descending)
    start = 0 if options.max_results is None else options.start_index
    end = start + options.max_results if options.max_results else len(found)
    positions = range(len(found))[:: -1 if backwards else 1][start:end]
    return [found[position] for position in positions], end < len(found)


def _candidates(table: Table, conditions: list[_Condition]) -> Iterable[Entity]:
    narrowed = [table.candidates(c.prop.name, c.value) for c in conditions if c.can_use_index]
    return min(narrowed, key=len, default=table.ordered)


def _condition(entity_type: EntityType, name: str, text: str) -> _Condition:
    prop = entity_type.properties.get(name)
    if "." in name or (prop is not None and prop.is_complex):
        raise Refusal(400, f"Only simple and enum properties can be filtered on, and {name} is neither")
    if prop is None:
        raise Refusal(500, f"Property {name} not found in {entity_type.signature}")
    try:
        return _Condition(prop, _operand(prop, text))
    except ValueError as error:
        raise MappedRefusal(500 if prop.type is Simple.DATE else 400, str(error)) from None


def _operand(prop: Property, text: str) -> Value:
    if text == "null":
        return None
    if prop.name == "id" or prop.type is Simple.OBJECT:
        return _typed_literal(text)
    if isinstance(prop.type, EnumType):
        return scalars.parse_constant(text, prop.type)
    return _PARSERS[prop.type](text)


def _typed_literal(text: str) -> Value:
    """`id` is declared as Object, so the literal alone decides the operand's type."""
    if re.fullmatch(r"'.*'", text, re.DOTALL):
        return text[1:-1]
    if re.fullmatch(r"-?[0-9]+[lL]", text):
        return scalars.parse_long(text[:-1])
    if re.fullmatch(r"-?[0-9]+", text):
        return int(text)
    return {"true": True, "false": False}.get(text, _MATCHES_NOTHING)


def _ordering(entity_type: EntityType, options: Options) -> list[tuple[Property, bool]]:
    if len(options.order_direction) > len(options.order_by):
        raise Refusal(400, "There are more order directions than properties to order by")
    ordering = []
    for name, direction in zip_longest(options.order_by, options.order_direction):
        prop = entity_type.properties.get(name)
        if prop is None or prop.is_complex:
            raise Refusal(400, f"Cannot order {entity_type.signature} by {name}")
        ordering.append((prop, direction == "descending"))
    return ordering


def _property_key(prop: Property, entity: Entity) -> tuple[int, Value]:
    return sort_key(entity.read(prop))


def _arbitrary_key(entity: Entity) -> int:
    """An order that is repeatable, but is neither that of the ids nor that of creation."""
    return zlib.crc32(ascii(entity.id).encode())
