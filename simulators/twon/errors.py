"""Errors that fail a whole request."""

from enum import IntEnum
from typing import Any


class Code(IntEnum):
    NOT_SUPPORTED = 1
    INVALID_PATH = 2
    INVALID_METHOD = 3
    DISABLED = 4
    INVALID_CONNECTION = 7
    INVALID_AUTH_METHOD = 8
    AUTHORIZATION_REQUIRED = 9
    INSUFFICIENT_PRIVILEGES = 10
    MISSING_PARAMETER = 11
    INVALID_VALUE = 12
    TOO_BIG = 13
    PROCESSING_ERROR = 14
    NO_DATA = 15
    COLLISION = 17
    REJECTED = 18
    FILE_TOO_OLD = 19


_DESCRIPTIONS: dict[int, str] = {
    Code.NOT_SUPPORTED: "function is not supported",
    Code.INVALID_PATH: "invalid request path",
    Code.INVALID_METHOD: "invalid request method",
    Code.DISABLED: "function is disabled",
    Code.INVALID_CONNECTION: "invalid connection type",
    Code.INVALID_AUTH_METHOD: "invalid authentication method",
    Code.AUTHORIZATION_REQUIRED: "authorization required",
    Code.INSUFFICIENT_PRIVILEGES: "insufficient user privileges",
    Code.MISSING_PARAMETER: "missing mandatory parameter",
    Code.INVALID_VALUE: "invalid parameter value",
    Code.TOO_BIG: "parameter data too big",
    Code.PROCESSING_ERROR: "unspecified processing error",
    Code.NO_DATA: "no data available",
    Code.COLLISION: "parameter collision",
    Code.REJECTED: "request is rejected",
    Code.FILE_TOO_OLD: "file version lower than minimum",
}


class ApiError(Exception):
    def __init__(self, code: int, param: str | None = None, description: str | None = None) -> None:
        self.code = int(code)
        self.param = param
        self.description = description or _DESCRIPTIONS.get(code, "unknown error")
        super().__init__(self.description)

    def as_json(self) -> dict[str, Any]:
        param = {} if self.param is None else {"param": self.param}
        return {"code": self.code, **param, "description": self.description}


class Unauthorized(ApiError):
    """The one error that is sent with HTTP 401; every other comes with 200."""

    def __init__(self, challenges: list[str]) -> None:
        super().__init__(Code.AUTHORIZATION_REQUIRED)
        self.challenges = challenges
