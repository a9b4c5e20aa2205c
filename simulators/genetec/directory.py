"""The entities, the links between them, their indexes, and the undo log that makes a request a transaction."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum, auto
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

from simulators.genetec.errors import SdkError, no_such_entity
from simulators.genetec.query import check_arity, parse_constructor
from simulators.genetec.values import built_in_guid, parse_choice, parse_guid, parse_integer

PEOPLE = ("Cardholder", "Visitor")
RULE_MEMBERS = (*PEOPLE, "CardholderGroup")
CREATABLE_TYPES = (
    *RULE_MEMBERS,
    *("Credential", "AccessRule", "Alarm", "Schedule", "CustomEntity", "Door", "Area", "Partition", "Elevator"),
)
ENTITY_TYPES = (
    *CREATABLE_TYPES,
    *("AccessPoint", "Camera", "CustomEntityTypeDescriptor", "Role"),
    *("SystemConfiguration", "Unit", "User", "UserGroup", "Zone"),
)

ALWAYS = built_in_guid("06")
SYSTEM_CONFIGURATION = built_in_guid("07")
ALL_CARDHOLDERS = built_in_guid("08")
LOCKDOWN_RULE = built_in_guid("09")
ALL_OPEN_RULE = built_in_guid("0a")
ROOT_PARTITION = built_in_guid("0b")
ALL_VISITORS = built_in_guid("0d")


class Link(StrEnum):
    """A relation from an owner to its items."""

    GROUP_MEMBER = auto()
    RULE_MEMBER = auto()
    HELD_CREDENTIAL = auto()
    ACCESS_POINT = auto()
    SIDE_RULE = auto()
    RULE_ON_BOTH_SIDES = auto()
    DEFAULT_RULE = auto()
    PERIMETER_DOOR = auto()
    CAPTIVE_DOOR = auto()
    CAPTIVE_AREA = auto()
    ENTRY_POINT = auto()
    EXIT_POINT = auto()
    UNLOCK_SCHEDULE = auto()
    UNLOCK_EXCEPTION = auto()
    CAMERA = auto()


@dataclass(slots=True, eq=False)
class Entity:
    """`fields` holds only what was set, and only immutable values. Change it through `Directory.set`."""

    guid: str
    type: str
    created: datetime
    fields: dict[str, Any]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Entity":
        return Entity(self.guid, self.type, self.created, dict(self.fields))


class CustomField(NamedTuple):
    """A definition. An entity keeps its value in `fields`, under the definition's GUID."""

    guid: str
    name: str
    entity_type: str
    value_type: str
    default: Any
    mandatory: bool


class _Multimap:
    """Keys to ordered sets of GUIDs."""

    def __init__(self) -> None:
        self._sets: dict[Hashable, dict[str, None]] = {}

    def __getitem__(self, key: Hashable) -> Collection[str]:
        return self._sets.get(key, ())

    def add(self, key: Hashable, guid: str) -> None:
        self._sets.setdefault(key, {})[guid] = None

    def remove(self, key: Hashable, guid: str) -> None:
        del self._sets[key][guid]
        if not self._sets[key]:
            del self._sets[key]


_INDEX_KEYS: dict[str, Callable[[Entity, Any], Hashable]] = {
    "LogicalId": lambda entity, number: (entity.type, number),
    "Description": lambda _, text: text.lower(),
    "Format": lambda _, value: value.unique_id,
}


class Directory:
    def __init__(self) -> None:
        self.revision = 0
        self.entities: dict[str, Entity] = {}
        self.by_type: defaultdict[str, dict[str, Entity]] = defaultdict(dict)
        self.custom_fields: defaultdict[str, dict[str, CustomField]] = defaultdict(dict)
        self.hidden: frozenset[str] = frozenset()
        self._indexes = {name: _Multimap() for name in _INDEX_KEYS}
        self._items = {link: _Multimap() for link in Link}
        self._owners = {link: _Multimap() for link in Link}
        self._undo: list[Callable[[], None]] | None = None

    def become_copy_of(self, other: "Directory") -> None:
        vars(self).update(copy.deepcopy(vars(other)), revision=self.revision + 1)

    def find(self, reference: str, types: Collection[str] | None = None, *, even_hidden: bool = False) -> Entity:
        """The entity that a GUID or `LogicalId(type,number)` names, if the account can see it."""
        entity = self.entities.get(reference) or self._resolve(reference)
        if entity.guid in self.hidden and not even_hidden:
            raise no_such_entity(reference)
        if types is not None and entity.type not in types:
            raise SdkError("InvalidEntityType", f"Entity {entity.guid} is a {entity.type}, not a {' or '.join(types)}.")
        return entity

    def hide(self, guids: Collection[str], hidden: bool) -> None:
        self.hidden = self.hidden.union(guids) if hidden else self.hidden.difference(guids)
        self.revision += 1

    def indexed(self, field: str, key: Hashable) -> list[Entity]:
        return [self.entities[guid] for guid in self._indexes[field][key]]

    def items(self, link: Link, owner: str) -> Collection[str]:
        return self._items[link][owner]

    def owners(self, link: Link, item: str) -> Collection[str]:
        return self._owners[link][item]

    def owner(self, link: Link, item: str) -> str | None:
        return next(iter(self._owners[link][item]), None)

    def groups_above(self, guid: str) -> set[str]:
        """Every group that holds the entity, directly or through nested groups."""
        found: set[str] = set()
        waiting = [guid]
        while waiting:
            parents = set(self.owners(Link.GROUP_MEMBER, waiting.pop())) - found
            found |= parents
            waiting.extend(parents)
        return found

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undo the block's changes if it raises. An inner block's changes stay subject to the outer one."""
        outer = self._undo
        log: list[Callable[[], None]] = []
        self._undo = log
        try:
            yield
        except BaseException:
            self._undo = None
            for undo in reversed(log):
                undo()
            raise
        else:
            if outer is not None:
                outer.extend(log)
        finally:
            self._undo = outer

    def create(self, entity_type: str, created: datetime, guid: str | None = None, **fields: Any) -> Entity:
        entity = Entity(guid or str(uuid4()), entity_type, created, {})
        self.entities[entity.guid] = self.by_type[entity_type][entity.guid] = entity
        self._changed(partial(self.delete, entity))
        for name, value in fields.items():
            self._store(entity, name, value)
        return entity

    def delete(self, entity: Entity) -> None:
        """Not undoable, and need not be: a deletion is a request of its own."""
        for link in Link:
            for item in list(self.items(link, entity.guid)):
                self.unlink(link, entity.guid, item)
            for owner in list(self.owners(link, entity.guid)):
                self.unlink(link, owner, entity.guid)
        for name in _INDEX_KEYS:
            self._store(entity, name, None)
        del self.entities[entity.guid], self.by_type[entity.type][entity.guid]
        self.revision += 1

    def set(self, entity: Entity, name: str, value: Any) -> None:
        """Store a value; `None` unsets it."""
        self._changed(partial(self.set, entity, name, entity.fields.get(name)))
        self._store(entity, name, value)

    def link(self, link: Link, owner: str, item: str) -> None:
        if item not in self.items(link, owner):
            self._items[link].add(owner, item)
            self._owners[link].add(item, owner)
            self._changed(partial(self.unlink, link, owner, item))

    def unlink(self, link: Link, owner: str, item: str) -> None:
        if item in self.items(link, owner):
            self._items[link].remove(owner, item)
            self._owners[link].remove(item, owner)
            self._changed(partial(self.link, link, owner, item))

    def _changed(self, undo: Callable[[], None]) -> None:
        self.revision += 1
        if self._undo is not None:
            self._undo.append(undo)

    def _store(self, entity: Entity, name: str, value: Any) -> None:
        old = entity.fields.pop(name, None)
        if value is not None:
            entity.fields[name] = value
        if key_of := _INDEX_KEYS.get(name):
            if old is not None:
                self._indexes[name].remove(key_of(entity, old), entity.guid)
            if value is not None:
                self._indexes[name].add(key_of(entity, value), entity.guid)

    def _resolve(self, reference: str) -> Entity:
        if reference.lstrip().lower().startswith("logicalid"):
            entity_type, number = check_arity(*parse_constructor(reference), 2)
            matches = self.indexed("LogicalId", (parse_entity_type(entity_type), parse_integer(number)))
            if matches:
                return matches[0]
        elif entity := self.entities.get(parse_guid(reference)):
            return entity
        else:
            reference = parse_guid(reference)
        raise no_such_entity(reference)


def parse_entity_type(text: str) -> str:
    return parse_choice(text, ENTITY_TYPES, "EntityType")


def is_built_in(entity: Entity) -> bool:
    return entity.guid.startswith(ALWAYS[:-2])
