"""SCIM's replies and errors, and what all its requests have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aiohttp import web
from pydantic import ValidationError
from pydantic_core import to_json
from scim2_models import SCIMException

from gateway.api.body import parse_json
from gateway.api.routing import Call
from gateway.model.errors import Rejection

ROOT = "/scim/v2"
MOST_RESULTS = 1000
_MESSAGES = "urn:ietf:params:scim:api:messages:2.0"
_OUR_CODES = {"conflict": "uniqueness", "invalid_json": "invalidSyntax", "invalid_value": "invalidValue"}
_ITS_CODES = {"invalidFilter", "invalidPath", "invalidSyntax", "invalidValue", "mutability", "noTarget"}


def reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.Response(body=to_json(body), status=status, headers=headers, content_type="application/scim+json")


def error(rejection: Rejection) -> web.Response:
    status = 400 if rejection.status == 422 else rejection.status
    body = {"schemas": [f"{_MESSAGES}:Error"], "status": str(status), "detail": rejection.message}
    if kind := rejection.code if rejection.code in _ITS_CODES else _OUR_CODES.get(rejection.code):
        body["scimType"] = kind
    return reply(body, status, rejection.headers)


def listed(resources: list[Any], total: int | None = None, start: int = 1) -> web.Response:
    counts = {"totalResults": len(resources) if total is None else total, "itemsPerPage": len(resources)}
    return reply({"schemas": [f"{_MESSAGES}:ListResponse"], **counts, "startIndex": start, "Resources": resources})


def refused(kind: str, message: str) -> Rejection:
    return Rejection(400, kind, message)


@contextmanager
def refusing(kind: str = "invalidValue") -> Iterator[None]:
    """The library's errors as ours. Its messages may quote a value, which may be a password, so they are dropped."""
    try:
        yield
    except ValidationError as failure:
        first = failure.errors(include_input=False)[0]
        place = ".".join(str(part)[:60] for part in first["loc"]) or "the request"
        raise refused(first.get("ctx", {}).get("scim_type") or kind, f"{place} is not valid") from None
    except SCIMException as failure:
        raise refused(failure.scim_type or kind, type(failure)._default_detail) from None
    except RecursionError:
        raise refused(kind, "it is nested too deeply") from None


def base_of(call: Call) -> str:
    request = call.request
    scheme = "https" if request.headers.get("X-Forwarded-Proto") == "https" else request.scheme
    return f"{scheme}://{request.host}{ROOT}"


def body_of(call: Call) -> dict[str, Any]:
    if not isinstance(body := parse_json(call.body, mending=True), dict):
        raise refused("invalidSyntax", "the body must be a JSON object")
    return body


def lowered(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """SCIM's names have no case."""
    return {name.lower(): value for name, value in mapping.items()}


def operations_of(body: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each with lower-case keys and `op`. One that is no object becomes an empty one, which is refused in its turn."""
    given = lowered(body).get("operations")
    if not (isinstance(given, list) and given):
        raise refused("invalidSyntax", "Operations must be a list that is not empty")
    operations = [lowered(each) if isinstance(each, dict) else {} for each in given]
    return [each | {"op": str(each.get("op")).lower()} for each in operations]
