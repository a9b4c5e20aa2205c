"""One operation as calls on an entity and its properties."""

import asyncio
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from adapters.tribefire import bodies, gm, properties, shapes
from adapters.tribefire.bodies import Body
from adapters.tribefire.client import EXPLICIT, Client, is_answer
from adapters.tribefire.listing import listed, picked
from adapters.tribefire.options import Checked
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.model.operations import Job, OperationResult
from gateway.port import Rehearsed, invalid, unreadable

_READ = EXPLICIT | {"depth": "1"}
_MOST_GUESSED = 4


def _is_400(error: TargetError) -> bool:
    """Refused while the body was being read, so nothing was done."""
    return error.failure.vendor_code == "400"


def _not_found(item: Checked) -> TargetError:
    return TargetError(Code.NOT_FOUND, f"there is no such {item.kind}", "id", "404")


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
            return await listed(self._client, item)
        if operation.op == "exists":
            return {"status": "ok", "value": await self._entity(item, {"depth": 0}) is not None}
        if operation.op == "get":
            return {"status": "ok", "id": str(operation.id), "value": await self._get(item)}
        if operation.op == "create":
            return {"status": "ok", "id": await self._create(item)}
        result: OperationResult = {"status": "ok"}
        try:
            reply = await self._change(item)
        except TargetError as error:
            if not (is_answer(error, "400", "404", "500") and (subtype := await self._subtype(item, error))):
                raise
            result["warnings"] = [f"type: the entity with this id is of the type {subtype}"]
            reply = await self._change(replace(item, kind=subtype))
        return result | {"value": gm.plain(reply)} if "projection" in item.options else result

    async def _subtype(self, item: Checked, refusal: TargetError) -> str | None:
        """A write needs the entity's own type. None if the refusal has another cause."""
        try:
            entity = await self._entity(item, EXPLICIT | {"depth": 0})
        except TargetError:
            return None
        if entity is None and refusal.failure.code is not Code.NOT_FOUND:
            raise _not_found(item)
        if entity is None or entity.is_exactly(item.kind):
            return None
        if item.operation.op == "delete" and isinstance(entity.id, int):
            # Where ids count for each type, a delete that is sent twice would take a second entity.
            message = (
                f"there is no such {item.kind}. This id is that of the subtype {entity.type}; to delete that, name it"
            )
            raise TargetError(Code.NOT_FOUND, message, "type", refusal.failure.vendor_code)
        return entity.type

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
        kind, entity_id = item.kind, "" if item.operation.id is None else item.operation.id
        if name:
            return self._client.property(kind, entity_id, name, item.partition)
        return self._client.entities(kind, entity_id, item.partition)

    async def _entity(self, item: Checked, options: dict[str, Any]) -> gm.Entity | None:
        with _only_a_read():
            return await self._client.get(item.kind, item.operation.id, options, item.partition)

    async def _existing(self, item: Checked, options: dict[str, Any]) -> gm.Entity:
        entity = await self._entity(item, options)
        if entity is None:
            raise _not_found(item)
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
        return picked(await self._existing(item, options), fields, item)

    async def _property(self, item: Checked, name: str, options: dict[str, Any]) -> Any:
        return gm.masked(name, gm.plain(await self._client.call("GET", self._path(item, name), options)))

    async def _create(self, item: Checked) -> str:
        operation = item.operation
        values = {name: value for name, value in operation.assignments.items() if value is not None}
        if operation.id is None:
            values |= self._partition(item)
            return _id_text(await self._send(item, "POST", self._client.entities(item.kind), values))
        if bodies.untyped_references(values):
            raise invalid("values", "in a create with an id, a reference needs its _type")
        await self._type_ids(nested := bodies.entities_in(list(values.values())))
        async with self._editing:  # No method only creates, so we look first.
            if await self._entity(item, {"depth": 0}):
                raise TargetError(Code.CONFLICT, f"{item.kind} {operation.id} exists already", "id")
            for reference in nested:
                await self._require(item, reference)
            # A PUT takes any entity in its body that has our id for ours, and cannot create one without an id.
            apart = any(str(each.get("id", operation.id)) == str(operation.id) for each in nested)
            later = {name: value for name, value in values.items() if apart and bodies.entities_in(value)}
            first = {name: value for name, value in values.items() if name not in later}
            created = _id_text(await self._send(item, "PUT", self._path(item), first | self._partition(item)))
            try:
                if later:  # A store may have given it another id.
                    await self._merge(replace(item, job=Job(operation.model_copy(update={"id": created}))), later)
            except TargetError as error:
                message = f"it was created, but without {', '.join(later)}: {error.failure.message}"
                raise type(error)(error.failure.code, message, "values", error.failure.vendor_code) from None
            return created

    async def _require(self, item: Checked, reference: dict[str, Any]) -> None:
        """A PUT would create a blank entity for one that does not exist."""
        if "id" not in reference:
            return
        kind, entity_id = reference["_type"], reference["id"]
        with _only_a_read():
            partition = reference.get("partition") or item.partition
            found = await self._client.get(kind, entity_id, EXPLICIT | {"depth": 0}, partition)
            if found is None and item.partition and not reference.get("partition"):
                found = await self._client.get(kind, entity_id, EXPLICIT | {"depth": 0})
        if found is None or not found.is_exactly(kind):
            raise TargetError(Code.NOT_FOUND, f"there is no {kind} {entity_id}", "values")
        reference["partition"] = found.properties.get("partition")

    def _partition(self, item: Checked) -> dict[str, str]:
        partition = item.partition or self._client.config.partition
        return {"partition": partition} if partition else {}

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
        if not nests_new:
            return await self._send(item, "PATCH", self._path(item), values)
        with _only_a_read():
            if await self._client.id_type(item.kind) == "integer":
                return await self._send(item, "POST", self._path(item), values)
        # An id in the URL would go to a nested entity of the same type.
        return await self._send(item, "POST", self._client.entities(item.kind), values | self._partition(item))

    async def _send(self, item: Checked, method: str, path: str, values: dict[str, Any]) -> Any:
        kind, given_id, entity_id = item.kind, item.operation.id, None
        nested = bodies.entities_in(list(values.values()))
        if nested and "." not in kind:
            raise invalid("type", "values with entities need the type's full signature")
        await self._type_ids(nested)
        with _only_a_read():
            if nested and given_id is not None and await self._client.id_type(kind) != "integer":
                entity_id = await self._client.typed_id(kind, str(given_id))
            readings = await self._date_readings([values | {"_type": kind}, *nested])
        tried: list[dict[str, Any]] = []
        refusals = []
        for number_keys, dates in itertools.product((False, True), readings):
            body = Body(dates=dates, number_keys=number_keys).entity(kind, entity_id, values)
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

    async def _date_readings(self, entities: list[dict[str, Any]]) -> list[set[str]]:
        """The sets of properties that may hold dates, smallest first: the first that is taken rewrites no text."""
        shaped = {
            name: await shapes.shape_of(self._client, str(entity["_type"]), name)
            for entity in entities
            for name, value in entity.items()
            if "_type" in entity and bodies.holds_odd_date(value)
        }
        dates = {name for name, shape in shaped.items() if shape == shapes.DATE}
        maybe = [name for name, shape in shaped.items() if shape == shapes.NESTED][:_MOST_GUESSED]
        return [dates.union(some) for size in range(len(maybe) + 1) for some in itertools.combinations(maybe, size)]

    async def _type_ids(self, entities: list[dict[str, Any]]) -> None:
        with _only_a_read():
            for entity in entities:
                if isinstance(entity.get("_type"), str) and type(entity.get("id")) in (str, int):
                    entity["id"] = await self._client.typed_id(entity["_type"], entity["id"])

    async def _held(self, item: Checked, name: str) -> Any:
        entity = await self._existing(item, _READ)
        if name not in entity.properties:
            raise invalid(name, f"{item.kind} has no property {name}")
        return entity.properties[name]

    async def _edit(self, item: Checked, name: str) -> Any:
        operation, held = item.operation, await self._held(item, name)
        await self._type_ids(bodies.entities_in(operation.values))
        body = properties.body_for(operation, held)
        if body is None:
            return True
        counted = any(isinstance(each, gm.Entity) and isinstance(each.id, int) for each in gm.members(held))
        if operation.op == "add" and counted and bodies.untyped_references(operation.values):
            # The members may be of a subtype with ids of its own. Only in an entity is the declared type known.
            try:
                return await self._merge(item, {name: properties.with_additions(operation, held)})
            except TargetError as error:
                if error.failure.code is not Code.INVALID_VALUE:
                    raise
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


def _id_text(reply: Any) -> str:
    if not isinstance(entity_id := gm.plain(reply), int | str):
        raise unreadable("it is no id")
    return str(entity_id)
