"""What stands between a client's write and the store: constraints, password hashing and linked memberships."""

import hashlib

from simulators.tribefire.auth_model import MEMBERSHIP_INVERSES
from simulators.tribefire.errors import MappedRefusal, Refusal
from simulators.tribefire.model import Property
from simulators.tribefire.store import Store
from simulators.tribefire.values import Entity, Value, leaves


class GuardedWriter:
    """Writes on a client's behalf. Constraints wait for `verify()`, since a request may pass through a bad state."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._switches = store.switches
        self._to_verify: list[tuple[Entity, Property]] = []

    def created(self, entity: Entity) -> None:
        self._to_verify += [(entity, prop) for prop in entity.type.properties.values() if prop.mandatory]

    def write(self, entity: Entity, prop: Property, value: Value) -> None:
        self.screen(value)
        self.write_screened(entity, prop, value)

    def screen(self, value: Value) -> None:
        text = self._switches.refuse_text
        if text and any(isinstance(leaf, str) and text in leaf for leaf in leaves(value)):
            raise Refusal(self._switches.refuse_status, "The store refused a value")

    def write_screened(self, entity: Entity, prop: Property, value: Value) -> None:
        """For a collection of which only the new part was screened."""
        if prop.confidential and value is not None and self._switches.hash_passwords:
            value = "{SHA-256}" + hashlib.sha256(value.encode(errors="replace")).hexdigest()
        if self._switches.linked_memberships and (inverse := MEMBERSHIP_INVERSES.get((entity.type, prop.name))):
            for other in (entity.read(prop) ^ value) - {None}:
                members = other.values.get(inverse, frozenset())
                self._store.write(other, inverse, members | {entity} if other in value else members - {entity})
        self._store.write(entity, prop.name, value)
        if prop.mandatory or prop.unique:
            self._to_verify.append((entity, prop))

    def verify(self) -> None:
        pending, self._to_verify = self._to_verify, []
        if not self._switches.security_aspect:
            return
        for entity, prop in pending:
            value = entity.values.get(prop.name)
            if prop.mandatory and value is None:
                raise self._violation(f"Mandatory property {entity.type.signature}.{prop.name} is not set")
            if prop.unique and len(self._store.holders(entity.type, prop.name, value)) > 1:
                raise self._violation(f"Unique property {entity.type.signature}.{prop.name} already has this value")

    def _violation(self, message: str) -> Refusal:
        named = self._switches.constraint_messages_name_property
        return MappedRefusal(403, message if named else "Illegal manipulation")
