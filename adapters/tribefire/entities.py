"""One operation as calls on an entity and its properties."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any

from adapters.tribefire import bodies, gm, properties
from adapters.tribefire.bodies import Body
from adapters.tribefire.client import EXPLICIT, Client
from adapters.tribefire.options import Checked
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.model.operations import OperationResult
from gateway.port import Rehearsed, invalid, unreadable

_READ = EXPLICIT | {"depth": "1"}


def _is_400(error: TargetError) -> bool:
    """Refused while the body was being read, so nothing was done."""
    return error.failure.vendor_code == "400"


@contextmanager
def _only_a_read() -> Iterator[None]:
    """A read that goes unanswered on the way to a write leaves no doubt about the write."""
    try:
        yield
    except Unanswered as error:
        raise error.as_harmless() from None


class EntityCalls:
    def __init__(self, client: Client, editing: asyncio.Lock) -> None:
        self._client, self._editing = client, editing

    async def run(self, item: Checked) -> OperationResult:
        """Raises `TargetError`."""
        operation = item.operation
        if operation.op == "list":
            return await self._list(item)
        if operation.op == "exists":
            return {"status": "ok", "value": await self._entity(item, {"depth": 0}) is not None}
        if operation.op == "get":
            return {"status": "ok", "id": str(operation.id), "value": await self._get(item)}
        if operation.op == "create":
            return {"status": "ok", "id": await self._create(item)}
        reply = await self._change(item)
        return {"status": "ok", "value": gm.plain(reply)} if "projection" in item.options else {"status": "ok"}

    async def _change(self, item: Checked) -> Any:
        operation, name = item.operation, item.operation.field or ""
        if operation.op == "delete":
            return await self._client.call("DELETE", self._path(item), item.options)
        if operation.op == "clear":
            return await self._client.call("DELETE", self._path(item, name), item.options)
        if operation.op == "update":
            return await self._update(item, operation.assignments)
        if operation.op == "replace":  # The server refuses a PUT on a collection.
            return await self._merge(item, {name: operation.values})
        async with self._editing:  # What is sent depends on what was just read.
            return await self._edit(item, name)

    def _path(self, item: Checked, name: str | None = None) -> str:
        kind, entity_id = item.operation.type, "" if item.operation.id is None else item.operation.id
        if name:
            return self._client.property(kind, entity_id, name, item.partition)
        return self._client.entities(kind, entity_id, item.partition)

    async def _entity(self, item: Checked, options: dict[str, Any]) -> gm.Entity | None:
        with _only_a_read():
            try:
                return await self._client.get(item.operation.type, item.operation.id, options, item.partition)
            except TargetError as error:
                if error.failure.vendor_code != "500" or "depth" in item.options or isinstance(error, Unanswered):
                    raise
            # A map with entities as keys can be read only so.
            return await self._client.get(
                item.operation.type, item.operation.id, options | {"depth": "reachable"}, item.partition
            )

    async def _existing(self, item: Checked, options: dict[str, Any]) -> gm.Entity:
        entity = await self._entity(item, options)
        if entity is None:
            raise TargetError(Code.NOT_FOUND, f"there is no such {item.operation.type}", "id", "404")
        return entity

    async def _get(self, item: Checked) -> Any:
        fields, options = item.operation.fields or [], _READ | item.options
        if "projection" in options and len(fields) != 1:
            return gm.plain(await self._client.call("GET", self._path(item), options))
        if len(fields) == 1:
            try:
                return {fields[0]: await self._property(item, fields[0], options)}
            except TargetError as error:
                if error.failure.vendor_code not in ("404", "500"):
                    raise
            if "projection" in options:  # A store with partitions finds no property without one.
                item.partition = (await self._existing(item, {"depth": 0})).properties.get("partition")
                return {fields[0]: await self._property(item, fields[0], options)}
        return _picked(await self._existing(item, options), fields, item)

    async def _property(self, item: Checked, name: str, options: dict[str, Any]) -> Any:
        return gm.masked(name, gm.plain(await self._client.call("GET", self._path(item, name), options)))

    async def _list(self, item: Checked) -> OperationResult:
        operation, size = item.operation, item.operation.page_size
        if not (operation.cursor or "0").isdecimal() or len(operation.cursor or "") > 9:
            raise invalid("cursor", "is not a next_cursor of this target")
        start, where = int(operation.cursor or 0), operation.where or {}
        options = {"depth": 1, "order-by": "id"} | item.options | {"start-index": start, "max-results": size + 1}
        options |= {"where.partition": item.partition} if item.partition else {}
        for name, value in where.items():
            options[f"where.{name}"] = await self._condition(operation.type, name, value)
        found = await self._client.find(operation.type, options)
        unknown = [name for name in operation.fields or () if found and name not in found[0].properties]
        if unknown and not item.options.keys() & {"depth", "write-empty-properties"}:
            raise invalid(unknown[0], f"{operation.type} has no property {unknown[0]}")
        # A SQL store may ignore case, and the text "null" also matches what is unset.
        texts = {name: value for name, value in where.items() if isinstance(value, str) and name != "id"}
        exact = [e for e in found[:size] if all(_equals(e.properties.get(name), text) for name, text in texts.items())]
        values = [_picked(entity, ["id", *operation.fields] if operation.fields else [], item) for entity in exact]
        return {"status": "ok", "value": values, "next_cursor": str(start + size) if len(found) > size else None}

    async def _condition(self, kind: str, name: str, value: Any) -> str:
        if isinstance(value, list | dict) or name == "password":
            raise invalid("where", f"tribefire cannot search {name} by this value")
        if name == "id":
            typed = await self._client.typed_id(kind, str(value))
            return f"{typed}L" if isinstance(typed, int) else f"'{typed}'"
        if moment := bodies.parse_date(value):
            return bodies.date(moment)
        return value if isinstance(value, str) else f"{value:f}" if isinstance(value, Decimal) else gm.key_text(value)

    async def _create(self, item: Checked) -> str:
        operation = item.operation
        values = {name: value for name, value in operation.assignments.items() if value is not None}
        if operation.id is None:
            partition = item.partition or self._client.config.partition
            values |= {"partition": partition} if partition else {}
            return _id_text(await self._send(item, "POST", self._client.entities(operation.type), values))
        await self._type_ids(references := bodies.entities_in(list(values.values())))
        async with self._editing:  # No method only creates, so we look first.
            if await self._entity(item, {"depth": 0}):
                raise TargetError(Code.CONFLICT, f"{operation.type} {operation.id} exists already", "id")
            for reference in references:  # A PUT would create a blank entity for one that does not exist.
                with _only_a_read():
                    if "id" in reference and not await self._client.get(
                        reference["_type"], reference["id"], {"depth": 0}
                    ):
                        raise TargetError(
                            Code.NOT_FOUND, f"there is no {reference['_type']} {reference['id']}", "values"
                        )
            if bodies.untyped_references(values):
                raise invalid("values", "in a create with an id, a reference needs its _type")
            return _id_text(await self._send(item, "PUT", self._path(item), values))

    async def _update(self, item: Checked, values: dict[str, Any]) -> Any:
        given, reply = {name: value for name, value in values.items() if value is not None}, None
        with suppress(Rehearsed):
            reply = await self._merge(item, given) if given else None
        # The server ignores a null in an entity, and its DELETE would leave 0 or false.
        for name in [name for name in values if name not in given]:
            try:
                with suppress(Rehearsed):
                    reply = await self._client.call("PUT", self._path(item, name), item.options, None)
            except TargetError as error:
                if not _is_400(error) or not isinstance(await self._held(item, name), list | gm.Set | gm.Map):
                    rest = ", though the other values were set" if given else ""
                    message = f"{name} was not cleared{rest}: {error.failure.message}"
                    raise type(error)(error.failure.code, message, name, error.failure.vendor_code) from None
                reply = await self._client.call("DELETE", self._path(item, name), item.options)
        return reply

    async def _merge(self, item: Checked, values: dict[str, Any]) -> Any:
        # Only a POST can create a nested entity.
        nests_new = any(
            "id" not in entity and "_ref" not in entity for entity in bodies.entities_in(list(values.values()))
        )
        return await self._send(item, "POST" if nests_new else "PATCH", self._path(item), values)

    async def _send(self, item: Checked, method: str, path: str, values: dict[str, Any]) -> Any:
        kind, given_id = item.operation.type, item.operation.id
        nested = bodies.entities_in(list(values.values()))
        if nested and "." not in kind:
            raise invalid("type", "values with entities need the type's full signature")
        await self._type_ids(nested)
        with _only_a_read():
            entity_id = await self._client.typed_id(kind, str(given_id)) if nested and given_id is not None else None
        tried: list[dict[str, Any]] = []
        refusals = []
        for mend_times, number_keys in ((False, False), (True, False), (True, True)):
            body = Body(mend_times=mend_times, number_keys=number_keys).entity(kind, entity_id, values)
            body = (
                body if "." in kind else {name: value for name, value in body.items() if name not in ("_type", "_id")}
            )
            try:
                if body not in tried:
                    tried.append(body)
                    return await self._client.call(method, path, item.options, body)
            except TargetError as error:
                if not _is_400(error):
                    raise
                refusals.append(error)
        raise refusals[0]

    async def _type_ids(self, entities: list[dict[str, Any]]) -> None:
        with _only_a_read():
            for entity in entities:
                if isinstance(entity.get("_type"), str) and type(entity.get("id")) in (str, int):
                    entity["id"] = await self._client.typed_id(entity["_type"], entity["id"])

    async def _held(self, item: Checked, name: str) -> Any:
        entity = await self._existing(item, _READ)
        if name not in entity.properties:
            raise invalid(name, f"{item.operation.type} has no property {name}")
        return entity.properties[name]

    async def _edit(self, item: Checked, name: str) -> Any:
        operation, held = item.operation, await self._held(item, name)
        await self._type_ids(bodies.entities_in(operation.values))
        body = properties.body_for(operation, held)
        if body is None:
            return True
        try:
            options = item.options | ({"remove": "true"} if operation.op == "remove" else {})
            return await self._client.call("POST", self._path(item, name), options, body)
        except TargetError as error:
            if not _is_400(error) or gm.plain(held):
                raise
        # An empty collection shows no type to copy. Setting it comes to the same, and the server knows the type there.
        values = operation.values
        if operation.positions and isinstance(values, list):
            values = [value for _, value in sorted(zip(operation.positions, values, strict=True))]
        return await self._merge(item, {name: values})


def _equals(held: Any, text: str) -> bool:
    return held == text or not isinstance(held, str | None)


def _id_text(reply: Any) -> str:
    if not isinstance(entity_id := gm.plain(reply), int | str):
        raise unreadable("it is no id")
    return str(entity_id)


def _picked(entity: gm.Entity, fields: list[str], item: Checked) -> Any:
    if not fields:
        return gm.plain(entity, item.depth)
    # A listed entity that the reply first named as another's reference may be cut off, but keeps its scalars.
    is_whole = not item.options.keys() & {"depth", "write-empty-properties"} and item.operation.op == "get"
    if is_whole and (unknown := [name for name in fields if name not in entity.properties]):
        raise invalid(unknown[0], f"{item.operation.type} has no property {unknown[0]}")
    shown, depth = {entity}, max(0, item.depth - 1)
    return {n: gm.masked(n, gm.plain(entity.properties[n], depth, shown)) for n in fields if n in entity.properties}
