"""Between an entity of the configured type and a person."""

import re
from datetime import datetime
from typing import Any

from adapters.tribefire import bodies, gm
from adapters.tribefire.config import PeopleConfig
from adapters.tribefire.keys import key_of
from gateway.model.people import Person
from gateway.port import Assignment, Profile, Record

_TEXT = ("id", "name", "first_name", "last_name", "email", "phone")
_IN_MAP = "attributes."
# In an assignment's memo: the attributes that we put in the map, so that others' keys there are left alone.
_OUR_KEY = "attribute:"
SET_ASIDE_GROUP = "group:"
# How the globalId of any site's entities begins. Someone may have added to it.
MARK = re.compile(r"(gw\.[\w-]+\.)([0-9a-f]{24})")


class Profiles:
    def __init__(self, config: PeopleConfig, site: str) -> None:
        self._config, self._fields = config, config.fields
        self._prefix = f"gw.{site}."
        self._text = {name: prop for name in _TEXT if (prop := getattr(config.fields, name))}
        self._text |= {f"attributes.{name}": prop for name, prop in config.attributes.items()}

    def global_id(self, tag: str) -> str:
        return self._prefix + tag

    def key(self, entity: gm.Entity) -> str:
        return key_of(entity, self._config.type)

    def is_loaded(self, entity: gm.Entity) -> bool:
        return all(name in entity.properties for name in self._config.properties) and self._shows_members(entity)

    def shows_access(self, entity: gm.Entity) -> bool:
        fields = self._fields
        decisive = (fields.active, fields.valid_from, fields.valid_until, fields.cards, fields.plates, fields.groups)
        return all(name in entity.properties for name in decisive if name) and self._shows_members(entity)

    def _shows_members(self, entity: gm.Entity) -> bool:
        """Read as empty, a value of another form would confirm a revocation that was not sent. Null is unset."""
        fields = self._fields
        cards, plates, groups = (entity.properties.get(n or "") for n in (fields.cards, fields.plates, fields.groups))
        return all(isinstance(held, list | gm.Set | None) for held in (cards, plates, groups)) and all(
            isinstance(group, gm.Entity) for group in gm.members(groups)
        )

    def tag_of(self, entity: gm.Entity) -> str | None:
        mark = MARK.match(str(entity.properties.get("globalId") or ""))
        return mark[2] if mark and mark[1] == self._prefix else None

    def holds_others_values(self, entity: gm.Entity, assignment: Assignment) -> bool:
        """In map keys or properties that we do not manage, as far as we cannot rule it out."""
        managed = {"id", "globalId", "partition", *self._config.properties}
        return (
            not self.is_loaded(entity)
            or any(_OUR_KEY + key not in assignment.memo for key in _map(entity, self._fields.attributes))
            or any(gm.plain(value, depth=0) for name, value in entity.properties.items() if name not in managed)
        )

    def record(self, entity: gm.Entity) -> Record:
        def value(prop: str | None) -> Any:
            return gm.plain(entity.properties.get(prop or ""), depth=0)

        def moment(prop: str | None) -> datetime | None:
            found = bodies.parse_date(value(prop))
            return found and found.replace(microsecond=0)

        fields, global_id = self._fields, str(value("globalId") or "")
        text = {_IN_MAP + key: _text(item) for key, item in _map(entity, fields.attributes).items()}
        profile = Profile(
            text | {name: _text(value(prop)) for name, prop in self._text.items()},
            active=value(fields.active) is not False,
            valid_from=moment(fields.valid_from),
            valid_until=moment(fields.valid_until),
            cards=frozenset(map(str, value(fields.cards) or ())),
            plates=frozenset(map(str, value(fields.plates) or ())),
            groups=frozenset(
                key_of(group, self._config.group_type)
                for group in gm.members(entity.properties.get(fields.groups or ""))
            ),
            undecided=bool(fields.active) and not isinstance(value(fields.active), bool),
        )
        tag = self.tag_of(entity)
        manager = "another site's gateway" if MARK.match(global_id) and not tag else None
        return Record(self.key(entity), profile, tag is not None, tag, manager, native=entity)

    def plan(self, assignment: Assignment, person: Person, groups: frozenset[str]) -> tuple[Profile, list[str]]:
        fields, warnings = self._fields, []
        text = dict.fromkeys(
            (_IN_MAP + key.removeprefix(_OUR_KEY) for key in assignment.memo if key.startswith(_OUR_KEY)), ""
        )
        for key, item in person.attributes.items() if fields.attributes else ():
            if key in gm.RESERVED:
                warnings.append(f"attributes.{key}: tribefire reserves this name")
            else:
                text[_IN_MAP + key] = item
        own = {"id": assignment.person_id} | {name: getattr(person, name) or "" for name in _TEXT[1:]}
        text |= {name: own.get(name, person.attributes.get(name.removeprefix(_IN_MAP), "")) for name in self._text}
        if assignment.groups and not fields.groups:
            warnings.append("groups: no property is mapped for them, so remote_group means nothing here")
        # Without a property that can say so, an inactive person must not be left holding what opens doors.
        withheld = not person.active and not fields.active and bool(fields.cards or fields.plates)
        if withheld:
            warnings.append("active: no property is mapped for it, so cards and plates are withheld")
        profile = Profile(
            text,
            active=person.active or not fields.active,
            valid_from=person.valid_from if fields.valid_from else None,
            valid_until=person.valid_until if fields.valid_until else None,
            cards=frozenset(card.text for card in person.cards if fields.cards and not withheld),
            plates=frozenset(person.plates if fields.plates and not withheld else ()),
            groups=groups,
        )
        return profile, warnings

    def note_attributes(self, assignment: Assignment) -> None:
        if assignment.person and self._fields.attributes:
            assignment.memo.update((_OUR_KEY + key, "") for key in assignment.person.attributes)

    def changes(self, record: Record | None, wanted: Profile, group_stubs: dict[str, dict[str, Any]]) -> dict[str, Any]:
        """The properties to set, as plain JSON; None for one to clear."""
        fields = self._fields
        changed = (record.profile if record else Profile()).differences(wanted)
        found: dict[str | None, Any] = {
            prop: wanted.text[name] or None for name, prop in self._text.items() if name in changed
        }
        if in_map := {name for name in changed if name.startswith(_IN_MAP) and name not in self._text}:
            held = _map(record.native, fields.attributes) if record else {}
            merged = held | {name.removeprefix(_IN_MAP): wanted.text[name] for name in in_map}
            found[fields.attributes] = bodies.flatmap([pair for pair in merged.items() if pair[1] != ""])
        values = {
            "active": wanted.active,
            "valid_from": wanted.valid_from and bodies.date(wanted.valid_from),
            "valid_until": wanted.valid_until and bodies.date(wanted.valid_until),
            "cards": sorted(wanted.cards),
            "plates": sorted(wanted.plates),
            "groups": [dict(group_stubs[group]) for group in sorted(wanted.groups)],
        }
        found |= {
            getattr(fields, name): value
            for name, value in values.items()
            if name in changed or (name == "active" and not record)
        }
        return {prop: value for prop, value in found.items() if prop}


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _map(entity: gm.Entity, prop: str | None) -> dict[str, Any]:
    held = entity.properties.get(prop or "")
    return {gm.key_text(key): gm.plain(value, depth=0) for key, value in held.pairs} if isinstance(held, gm.Map) else {}
