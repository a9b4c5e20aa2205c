"""The OpenAPI 3.1 document, made from the routes and the models that validate their requests."""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from http import HTTPStatus
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from gateway.api.idempotency import HEADER as IDEMPOTENCY_KEY
from gateway.api.replies import PROBLEM_JSON, Problem
from gateway.api.routing import MergePatch, NoQuery, Route
from gateway.store.event_log import LoggedEvent

_MEANINGS = {
    200: "Done",
    202: "Stored; some targets have not been reached yet, and the gateway keeps trying",
    207: "Some or all of it was refused; the body says which",
}
_PROBLEMS = {
    400: "The body is not JSON that can be read",
    401: "No API key, or an unknown one",
    403: "The key may not do this",
    404: "There is no such thing",
    409: "It conflicts with what is stored, or with a request that is still running",
    412: "What is stored does not meet `If-Match` or `If-None-Match`",
    413: "Past a limit on size",
    422: "A value is not valid; `errors` names each",
    423: "The door is in a lockdown",
    429: "Too many attempts; see `Retry-After`",
    502: "The target refused, or could not be read",
    503: "The store or the target is unavailable, or the gateway is at a limit",
    504: "The command was sent and not answered",
}
_ON_ANY_ROUTE = (400, 401, 403, 404, 409, 413, 422, 503)
# By the part of the path before the parameter.
_PATH_EXAMPLES = {"people": "e1042", "groups": "staff", "targets": "hq", "doors": "lobby", "{target}": "1"}


class _Untitled(GenerateJsonSchema):
    """Code generators would name a class after the title of each field."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def document(routes: Sequence[Route]) -> dict[str, Any]:
    types = {
        Problem,
        LoggedEvent,
        *(route.body for route in routes),
        *(body for route in routes for body in route.replies.values()),
    }
    mode: JsonSchemaMode = "validation"
    references, definitions = TypeAdapter.json_schemas(
        [(kind, mode, TypeAdapter(kind)) for kind in sorted(types, key=str) if isinstance(kind, type)],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Untitled,
    )
    schemas = {kind: reference for (kind, _), reference in references.items()}
    for patch in MergePatch.__subclasses__():
        for model in (patch, *patch.__bases__):
            _drop_defaults(definitions["$defs"].get(model.__name__), definitions["$defs"])
    for name, schema in definitions["$defs"].items():
        _describe(schema, name)
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        problems = {status for other in routes if other.path == route.path for status in _problems(other)}
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, problems, schemas)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "access-gateway",
            "version": version("access-gateway"),
            "description": "One API for access-control systems. A reply says, target by target, what was confirmed.",
        },
        "security": [{"apiKey": []}],
        "paths": paths,
        "webhooks": {"event": {"post": _webhook(schemas[LoggedEvent])}},
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"apiKey": {"type": "http", "scheme": "bearer"}},
        },
    }


@cache
def _glossary() -> dict[str, Any]:
    return tomllib.loads(files("gateway.api").joinpath("fields.toml").read_text(encoding="utf-8"))


def _describe(schema: Any, name: str) -> None:
    """A model that is validated later, by itself, is written out in place, under its title."""
    if isinstance(schema, dict):
        name = schema.get("title", name)
        for field, described in schema.get("properties", {}).items():
            described.setdefault("description", _description(name, field))
        for part in (schema.get("items"), *schema.get("anyOf", ()), *schema.get("properties", {}).values()):
            _describe(part, name)


def _description(schema: str, field: str) -> str:
    glossary = _glossary()
    places = [glossary["schemas"].get(name, {}) for name in (schema, *glossary["like"].get(schema, ()))]
    return next((place[field] for place in (*places, glossary["any"]) if field in place), "")


def _webhook(event: dict[str, Any]) -> dict[str, Any]:
    headers = {
        "webhook-id": "The same for each attempt to send one event",
        "webhook-timestamp": "When this attempt was made, in Unix seconds",
        "webhook-signature": "By the Standard Webhooks scheme, with the webhook's `secret`",
    }
    return {
        "operationId": "receive_event",
        "summary": "What the gateway sends to a webhook",
        "description": "Each event is sent in order, and at least once.",
        "security": [],
        "parameters": [
            {"name": name, "in": "header", "required": True, "description": meaning, "schema": {"type": "string"}}
            for name, meaning in headers.items()
        ],
        "requestBody": {"required": True, "content": {"application/json": {"schema": event}}},
        "responses": {
            "2XX": {"description": "Taken. After anything else it is sent again, and holds back later events"}
        },
    }


def _drop_defaults(schema: Any, definitions: dict[str, Any]) -> None:
    """A generated client sends each default as if its caller had, which in a patch overwrites what is stored.

    The whole model loses its defaults too, since code written against it may hand it to the patch route.
    """
    if not isinstance(schema, dict):
        return
    if isinstance(default := schema.pop("default", None), bool):
        schema.setdefault("description", f"Left out, it is kept by a patch, and is otherwise {str(default).lower()}")
    referred = definitions.get(schema.get("$ref", "").rpartition("/")[2])
    for part in (referred, schema.get("items"), *schema.get("anyOf", ()), *schema.get("properties", {}).values()):
        _drop_defaults(part, definitions)


def _problems(route: Route) -> set[int]:
    """What the route may answer. All methods of a path are described with the same."""
    found = {*_ON_ANY_ROUTE, *route.problems}
    if "If-Match" in route.headers:
        found.add(412)
    if route.scope == "people:write":  # Guesses at PINs are limited.
        found.add(429)
    if route.scope == "admin":  # The actions on targets.
        found.add(502)
    return found


def _meaning(status: int) -> str:
    return (_MEANINGS | _PROBLEMS).get(status) or HTTPStatus(status).phrase


def _operation(route: Route, problems: set[int], schemas: dict[Any, Any]) -> dict[str, Any]:
    tag = re.split(r"[/:]", route.path)[2]
    summary, _, more = (route.handler.__doc__ or "").partition(". ")
    responses = {
        status: {"description": _meaning(status), "content": _content(body, schemas)}
        for status, body in route.replies.items()
    }
    for status in sorted(problems):
        responses[status] = {"description": _meaning(status), "content": {PROBLEM_JSON: {"schema": schemas[Problem]}}}
    operation = {
        "operationId": route.handler.__name__,
        "tags": [tag],
        "summary": summary.rstrip("."),
        "description": f"{more} Scope: {f'`{route.scope}`' if route.scope else 'any'}.".strip(),
        "parameters": _parameters(route),
        "responses": {str(status): response for status, response in responses.items()},
    }
    if route.body:
        operation["requestBody"] = {"required": route.body_required, "content": _content(route.body, schemas)}
    return operation


def _content(body: Any, schemas: dict[Any, Any]) -> dict[str, Any]:
    if isinstance(body, str):
        return {body: {"schema": {"type": "string"}}}
    return {"application/json": {"schema": schemas[body]}}


def _parameters(route: Route) -> list[dict[str, Any]]:
    text = {"type": "string"}
    found: list[dict[str, Any]] = [
        {"name": name, "in": "path", "required": True, "schema": text, "example": _PATH_EXAMPLES.get(before, name)}
        for before, name in re.findall(r"/([^/]+)(?=/{(\w+)})", route.path)
    ]
    for name, schema in (route.query or NoQuery).model_json_schema(schema_generator=_Untitled)["properties"].items():
        # A query has no null: an optional parameter is left out.
        plain = schema.pop("anyOf", [{}])[0] | {key: value for key, value in schema.items() if value is not None}
        found.append({"name": name, "in": "query", "description": plain.pop("description", ""), "schema": plain})
    for parameter in found:
        parameter["description"] = parameter.get("description") or _glossary()["parameters"].get(parameter["name"], "")
    replayed = (
        {IDEMPOTENCY_KEY: "Send a request again under this key, and it runs once"} if route.method == "POST" else {}
    )
    headers = {**route.headers, **replayed}.items()
    return found + [{"name": name, "in": "header", "description": meaning, "schema": text} for name, meaning in headers]
