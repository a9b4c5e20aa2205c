"""The OpenAPI 3.1 document, made from the routes and the models that validate their requests."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from gateway.api.idempotency import HEADER as IDEMPOTENCY_KEY
from gateway.api.replies import PROBLEM_JSON, Problem
from gateway.api.routing import Route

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
    412: "The person is not at the version named",
    413: "Past a limit on size",
    422: "A value is not valid; `errors` names each",
    429: "Too many unlocks; see `Retry-After`",
    502: "The target refused, or could not be read",
    503: "The store or the target is unavailable, or the gateway is at a limit",
    504: "The command was sent and not answered",
}
_ONLY_UNDER: dict[int, str | tuple[str, ...]] = {
    412: "/v1/people/{id}",
    429: "/v1/doors/",
    502: ("/v1/doors/", "/v1/targets/"),
    504: "/v1/doors/",
}
_PATH_EXAMPLES = {"people": {"id": "e1042"}, "groups": {"id": "staff"}, "doors": {"target": "lobby", "id": "1"}}


class _Untitled(GenerateJsonSchema):
    """Code generators would name a class after the title of each field."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def document(routes: Sequence[Route]) -> dict[str, Any]:
    types = {Problem, *(route.body for route in routes), *(body for route in routes for body in route.replies.values())}
    mode: JsonSchemaMode = "validation"
    references, definitions = TypeAdapter.json_schemas(
        [(kind, mode, TypeAdapter(kind)) for kind in sorted(types, key=str) if isinstance(kind, type)],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Untitled,
    )
    schemas = {kind: reference for (kind, _), reference in references.items()}
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "access-gateway",
            "version": version("access-gateway"),
            "description": "One API for access-control systems. A reply says, target by target, what was confirmed.",
        },
        "security": [{"apiKey": []}],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"apiKey": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    tag = re.split(r"[/:]", route.path)[2]
    summary, _, more = (route.handler.__doc__ or "").partition(". ")
    responses = {
        status: {"description": _MEANINGS[status], "content": _content(body, schemas)}
        for status, body in route.replies.items()
    }
    for status, meaning in _PROBLEMS.items():
        if route.path.startswith(_ONLY_UNDER.get(status, "/")):
            responses[status] = {"description": meaning, "content": {PROBLEM_JSON: {"schema": schemas[Problem]}}}
    operation = {
        "operationId": route.handler.__name__,
        "tags": [tag],
        "summary": summary.rstrip("."),
        "description": f"{more} Scope: {f'`{route.scope}`' if route.scope else 'any'}.".strip(),
        "parameters": _parameters(route, tag),
        "responses": {str(status): response for status, response in responses.items()},
    }
    if route.body:
        operation["requestBody"] = {"required": route.body_required, "content": _content(route.body, schemas)}
    return operation


def _content(body: Any, schemas: dict[Any, Any]) -> dict[str, Any]:
    if isinstance(body, str):
        return {body: {"schema": {"type": "string"}}}
    return {"application/json": {"schema": schemas[body]}}


def _parameters(route: Route, tag: str) -> list[dict[str, Any]]:
    text = {"type": "string"}
    examples = _PATH_EXAMPLES.get(tag, {"name": "hq"})
    found: list[dict[str, Any]] = [
        {"name": name, "in": "path", "required": True, "schema": text, "example": examples[name]}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    for name, schema in route.query.model_json_schema(schema_generator=_Untitled)["properties"].items():
        # A query has no null: an optional parameter is left out.
        plain = schema.pop("anyOf", [{}])[0] | {key: value for key, value in schema.items() if value is not None}
        found.append({"name": name, "in": "query", "description": plain.pop("description", ""), "schema": plain})
    replayed = (
        {IDEMPOTENCY_KEY: "Send a request again under this key, and it runs once"} if route.method == "POST" else {}
    )
    headers = {**route.headers, **replayed}.items()
    return found + [{"name": name, "in": "header", "description": meaning, "schema": text} for name, meaning in headers]
