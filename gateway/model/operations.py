"""Operations: one vocabulary for any entity and property of any target."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired, Self, get_args

from pydantic import Field, StrictBool, StrictInt, model_validator
from typing_extensions import TypedDict

from gateway.model.errors import Failure, TargetError, TargetFailure, Unanswered
from gateway.model.fields import Id, Input

Op = Literal["get", "exists", "list", "create", "update", "delete", "add", "remove", "replace", "clear", "call"]
OPS: tuple[Op, ...] = get_args(Op)
READS = frozenset({"get", "exists", "list"})
MASK = "***"

_COLLECTION = {"id", "field", "values"}
# What each op needs, and what else it may take.
_SHAPES: dict[Op, tuple[set[str], set[str]]] = {
    "get": (set(), {"id", "fields"}),
    "exists": ({"id"}, set()),
    "list": (set(), {"where", "fields", "limit", "cursor"}),
    "create": (set(), {"values", "id", "overwrite"}),
    "update": ({"id", "values"}, set()),
    "delete": ({"id"}, set()),
    "add": (_COLLECTION, {"positions"}),
    "remove": ({"id", "field"}, {"values", "positions"}),
    "replace": (_COLLECTION, set()),
    "clear": ({"id", "field"}, set()),
    "call": ({"id", "method"}, {"args"}),
}
_ALWAYS = {"target", "op", "type", "options"}
Name = Annotated[str, Field(min_length=1, max_length=255)]


class LogicalId(Input):
    logical_id: StrictInt = Field(ge=0, lt=2**31)


class Operation(Input):
    """Types and fields are the vendor's own; values are plain JSON."""

    target: Id
    op: Op
    type: Name
    id: Name | StrictInt | LogicalId | None = None
    field: Name | None = None
    fields: list[Name] | None = Field(None, min_length=1, max_length=200)
    values: dict[str, Any] | list[Any] | None = None
    positions: list[Annotated[StrictInt, Field(ge=0, lt=2**31)]] | None = Field(None, min_length=1)
    where: dict[str, Any] | None = None
    limit: StrictInt | None = Field(None, ge=1, le=1000)
    cursor: Name | None = None
    overwrite: StrictBool | None = None
    method: Name | None = None
    args: list[Any] | None = None
    options: dict[str, Any] = Field(default_factory=dict, description="Choices that only this vendor has")

    @model_validator(mode="after")
    def _fits_its_op(self) -> Self:
        needs, may_take = _SHAPES[self.op]
        given = {name for name in self.model_fields_set - _ALWAYS if getattr(self, name) is not None}
        if missing := needs - given:
            raise ValueError(f"{self.op} needs {' and '.join(sorted(missing))}")
        if surplus := given - needs - may_take:
            raise ValueError(f"{self.op} does not take {' or '.join(sorted(surplus))}")
        if self.op in ("create", "update") and isinstance(self.values, list):
            raise ValueError(f"{self.op} takes its values as an object")
        if self.op == "update" and not self.values:
            raise ValueError("update needs at least one value")
        if self.op == "remove" and not given & {"values", "positions"}:
            raise ValueError("remove needs values or positions")
        if self.positions and self.values is not None and not self._one_position_each():
            raise ValueError("positions needs a list of values, and a different position for each")
        return self

    def _one_position_each(self) -> bool:
        positions = self.positions or []
        return isinstance(self.values, list) and len(self.values) == len(positions) == len(set(positions))

    @property
    def is_read(self) -> bool:
        return self.op in READS

    @property
    def assignments(self) -> dict[str, Any]:
        """The fields that a create or an update sets."""
        return self.values if isinstance(self.values, dict) and not self.field else {}

    @property
    def page_size(self) -> int:
        return self.limit or 100


class OperationResult(TypedDict):
    status: Literal["ok", "failed", "unknown"]
    id: NotRequired[str]
    value: NotRequired[Any]
    next_cursor: NotRequired[str | None]
    errors: NotRequired[list[TargetFailure]]
    warnings: NotRequired[list[str]]


def failed(*failures: Failure) -> OperationResult:
    return {"status": "failed", "errors": [failure.to_json() for failure in failures]}


@dataclass(slots=True, eq=False)
class Job:
    """An operation on its way through an adapter, which sets `result`."""

    operation: Operation
    result: OperationResult | None = None

    def fail(self, error: TargetError) -> None:
        self.result = failed(error.failure)
        if isinstance(error, Unanswered) and not self.operation.is_read:
            self.result["status"] = "unknown"
