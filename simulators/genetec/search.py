"""What each configuration report selects."""

from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from itertools import chain

from simulators.genetec import custom_fields, query
from simulators.genetec.directory import ALL_CARDHOLDERS, Entity, Link, parse_entity_type
from simulators.genetec.errors import invalid_value
from simulators.genetec.formats import parse_format
from simulators.genetec.members import parse_text
from simulators.genetec.people import format_of
from simulators.genetec.report_filters import Filters
from simulators.genetec.rules import RULE_TYPES
from simulators.genetec.site import Site
from simulators.genetec.status import STATES, status_of
from simulators.genetec.values import parse_choice, parse_guid

_MODES: dict[str, Callable[[str, str], bool]] = {
    "StartsWith": str.startswith,
    "Contains": str.__contains__,
    "EndsWith": str.endswith,
    "Is": str.__eq__,
    "IsNot": str.__ne__,
    "DoesNotStartWith": lambda text, wanted: not text.startswith(wanted),
    "DoesNotEndWith": lambda text, wanted: not text.endswith(wanted),
    "DoesNotContain": lambda text, wanted: wanted not in text,
}
_OLD_MODES = ("StartsWith", "Contains")


class Search:
    """Conditions that must all hold. An index, where one applies, supplies the candidates."""

    def __init__(self, site: Site, filters: Filters) -> None:
        self._site = site
        self._filters = filters
        self._types: list[str] = []
        self._candidates: list[Entity] | None = None
        self._conditions: list[Callable[[Entity], bool]] = []

    def matches(self) -> Iterator[Entity]:
        directory, switches = self._site.directory, self._site.switches
        if self._candidates is None:
            pools = [directory.by_type[kind].values() for kind in self._types] or [directory.entities.values()]
            ordered: Iterable[Iterable[Entity]] = map(reversed, pools) if switches.newest_first else pools
            found: Iterator[Entity] = chain.from_iterable(ordered)
        else:
            candidates = reversed(self._candidates) if switches.newest_first else self._candidates
            found = (entity for entity in candidates if not self._types or entity.type in self._types)
        if directory.hidden:
            found = (entity for entity in found if entity.guid not in directory.hidden)
        if not switches.lists_default_rules and (not self._types or "AccessRule" in self._types):
            found = (entity for entity in found if not directory.owners(Link.DEFAULT_RULE, entity.guid))
        if switches.search_lag_seconds:
            indexed_until = self._site.now() - timedelta(seconds=switches.search_lag_seconds)
            found = (entity for entity in found if entity.created <= indexed_until)
        for condition in self._conditions:
            found = filter(condition, found)
        return found

    def entities(self) -> None:
        self._types = list(dict.fromkeys(map(parse_entity_type, self._filters.values("EntityTypes"))))
        self._text("Name", _field("Name"))
        self._text("Description", _field("Description"))
        self._custom_fields()

    def cardholders(self) -> None:
        self._types = ["Cardholder"]
        first, last = _field("FirstName"), _field("LastName")
        self._text("FirstName", first)
        self._text("LastName", last)
        self._text("FullName", lambda person: f"{first(person)} {last(person)}".strip())
        self._text("Email", _field("EmailAddress"))
        self._text("MobilePhoneNumber", _field("MobilePhoneNumber"))
        self._custom_fields()
        directory, now, before_start = self._site.directory, self._site.now(), self._site.switches.state_before_start
        groups = set(map(parse_guid, self._filters.values("CardholderGroupIds")))
        if groups and ALL_CARDHOLDERS not in groups:
            self._conditions.append(lambda person: bool(groups & directory.groups_above(person.guid)))
        if states := {parse_choice(state, STATES, "AccessStatus") for state in self._filters.values("AccessStatus")}:
            self._conditions.append(lambda person: status_of(person).state_at(now, before_start) in states)
        if period := self._filters.time_range("ExpirationTimeRange"):
            start, end = period
            self._conditions.append(
                lambda person: (at := status_of(person).expiration) is not None and start <= at <= end
            )

    def credentials(self) -> None:
        self._types = ["Credential"]
        directory, switches = self._site.directory, self._site.switches
        shortest_pin = switches.min_pin_length if switches.short_pin_fails_search else 1
        if values := self._filters.values("UniqueIds"):
            if not switches.searches_find_raw_cards:
                values = [value for value in values if not value.startswith("RawCard")]
            ids = dict.fromkeys(parse_format(value, switches, shortest_pin).unique_id for value in values)
            self._candidates = [found for unique_id in ids for found in directory.indexed("Format", unique_id)]
        if formats := set(map(parse_guid, self._filters.values("FormatType"))):
            self._conditions.append(lambda each: (value := format_of(each)) is not None and value.format_id in formats)
        if self._filters.flag("UnassignedOnly"):
            self._conditions.append(lambda each: not directory.owners(Link.HELD_CREDENTIAL, each.guid))

    def access_rules(self) -> None:
        self._types = ["AccessRule"]
        if (raw := self._filters.raw("AccessRuleType")) is not None:
            wanted = parse_choice(raw, RULE_TYPES, "AccessRuleType")
            self._conditions.append(lambda rule: rule.fields.get("AccessRuleType", "Permanent") == wanted)

    def _text(self, name: str, read: Callable[[Entity], str]) -> None:
        switches = self._site.switches
        modes = _MODES if switches.all_search_modes else _OLD_MODES
        mode = parse_choice(self._filters.raw(f"{name}SearchMode") or "StartsWith", modes, "StringSearchMode")
        # As in the SQL Server behind it, case does not count; an empty filter is no filter.
        wanted = parse_text(self._filters.raw(name) or "", switches).lower()
        if wanted and (name, mode) == ("Description", "Is"):
            self._candidates = self._site.directory.indexed("Description", wanted)
        elif wanted:
            compare = _MODES[mode]
            self._conditions.append(lambda entity: compare(read(entity).lower(), wanted))

    def _custom_fields(self) -> None:
        for raw in self._filters.values("CustomFields"):
            self._custom_field(raw)

    def _custom_field(self, raw: str) -> None:
        switches = self._site.switches
        name, arguments = query.parse_constructor(raw, switches.escapes_protect_arguments)
        parse_choice(name, ("CustomField",), "custom field filter")
        guid, wanted = query.check_arity(name, arguments, 2)
        field = next((each for each in custom_fields.all_defined(self._site) if each.guid == parse_guid(guid)), None)
        if field is None:
            raise invalid_value(guid, "custom field")
        compare = _MODES[switches.custom_field_search]
        self._conditions.append(
            lambda entity: (
                entity.type == field.entity_type
                and compare(str(custom_fields.value_of(entity, field)).lower(), wanted.lower())
            )
        )


def _field(name: str) -> Callable[[Entity], str]:
    return lambda entity: entity.fields.get(name, "")


SELECTIONS: dict[str, Callable[[Search], None]] = {
    "EntityConfiguration": Search.entities,
    "CardholderConfiguration": Search.cardholders,
    "CredentialConfiguration": Search.credentials,
    "AccessRuleConfiguration": Search.access_rules,
}
