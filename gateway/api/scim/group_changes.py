"""From a request about a group to its change. Members go by `value` alone, and a group is never loaded whole for it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from scim2_models import Path
from scim2_models.path.expressions import Comparison, FilterNode, LogicalExpr

from gateway.api.scim.schema import GROUP
from gateway.api.scim.wire import lowered, operations_of, refused, refusing
from gateway.model.errors import Rejection
from gateway.services.provisioning.groups import GroupChange

_FIELDS = {"displayname": "name", "externalid": "external_id"}
_LONGEST = 500
_URN = re.compile(rf"^{re.escape(GROUP)}[:.]", re.I)
# Of a member. They are not kept, and a change to one is none to the membership.
_LABELS = (".display", ".type", ".$ref")
_NEEDS_ID = "each member needs a user's id as its value"


def replacement(body: Mapping[str, Any]) -> GroupChange:
    """A POST or a PUT. Left out, the members are kept."""
    given = {"displayname": None, "externalid": None} | lowered(body)
    change = _change_by([{"op": "replace", "value": given}])
    if change.refusal and change.refusal.code == "mutability":
        change.refusal = refused("invalidValue", change.refusal.message)
    return change


def patch(body: Mapping[str, Any]) -> GroupChange:
    return _change_by(operations_of(body))


def _change_by(operations: list[dict[str, Any]]) -> GroupChange:
    change = GroupChange()
    for operation in operations:
        op = operation["op"]
        for name, part in _parts(op, operation.get("path"), operation.get("value")):
            try:
                _apply(change, op, name, part)
            except Rejection as refusal:
                change.refusal = change.refusal or refusal
    return change


def _parts(op: str, path: object, value: Any) -> Iterator[tuple[object, Any]]:
    """An operation on the whole group is one on each attribute that it gives."""
    if path and str(path).strip().lower() != GROUP.lower():
        yield path, value
    elif op == "remove" or not isinstance(value, dict):
        yield None, value
    else:
        for name, part in value.items():
            yield from _parts(op, name, part)


def _apply(change: GroupChange, op: str, path: object, value: Any) -> None:
    if op not in ("add", "remove", "replace"):
        raise refused("invalidValue", "op must be add, remove or replace")
    if not (path and isinstance(path, str)):
        raise refused("noTarget", "the operation needs a path")
    path = _URN.sub("", path.strip())
    name = path.lower()
    if name in _FIELDS:
        change.fields[_FIELDS[name]] = _text(name, None if op == "remove" else value)
    elif name == "members":
        _change_members(change, op, value)
    elif name.startswith("members") and not name.endswith(_LABELS):
        with refusing("invalidPath"):
            chosen = _values_in(Path(path).value_filter)
        _change_members(change, "remove", [{"value": each} for each in chosen if op != "add"])
        _change_members(change, "add", [] if op == "remove" else [value] if value is None else value)


def _change_members(change: GroupChange, op: str, value: Any) -> None:
    """A member that cannot be read is refused last, so that the removals beside it are still made."""
    items = [] if value is None else value if isinstance(value, list) else [value]
    given = [lowered(item).get("value") if isinstance(item, dict) else item for item in items]
    ids = [each for each in given if isinstance(each, str)]
    if items and not ids:
        raise refused("invalidValue", _NEEDS_ID)
    if op == "replace" or (op == "remove" and value is None):
        change.replaces, change.added, change.removed = True, {}, set()
    for each in ids:
        if op == "remove":
            change.removed.add(each)
            change.added.pop(each, None)
        else:
            change.removed.discard(each)
            change.added[each] = None
    if len(ids) < len(items):
        raise refused("invalidValue", _NEEDS_ID)


def _values_in(node: FilterNode | None) -> list[str]:
    if isinstance(node, LogicalExpr) and node.op == "or":
        return [value for term in node.terms for value in _values_in(term)]
    if isinstance(node, Comparison) and node.op == "eq" and str(node.attr_path).lower() == "value":
        return [str(node.value)]
    raise refused("invalidFilter", 'members can be chosen only by value eq "...", joined with or')


def _text(name: str, value: Any) -> str | None:
    if name == "displayname" and not (value and str(value).strip()):
        raise refused("mutability", "displayName is required")
    if value is not None and not (isinstance(value, str) and len(value) <= _LONGEST):
        raise refused("invalidValue", f"displayName and externalId are texts of at most {_LONGEST} characters")
    return value
