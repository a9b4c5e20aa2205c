"""Setting a site up as its operator would, without the Web SDK. Hidden entities are in reach here."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from simulators.genetec import areas, formats, points
from simulators.genetec.coverage import WHOLE_DAY, Coverage, Hours
from simulators.genetec.directory import ALWAYS, RULE_MEMBERS, Entity, Link
from simulators.genetec.errors import SdkError
from simulators.genetec.site import Site
from simulators.genetec.values import parse_choice, parse_date
from simulators.genetec.wiegand import LAYOUTS

Door = int | str

_CARD_FORMAT, _CARD_FACILITY = "corporate1000_48", 4000


class Person(NamedTuple):
    guid: str
    credential: str
    number: int

    @property
    def card(self) -> dict[str, Any]:
        """As `present` takes it."""
        return {"format": _CARD_FORMAT, "facility": _CARD_FACILITY, "number": self.number}


class SiteBuilder:
    """Each `add_` returns the GUID of what it made. A mistake raises ValueError and leaves nothing behind."""

    _site: Site

    def add_schedule(
        self,
        name: str,
        *,
        daily: Hours | None = None,
        weekly: Mapping[str, Hours] | None = None,
        dates: Mapping[Any, Hours] | Iterable[date | str] | None = None,
        monthly: Mapping[int, Hours] | None = None,
        unknown_shape: bool = False,
    ) -> str:
        """Hours are pairs such as `("18:00", "24:00")`, and a date without hours is the whole day.

        With `unknown_shape` the hours act as given, but `Coverage` does not tell them.
        """
        if sum(each is not None for each in (daily, weekly, dates, monthly)) != 1:
            raise ValueError("give exactly one of daily, weekly, dates and monthly")
        if weekly is not None:
            coverage = Coverage.of("weekly", weekly, unknown_shape)
        elif monthly is not None:
            coverage = Coverage.of("ordinal", monthly, unknown_shape)
        elif dates is not None:
            hours = dates if isinstance(dates, Mapping) else dict.fromkeys(dates, WHOLE_DAY)
            days = {date.fromisoformat(str(day)): each for day, each in hours.items()}
            coverage = Coverage.of("specific", days, unknown_shape)
        else:
            coverage = Coverage.of("daily", {None: daily or ()}, unknown_shape)
        return self._create("Schedule", name, Coverage=coverage).guid

    def add_area(
        self,
        name: str,
        perimeter: Iterable[Door] = (),
        *,
        swapped: Iterable[Door] = (),
        captive: Iterable[Door] = (),
        parent: str | None = None,
    ) -> str:
        """`swapped` are perimeter doors, named in `perimeter` or not, whose Out side leads into the area."""
        with self._building():
            area = self._create("Area", name)
            points.add_directions(self._site, area)
            doors = dict.fromkeys(map(self._door, perimeter), False) | dict.fromkeys(map(self._door, swapped), True)
            for door, is_swapped in doors.items():
                areas.add_perimeter_door(self._site, area, door, is_swapped)
            for door in map(self._door, captive):
                self._site.directory.link(Link.CAPTIVE_DOOR, area.guid, door.guid)
            if parent:
                self._site.directory.link(Link.CAPTIVE_AREA, self._find(parent, ("Area",)).guid, area.guid)
        return area.guid

    def add_group(self, name: str, members: Iterable[str] = (), *, description: str | None = None) -> str:
        with self._building():
            group = self._create("CardholderGroup", name, Description=description)
            self._enrol(Link.GROUP_MEMBER, group, members)
        return group.guid

    def add_members(self, group_or_rule: str, members: Iterable[str]) -> None:
        """Groups may come to contain each other this way."""
        with self._building():
            owner = self._find(group_or_rule, ("CardholderGroup", "AccessRule"))
            self._enrol(Link.RULE_MEMBER if owner.type == "AccessRule" else Link.GROUP_MEMBER, owner, members)

    def add_rule(
        self,
        name: str,
        members: Iterable[str] = (),
        schedule: str = ALWAYS,
        *,
        denying: bool = False,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        doors: Mapping[Any, str] | Iterable[Door] = (),
        areas: Mapping[str, str] | Iterable[str] = (),
        description: str | None = None,
    ) -> str:
        """With `start` or `end` it is temporary. `doors` and `areas` map to In, Out or Both; a plain list means In."""
        with self._building():
            rule = self._create(
                "AccessRule",
                name,
                Description=description,
                AccessRuleType="Temporary" if start or end else "Permanent",
                IsDenyingRule=denying,
                ScheduleGuid=self._find(schedule, ("Schedule",)).guid,
                StartTime=_moment(start),
                EndTime=_moment(end),
            )
            self._enrol(Link.RULE_MEMBER, rule, members)
            self.attach_rule(rule.guid, doors=doors, areas=areas)
        return rule.guid

    def attach_rule(
        self,
        rule: str,
        *,
        doors: Mapping[Any, str] | Iterable[Door] = (),
        areas: Mapping[str, str] | Iterable[str] = (),
    ) -> None:
        with self._building():
            attached = self._find(rule, ("AccessRule",))
            places = [(self._door(door), side) for door, side in _with_sides(doors)]
            places += [(self._find(area, ("Area",)), side) for area, side in _with_sides(areas)]
            for place, side in places:
                points.attach(self._site, place, attached, parse_choice(side, (*points.SIDES, "Both"), "Side"))

    def assign_on_door(self, door: Door, members: Iterable[str], side: str = "In") -> str:
        """Let people or groups in through the side's `Default rule:`, and return that rule's GUID."""
        with self._building():
            reader = self.reader(door, side)
            if reader is None:
                raise ValueError(f"the door has no reader on side {side}")
            rule = points.default_rule(self._site, self._find(reader))
            self._enrol(Link.RULE_MEMBER, rule, members)
        return rule.guid

    def add_people(self, count: int, groups: Sequence[str] = (), *, groups_each: int = 1) -> list[Person]:
        """Invented cardholders with a card each, dealt out to `groups` in turn, `groups_each` to a person."""
        directory, now = self._site.directory, self._site.now()
        guids = [self._find(group, ("CardholderGroup",)).guid for group in groups]
        turns, memberships = itertools.cycle(guids), range(min(groups_each, len(guids)))
        people = []
        for number, value in itertools.islice(self._free_cards(), count):
            names: dict[str, Any] = {"Name": f"Person {number}", "FirstName": "Person", "LastName": str(number)}
            person = directory.create("Cardholder", now, **names).guid
            credential = directory.create("Credential", now, Name=f"Card {number}", Format=value).guid
            directory.link(Link.HELD_CREDENTIAL, person, credential)
            for _ in memberships:
                directory.link(Link.GROUP_MEMBER, next(turns), person)
            people.append(Person(person, credential, number))
        return people

    def hide(self, guid: str, hidden: bool = True) -> None:
        """Put an entity, with its access points, where the account cannot see it. It still acts at the doors."""
        entity = self._find(guid)
        self._site.directory.hide([entity.guid, *self._site.directory.items(Link.ACCESS_POINT, entity.guid)], hidden)

    def reader(self, door: Door, side: str = "In") -> str | None:
        """The GUID of the side's reader, if it has one."""
        with as_value_error():
            readers = points.sides_of(self._site, self._door(door), parse_choice(side, points.SIDES, "Side"))
        return readers[0].guid if readers else None

    def _free_cards(self) -> Iterator[tuple[int, formats.CredentialFormat]]:
        directory, layout = self._site.directory, LAYOUTS[_CARD_FORMAT]
        format_id = layout.format_id
        for number in itertools.count(len(directory.by_type["Credential"]) + 1):
            value = formats.card(layout.encode(_CARD_FACILITY, number), layout.length, format_id)
            if not directory.indexed("Format", value.unique_id):
                yield number, value

    def _enrol(self, link: Link, owner: Entity, members: Iterable[str]) -> None:
        for member in members:
            self._site.directory.link(link, owner.guid, self._find(member, RULE_MEMBERS).guid)

    def _create(self, entity_type: str, name: str, **fields: Any) -> Entity:
        return self._site.directory.create(entity_type, self._site.now(), Name=name, **fields)

    def _find(self, reference: str, types: Collection[str] | None = None) -> Entity:
        with as_value_error():
            return self._site.directory.find(reference, types, even_hidden=True)

    def _door(self, door: Door) -> Entity:
        return self._find(f"LogicalId(Door,{door})" if isinstance(door, int) else door, ("Door",))

    @contextmanager
    def _building(self) -> Iterator[None]:
        with as_value_error(), self._site.directory.transaction():
            yield


def _with_sides(places: Mapping[Any, str] | Iterable[Any]) -> Iterable[tuple[Any, str]]:
    return places.items() if isinstance(places, Mapping) else ((place, "In") for place in places)


def _moment(value: datetime | str | None) -> datetime | None:
    if isinstance(value, datetime):
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    return parse_date(value) if value else None


@contextmanager
def as_value_error() -> Iterator[None]:
    """A control's caller made a mistake of its own; it is not a client of the Web SDK."""
    try:
        yield
    except SdkError as error:
        raise ValueError(error.message) from None
