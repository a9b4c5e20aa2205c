"""What `access-gateway check` looks at on tribefire."""

from collections.abc import Callable
from typing import Any, NamedTuple

from adapters.tribefire import gm, shapes
from adapters.tribefire.client import Client
from gateway.model.errors import Code, Failure, TargetError
from gateway.port import Finding

# Every model has it, so asking for it tells an unknown access from an unknown type.
ANY_TYPE = "com.braintribe.model.generic.GenericEntity"
UNKNOWN_ACCESS, UNKNOWN_TYPE = "unknown_access", "unknown_type"
_ADVICE = {
    UNKNOWN_ACCESS: "set `access` to the access's external id",
    UNKNOWN_TYPE: "set people.type to a full signature from the access's model",
    "417": "the access is not deployed: deploy it in the Control Center",
    "login": "url must end in the services' path, usually /tribefire-services",
}
UNCONFIRMED = {
    "Whether a failed bulk request is undone in a SQL store": "no safe request is known to fail half-way",
    "Whether searches ignore case": "the trial did not get that far",
    "How SQL stores treat partitions": "the trial did not get that far",
    "Which faults are the caller's": "it cannot be provoked",
}
IMPERSONAL_KEYS = ("_type", "_id", "_ref", "type")


class _Form(NamedTuple):
    words: str
    shape: str
    fits: Callable[[Any], bool] = lambda _: True


def _collection_of(kind: type) -> Callable[[Any], bool]:
    return lambda held: isinstance(held, list | gm.Set) and all(isinstance(each, kind) for each in gm.members(held))


def _is_text_map(held: Any) -> bool:
    return isinstance(held, gm.Map) and all(isinstance(part, str | None) for pair in held.pairs for part in pair)


_A_STRING = _Form("a string", shapes.TEXT)
_FORMS = {
    "active": _Form("a boolean", shapes.BOOLEAN),
    **dict.fromkeys(("valid_from", "valid_until"), _Form("a date", shapes.DATE)),
    **dict.fromkeys(("cards", "plates"), _Form("a set or list of strings", shapes.NESTED, _collection_of(str))),
    "groups": _Form("a set or list of groups", shapes.NESTED, _collection_of(gm.Entity)),
    "attributes": _Form("a map of string to string", shapes.NESTED, _is_text_map),
}
_SAMPLES = 20
_MEND_NAMES = "mend the `people` table; names are case-sensitive"


def advise(failure: Failure) -> str | None:
    if failure.code is Code.FORBIDDEN:
        return "the account lacks a privilege: give it a role that may read and write the type"
    return _ADVICE.get(failure.vendor_code or "")


async def probe(client: Client) -> None:
    config = client.config
    kind = config.people.type if config.people else ANY_TYPE
    try:
        await client.find(kind, {"max-results": 1, "depth": 0})
    except TargetError as error:
        if error.failure.code is not Code.NOT_FOUND:
            raise
        # Both are a 404; the message, unless switched off, names the type only if the access was found.
        if "." in error.failure.message and kind in error.failure.message:
            if config.people:
                raise TargetError(Code.NOT_FOUND, f"the access has no type {kind}", None, UNKNOWN_TYPE) from None
        elif config.access in error.failure.message:
            raise TargetError(Code.NOT_FOUND, f"there is no access {config.access}", None, UNKNOWN_ACCESS) from None
        elif config.people:
            raise TargetError(Code.NOT_FOUND, f"there is no access {config.access}, or it has no type {kind}") from None


async def inspect(client: Client) -> list[Finding]:
    people = client.config.people
    if people is None:
        return [Finding("ok", "no `people` table, so this target takes operations only")]
    fields = {prop: _FORMS.get(name, _A_STRING) for name, prop in vars(people.fields).items() if prop}
    wanted = {people.type: fields | dict.fromkeys(people.attributes.values(), _A_STRING)}
    wanted |= {people.group_type: {people.group_name: _A_STRING}} if people.group_type else {}
    findings = []
    for kind, forms in wanted.items():
        try:
            samples = await client.find(kind, {"max-results": _SAMPLES, "depth": 1})
        except TargetError as error:
            if error.failure.code is not Code.NOT_FOUND:
                raise
            findings.append(Finding("problem", f"there is no type {kind}", _MEND_NAMES))
            continue
        for name, form in forms.items():
            findings += await _judge(client, kind, name, form, [each.properties.get(name) for each in samples])
    if any(finding.level == "problem" for finding in findings):
        return findings
    return [Finding("ok", f"{people.type} has all {len(people.properties)} mapped properties"), *findings]


async def _judge(client: Client, kind: str, name: str, form: _Form, values: list[Any]) -> list[Finding]:
    shape, values = await shapes.shape_of(client, kind, name), [value for value in values if value is not None]
    if shape == shapes.MISSING:
        return [Finding("problem", f"{kind} has no property {name}", _MEND_NAMES)]
    if (form.shape, shape, values) == (shapes.BOOLEAN, shapes.TEXT, []):
        return [
            Finding("open", f"{kind}.{name}: nobody has a value there, so only --write shows if it is {form.words}")
        ]
    if shape != form.shape or not all(map(form.fits, values)):
        return [Finding("problem", f"{kind}.{name} must be {form.words}", "map another property, or change the model")]
    return []


async def experiment(client: Client, entity_id: str) -> list[Finding]:
    kind = client.config.people.type if client.config.people else ""
    entity = await client.get_by_key(kind, entity_id, {"depth": 0})
    global_id = str(entity.properties.get("globalId")) if entity else ""
    if not global_id.startswith("gw."):
        return [Finding("problem", "the store does not keep our globalId", "a lost reply could then create a twin")]
    facts = {
        "Whether searches ignore case": bool(await client.find(kind, {"where.globalId": global_id.upper(), "depth": 0}))
    }
    try:
        await client.call("GET", client.property(kind, entity_id, "globalId"))
        facts["How SQL stores treat partitions: reading a property needs a partition"] = False
    except TargetError as error:
        if error.failure.code is not Code.NOT_FOUND:
            raise
        facts["How SQL stores treat partitions: reading a property needs a partition"] = True
    return [Finding.answer(fact, holds) for fact, holds in ({"globalId is kept": True} | facts).items()]
