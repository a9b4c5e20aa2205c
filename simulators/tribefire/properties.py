"""The handlers of `/rest/v2/properties`."""

from simulators.tribefire import envelopes
from simulators.tribefire.aspects import GuardedWriter
from simulators.tribefire.call import Call, Endpoint
from simulators.tribefire.collection_edits import check_edit, edited
from simulators.tribefire.decoder import Decoder
from simulators.tribefire.encoder import visible_value
from simulators.tribefire.errors import Refusal, not_found
from simulators.tribefire.model import GmType, Property, Simple
from simulators.tribefire.options import Accepted
from simulators.tribefire.values import Entity, Value, empty_value, replace_entities


def _get(call: Call) -> Value:
    address, switches, prop = call.address, call.address.store.switches, _property(call)
    if switches.partition_aware and address.partition is None:
        raise not_found(address.type.signature, address.id, "null")
    value = visible_value(_owner(call), prop, switches)
    return envelopes.property_query_result(value) if call.options.projection == "envelope" else value


def _set(call: Call) -> Value:
    prop = _property(call)
    if prop.is_collection:
        raise Refusal(400, f"{call.method} is not allowed on the collection property {prop.name}; use POST")
    value = _read_body(call, prop.type)
    if value is None and prop.primitive:
        raise Refusal(400, f"The primitive property {prop.name} cannot be null")
    return _assign(call, prop, _linked(call, value))


def _clear(call: Call) -> Value:
    """Booleans and numbers become false and 0 even where they could be null."""
    prop = _property(call)
    return _assign(call, prop, None if prop.name == "id" else empty_value(prop.type))


def _edit_collection(call: Call) -> Value:
    prop, remove = _property(call), call.options.remove
    if not prop.is_collection:
        raise Refusal(400, f"POST is only allowed on collection properties, and {prop.name} is not one")
    body = _read_body(call, Simple.OBJECT)
    if body is None:
        raise Refusal(400, "The body must not be null or empty")
    check_edit(prop.type, body, remove)
    body, owner = _linked(call, body), _owner(call)
    writer = GuardedWriter(call.address.store)
    if not remove:
        writer.screen(body)
    writer.write_screened(owner, prop, edited(owner.read(prop), body, remove))
    writer.verify()
    return _write_reply(call)


def _property(call: Call) -> Property:
    address = call.address
    prop = address.type.properties.get(address.property_name)
    if prop is None:
        raise Refusal(404, f"Property {address.property_name} not found in {address.type.signature}")
    return prop


def _owner(call: Call) -> Entity:
    address = call.address
    return address.store.require(address.type, address.id, address.partition)


def _read_body(call: Call, expected: GmType) -> Value:
    store = call.address.store
    return Decoder(store.model, store.switches.zone, convert_ids=False).decode(call.document(), expected)


def _linked(call: Call, value: Value) -> Value:
    """Here an entity in the body is a link and nothing more: its other properties are ignored."""

    def target(stub: Entity) -> Entity:
        if stub.id is None:
            raise Refusal(400, f"The {stub.type.signature} in the body has no id")
        return call.address.store.require(stub.type, stub.id, stub.partition)

    return replace_entities(value, target)


def _assign(call: Call, prop: Property, value: Value) -> Value:
    writer = GuardedWriter(call.address.store)
    writer.write(_owner(call), prop, value)
    writer.verify()
    return _write_reply(call)


def _write_reply(call: Call) -> Value:
    return envelopes.manipulation_response() if call.options.projection == "envelope" else True


_WRITE_PROJECTIONS = ("success", "envelope")

ENDPOINTS = {
    "GET": Endpoint(_get, Accepted(("value", "envelope"))),
    "POST": Endpoint(_edit_collection, Accepted(_WRITE_PROJECTIONS, ("remove",))),
    "PUT": Endpoint(_set, Accepted(_WRITE_PROJECTIONS)),
    "PATCH": Endpoint(_set, Accepted(_WRITE_PROJECTIONS)),
    "DELETE": Endpoint(_clear, Accepted(_WRITE_PROJECTIONS)),
}
