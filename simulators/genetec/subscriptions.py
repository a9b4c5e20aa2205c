"""Which events the account has asked to be told about."""

from typing import Any

from simulators.genetec import query
from simulators.genetec.directory import ENTITY_TYPES
from simulators.genetec.errors import invalid_operation
from simulators.genetec.events import EVENT_NUMBERS, REFUSALS, Event, parse_event_type
from simulators.genetec.site import Site

_TYPES = {name.lower(): name for name in ENTITY_TYPES}


class Subscriptions:
    def __init__(self, site: Site) -> None:
        self._site = site
        # Event names to their sources; a source is a GUID or a whole entity type.
        self._sources: dict[str, set[str]] = {}

    def clear(self) -> None:
        self._sources.clear()

    def subscribe(self, q: str) -> None:
        for name, source in self._parse(q):
            is_frozen = source == "Door" and not self._site.switches.subscriptions_cover_new_doors
            self._sources.setdefault(name, set()).update(self._guids(source) if is_frozen else [source])

    def unsubscribe(self, q: str) -> None:
        for name, source in self._parse(q):
            self._sources.get(name, set()).difference_update([source], self._guids(source))

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"EventType": name, "Entities": sorted({guid for source in sources for guid in self._guids(source)})}
            for name, sources in self._sources.items()
            if sources
        ]

    def cover(self, event: Event) -> bool:
        names = [event.name]
        if event.name in REFUSALS and self._site.switches.refusals_under_access_refused:
            names.append("AccessRefused")
        elif event.name not in EVENT_NUMBERS:
            # Nobody can subscribe to it by name, yet it is raised to see how a listener copes with it.
            names = list(self._sources)
        subject = self._site.directory.entities.get(event.subject)
        sources = (event.subject, event.side, subject and subject.type)
        return any(source in self._sources.get(name, ()) for name in names for source in sources)

    def _guids(self, source: str) -> list[str]:
        return list(self._site.directory.by_type[source]) if source in ENTITY_TYPES else [source]

    def _parse(self, q: str) -> list[tuple[str, str]]:
        terms = query.parse(q)
        if not terms or any(term.name.lower() != "event" or term.operator is not query.Operator.CALL for term in terms):
            raise invalid_operation("Must supply event query.")
        wanted = []
        for term in terms:
            source, name = query.check_arity("event", query.split(query.unescape(term.text), ","), 2)
            source = _TYPES.get(source.strip().lower()) or self._site.directory.find(source).guid
            wanted.append((parse_event_type(name, self._site.switches), source))
        return wanted
