"""The server's own entities, which appear in replies and are never stored."""

from collections.abc import Sequence

from simulators.tribefire.model import GENERIC_ENTITY, EntityType, GmType, ListType, Simple
from simulators.tribefire.values import Entity, Value


def _transient(name: str, **properties: GmType) -> EntityType:
    return EntityType(f"com.braintribe.model.{name}", transient=True).declare(**properties)


_ENTITIES = ListType(GENERIC_ENTITY)
_REFERENCE = {"typeSignature": Simple.STRING, "refId": Simple.OBJECT, "refPartition": Simple.STRING}
_PERSISTENT_REFERENCE = _transient("generic.value.PersistentEntityReference", **_REFERENCE)
_PRELIMINARY_REFERENCE = _transient("generic.value.PreliminaryEntityReference", **_REFERENCE)
_ENTITY_RESULT = _transient("query.EntityQueryResult", entities=_ENTITIES, hasMore=Simple.BOOLEAN)
_PROPERTY_RESULT = _transient("query.PropertyQueryResult", propertyValue=Simple.OBJECT, hasMore=Simple.BOOLEAN)
_RESPONSE = _transient("accessapi.ManipulationResponse", inducedManipulation=GENERIC_ENTITY)
_COMPOUND = _transient("generic.manipulation.CompoundManipulation", compoundManipulationList=_ENTITIES)
_CHANGE = _transient("generic.manipulation.ChangeValueManipulation", owner=GENERIC_ENTITY, newValue=Simple.OBJECT)
_OWNER = _transient("generic.manipulation.EntityProperty", reference=GENERIC_ENTITY, propertyName=Simple.STRING)

ABSENCE = Entity(_transient("generic.pr.AbsenceInformation"))


def entity_query_result(entities: Sequence[Entity], has_more: bool) -> Entity:
    return Entity(_ENTITY_RESULT, {"entities": tuple(entities), "hasMore": has_more})


def property_query_result(value: Value) -> Entity:
    return Entity(_PROPERTY_RESULT, {"propertyValue": value, "hasMore": False})


def reference_to(entity: Entity) -> Entity:
    values = {"typeSignature": entity.type.signature, "refId": entity.id, "refPartition": entity.partition}
    return Entity(_PERSISTENT_REFERENCE, values)


def manipulation_response(created: Sequence[Entity] = ()) -> Entity:
    """The induced manipulation tells a client the ids that its new entities were given."""
    if not created:
        return Entity(_RESPONSE)
    changes = tuple(_id_assignment(entity, number) for number, entity in enumerate(created))
    return Entity(_RESPONSE, {"inducedManipulation": Entity(_COMPOUND, {"compoundManipulationList": changes})})


def _id_assignment(entity: Entity, number: int) -> Entity:
    reference = Entity(_PRELIMINARY_REFERENCE, {"typeSignature": entity.type.signature, "refId": number})
    owner = Entity(_OWNER, {"reference": reference, "propertyName": "id"})
    return Entity(_CHANGE, {"owner": owner, "newValue": entity.id})
