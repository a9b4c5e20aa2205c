"""Turning stored values back into JSON, with the fields that a request asked for."""

import marshal
from collections.abc import Container
from typing import Any

from simulators.twon.directory.identity import shown_uuid
from simulators.twon.directory.schema import Node, Schema
from simulators.twon.directory.store import Entry
from simulators.twon.settings import TwoNSwitches

_LEFT_OUT = object()
_ALWAYS_SENT = frozenset({"uuid", "timestamp"})


class View:
    """`fields` is None for the values that differ from the default, empty for all, or the names to give."""

    def __init__(self, fields: list[str] | None, schema: Schema, settings: TwoNSwitches) -> None:
        self._schema = schema
        self._settings = settings
        self._chosen = None if fields is None else _paths_named(fields, schema) | _ALWAYS_SENT
        self._blanks: dict[frozenset[str], bytes] = {}

    def show(self, entry: Entry) -> dict[str, Any]:
        uuid = shown_uuid(entry.key, entry.values, self._settings)
        if "deleted" in entry.values:
            says_so = self._chosen is None or "deleted" in self._chosen or self._settings.deleted_unasked
            return {"uuid": uuid, **({"deleted": True} if says_so else {}), "timestamp": entry.timestamp}
        paths = self._chosen or _ALWAYS_SENT.union(entry.values)
        document = self._blank(paths)
        leaves = self._schema.leaves
        for path, value in entry.values.items():
            if path in paths and path in leaves:
                *parents, last = leaves[path].steps
                container: Any = document
                for step in parents:
                    container = container[step]
                container[last] = value
        document["uuid"], document["timestamp"] = uuid, entry.timestamp
        return document

    def _blank(self, paths: frozenset[str]) -> dict[str, Any]:
        """The template cut down to these leaves. Entries share few shapes, and unmarshalling is a quick deep copy."""
        if paths not in self._blanks:
            self._blanks[paths] = marshal.dumps(self._pruned(self._schema.root, paths))
        blank: dict[str, Any] = marshal.loads(self._blanks[paths])
        return blank

    def _pruned(self, node: Node, paths: Container[str]) -> Any:
        if node.keys:
            members = {key: self._pruned(child, paths) for key, child in node.keys.items()}
            return {key: member for key, member in members.items() if member is not _LEFT_OUT} or _LEFT_OUT
        if node.slots:
            return self._pruned_array(node, paths)
        return node.default if node.path in paths else _LEFT_OUT

    def _pruned_array(self, node: Node, paths: Container[str]) -> Any:
        elements = [self._pruned(slot, paths) for slot in node.slots]
        used = [n for n, element in enumerate(elements) if element is not _LEFT_OUT]
        if not used:
            return _LEFT_OUT
        if self._settings.abbreviated_arrays == "trimmed":
            del elements[used[-1] + 1 :]
        empty_slot = type(node.default[0])
        return [empty_slot() if element is _LEFT_OUT else element for element in elements]


def _paths_named(fields: list[str], schema: Schema) -> frozenset[str]:
    if not fields:
        return frozenset(schema.leaves)
    names = set(fields)
    named = (node for node in schema.root.walk() if node.path and (node.path in names or node.field in names))
    return frozenset(leaf.path for node in named for leaf in node.leaves())
