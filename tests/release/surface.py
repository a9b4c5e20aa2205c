"""What callers, operators and adapters can rely on, described so that two descriptions can be compared.

A description maps each thing's path to its traits. A later one may have more things and more traits, but nothing
that was there may have gained the trait `required`, or a new part that has it.
"""

import json
import re
from importlib.metadata import distribution

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema
from typer.main import get_command

from gateway.cli import app
from gateway.port import Section
from tests.release import interface
from tests.release.receiver import Receiver
from tests.support.site import VENDORS, eventually

REQUIRED = "required"


async def describe(site):
    return await of_gateway(site) | {"commands": commands(), "config": config(), "python": interface.describe()}


def broken(released, live):
    found = []
    for path, traits in released.items():
        if path not in live:
            found.append(f"{path} is gone")
        elif lost := set(traits) - set(live[path]) - {REQUIRED}:
            found.append(f"{path} is no longer {sorted(lost)}, but {live[path]}")
    for path, traits in live.items():
        if REQUIRED in traits and REQUIRED not in released.get(path, ()) and path.rpartition(" ")[0] in released:
            found.append(f"{path} has become required")
    return found


async def of_gateway(site):
    for name in VENDORS:
        await site.add(name, events=name == "lobby")
    site.config["doors"] = {"unlocks_per_minute": 1}
    reader = site.add_key("reader", "people:read")
    async with Receiver() as receiver:
        site.config["webhooks"] = {"audit": {"url": str(receiver.make_url("/")), "secret": "whsec_" + "A" * 32}}
        await site.start()
        # A metric with labels shows only once it has counted something.
        await site.put("e1", pin="480913")
        await site.post("/v1/doors/lobby/1/unlock")
        await site.operate("lobby", {"op": "get", "type": "user", "id": "0" * 32})
        await eventually(lambda: len(receiver.accepted) > 1)
        described = {"routes": await routes(site), "errors": await errors(site, reader), "metrics": await metrics(site)}
        await site.stop()
    return described


async def routes(site):
    document, found = (await site.get("/openapi.json")).body, {}
    for path in ("/healthz", "/readyz", "/metrics", "/openapi.json", "/docs", "/console"):
        answer = await site.get(path, key=None)
        found[f"GET {path}"] = [str(answer.status), answer.headers["Content-Type"].partition(";")[0]]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            found |= _route(f"{method.upper()} {path}", operation, document)
    return found


def _route(route, operation, document):
    found = {route: sorted(operation["responses"])}
    for each in operation.get("parameters", ()):
        name = f"{route} {each['in']}:{each['name']}"
        found |= _fields(name, [each["schema"]], document, defaults=True, marks=[REQUIRED] * each.get("required", 0))
    if body := operation.get("requestBody"):
        schemas = [content["schema"] for content in body["content"].values()]
        found |= _fields(f"{route} body", schemas, document, marks=[REQUIRED] * body.get("required", 0))
    replies = {}
    for status, response in operation["responses"].items():
        for media, content in response.get("content", {}).items():
            replies.setdefault(f"{status[0]}xx:{media}".replace("5xx", "4xx"), []).append(content["schema"])
    for kind, schemas in replies.items():
        found |= _fields(f"{route} {kind}", schemas, document, demanded="always")
    return found


def _alternatives(schema, document):
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        return _alternatives(target, document)
    listed = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    return [each for option in listed for each in _alternatives(option, document)] if listed else [schema]


def _fields(path, schemas, document, *, demanded=REQUIRED, defaults=False, marks=(), above=()):
    """A value that fits any of these JSON schemas, and all below it, whatever the schemas are called."""
    options = [option for schema in schemas for option in _alternatives(schema, document)]
    traits = {*marks, *(option["type"] for option in options if "type" in option)}
    for option in options:
        traits |= {f"={value}" for value in option.get("enum", [option["const"]] if "const" in option else ())}
    if defaults:
        traits |= {f"default {json.dumps(s['default'])}" for s in schemas if not isinstance(s.get("default", {}), dict)}
    found, parts = {path: sorted(traits)}, {}
    options = [option for option in options if not any(option is outer for outer in above)]
    for option in options:
        inner = {"[]": option.get("items"), "*": option.get("additionalProperties")} | option.get("properties", {})
        for name, schema in [*inner.items(), *(("*", s) for s in option.get("patternProperties", {}).values())]:
            if isinstance(schema, dict):
                parts.setdefault(name, []).append(schema)
    objects = [option for option in options if "properties" in option]
    for name, inner in parts.items():
        needed = [demanded] if objects and all(name in option.get("required", ()) for option in objects) else []
        found |= _fields(
            f"{path} {name}", inner, document, demanded=demanded, defaults=defaults, marks=needed,
            above=(*above, *options),
        )  # fmt: skip
    return found


async def errors(site, reader):
    once = {"Idempotency-Key": "once"}
    await site.post("/v1/targets/hq/retry", headers=once)
    answers = {
        "broken JSON": await site.call("PUT", "/v1/people/e2", b"{"),
        "no key": await site.get("/v1/people", key=None),
        "a scope missing": await site.get("/v1/events", key=reader),
        "no such person": await site.get("/v1/people/e2"),
        "no such door": await site.post("/v1/doors/lobby/9/unlock"),
        "no such method": await site.call("DELETE", "/v1/people"),
        "a PIN in use": await site.put("e2", pin="480913"),
        "a group in use": await site.call("DELETE", "/v1/groups/staff"),
        "another version": await site.call("PATCH", "/v1/people/e1", {}, headers={"If-Match": "99"}),
        "a long batch": await site.post("/v1/people:batch", {"items": [{"op": "delete", "id": "e"}] * 10_001}),
        "a packed body": await site.call("PUT", "/v1/people/e2", {}, headers={"Content-Encoding": "gzip"}),
        "a bad value": await site.put("e2", pin="x"),
        "a key used again": await site.post("/v1/targets/lobby/retry", headers=once),
        "too many unlocks": await site.post("/v1/doors/lobby/1/unlock"),
    }
    return {case: [str(answer.status), answer["code"]] for case, answer in answers.items()}


async def metrics(site):
    found = {}
    for line in (await site.get("/metrics")).text.splitlines():
        if line.startswith("# TYPE gateway_") and "_process_" not in line:  # Those depend on the operating system.
            _, _, name, kind = line.split()
            traits = found[name] = {kind}
        elif line.startswith("gateway_") and "_process_" not in line:
            traits |= {f"label {name}" for name in re.findall(r'[{,](\w+)="', line)}
    return {name: sorted(traits) for name, traits in found.items()}


def commands(command=None, path="access-gateway"):
    command, found = command or get_command(app), {path: []}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = [REQUIRED] * each.required + [f"={choice}" for choice in getattr(each.type, "choices", ())]
        traits += ["flag"] if getattr(each, "is_flag", False) else ["takes a value"]
        traits += ["repeats"] * each.multiple + [f"env {each.envvar}"] * bool(each.envvar)
        traits += [f"default {each.default}"] * (each.default is not None)
        for name in [f"argument{arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts:
            found[f"{path} {name}"] = traits
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


class _Lenient(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema, error_info):
        return {}

    def emit_warning(self, kind, detail):
        """A default that JSON cannot hold is left out."""


def config():
    """The file's own table is found by its keys, since where it is defined is no promise."""
    (root,) = [table for table in Section.__subclasses__() if {"site", "secret_key"} <= table.model_fields.keys()]
    adapters = distribution("access-gateway").entry_points.select(group="access_gateway.adapters")
    found = {}
    for name, table in ({"file": root} | {f"target:{each.name}": each.load().Config for each in adapters}).items():
        schema = TypeAdapter(table).json_schema(schema_generator=_Lenient)
        found |= _fields(name, [schema], schema, defaults=True)
    return found
