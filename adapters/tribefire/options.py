"""Checking an operation's names and options. Only known options pass, so none can have a whole type deleted."""

import re
from dataclasses import dataclass
from typing import Any

from adapters.tribefire.config import PROPERTY
from adapters.tribefire.gm import DEEPEST
from gateway.model.operations import Job, LogicalId, Operation
from gateway.port import check_options, invalid, unsupported

_TYPE = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.A)
_EVERYWHERE = {
    "partition",
    "projection",
    "depth",
    "prettiness",
    "stabilize-order",
    "write-empty-properties",
    "write-absence-information",
    "entity-recurrence-depth",
    "type-explicitness",
    "identity-management-mode",
}
_ONLY = {"list": {"order-by", "order-direction"}, "delete": {"delete-mode"}}


@dataclass(slots=True)
class Checked:
    job: Job
    # As the server spells them.
    options: dict[str, Any]
    partition: str | None
    # The operation's type, or the subtype that its entity has turned out to have.
    kind: str

    @property
    def depth(self) -> int:
        given = str(self.options.get("depth", 1))
        return min(int(given), DEEPEST) if given.isdecimal() else 0 if given == "shallow" else DEEPEST

    @property
    def operation(self) -> Operation:
        return self.job.operation


def check(job: Job) -> Checked:
    """Raises `TargetError`."""
    operation = job.operation
    if not _TYPE.fullmatch(operation.type):
        raise invalid("type", "must be a type's signature, such as acme.Person")
    if isinstance(operation.id, LogicalId) or (operation.op == "get" and operation.id is None):
        raise invalid("id", "must be a number or a text")
    if operation.overwrite:
        raise unsupported("overwrite", "tribefire can only merge into an entity; use update")
    written = [*(name for name in operation.assignments if name != "_id"), *filter(None, [operation.field])]
    for name in (*written, *(operation.fields or ()), *(operation.where or ())):
        if not re.fullmatch(PROPERTY[1:-1], name):
            raise invalid("field" if name == operation.field else name[:60], f"{name[:60]!r} is no name of a property")
    if "id" in written:
        raise invalid("id", "an entity's id cannot be changed; for a create, give it as id")
    options = {
        re.sub(r"(?<=[a-z])(?=[A-Z])|_", "-", name).lower(): _text(value) for name, value in operation.options.items()
    }
    check_options(options, _EVERYWHERE | _ONLY.get(operation.op, set()))
    if options.get("prettiness") == "med":  # The vendor's page spells it so, and the server does not.
        options["prettiness"] = "mid"
    if operation.op in ("create", "list", "exists") and "projection" in options:
        raise unsupported("options", f"{operation.op} needs its own projection")
    partition = options.pop("partition", None)
    return Checked(job, options, None if partition is None else str(partition), operation.type)


def _text(value: Any) -> str | list[Any]:
    return (
        [_text(item) for item in value]
        if isinstance(value, list)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )
