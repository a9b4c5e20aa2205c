"""Field types that the API's models share, and the wording of what is wrong with a value."""

import difflib
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from gateway.model.errors import FieldError, Rejection

MAX_ERRORS = 50
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}$"
_ID = re.compile(_ID_PATTERN)
_ID_RULE = "must be 1 to 128 of A-Z a-z 0-9 . _ @ + -, starting with a letter or digit"
_WORDING = {
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "missing": "is required",
}
_PATTERN_WORDING = {_ID_PATTERN: _ID_RULE}


class Input(BaseModel):
    """Something a caller sends. A mistyped field is refused, since ignoring it could grant too much."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


def matching(pattern: str, rule: str) -> Any:
    """A pattern constraint whose violation is reported as `rule`."""
    _PATTERN_WORDING[pattern] = rule
    return Field(pattern=pattern)


def _clean(text: str) -> str:
    text = text.strip()
    if _CONTROL.search(text):
        raise ValueError("must not contain control characters")
    return text


def _parse_time(value: object) -> datetime:
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)  # type: ignore[arg-type]
        if moment.tzinfo is not None:
            return moment.astimezone(UTC)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("must be a time with an offset, such as 2031-12-31T18:00:00Z")


Id = Annotated[str, Field(pattern=_ID_PATTERN)]
Text = Annotated[str, Field(max_length=255), AfterValidator(_clean)]
Time = Annotated[datetime, BeforeValidator(_parse_time)]


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def checked_id(text: str) -> str:
    if not is_id(text):
        raise Rejection.invalid({"field": "id", "message": _ID_RULE})
    return text


@lru_cache(maxsize=64)  # All writes of one commit have the same time.
def iso(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def suggestion(unknown: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    nearest = difflib.get_close_matches(unknown[:100].lower(), list(known), n=1, cutoff=cutoff)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], value: object) -> M:
    """Raises a 422 `Rejection` that names each wrong field and quotes no value."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        raise Rejection.invalid(*field_errors(error, model)) from None


def field_errors(error: ValidationError, model: type[BaseModel]) -> list[FieldError]:
    details = error.errors(include_url=False, include_input=False)[:MAX_ERRORS]
    return [{"field": _path(detail["loc"]), "message": _message(detail, model)} for detail in details]


def _path(location: tuple[int | str, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in location).removeprefix(".")


def _message(detail: ErrorDetails, model: type[BaseModel]) -> str:
    if detail["type"] == "extra_forbidden":
        return "is not a known field" + suggestion(str(detail["loc"][-1]), _field_names(model))
    if detail["type"] == "string_pattern_mismatch":
        return _PATTERN_WORDING.get(detail["ctx"]["pattern"], detail["msg"])
    message = detail["msg"].removeprefix("Value error, ")
    return _WORDING.get(detail["type"]) or re.sub(r"^(Input|String|Tuple|List|Dictionary) should", "must", message)


@cache
def _field_names(model: type[BaseModel]) -> frozenset[str]:
    schema = model.model_json_schema()
    return frozenset(
        name for part in (schema, *schema.get("$defs", {}).values()) for name in part.get("properties", ())
    )
