"""Paging through the configuration reports."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from simulators.genetec import schema
from simulators.genetec.directory import Entity
from simulators.genetec.replies import Reply
from simulators.genetec.report_filters import Filters
from simulators.genetec.search import SELECTIONS, Search
from simulators.genetec.site import Site


@dataclass
class _Scan:
    key: Hashable
    rest: Iterator[Entity]
    found: list[Entity] = field(default_factory=list)

    def between(self, start: int, stop: int) -> list[Entity]:
        self.found.extend(islice(self.rest, max(0, stop - len(self.found))))
        return self.found[start:stop]


class Listings:
    """Keeps the last unfinished scan, so that while nothing changes a page costs only its own rows."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._scan: _Scan | None = None

    def run(self, filters: Filters) -> Reply:
        site, switches = self._site, self._site.switches
        page, size = filters.integer("Page") or 1, filters.integer("PageSize", 0)
        filters.flag("DownloadAllRelatedData")
        fields = filters.values("ReturnFields") if switches.return_fields else []
        key = (
            filters.report,
            filters.remaining(),
            site.directory.revision,
            switches.newest_first,
            switches.lists_default_rules,
        )
        search = Search(site, filters)
        SELECTIONS[filters.report](search)
        filters.refuse_the_rest()

        if size:
            found = self._page(key, search, page, size)
        else:
            found = [] if size == 0 or switches.page_size_required else list(search.matches())
        rows = [{"Guid": each.guid, **dict(schema.project(site, each, name) for name in fields)} for each in found]
        if size and len(rows) > size:
            return Reply(rows, "TooManyResults", switches.too_many_results_status)
        return Reply(rows if rows or not switches.omits_empty_result else None)

    def _page(self, key: Hashable, search: Search, page: int, size: int) -> list[Entity]:
        """The page, and the first row of the next one if there is one."""
        scan = self._scan if page > 1 and self._scan and self._scan.key == key else _Scan(key, search.matches())
        found = scan.between((page - 1) * size, page * size + 1)
        if len(found) > size:
            self._scan = scan
        return found
