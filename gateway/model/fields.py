"""Field types that the API's models share, and the wording of what is wrong with a value."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SkipValidation, ValidationError
from pydantic_core import ErrorDetails

from gateway.model.errors import FieldError, Rejection

MAX_ERRORS = 50
_MOST_UNKNOWN, _MOST_OF_A_KIND = 20, 5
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


def id_likeness(person_id: str) -> str:
    """The same for ids that differ only as spreadsheets and HR systems vary them: by case, leading zeros or `.0`."""
    return re.sub(r"^([a-z]*)0+(?=[0-9])|(?<=[0-9])[.,]0+$", r"\1", person_id.casefold())


def checked_id(text: str) -> str:
    if not is_id(text):
        raise Rejection.invalid({"field": "id", "message": _ID_RULE})
    return text


@lru_cache(maxsize=16_384)  # All writes of one commit have the same time, and a fleet's times are asked for often.
def iso(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def suggestion(unknown: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    nearest = difflib.get_close_matches(unknown[:100].lower(), list(known), n=1, cutoff=cutoff)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


M = TypeVar("M", bound=BaseModel)


def validated(model: type[M], value: object) -> M:
    """Raises a 422 `Rejection` that names each wrong field and quotes no value."""
    if excess := _excess(model, value, ""):
        raise Rejection.invalid(excess)
    try:
        return model.model_validate(value)
    except ValidationError as error:
        errors = field_errors(error, model, _MOST_OF_A_KIND)
    raise Rejection.invalid(*errors)  # Out here, so that a batch's rejections do not keep pydantic's errors alive.


def _excess(model: type[BaseModel], value: object, path: str) -> FieldError | None:
    """Pydantic counts a list after judging each item, and an error takes a hundred times the room of its cause."""
    if not isinstance(value, dict):
        return None
    if len(value) > _MOST_UNKNOWN and len(value) > len(model.model_fields) + _MOST_UNKNOWN:
        return {"field": path.removesuffix("."), "message": "has too many fields that are not known"}
    for name, most, inner in _collections(model):
        if not isinstance(given := value.get(name), (list, dict)):
            continue
        if most is not None and len(given) > most:
            return {"field": path + name, "message": f"must have at most {most} items"}
        for position, item in enumerate(given if isinstance(given, list) else [given]) if inner else ():
            if excess := inner and _excess(inner, item, f"{path}{name}{f'[{position}]' * (item is not given)}."):
                return excess
    return None


@cache
def _collections(model: type[BaseModel]) -> list[tuple[str, int | None, type[BaseModel] | None]]:
    """The fields that hold several values or a model, each with its greatest length and that model."""
    found = []
    for name, field in model.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        notes = [*field.metadata, *(note for kind in kinds for note in getattr(kind, "__metadata__", ()))]
        kinds = [get_args(kind)[0] if get_origin(kind) is Annotated else kind for kind in kinds]
        inner = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)
        most = next((rule.max_length for rule in field.metadata if hasattr(rule, "max_length")), None)
        if any(type(note) is SkipValidation for note in notes):
            continue  # It is validated later, by itself.
        if inner or (most is not None and field.annotation is not str):
            found.append((name, most, inner))
    return found


def field_errors(error: ValidationError, model: type[BaseModel], most_of_a_kind: int = MAX_ERRORS) -> list[FieldError]:
    details, seen = list[ErrorDetails](), Counter[str]()
    for detail in error.errors(include_url=False, include_input=False):
        seen[detail["type"]] += 1
        details += [detail] * (seen[detail["type"]] <= most_of_a_kind and len(details) < MAX_ERRORS)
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
