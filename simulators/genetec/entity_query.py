"""Running `entity?q=`: a row of segments, each an entity and the terms that apply to it."""

import re
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple
from uuid import uuid4

from simulators.genetec import custom_fields, partitions, query, schema
from simulators.genetec.coverage import ALL_DAY, NEVER
from simulators.genetec.directory import ALWAYS, CREATABLE_TYPES, Entity, Link, is_built_in, parse_entity_type
from simulators.genetec.errors import SdkError, invalid_operation, no_setter, no_such_member
from simulators.genetec.members import MultiValue
from simulators.genetec.points import add_directions, add_sides
from simulators.genetec.query import Operator, Term
from simulators.genetec.rules import RULE_TYPES
from simulators.genetec.schedules import rules_using
from simulators.genetec.site import Site
from simulators.genetec.values import parse_choice

Row = dict[str, Any]

_SPECIAL_IN_VALUES = re.compile(r"[\\,@()]")
_SPECIAL_WITH_DASHES = re.compile(r"[\\,@()*-]")


class Segment(NamedTuple):
    reference: str
    terms: list[Term]


class EntityQuery:
    """One request. `parts` are the named parts of its multipart body."""

    def __init__(self, site: Site, q: str, *, is_post: bool, parts: Mapping[str, str]) -> None:
        self._site = site
        self._segments = _segments(q)
        self._is_post = is_post
        self._parts = parts
        self._changed_doors: list[Entity] = []

    def run(self) -> Row | list[Row] | None:
        rows = self._write_all() if self._is_post else self._read_all()
        if not any(rows):
            return None
        if len(self._segments) == 1:
            return rows[0]
        return rows if self._site.switches.silent_segments == "empty" else [row for row in rows if row]

    def _read_all(self) -> list[Row]:
        rows, missing = [], None
        for segment in self._segments:
            try:
                rows.append(self._run_segment(segment))
            except SdkError as error:
                if error.code != "UnableToRetrieveEntity" or self._site.switches.missing_entity_fails_read:
                    raise
                missing = missing or error
        if missing and not rows:
            raise missing
        return rows

    def _write_all(self) -> list[Row]:
        transaction, atomic = self._site.directory.transaction, self._site.switches.atomic
        rows = []
        try:
            with transaction() if atomic else nullcontext():
                for segment in self._segments:
                    with nullcontext() if atomic else transaction():
                        rows.append(self._run_segment(segment))
        except SdkError as error:
            # The privilege is checked before the transaction proper, so nothing wraps its error.
            if self._site.switches.wraps_errors and error.code != "UnsufficientPrivilege":
                raise error.wrapped() from None
            raise
        finally:
            # Locks follow only what was kept.
            for door in self._changed_doors:
                self._site.doors.settle(door)
        return rows

    def _run_segment(self, segment: Segment) -> Row:
        site = self._site
        is_new = segment.reference.lstrip().lower().startswith("newentity")
        entity = self._create(segment.reference) if is_new else site.directory.find(segment.reference)
        revision = site.directory.revision
        row: Row = {}
        for term in segment.terms:
            if term.operator is Operator.READ:
                key, value = schema.project(site, entity, term.name)
                row[key] = value
            elif term.operator is Operator.CALL:
                self._call(entity, term, row)
            else:
                self._write(entity, term)
        if is_new or site.directory.revision != revision:
            self._save(entity, is_new)
        return row

    def _save(self, entity: Entity, is_new: bool) -> None:
        custom_fields.check_mandatory(self._site, entity)
        if not is_new:
            self._site.directory.set(entity, "ModifiedOn", self._site.now())
        if entity.type == "Door":
            self._changed_doors.append(entity)
        elif entity.guid == ALWAYS:
            raise invalid_operation("The schedule Always cannot be changed.")
        elif entity.type == "Schedule" and not is_new:
            self._changed_doors += self._site.directory.by_type["Door"].values()

    def _allow_change(self) -> None:
        if not self._is_post:
            raise invalid_operation("Only a POST can create or modify an entity.")
        self._site.require_write_privilege()

    def _create(self, constructor: str) -> Entity:
        self._allow_change()
        type_name, *details = query.check_arity(*query.parse_constructor(constructor), 1, 2)
        entity_type = parse_entity_type(type_name)
        if entity_type not in CREATABLE_TYPES:
            raise SdkError("InvalidEntityType", f"Entities of type {entity_type} cannot be created.")
        guid = uuid4()
        fields = self._initial_fields(entity_type, details) | {"Partitions": partitions.for_new_entity(self._site)}
        name = f"New_{entity_type}_{guid.hex}"
        entity = self._site.directory.create(entity_type, self._site.now(), str(guid), Name=name, **fields)
        if entity_type == "Door" and self._site.switches.new_doors_have_sides:
            add_sides(self._site, entity)
        elif entity_type == "Area":
            add_directions(self._site, entity)
        return entity

    def _initial_fields(self, entity_type: str, details: list[str]) -> Row:
        if entity_type == "AccessRule":
            grants = self._site.switches.new_rules_grant
            return {
                "AccessRuleType": parse_choice(details[0], RULE_TYPES, "AccessRuleType") if details else "Permanent",
                "IsDenyingRule": not grants,
                "ScheduleGuid": ALWAYS if grants else None,
            }
        if entity_type == "CustomEntity":
            if not details:
                raise invalid_operation("A CustomEntity requires the GUID of its type descriptor.")
            return {"CustomEntityType": self._site.directory.find(details[0], ("CustomEntityTypeDescriptor",)).guid}
        query.check_arity(f"NewEntity({entity_type})", details, 0)
        if entity_type == "Schedule":
            return {"Coverage": ALL_DAY if self._site.switches.new_schedules_cover_all_day else NEVER}
        return {}

    def _call(self, entity: Entity, term: Term, row: Row) -> None:
        method = schema.find_method(entity, term.name)
        if method.changes:
            self._allow_change()
        elif method.needs_post and not self._is_post:
            raise invalid_operation(f"Only a POST can call '{method.name}'.")
        arguments = query.check_arity(method.name, term.arguments, method.fewest, method.most)
        returned = method.call(self._site, entity, *arguments)
        if returned is not None:
            row[term.name if self._site.switches.echoes_key_casing else method.name] = returned

    def _write(self, entity: Entity, term: Term) -> None:
        self._allow_change()
        if "." in term.name:
            schema.project(self._site, entity, term.name)
            raise no_setter(term.name)
        target = schema.find_property(self._site, entity, term.name)
        if target.multi_value and (term.operator is not Operator.SET or target.multi_value.can_be_set):
            self._change_values(entity, target.multi_value, term)
        elif target.write and term.operator is Operator.SET:
            target.write(self._site, entity, self._from_body(term.text))
        elif target.write:
            raise no_such_member("Multi-value property", target.name)
        else:
            raise no_setter(target.name)

    def _change_values(self, entity: Entity, field: MultiValue, term: Term) -> None:
        if term.operator in (Operator.SET, Operator.CLEAR):
            field.clear(self._site, entity)
        change = field.remove if term.operator is Operator.REMOVE else field.add
        for value in term.values:
            change(self._site, entity, value)

    def _from_body(self, raw: str) -> str:
        if not raw.startswith("$"):
            return raw
        if raw in self._parts:
            special = _SPECIAL_WITH_DASHES if self._site.switches.dashes_need_escaping else _SPECIAL_IN_VALUES
            return special.sub(r"\\\g<0>", self._parts[raw])
        if self._parts or self._site.switches.dollar_needs_part:
            raise invalid_operation(f"The request body has no part named '{raw}'.")
        return raw


def delete_entity(site: Site, reference: str) -> None:
    """Takes an entity of any type, a door as readily as a person."""
    site.require_write_privilege()
    directory = site.directory
    entity = directory.find(reference)
    if is_built_in(entity):
        raise invalid_operation("A built-in entity cannot be deleted.")
    if entity.type == "Schedule" and not site.switches.deletes_schedule_in_use and rules_using(site, entity):
        raise invalid_operation("The schedule is used by an access rule.")
    dependents = list(directory.items(Link.ACCESS_POINT, entity.guid))
    dependents += [rule for point in (*dependents, entity.guid) for rule in directory.items(Link.DEFAULT_RULE, point)]
    if site.switches.delete_takes_credentials:
        dependents += directory.items(Link.HELD_CREDENTIAL, entity.guid)
    for guid in (*dependents, entity.guid):
        directory.delete(directory.entities[guid])
    if entity.type == "Schedule":
        site.doors.settle_all()


def _segments(q: str) -> list[Segment]:
    segments: list[Segment] = []
    for term in query.parse(q):
        if term.operator is Operator.SET and term.name.lower() == "entity":
            segments.append(Segment(term.text, []))
        elif segments:
            segments[-1].terms.append(term)
        else:
            break
    if not segments:
        raise invalid_operation("Must supply entity query.")
    return segments
