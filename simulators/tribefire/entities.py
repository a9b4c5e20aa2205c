"""The handlers of `/rest/v2/entities`."""

from urllib.parse import quote

from simulators.tribefire import envelopes, queries
from simulators.tribefire.call import Call, Endpoint
from simulators.tribefire.decoder import Decoder
from simulators.tribefire.errors import Refusal, SubtypeRefusal
from simulators.tribefire.merge import Merge
from simulators.tribefire.model import ListType
from simulators.tribefire.options import Accepted
from simulators.tribefire.store import Store
from simulators.tribefire.urls import Address
from simulators.tribefire.values import Entity, Value


def _get(call: Call) -> Value:
    address = call.address
    _refuse_filters_with_id(call)
    if address.id is None:
        found, has_more = queries.page(address.store, address.type, call.options)
    else:
        found, has_more = [_addressed(address)], False
    match call.options.projection or ("results" if address.id is None else "firstResult"):
        case "results":
            return tuple(found)
        case "firstResult":
            return found[0] if found else None
    return envelopes.entity_query_result(found, has_more)


def _refuse_filters_with_id(call: Call) -> None:
    if call.address.id is not None and call.options.where:
        raise Refusal(400, "A filter cannot be combined with an id in the URL")


def _addressed(address: Address) -> Entity:
    """A GET is a query, so it compares the partition as plain text, even in a store that ignores partitions."""
    holders = address.store.holders(address.type, "id", address.id)
    found = [entity for entity in holders if address.partition in (None, entity.partition)]
    if not found:
        raise Refusal(404, f"Cannot find an entity of type {address.type.signature} with the id {address.id}")
    if len({entity.type for entity in found}) > 1:
        raise SubtypeRefusal(
            400, f"{len(found)} entities found of type {address.type.signature} with the id {address.id}"
        )
    if len(found) > 1:
        raise Refusal(400, f"Several entities have the id {address.id}; name a partition")
    return found[0]


def _write(call: Call) -> Value:
    address = call.address
    items, drafts = _read_body(call)
    # With nested entities the server finds the root by comparing its signature with the URL's text.
    if address.id is not None and not call.options.list_entities_request and (len(drafts) == 1 or address.by_signature):
        _refuse_misplaced_id(call, items[0], drafts)
        items[0].values["id"] = address.id
        if address.partition is not None:
            items[0].values["partition"] = address.partition
    merge = Merge(address.store, call.method, drafts, id_in_url=address.id is not None)
    merge.apply(items)
    return _write_reply(call, merge, items, drafts)


def _refuse_misplaced_id(call: Call, root: Entity, drafts: list[Entity]) -> None:
    """The URL's id goes to the first entity of the URL's type that has none, even if that is a new nested one."""
    address = call.address
    taker = next((draft for draft in drafts if draft.type is address.type and draft.id is None), root)
    if call.method == "POST" and taker is not root:
        raise Refusal(500, f"Another entity is already indexed as {address.type.signature}[{address.id}]")


def _read_body(call: Call) -> tuple[tuple[Entity, ...], list[Entity]]:
    """The body's top-level entities, and all its entities."""
    store, document = call.address.store, call.document()
    if isinstance(document, list) != call.options.list_entities_request:
        raise Refusal(400, "An array body needs list-entities-request=true on a POST, and that flag needs an array")
    documents = document if isinstance(document, list) else [document]
    if (limit := store.switches.max_bulk_items) is not None and len(documents) > limit:
        raise Refusal(500, "The request has more manipulations than the store takes in one transaction")
    decoder = Decoder(store.model, store.switches.zone, call.options.identity_management_mode)
    items = decoder.decode(documents, ListType(call.address.type))
    if not items or None in documents:
        raise Refusal(400, "The body holds no entity")
    return items, decoder.entities


def _write_reply(call: Call, merge: Merge, items: tuple[Entity, ...], drafts: list[Entity]) -> Value:
    projection, bulk = call.options.projection, call.options.list_entities_request
    if projection == "success":
        return True
    if projection == "envelope":
        return envelopes.manipulation_response(merge.created)
    if projection != "data":
        reported = drafts if bulk else list(items)
    elif call.address.store.switches.data_projection_in_order:
        reported = list(items)
    else:
        reported = drafts[::-1]
    described = tuple(_describe(call, merge.stored[draft]) for draft in reported)
    return described if bulk else described[0]


def _describe(call: Call, entity: Entity) -> Value:
    match call.options.projection:
        case "data":
            return entity
        case "referenceInfo":
            return envelopes.reference_to(entity)
        case "locationInfo":
            parts = (call.address.store.access_id, entity.type.signature, entity.id, entity.partition)
            path = "/".join(quote(str(part), safe="", errors="replace") for part in parts if part is not None)
            return f"{call.base_url}/rest/v2/entities/{path}"
    return entity.id


def _delete(call: Call) -> Value:
    address, store = call.address, call.address.store
    _refuse_filters_with_id(call)
    if address.id is not None:
        doomed = [store.require(address.type, address.id, address.partition)]
    elif call.options.allow_multiple_delete:
        doomed = queries.matching(store, address.type, call.options.where)
    else:
        raise Refusal(412, "Deleting without an id needs allow-multiple-delete=true")
    _refuse_blocked_delete(store, doomed, call.options.delete_mode)
    for entity in reversed(doomed):  # A table gives up its last entries most cheaply.
        store.delete(entity)
    if call.options.projection == "envelope":
        return envelopes.manipulation_response()
    return True if call.options.projection == "success" else len(doomed)


def _refuse_blocked_delete(store: Store, doomed: list[Entity], mode: str) -> None:
    """`ignoreReferences` has no case here, because the in-memory store treats it as the default."""
    if mode == "dropReferences":
        return
    going = set(doomed)
    for entity in doomed:
        for holder, name in store.referrers(entity):
            if holder not in going and (mode == "failIfReferenced" or holder.type.properties[name].mandatory):
                target = f"{entity.type.signature}[{entity.id}, {entity.partition}]"
                raise Refusal(500, f"Cannot delete {target}: {holder.type.signature}.{name} refers to it")


_WRITE_PROJECTIONS = ("idInfo", "success", "data", "referenceInfo", "locationInfo", "envelope")
_PAGING = ("max-results", "start-index", "order-by", "order-direction")

ENDPOINTS = {
    "GET": Endpoint(_get, Accepted(("results", "firstResult", "envelope"), _PAGING, filters=True)),
    "POST": Endpoint(_write, Accepted(_WRITE_PROJECTIONS, ("list-entities-request",))),
    "PUT": Endpoint(_write, Accepted(_WRITE_PROJECTIONS)),
    "PATCH": Endpoint(_write, Accepted(_WRITE_PROJECTIONS)),
    "DELETE": Endpoint(
        _delete, Accepted(("count", "success", "envelope"), ("allow-multiple-delete", "delete-mode"), filters=True)
    ),
}
