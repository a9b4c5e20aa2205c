"""The operation `list`."""

from decimal import Decimal
from typing import Any

from adapters.tribefire import bodies, gm, shapes
from adapters.tribefire.client import Client
from adapters.tribefire.options import Checked
from gateway.model.operations import OperationResult
from gateway.port import invalid


async def listed(client: Client, item: Checked) -> OperationResult:
    operation, size = item.operation, item.operation.page_size
    if not (operation.cursor or "0").isdecimal() or len(operation.cursor or "") > 9:
        raise invalid("cursor", "is not a next_cursor of this target")
    start, where = int(operation.cursor or 0), operation.where or {}
    options = {"depth": 1, "order-by": "id"} | item.options | {"start-index": start, "max-results": size + 1}
    options |= {"where.partition": item.partition} if item.partition else {}
    for name, value in where.items():
        options[f"where.{name}"] = await _condition(client, item.kind, name, value)
    found = await client.find(item.kind, options)
    for name in where:
        if name != "id" and options[f"where.{name}"] not in ("true", "false", "null"):
            await _refuse_if_boolean(client, item.kind, name, found)
    unknown = [name for name in operation.fields or () if found and name not in found[0].properties]
    if unknown and not item.options.keys() & {"depth", "write-empty-properties"}:
        raise invalid(unknown[0], f"{item.kind} has no property {unknown[0]}")
    # A SQL store may ignore case, and the text "null" also matches what is unset.
    texts = {name: value for name, value in where.items() if isinstance(value, str) and name != "id"}
    exact = [e for e in found[:size] if all(_equals(e.properties.get(name), text) for name, text in texts.items())]
    values = [
        # An id means little without the type that counts it.
        ({} if entity.is_exactly(item.kind) else {"_type": entity.type})
        | picked(entity, ["id", *operation.fields] if operation.fields else [], item)
        for entity in exact
    ]
    return {"status": "ok", "value": values, "next_cursor": str(start + size) if len(found) > size else None}


async def _condition(client: Client, kind: str, name: str, value: Any) -> str:
    if isinstance(value, list | dict) or name == "password":
        raise invalid("where", f"tribefire cannot search {name} by this value")
    if name == "id":
        return await client.id_condition(kind, str(value))
    if (moment := bodies.parse_date(value)) and await shapes.shape_of(client, kind, name) != shapes.TEXT:
        return bodies.date(moment)
    return value if isinstance(value, str) else f"{value:f}" if isinstance(value, Decimal) else gm.key_text(value)


async def _refuse_if_boolean(client: Client, kind: str, name: str, found: list[gm.Entity]) -> None:
    """The server takes all but `true` for false."""
    if found and not isinstance(found[0].properties.get(name), bool):
        return
    if found or await shapes.shape_of(client, kind, name) == shapes.BOOLEAN:
        raise invalid("where", f"{name} is true or false")


def _equals(held: Any, text: str) -> bool:
    return held == text or not isinstance(held, str | None)


def picked(entity: gm.Entity, fields: list[str], item: Checked) -> Any:
    if not fields:
        return gm.plain(entity, item.depth)
    # A listed entity that the reply first named as another's reference may be cut off, but keeps its scalars.
    is_whole = not item.options.keys() & {"depth", "write-empty-properties"} and item.operation.op == "get"
    if is_whole and (unknown := [name for name in fields if name not in entity.properties]):
        raise invalid(unknown[0], f"{item.operation.type} has no property {unknown[0]}")
    shown, depth = {entity}, max(0, item.depth - 1)
    return {n: gm.masked(n, gm.plain(entity.properties[n], depth, shown)) for n in fields if n in entity.properties}
