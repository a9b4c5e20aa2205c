"""Reading entities of the people's type: by id, and page by page."""

from collections.abc import AsyncIterator, Collection, Sequence
from functools import partial

from adapters.tribefire import gm
from adapters.tribefire.bodies import is_integer
from adapters.tribefire.client import EXPLICIT, Client
from adapters.tribefire.keys import type_and_id
from adapters.tribefire.profiles import Profiles
from gateway.model.errors import Code, TargetError
from gateway.port import Salvage, concurrently, may_be_one_record, unreadable

PAGE = 500
# Below this many, entities are fetched one by one.
_WORTH_A_PAGE = 4
# A sweep has large pages, and pays while it reads at most so many entities for each that it looks for.
_SWEEP_PAGE, _WORTH_A_SWEEP, _SWEPT_FOR_EACH = 2000, 10, 200
_OVERLAP, _MOST_STEPS_BACK = 5, 5


class Reader:
    def __init__(self, client: Client, kind: str, profiles: Profiles) -> None:
        self._client, self._type, self._profiles = client, kind, profiles
        # An id, and where it last stood in the order of ids.
        self._landmark = (0, 0)
        # There were at least so many entities at the last sweep.
        self._population = 0

    async def get(self, key: str, *, proves_type: bool = True) -> gm.Entity | None:
        options = EXPLICIT | {"depth": 1}
        return self._whole(await self._client.get_by_key(self._type, key, options, proves_type=proves_type))

    async def with_global_id(self, global_id: str) -> gm.Entity | None:
        found = await self._client.find(self._type, {"where.globalId": global_id, "order-by": "id", "depth": 1})
        return self._whole(next((each for each in found if each.properties.get("globalId") == global_id), None))

    def _whole(self, entity: gm.Entity | None) -> gm.Entity | None:
        if entity and not self._profiles.shows_access(entity):
            raise unreadable("a property that is mapped for access is missing or of another type; run `check`")
        return entity

    async def page(self, start: int, depth: int = 1, size: int = PAGE) -> list[gm.Entity]:
        return await self._client.find(
            self._type, {"order-by": "id", "start-index": start, "max-results": size, "depth": depth}
        )

    async def loaded(self, entity: gm.Entity) -> gm.Entity | None:
        """An entity that a reply first names as another's reference may be cut off there. None if it is gone."""
        return entity if self._profiles.is_loaded(entity) else await self.get(self._profiles.key(entity))

    async def salvaged_page(self, start: int, salvage: Salvage) -> tuple[list[gm.Entity], list[str], bool]:
        """The entities that can be read, the ids of those that cannot, and whether more may follow."""
        found: list[gm.Entity] = []

        async def send(some: Sequence[str]) -> None:
            listed = await self.page(start + ids.index(some[0]), size=len(some)) if len(some) > 1 else []
            ready = {self._profiles.key(entity): entity for entity in listed if self._profiles.is_loaded(entity)}
            found.extend(filter(None, [ready.get(each) or await self.get(each) for each in some]))

        try:
            page = await self.page(start)
        except TargetError as error:
            if not may_be_one_record(error):
                raise
            # Without its collections and references, even a troublesome entity shows its id.
            ids = [self._profiles.key(entity) for entity in await self.page(start, depth=0)]
            await salvage.recover(ids, send, error)
        else:
            ids = [self._profiles.key(entity) for entity in page]
            found += filter(self._profiles.is_loaded, page)
            if found:
                salvage.succeeded()
            for entity in page:
                if not self._profiles.is_loaded(entity):
                    await salvage.read([self._profiles.key(entity)], send)
        return found, [each for each in ids if each in salvage.failed], len(ids) >= PAGE

    async def walk(self, *order: str, direction: str = "ascending", size: int = PAGE) -> AsyncIterator[gm.Entity]:
        """Every entity, on pages that grow from `size`.

        Pages go by position, so a deletion could make one be passed over. Each page therefore has to begin with an
        entity that was seen already.
        """
        options = {"order-by": order, "order-direction": [direction] * len(order), "depth": 1}
        seen: set[tuple[str | None, object]] = set()
        start = steps_back = 0
        while True:
            page = await self._client.find(self._type, options | {"start-index": start, "max-results": size})
            if start and not (page and (page[0].type, page[0].id) in seen):
                start, steps_back = max(0, start - PAGE // 2), steps_back + 1
                if steps_back > _MOST_STEPS_BACK:
                    raise TargetError(Code.UPSTREAM_ERROR, "the entities kept changing while they were being read")
                continue
            fresh = [entity for entity in page if (entity.type, entity.id) not in seen]
            seen.update((entity.type, entity.id) for entity in fresh)
            for entity in fresh:
                yield entity
            if len(page) < size:
                return
            if start > len(seen) + PAGE:
                raise TargetError(Code.UPSTREAM_ERROR, "the server gives the same entities for each page")
            start, size = start + len(page) - _OVERLAP, min(size * 4, PAGE)
            steps_back = 0 if fresh else steps_back

    async def fetch(self, ids: Collection[str]) -> dict[str, gm.Entity]:
        """There is no read by a list of ids. What no page shows is asked for by itself, which alone proves it gone."""
        found = await self._neighbours(ids)
        found |= await self._sweep({each for each in ids if each not in found})
        return found | await self.fetch_singly([each for each in ids if each not in found])

    async def _sweep(self, ids: set[str]) -> dict[str, gm.Entity]:
        found: dict[str, gm.Entity] = {}
        budget, start = len(ids) * _SWEPT_FOR_EACH, 0
        while len(ids) - len(found) >= _WORTH_A_SWEEP and max(start, self._population) < budget:
            try:
                page = await self.page(start, size=_SWEEP_PAGE)
            except TargetError as error:
                if not (may_be_one_record(error) or error.failure.code is Code.UPSTREAM_ERROR):
                    raise
                break  # The fault may be a neighbour's, or the page too large.
            found |= self._among(page, ids)
            start += len(page)
            self._population = max(start, self._population) if len(page) == _SWEEP_PAGE else start
            if len(page) < _SWEEP_PAGE:
                break
        return found

    def _among(self, page: Sequence[gm.Entity], ids: Collection[str]) -> dict[str, gm.Entity]:
        return {key: e for e in page if (key := self._profiles.key(e)) in ids and self._profiles.is_loaded(e)}

    async def _neighbours(self, ids: Collection[str]) -> dict[str, gm.Entity]:
        """Where ids are counters, a batch often lies on a few small pages."""
        found: dict[str, gm.Entity] = {}
        waiting, misses = sorted(int(entity_id) for entity_id in ids if is_integer(entity_id)), 0
        while (
            len(close := [number for number in waiting if number < waiting[0] + PAGE - 20]) >= _WORTH_A_PAGE
            and misses < 3
        ):
            start = max(0, self._landmark[1] + close[0] - self._landmark[0] - 10)
            try:
                page = [e for e in await self.page(start, size=close[-1] - close[0] + 21) if isinstance(e.id, int)]
            except TargetError as error:
                if not may_be_one_record(error):
                    raise
                break  # The fault may be a neighbour's.
            self._landmark = (page[0].id, start) if page else (close[0], start // 2)
            found |= self._among(page, ids)
            rest = [number for number in waiting if not (page and page[0].id <= number <= page[-1].id)]
            waiting, misses = rest, misses + (len(rest) == len(waiting))
        return found

    async def fetch_singly(self, ids: Sequence[str]) -> dict[str, gm.Entity]:
        entities = await concurrently(partial(self.get, proves_type=False), ids, self._client.config.max_connections)
        found = {entity_id: entity for entity_id, entity in zip(ids, entities, strict=True) if entity}
        for kind in sorted({type_and_id(key, self._type)[0] for key in ids if key not in found}):
            await self._client.prove_type(kind)
        return found
