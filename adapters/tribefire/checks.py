"""What `access-gateway check` looks at on tribefire."""

from adapters.tribefire.client import Client
from gateway.model.errors import Code, Failure, TargetError, Unanswered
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
    "Whether a failed bulk request is undone in a SQL store": "it is not tried",
    "Whether searches ignore case": "the trial did not get that far",
    "How SQL stores treat partitions": "the trial did not get that far",
    "Which faults are the caller's": "it cannot be provoked",
}
IMPERSONAL_KEYS = ("_type", "_id", "_ref", "type")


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
    wanted = [(people.type, name) for name in people.properties]
    wanted += [(people.group_type, people.group_name)] if people.group_type else []
    findings = []
    for kind, name in wanted:
        try:
            # An unknown property is a 500, whereas a collection, which cannot be searched, is a 400.
            await client.find(kind, {f"where.{name}": "null", "max-results": 1, "depth": 0})
        except TargetError as error:
            if isinstance(error, Unanswered) or error.failure.vendor_code not in ("400", "404", "500"):
                raise
            if error.failure.vendor_code != "400":
                missing = (
                    f"there is no type {kind}"
                    if error.failure.code is Code.NOT_FOUND
                    else f"{kind} has no property {name}"
                )
                findings.append(Finding("problem", missing, "mend the `people` table; names are case-sensitive"))
    return findings or [Finding("ok", f"{people.type} has all {len(people.properties)} mapped properties")]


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
