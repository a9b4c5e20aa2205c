"""Reading one item of a create or update request."""

from typing import Any

from simulators.twon.directory.rules import accepted_text
from simulators.twon.directory.schema import FIELDS_OF_ANY_MODEL, VALID_FROM, VALID_TO, Node, Schema, Values, dotted
from simulators.twon.settings import TwoNSwitches

ItemError = dict[str, str]

# They are in the template, so an entry that was read can be sent back, but the device alone sets them.
_NOT_WRITTEN = frozenset({"uuid", "deleted", "timestamp"})


class Changes:
    """The leaves that an item sets, and every fault in it, in the order of its keys."""

    def __init__(self, item: Any, schema: Schema, settings: TwoNSwitches) -> None:
        self.errors: list[ItemError] = []
        self.is_misshapen = False
        self._schema = schema
        self._settings = settings
        self._values: Values = {}
        self._read(schema.root, item)

    def applied_to(self, values: Values) -> Values:
        merged = dict(values)
        for path, value in self._values.items():
            if value == self._schema.leaves[path].default:
                merged.pop(path, None)
            else:
                merged[path] = value
        return merged

    def refuse(self, field: str, code: str = "EDIR_FIELD_VALUE_ERROR") -> None:
        shown = field if self._settings.dotted_error_fields else field.rpartition(".")[2]
        self.errors.append({"code": code, "field": shown} if shown else {"code": code})

    def _read(self, node: Node, value: Any) -> None:
        if self._settings.numeric_validity and type(value) is int and node.path in (VALID_FROM, VALID_TO):
            value = str(value)
        if type(value) is not type(node.default) or (node.slots and len(value) > len(node.slots)):
            self.is_misshapen = True
            self.refuse(node.field)
        elif node.keys:
            self._read_object(node, value)
        elif node.slots:
            self._read_array(node, value)
        else:
            self._read_leaf(node, value)

    def _read_object(self, node: Node, members: dict[str, Any]) -> None:
        for key, value in members.items():
            child = node.keys.get(key)
            if child is None:
                field = dotted(node.field, key)
                self.is_misshapen |= "." in key
                is_of_other_model = "." not in key and key != "" and field in FIELDS_OF_ANY_MODEL
                self.refuse(field, "EDIR_FIELD_NOT_AVAILABLE" if is_of_other_model else "EDIR_FIELD_NAME_UNKNOWN")
            elif child.path not in _NOT_WRITTEN:
                self._read(child, value)

    def _read_array(self, node: Node, elements: list[Any]) -> None:
        for slot, element in zip(node.slots, elements, strict=False):
            self._read(slot, element)
        if self._settings.short_arrays == "clear":
            for slot in node.slots[len(elements) :]:
                self._values |= {leaf.path: leaf.default for leaf in slot.leaves()}

    def _read_leaf(self, node: Node, value: Any) -> None:
        if isinstance(value, str) and value != node.default:
            value = accepted_text(node.field, value, self._settings)
        if value is None:
            self.refuse(node.field)
        else:
            self._values[node.path] = value
