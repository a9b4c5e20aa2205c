"""The kinds of member that an entity can have: properties, multi-value fields and methods."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from simulators.genetec.directory import Entity, Link
from simulators.genetec.errors import SdkError, invalid_operation
from simulators.genetec.query import has_bare_dash, has_bare_parenthesis, unescape
from simulators.genetec.site import Site
from simulators.genetec.switches import GenetecSwitches
from simulators.genetec.values import is_guid_date_or_number

Reader = Callable[[Site, Entity], Any]
Writer = Callable[[Site, Entity, str], None]
Linker = Callable[[Site, Entity, Entity], None]

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


@dataclass(frozen=True)
class MultiValue:
    add: Writer
    remove: Writer
    clear: Callable[[Site, Entity], None]
    can_be_set: bool = False


@dataclass(frozen=True)
class Property:
    """Writers get the value as it stood in the query, escapes included."""

    name: str
    read: Reader
    write: Writer | None = None
    multi_value: MultiValue | None = None
    obsolete: bool = False
    only_on_request: bool = False


@dataclass(frozen=True)
class Method:
    """`call` takes the site, the entity and the arguments; what it returns, if anything, goes into the result."""

    name: str
    call: Callable[..., Any]
    fewest: int = 0
    most: int | None = None
    changes: bool = True
    needs_post: bool = False


Member = Property | Method


def parse_text(raw: str, switches: GenetecSwitches) -> str:
    if has_bare_parenthesis(raw):
        raise invalid_operation(f"Could not parse the query: '{raw}' is not a constructor.")
    if switches.dashes_need_escaping and has_bare_dash(raw) and not is_guid_date_or_number(raw):
        raise invalid_operation(f"Could not parse the query: '{raw}' has an unescaped '-' or '*'.")
    text = unescape(raw, keep="-*" if switches.keeps_dash_escapes else "")
    if switches.refuses_control_characters and _CONTROL_CHARACTER.search(text):
        raise SdkError("InvalidValue", "The value contains a control character.")
    if switches.max_text_length is not None and len(text) > switches.max_text_length:
        raise SdkError("InvalidValue", f"The value is longer than {switches.max_text_length} characters.")
    return text.strip() if switches.trims_values else text


def stored(name: str, default: Any = None, parse: Callable[[str], Any] | None = None) -> Property:
    """A plain value; read-only without `parse`."""

    def read(site: Site, entity: Entity) -> Any:
        return entity.fields.get(name, default)

    if parse is None:
        return Property(name, read)
    return Property(name, read, lambda site, entity, raw: site.directory.set(entity, name, parse(unescape(raw))))


def text(name: str) -> Property:
    def write(site: Site, entity: Entity, raw: str) -> None:
        value = parse_text(raw, site.switches)
        if name == "Name" and site.switches.strips_non_ascii_names:
            value = value.encode("ascii", "ignore").decode()
        if value or site.switches.empty_value_clears:
            site.directory.set(entity, name, value or None)

    return Property(name, lambda _, entity: entity.fields.get(name, ""), write)


def texts(name: str) -> Property:
    def read(site: Site, entity: Entity) -> list[str]:
        return list(entity.fields.get(name, ()))

    def add(site: Site, entity: Entity, raw: str) -> None:
        site.directory.set(entity, name, (*read(site, entity), parse_text(raw, site.switches)))

    def remove(site: Site, entity: Entity, raw: str) -> None:
        unwanted = parse_text(raw, site.switches)
        site.directory.set(entity, name, tuple(value for value in read(site, entity) if value != unwanted))

    def clear(site: Site, entity: Entity) -> None:
        site.directory.set(entity, name, None)

    return Property(name, read, multi_value=MultiValue(add, remove, clear, can_be_set=True))


@dataclass(frozen=True)
class Linked:
    """One end of a link. `connect` and `disconnect` take the owner, then the item, and hold the link's own rules."""

    link: Link
    types: Collection[str]
    connect: Linker | None = None
    disconnect: Linker | None = None
    seen_from_item: bool = False

    def read(self, site: Site, entity: Entity) -> list[str]:
        others = site.directory.owners if self.seen_from_item else site.directory.items
        return list(others(self.link, entity.guid))

    def add(self, site: Site, entity: Entity, reference: str) -> None:
        owner, item = self._ends(entity, site.directory.find(reference, self.types))
        if self.connect:
            self.connect(site, owner, item)
        else:
            site.directory.link(self.link, owner.guid, item.guid)

    def remove(self, site: Site, entity: Entity, reference: str) -> None:
        owner, item = self._ends(entity, site.directory.find(reference, self.types))
        if self.disconnect:
            self.disconnect(site, owner, item)
        else:
            site.directory.unlink(self.link, owner.guid, item.guid)

    def clear(self, site: Site, entity: Entity) -> None:
        for guid in self.read(site, entity):
            self.remove(site, entity, guid)

    def editable(self, name: str, *, can_be_set: bool = False) -> Property:
        return Property(name, self.read, multi_value=MultiValue(self.add, self.remove, self.clear, can_be_set))

    def _ends(self, entity: Entity, other: Entity) -> tuple[Entity, Entity]:
        return (other, entity) if self.seen_from_item else (entity, other)
