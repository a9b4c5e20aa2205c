"""Writing GM JSON. The text is built here because `json` cannot write a decimal as a bare number."""

from collections import deque
from datetime import datetime
from json.encoder import encode_basestring as quote

from simulators.tribefire.envelopes import ABSENCE
from simulators.tribefire.errors import Refusal
from simulators.tribefire.model import GmType, ListType, MapType, Property, SetType, Simple
from simulators.tribefire.options import REACHABLE, Options
from simulators.tribefire.scalars import format_date
from simulators.tribefire.switches import TribefireSwitches
from simulators.tribefire.values import SIMPLE_TYPES, Constant, Entity, Value, entities_in, sort_key

MASK = "*****"
_INDENTS = {"none": "", "low": "", "mid": " ", "high": "\t"}
_COMPLEX_VALUES = (Entity, tuple, frozenset, dict)


class Encoder:
    """Writes one document.

    `declared` is the type that a reader would expect at a place: None at the top level, where it knows nothing.
    `depth` is the number of levels still to be loaded below it.
    """

    def __init__(self, options: Options, switches: TribefireSwitches) -> None:
        self._options = options
        self._switches = switches
        self._newline = "" if options.prettiness == "none" else "\n"
        self._indented_newline = self._newline + _INDENTS[options.prettiness]
        self._colon = ":" if options.prettiness == "none" else ": "
        self._always_typed = options.type_explicitness == "always"
        self._depths: dict[Entity, float] = {}
        self._labels: dict[Entity, int] = {}
        self._ancestors: list[Entity] = []
        self._recurrences = 0

    def encode(self, value: Value) -> str:
        if self._options.entity_recurrence_depth == 0 and not self._switches.depth_by_first_mention:
            self._depths = _greatest_depths(value, self._options.depth)
        return self._value(value, None, self._options.depth)

    def _value(self, value: Value, declared: GmType | None, depth: float) -> str:
        match value:
            case str():
                return quote(value)
            case None:
                return "null"
            case Entity():
                return self._entity(value, declared, depth)
            case tuple() | frozenset():
                return self._collection(value, declared, depth)
            case dict():
                return self._map(value, declared, depth)
        return self._scalar(value, self._is_typed(declared))

    def _is_typed(self, declared: GmType | None) -> bool:
        return not (declared is None or declared is Simple.OBJECT or self._always_typed)

    def _scalar(self, value: Value, typed: bool) -> str:
        if isinstance(value, Constant):
            text, type_name = quote(value.name), value.type.signature
        else:
            type_name = SIMPLE_TYPES[type(value)].value
            text = quote(format_date(value)) if isinstance(value, datetime) else str(value)
        if type_name == "boolean":
            return text.lower()
        if typed or type_name == "integer":
            return text
        if type_name in ("long", "decimal"):
            text = quote(text)
        return f'{{"value"{self._colon}{text},"_type"{self._colon}"{type_name}"}}'

    def _collection(self, items: tuple[Value, ...] | frozenset[Value], declared: GmType | None, depth: float) -> str:
        element = declared.element if isinstance(declared, ListType | SetType) else declared
        # A set has no order. Writing it backwards is repeatable, and shows up a client that counts on one.
        ordered = items if isinstance(items, tuple) else sorted(items, key=sort_key, reverse=True)
        array = self._block("[]", [self._value(item, element, depth) for item in ordered])
        return array if isinstance(items, tuple) or self._is_typed(declared) else self._wrapped("set", array)

    def _map(self, entries: dict[Value, Value], declared: GmType | None, depth: float) -> str:
        key_type, element = (declared.key, declared.element) if isinstance(declared, MapType) else (declared, declared)
        if entries and declared is not Simple.OBJECT and all(isinstance(key, str) for key in entries):
            return self._object([(key, self._value(value, element, depth)) for key, value in entries.items()])
        if depth != REACHABLE and any(isinstance(key, Entity) for key in entries):
            raise Refusal(500, "Error while cloning a map with entity keys")
        flat = []
        for key, value in entries.items():
            flat += [self._value(key, key_type, depth), self._value(value, element, depth)]
        return self._wrapped("flatmap", self._block("[]", flat))

    def _entity(self, entity: Entity, declared: GmType | None, depth: float) -> str:
        uses_labels = self._options.entity_recurrence_depth == 0
        if uses_labels and entity in self._labels:
            return f'{{"_ref"{self._colon}"{self._labels[entity]}"}}'
        explicitness = self._options.type_explicitness
        untold = explicitness == "never" or (explicitness == "polymorphic" and declared is entity.type)
        members = [] if untold else [("_type", quote(entity.type.signature))]
        if not uses_labels:
            return self._object(members + self._unlabelled_members(entity, depth))
        label = self._labels[entity] = len(self._labels)
        members.append(("_id", f'"{label}"'))
        return self._object(members + self._members(entity, self._depths.get(entity, depth)))

    def _unlabelled_members(self, entity: Entity, depth: float) -> list[tuple[str, str]]:
        """Write a repeated entity out again, up to the limit; a limit of -1 stops only at a cycle."""
        limit = self._options.entity_recurrence_depth
        repeated = entity in (self._ancestors if limit < 0 else self._labels)
        if repeated and self._recurrences + 1 >= limit:
            # Only scalars are left at the limit, and `id`, being declared as Object, is not one.
            return [member for member in self._members(entity, 0) if member[0] != "id"]
        self._labels[entity] = 0
        self._ancestors.append(entity)
        self._recurrences += repeated
        members = self._members(entity, depth)
        self._recurrences -= repeated
        self._ancestors.pop()
        return members

    def _members(self, entity: Entity, depth: float) -> list[tuple[str, str]]:
        # An envelope is put around the result after loading, so it uses up no depth.
        below = depth if entity.type.transient else depth - 1
        members = []
        for name, prop in entity.type.properties.items():
            value = entity.values.get(name)
            if below < 0 and (prop.is_complex or isinstance(value, _COMPLEX_VALUES)):
                if self._options.write_absence_information:
                    members.append((f"?{name}", self._entity(ABSENCE, None, 0)))
            elif (value if prop.is_collection else value is not None) or (
                prop.primitive or self._options.write_empty_properties
            ):
                members.append((name, self._value(visible_value(entity, prop, self._switches), prop.type, below)))
        return members

    def _wrapped(self, type_name: str, array: str) -> str:
        return self._object([("_type", quote(type_name)), ("value", array)])

    def _object(self, members: list[tuple[str, str]]) -> str:
        return self._block("{}", [quote(name) + self._colon + text for name, text in members])

    def _block(self, brackets: str, lines: list[str]) -> str:
        if not lines:
            return brackets
        inside = self._newline + f",{self._newline}".join(lines)
        return brackets[0] + inside.replace("\n", self._indented_newline) + self._newline + brackets[1]


def visible_value(entity: Entity, prop: Property, switches: TribefireSwitches) -> Value:
    value = entity.read(prop)
    return MASK if prop.confidential and value is not None and switches.mask_passwords else value


def _greatest_depths(result: Value, depth: float) -> dict[Entity, float]:
    """How deep each entity is loaded: by its shortest way from a result, wherever it happens to be written."""
    depths: dict[Entity, float] = {}
    queue = deque((entity, depth) for entity in entities_in(result))
    while queue:
        entity, left = queue.popleft()
        if entity in depths:
            continue
        depths[entity] = left
        below = left if entity.type.transient else left - 1
        if below >= 0:
            for name, value in entity.values.items():
                if entity.type.properties[name].can_link:
                    queue.extend((linked, below) for linked in entities_in(value))
    return depths
