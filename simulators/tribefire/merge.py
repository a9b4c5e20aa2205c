"""Applying the entities in a POST, PUT or PATCH body to the store."""

from simulators.tribefire.aspects import GuardedWriter
from simulators.tribefire.errors import Refusal, not_found
from simulators.tribefire.model import EntityType
from simulators.tribefire.store import Store
from simulators.tribefire.values import Entity, Value, replace_entities

_IDENTIFYING = frozenset({"id", "partition"})


class Merge:
    """`drafts` are all the entity objects of one body; `stored` gives the entity that each of them turned into."""

    def __init__(self, store: Store, method: str, drafts: list[Entity], *, id_in_url: bool) -> None:
        self.stored: dict[Entity, Entity] = {}
        self.created: list[Entity] = []
        self._store = store
        self._writer = GuardedWriter(store)
        self._method = method
        self._drafts = drafts
        self._unknown_id_status = 404 if id_in_url else 400
        _forget_repeated_ids(drafts)
        if method != "POST" and any(draft.id is None for draft in drafts):
            raise Refusal(400, f"{method} cannot create an entity: each one in the body needs an id, and only once")
        # Looked up before anything is written, so that a draft cannot hit an id that this same request generates.
        self._existing = {d: found for d in drafts if (found := store.find(d.type, d.id, d.partition)) is not None}
        self._existing_ids = {draft.id for draft in self._existing}

    def apply(self, items: tuple[Entity, ...]) -> None:
        """Write the top-level `items`, with all that they hold."""
        if self._method == "PATCH" and all(draft.values.keys() <= _IDENTIFYING for draft in self._drafts):
            # There is no manipulation to send, so nothing notices whether the entity exists.
            self.stored = {draft: self._existing.get(draft, draft) for draft in self._drafts}
            return
        for item in items:
            self._apply(item)
            if not self._store.switches.atomic_bulk:
                self._writer.verify()
                self._store.commit()
        self._writer.verify()

    def _apply(self, draft: Entity) -> Entity:
        if draft in self.stored:
            return self.stored[draft]
        entity = self.stored[draft] = self._existing.get(draft) or self._create(draft)
        for name, value in draft.values.items():
            if name not in _IDENTIFYING:
                prop = draft.type.properties[name]
                self._writer.write(entity, prop, replace_entities(value, self._apply) if prop.can_link else value)
        return entity

    def _create(self, draft: Entity) -> Entity:
        entity_id = None if draft.id is None else self._client_id(draft)
        entity = self._store.create(draft.type, entity_id, draft.partition, draft.values.get("globalId"))
        self._writer.created(entity)
        self.created.append(entity)
        return entity

    def _client_id(self, draft: Entity) -> Value:
        status = 404 if self._method == "PUT" else self._unknown_id_status
        self._store.refuse_supertype(draft.type, draft.id, draft.partition, status)
        # PUT sorts old from new by id alone, whatever the type.
        if self._method != "PUT" or draft.id in self._existing_ids:
            raise not_found(draft.type.signature, draft.id, draft.partition, status)
        policy = self._store.switches.client_ids
        if policy == "refused":
            raise Refusal(500, f"The store generates the ids of {draft.type.signature}, and takes none from a client")
        return draft.id if policy == "kept" else None


def _forget_repeated_ids(drafts: list[Entity]) -> None:
    """The server ties an id to its first mention only, and takes a second mention for a new entity."""
    seen: set[tuple[EntityType, Value, str | None]] = set()
    for draft in drafts:
        key = draft.type, draft.id, draft.partition
        if key in seen:
            draft.values.pop("id", None)
        seen.add(key)
