"""2N's two layers of errors: for a request, and for one item of a directory call."""

from typing import Any

from gateway.model.errors import Code, Failure, TargetError, TooLarge

DOES_NOT_EXIST, ALREADY_EXISTS = "EDIR_UUID_DOES_NOT_EXIST", "EDIR_UUID_ALREADY_EXISTS"
ACTION_FAILED = "14"
_REQUEST_CODES = {
    1: Code.UNSUPPORTED,
    2: Code.UNSUPPORTED,
    8: Code.AUTH_FAILED,
    9: Code.AUTH_FAILED,
    10: Code.FORBIDDEN,
    11: Code.INVALID_VALUE,
    12: Code.INVALID_VALUE,
    13: Code.INVALID_VALUE,
    17: Code.INVALID_VALUE,
    18: Code.FORBIDDEN,
}
_ITEM_CODES = {
    DOES_NOT_EXIST: (Code.NOT_FOUND, "the unit has no entry with this id"),
    ALREADY_EXISTS: (Code.CONFLICT, "the unit already has an entry with this id"),
    "EDIR_UUID_IS_MISSING": (Code.INVALID_VALUE, "the id is missing"),
    "EDIR_UUID_INVALID_FORMAT": (Code.INVALID_VALUE, "the id is no uuid"),
    "EDIR_FIELD_NAME_UNKNOWN": (Code.INVALID_VALUE, "the unit knows no field {field}"),
    "EDIR_FIELD_NOT_AVAILABLE": (Code.UNSUPPORTED, "this model has no {field}"),
    "EDIR_FIELD_VALUE_ERROR": (Code.INVALID_VALUE, "the unit does not accept this {field}"),
    "EDIRLIM_USER": (Code.CAPACITY, "the unit's directory is full"),
    "EDIRLIM_PHOTO": (Code.CAPACITY, "the unit has no room for more photos"),
    "EDIRLIM_FPT": (Code.CAPACITY, "the unit has no room for more fingerprints"),
    "EINCONSISTENT": (Code.INVALID_VALUE, "validFrom must be before validTo"),
}


def request_error(code: object, message: str) -> TargetError:
    known = _REQUEST_CODES.get(code, Code.UPSTREAM_ERROR) if isinstance(code, int) else Code.UPSTREAM_ERROR
    return (TooLarge if code == 13 else TargetError)(known, message, None, str(code)[:20])


def item_failures(item: dict[str, Any]) -> list[Failure]:
    failures = []
    for error in item.get("errors") or ():
        name, field = str(error.get("code"))[:60], error.get("field") and str(error["field"])[:100]
        code, message = _ITEM_CODES.get(name, (Code.INVALID_VALUE, "the unit refused the entry"))
        failures.append(Failure(code, message.format(field=field or "value"), field, name))
    return failures
