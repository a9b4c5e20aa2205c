"""The shape of an entry on one model.

Inside the simulator an entry is flat: each leaf of the template has a path such as `access.card[1]`, and only
the values that differ from the template are kept.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from simulators.twon.models import Model, entry_with_every_key

Values = dict[str, Any]
Steps = tuple[str | int, ...]

PIN = "access.pin"
PLATES = "access.licensePlates"
FINGERPRINTS = "access.fpt"
VALID_FROM = "access.validFrom"
VALID_TO = "access.validTo"
CARD_SLOTS = ("access.card[0]", "access.card[1]")

UUID = re.compile(r"[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}")
_EMPTY_UUID = "00000000-0000-0000-0000-000000000000"


@dataclass(frozen=True, slots=True)
class Node:
    """A key or an array slot of the template. `field` is its `path` without the slot numbers."""

    path: str
    field: str
    steps: Steps
    default: Any
    keys: dict[str, "Node"]
    slots: tuple["Node", ...]

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in (*self.keys.values(), *self.slots):
            yield from child.walk()

    def leaves(self) -> Iterator["Node"]:
        return (node for node in self.walk() if not node.keys and not node.slots)


class Schema:
    def __init__(self, template: dict[str, Any]) -> None:
        self.template = template
        self.root = _node(template, "", "", ())
        self.leaves = {leaf.path: leaf for leaf in self.root.leaves()}


@cache
def schema_for(model: Model, newer_keys: bool) -> Schema:
    template = model.template()
    if newer_keys:
        # Newer firmware can cap a person's accesses. What it calls the key is not known, so this name is made up.
        template["access"]["accessCountLimit"] = 0
    return Schema(template)


def is_uuid(value: object) -> bool:
    return isinstance(value, str) and UUID.fullmatch(value) is not None and value != _EMPTY_UUID


def validity(values: Values) -> tuple[int, int]:
    """From and to in Unix seconds, 0 being unbounded."""
    return int(values.get(VALID_FROM, 0)), int(values.get(VALID_TO, 0))


def dotted(parent: str, key: str) -> str:
    return f"{parent}.{key}" if parent else key


def _node(default: Any, path: str, field: str, steps: Steps) -> Node:
    keys: dict[str, Node] = {}
    slots: tuple[Node, ...] = ()
    if isinstance(default, dict):
        keys = {
            key: _node(child, dotted(path, key), dotted(field, key), (*steps, key)) for key, child in default.items()
        }
    elif isinstance(default, list):
        slots = tuple(_node(child, f"{path}[{n}]", field, (*steps, n)) for n, child in enumerate(default))
    return Node(path, field, steps, default, keys, slots)


FIELDS_OF_ANY_MODEL = frozenset(node.field for node in Schema(entry_with_every_key()).root.walk())
