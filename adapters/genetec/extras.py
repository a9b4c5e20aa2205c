"""What others may have put on a cardholder in fields that a delivery does not read."""

from collections.abc import Collection

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row
from adapters.genetec.own_rules import RULES_AT_ONCE
from gateway.model.errors import Code, TargetError
from gateway.port import cut, unreadable

_SYSTEM_CONFIGURATION = syntax.NO_GUID[:-2] + "07"
_BUILT_IN_RULES = {syntax.NO_GUID[:-2] + end for end in ("09", "0a")}


async def custom_field_definitions(client: Client) -> dict[str, Row] | None:
    """Those of cardholders, by name. None if the account is not shown them."""
    system = (await client.read([_SYSTEM_CONFIGURATION], ["CustomFields"])).get(_SYSTEM_CONFIGURATION, {})
    if "CustomFields" not in system:
        return None
    return {each["Name"]: each for each in system["CustomFields"] or () if each.get("EntityType") == "Cardholder"}


async def without_extras(client: Client, guids: Collection[str]) -> set[str]:
    """The cardholders that are known to have no picture, no access rule of their own and no unmapped custom value."""
    try:
        return await _bare(client, guids) if guids else set()
    except TargetError as error:
        if error.failure.code in (Code.UNREACHABLE, Code.AUTH_FAILED):
            raise
        return set()  # Switching them off must not wait for this, and keeping them loses nothing.


async def _bare(client: Client, guids: Collection[str]) -> set[str]:
    defined = await custom_field_definitions(client)
    if defined is None:
        return set()
    unmapped = [name for name in defined if name not in client.config.attributes.values()]
    inline = [name for name in unmapped if name.isalnum() and syntax.is_member(name)]
    rows = await client.read(guids, ["Picture", "AccessRules", *inline])
    rules: dict[str, set[str]] = {}
    for guid, row in rows.items():
        if not row.keys() >= {"Picture", "AccessRules", *inline} or row["Picture"]:
            continue
        for name in unmapped:
            if _is_filled(row[name] if name in inline else await _custom_value(client, guid, name), defined[name]):
                break
        else:
            rules[guid] = set(syntax.guids(row["AccessRules"])) - _BUILT_IN_RULES
    # A cardholder lists the rules of its groups too. Only the rule tells whom it names itself.
    members: dict[str, set[str]] = {}
    for some in cut({rule for each in rules.values() for rule in each}, RULES_AT_ONCE):
        found = await client.read(some, ["Cardholders"])
        members |= {rule: set(syntax.guids(row["Cardholders"])) for rule, row in found.items() if "Cardholders" in row}
    return {guid for guid, own in rules.items() if all(guid not in members.get(rule, {guid}) for rule in own)}


async def _custom_value(client: Client, guid: str, name: str) -> object:
    rows = (await client.call("GET", f"customField/{guid}/{syntax.encode(name)}")).rows
    if not rows or "Value" not in rows[0]:
        raise unreadable("it has no Value")
    return rows[0]["Value"]


def _is_filled(value: object, definition: Row) -> bool:
    is_unset = value == syntax.NO_GUID or str(value).startswith("0001-01-01T")
    return bool(value) and not is_unset and value != definition.get("DefaultValue")
