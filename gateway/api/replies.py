"""JSON replies, and problem replies by RFC 9457."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Annotated, NotRequired, get_args

from aiohttp import web
from pydantic import WithJsonSchema
from pydantic_core import to_json
from typing_extensions import TypedDict

from gateway.model.errors import Code, FieldError, ProblemCode, Rejection

PROBLEM_JSON = "application/problem+json"
SYNC_STATUS_CODES = {"applied": 200, "pending": 202, "partial": 207, "failed": 207}


AnyCode = Annotated[str, WithJsonSchema({"type": "string", "enum": sorted([*Code, *get_args(ProblemCode)])})]


class Problem(TypedDict):
    type: str
    title: str
    status: int
    code: AnyCode
    detail: str
    request_id: str
    errors: NotRequired[list[FieldError]]


def reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    encoded = to_json(body, inf_nan_mode="strings")
    return web.Response(body=encoded, status=status, headers=headers, content_type="application/json")


def reply_with_items(others: Mapping[str, object], items: Sequence[bytes], status: int) -> web.Response:
    """For `items` that are JSON already: encoding a long list in one step would hold up an unlock."""
    encoded = b'%b,"items":[%b]}' % (to_json(others).removesuffix(b"}"), b",".join(items))
    return web.Response(body=encoded, status=status, content_type="application/json")


def problem(rejection: Rejection, request_id: str) -> web.Response:
    body: Problem = {
        "type": "about:blank",
        "title": HTTPStatus(rejection.status).phrase,
        "status": rejection.status,
        "code": rejection.code,
        "detail": rejection.message,
        "request_id": request_id,
    }
    if rejection.errors or rejection.status == 422:
        body["errors"] = rejection.errors or [{"field": "", "message": rejection.message}]
    return web.Response(
        body=to_json(body), status=rejection.status, headers=rejection.headers, content_type=PROBLEM_JSON
    )
