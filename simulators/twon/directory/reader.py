"""Get and query."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from simulators.twon.directory.identity import ItemResult, look_up, shown_uuid
from simulators.twon.directory.schema import Schema
from simulators.twon.directory.store import Entry, Store
from simulators.twon.directory.view import View
from simulators.twon.settings import TwoNSwitches


@dataclass(frozen=True)
class Reader:
    store: Store
    schema: Schema
    settings: TwoNSwitches

    def get(self, items: list[Any], fields: list[str] | None) -> list[ItemResult]:
        view = View(fields, self.schema, self.settings)
        found = (look_up(item, self.store, self.settings) for item in items)
        return [view.show(entry) if isinstance(entry, Entry) else entry for entry in found]

    def query(self, series: str | None, iterator: int | None, fields: list[str] | None) -> dict[str, Any]:
        store = self.store
        position = {"series": store.series, "timestamp": store.timestamp}
        no_users: dict[str, Any] = {"users": []} if self.settings.empty_users_key else {}
        if series not in (None, store.series) or (iterator and iterator < store.invalid):
            return position | {"invalid": store.invalid} | no_users
        if iterator is not None and iterator >= store.timestamp:
            return position | no_users
        view = View(fields, self.schema, self.settings)
        return {"series": store.series, "users": [view.show(entry) for entry in self._changed_since(iterator or 0)]}

    def full_entries(self) -> list[dict[str, Any]]:
        view = View([], self.schema, self.settings)
        return [view.show(entry) for entry in self.store.entries()]

    def tombstone_uuids(self) -> list[str]:
        return [shown_uuid(entry.key, entry.values, self.settings) for entry in self.store.tombstones()]

    def _changed_since(self, iterator: int) -> list[Entry]:
        after = iterator - self.settings.iterator_inclusive
        changed = list(self.store.entries(after))
        if iterator or self.settings.tombstones_at_zero:
            changed += self.store.tombstones(after)
        page = sorted(changed, key=attrgetter("timestamp"))[: self.settings.query_page_size]
        return sorted(page, key=attrgetter("key")) if self.settings.query_order == "uuid" else page
