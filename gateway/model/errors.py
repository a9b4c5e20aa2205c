"""What can go wrong: on a target, in a caller's request, in the store, or at start."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NotRequired

from typing_extensions import TypedDict


class Code(StrEnum):
    UNREACHABLE = "unreachable"
    TIMEOUT = "timeout"
    AUTH_FAILED = "auth_failed"
    UPSTREAM_ERROR = "upstream_error"
    PAUSED = "paused"
    INVALID_VALUE = "invalid_value"
    CONFLICT = "conflict"
    NOT_FOUND = "not_found"
    CAPACITY = "capacity"
    FORBIDDEN = "forbidden"
    UNSUPPORTED = "unsupported"
    WRONG_DEVICE = "wrong_device"
    RESTORED = "restored"


PASSING = frozenset(
    {
        Code.UNREACHABLE,
        Code.TIMEOUT,
        Code.AUTH_FAILED,
        Code.UPSTREAM_ERROR,
        Code.PAUSED,
        Code.WRONG_DEVICE,
        Code.RESTORED,
    }
)


# What a problem reply's `code` can be besides those.
ProblemCode = Literal[
    "busy",
    "idempotency_key_reused",
    "in_progress",
    "internal_error",
    "invalid_json",
    "locked_down",
    "method_not_allowed",
    "precondition_failed",
    "rate_limited",
    "shown_once",
    "store_unavailable",
    "too_large",
    "too_many_streams",
    "too_many_waiters",
    "unauthorized",
    "unknown_outcome",
    "unsupported_encoding",
]


class TargetFailure(TypedDict):
    code: Code
    message: str
    field: NotRequired[str]
    vendor_code: NotRequired[str]


@dataclass(frozen=True, slots=True)
class Failure:
    """Why a target did not do something. The message is shown to callers, so it holds no PIN or secret."""

    code: Code
    message: str
    field: str | None = None
    vendor_code: str | None = None

    @property
    def passing(self) -> bool:
        """Whether the same request may succeed later without anyone changing it."""
        return self.code in PASSING

    def to_json(self) -> TargetFailure:
        shown: TargetFailure = {"code": self.code, "message": self.message}
        if self.field:
            shown["field"] = self.field
        if self.vendor_code:
            shown["vendor_code"] = self.vendor_code
        return shown

    @classmethod
    def from_json(cls, shown: TargetFailure) -> "Failure":
        return cls(Code(shown["code"]), shown["message"], shown.get("field"), shown.get("vendor_code"))


class TargetError(Exception):
    """A request to a target did not succeed, and the target did not act on it, unless this is an `Unanswered`."""

    def __init__(self, code: Code, message: str, field: str | None = None, vendor_code: str | None = None) -> None:
        super().__init__(message)
        self.failure = Failure(code, message, field, vendor_code)


class Unanswered(TargetError):
    """The request left, and no usable answer came: the target may have acted on it."""

    def as_harmless(self) -> TargetError:
        """For a read on the way to a write: the write itself never left."""
        return TargetError(self.failure.code, self.failure.message, self.failure.field, self.failure.vendor_code)


class TooLarge(TargetError):
    """The target refused the request for its size, without looking at it."""


class FieldError(TypedDict):
    field: str
    message: str


class Rejection(Exception):
    """A caller's request is refused."""

    def __init__(
        self,
        status: int,
        code: str,
        message: str,
        errors: list[FieldError] | None = None,
        headers: dict[str, str] | None = None,
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message
        self.errors = errors or []
        self.headers = headers or {}

    @classmethod
    def invalid(cls, *errors: FieldError) -> "Rejection":
        summary = "; ".join(f"{error['field']}: {error['message']}".removeprefix(": ") for error in errors[:3])
        return cls(422, "invalid_value", summary, list(errors))

    @classmethod
    def missing(cls, kind: str, name: str) -> "Rejection":
        return cls(404, "not_found", f"there is no {kind} {name[:130]!r}")


class StoreUnavailable(Exception):
    """The database did not take a read or a write."""


class CannotStart(Exception):
    """The config or the store rules out running. The message tells the operator why."""
