"""The records of one access, changed in transactions."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from simulators.tribefire.errors import Refusal, SubtypeRefusal, not_found
from simulators.tribefire.model import GENERIC_ENTITY, EntityType, Model, Simple
from simulators.tribefire.switches import TribefireSwitches
from simulators.tribefire.table import Table
from simulators.tribefire.values import Entity, Long, Value, entities_in, replace_entities

ANY_PARTITION = "*"


@dataclass(frozen=True)
class Backup:
    model: Model
    entities: list[Entity]
    last_ids: Counter[EntityType]


class Store:
    def __init__(self, access_id: str, model: Model, switches: Callable[[], TribefireSwitches]) -> None:
        self.access_id = access_id
        self.model = model
        self._switches = switches
        self.tables = {t: Table() for t in model.entity_types.values() if not t.abstract}
        self._subtables = {
            supertype: [table for t, table in self.tables.items() if t.is_a(supertype)]
            for supertype in model.entity_types.values()
        }
        self._referrers: dict[Entity, set[tuple[Entity, str]]] = {}
        self._last_ids: Counter[EntityType] = Counter()
        self._undo: list[Callable[[], None]] = []

    @property
    def switches(self) -> TribefireSwitches:
        return self._switches()

    def tables_of(self, entity_type: EntityType) -> list[Table]:
        return self._subtables[entity_type]

    def holders(self, entity_type: EntityType, name: str, value: Value) -> list[Entity]:
        """The instances whose property is exactly `value`."""
        tables = self._subtables[entity_type]
        return [e for table in tables for e in table.candidates(name, value) if e.values[name] == value]

    def find(self, entity_type: EntityType, entity_id: Value, partition: str | None = None) -> Entity | None:
        """Resolve a reference as a write does: by its concrete type. Of several entities with the id, any will do."""
        found = self._with_id(entity_type, entity_id, partition)
        return next((entity for entity in found if entity_type.abstract or entity.type is entity_type), None)

    def refuse_supertype(self, entity_type: EntityType, entity_id: Value, partition: str | None, status: int) -> None:
        """For a reference that `find` could not resolve: fail if that is because the id is a subtype's."""
        if self._with_id(entity_type, entity_id, partition):
            named = f"{entity_type.signature}[{entity_id}, {partition or ANY_PARTITION}]"
            raise SubtypeRefusal(status, f"No entity of type {entity_type.signature} found for {named}")

    def require(self, entity_type: EntityType, entity_id: Value, partition: str | None = None) -> Entity:
        entity = self.find(entity_type, entity_id, partition)
        if entity is None:
            self.refuse_supertype(entity_type, entity_id, partition, 404)
            raise not_found(entity_type.signature, entity_id, partition)
        return entity

    def referrers(self, entity: Entity) -> list[tuple[Entity, str]]:
        """Each entity and property that refers to `entity`."""
        return list(self._referrers.get(entity, ()))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            while self._undo:
                self._undo.pop()()
            raise
        self.commit()

    def commit(self) -> None:
        """Keep what has been done so far, whatever becomes of the rest of the transaction."""
        self._undo.clear()

    def create(
        self,
        entity_type: EntityType,
        entity_id: Value = None,
        partition: str | None = None,
        global_id: str | None = None,
    ) -> Entity:
        if entity_type.abstract:
            raise Refusal(400, f"Cannot instantiate the abstract type {entity_type.signature}")
        if partition is None or partition == ANY_PARTITION:
            partition = self.access_id
        if entity_id is None and self.model.id_is_global_id:
            entity_id = global_id
        if entity_id is None:
            entity_id = self._next_id(entity_type)
        else:
            self._claim_id(entity_type, entity_id, partition)
        if global_id is None:
            global_id = entity_id if self.model.id_is_global_id else str(uuid.uuid4())
        elif self.model.id_is_global_id and global_id != entity_id:
            raise Refusal(500, "In this store the id and the globalId of an entity cannot differ")
        self._claim_global_id(global_id)
        entity = Entity(entity_type, {"id": entity_id, "globalId": global_id, "partition": partition})
        table = self.tables[entity_type]
        table.add(entity)
        self._undo.append(partial(table.remove, entity))
        return entity

    def write(self, entity: Entity, name: str, value: Value) -> None:
        if self.model.id_is_global_id and name in ("id", "globalId") and value != entity.id:
            raise Refusal(500, f"In this store the {name} of an entity cannot be changed")
        if name == "id" and value != entity.id:
            self._claim_id(entity.type, value, entity.partition)
        elif name == "partition" and value != entity.partition:
            self._claim_id(entity.type, entity.id, value)
        elif name == "globalId" and value != entity.values.get(name):
            self._claim_global_id(value)
        self._undo.append(partial(self._change, entity, name, entity.values.get(name)))
        self._change(entity, name, value)

    def delete(self, entity: Entity) -> None:
        """Remove an entity, and every reference to it."""
        for holder, name in self.referrers(entity):
            self.write(holder, name, replace_entities(holder.values[name], lambda e: None if e is entity else e))
        for name in [name for name in entity.values if entity.type.properties[name].can_link]:
            self.write(entity, name, None)
        table = self.tables[entity.type]
        table.remove(entity)
        self._undo.append(partial(table.add, entity))

    def backup(self) -> Backup:
        return Backup(
            self.model, _clone([e for table in self.tables.values() for e in table.ordered]), self._last_ids.copy()
        )

    def load(self, backup: Backup) -> None:
        """Fill an empty store. The id counters go back too, so ids given out since the backup will be given again."""
        self._last_ids = backup.last_ids.copy()
        for entity in _clone(backup.entities):
            self.tables[entity.type].add(entity)
            for name, value in entity.values.items():
                self._relink(entity, name, None, value)

    def _with_id(self, entity_type: EntityType, entity_id: Value, partition: str | None) -> list[Entity]:
        anywhere = not self.switches.partition_aware or partition in (None, ANY_PARTITION)
        return [e for e in self.holders(entity_type, "id", entity_id) if anywhere or e.partition == partition]

    def _change(self, entity: Entity, name: str, value: Value) -> None:
        self._relink(entity, name, entity.values.get(name), value)
        self.tables[entity.type].change(entity, name, value)

    def _relink(self, entity: Entity, name: str, old: Value, new: Value) -> None:
        if not entity.type.properties[name].can_link:
            return
        before, after = set(entities_in(old)), set(entities_in(new))
        for target in before - after:
            self._referrers[target].remove((entity, name))
            if not self._referrers[target]:
                del self._referrers[target]
        for target in after - before:
            self._referrers.setdefault(target, set()).add((entity, name))

    def _next_id(self, entity_type: EntityType) -> Value:
        if entity_type.id_type is Simple.STRING:
            return str(uuid.uuid4())
        last = self._last_ids[entity_type] if self.switches.ids_per_type else max(self._last_ids.values(), default=0)
        self._last_ids[entity_type] = last + 1
        return Long(last + 1) if entity_type.id_type is Simple.LONG else last + 1

    def _claim_global_id(self, global_id: Value) -> None:
        if self.holders(GENERIC_ENTITY, "globalId", global_id):
            raise Refusal(500, f"Another entity is already indexed with the globalId {global_id}")

    def _claim_id(self, entity_type: EntityType, entity_id: Value, partition: str | None) -> None:
        if entity_id is None:
            raise Refusal(500, "The id of a persistent entity cannot be null")
        holders = self.holders(entity_type, "id", entity_id)
        if any(entity.partition == partition and entity.type is entity_type for entity in holders):
            raise Refusal(500, f"Another entity is already indexed as {entity_type.signature}[{entity_id}]")
        if isinstance(entity_id, int):
            self._last_ids[entity_type] = max(self._last_ids[entity_type], entity_id)


def _clone(entities: list[Entity]) -> list[Entity]:
    clones = {entity: Entity(entity.type) for entity in entities}
    for entity, clone in clones.items():
        clone.values = {name: replace_entities(value, clones.get) for name, value in entity.values.items()}
    return list(clones.values())
