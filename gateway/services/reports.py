"""People as callers see them: with their standing on each target."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.deliveries import Delivery
from gateway.services.editor import Receipt
from gateway.services.exposure import Exposure, exposures
from gateway.services.sync import Sync, sync_of, with_exposures, with_warnings
from gateway.store import deliveries, grants, people
from gateway.store.people import Stored
from gateway.store.store import Store
from gateway.targets import Target
from gateway.tasks import Batcher

_MOST_AT_ONCE = 100
_SUPERSEDED = "a later write has replaced this one, and these statuses are about that"
# A person's version (None: they are gone), deliveries and exposures, after the wait.
_Fresh = tuple[int | None, list[Delivery], list[Exposure]]


@dataclass(slots=True)
class Report:
    stored: Stored
    sync: Sync
    changed: Sequence[str] = ()


class Reports:
    def __init__(self, store: Store, targets: Mapping[str, Target]) -> None:
        self._store, self._targets = store, targets
        self._lookups = Batcher(self._look_up, most=_MOST_AT_ONCE, size=len)

    async def of_stored(self, connection: AsyncConnection, found: Sequence[Stored]) -> list[Report]:
        # Read after the people, so that an `applied` is never about a version older than the one shown.
        theirs = await deliveries.by_person(connection, [stored.id for stored in found])
        exposed = await exposures(connection, self._store, found, theirs)
        known = await grants.load(connection, {group_id for stored in found for group_id in stored.person.groups})
        reports = []
        for stored in found:
            sync = sync_of(theirs[stored.id], self._targets, known.of(stored.live, time.time()))
            reports.append(Report(stored, with_exposures(sync, stored, theirs[stored.id], exposed[stored.id])))
        return reports

    async def of_writes(self, receipts: Sequence[Receipt], *, waited: bool) -> list[Report]:
        # Someone new, for whom nobody has waited, is pending and has lost nothing.
        changing = [r.stored for r in receipts if waited or r.stored.version > 1 or not r.changed or not r.deliveries]
        fresh = await self._lookups.submit(changing) if changing else {}
        alike: dict[int, Sync] = {}
        return [self.of_write(receipt, fresh.get(receipt.stored.id), alike) for receipt in receipts]

    def of_write(self, receipt: Receipt, fresh: _Fresh | None = None, alike: dict[int, Sync] | None = None) -> Report:
        """Reports with the same `alike` may share the parts of their `sync`, which must then not be changed."""
        stored, alike = receipt.stored, {} if alike is None else alike
        version, theirs, exposed = fresh or (stored.version, receipt.deliveries, [])
        if fresh or not (sync := alike.get(id(theirs))):
            sync = sync_of(theirs, self._targets, ended=[d.target for d in receipt.deliveries if not d.wanted])
            sync = alike[id(theirs)] = with_exposures(sync, stored, theirs, exposed)
        sync = with_warnings(sync.copy(), [*receipt.warnings, *receipt.advice])
        if version != stored.version and not (version is None and stored.deleted):
            sync.update({"superseded": True, "message": _SUPERSEDED})
        return Report(stored, sync, receipt.changed)

    async def _look_up(self, callers: list[list[Stored]]) -> list[dict[str, _Fresh]]:
        everyone = {stored.id: stored for some in callers for stored in some}
        async with self._store.database.reading() as connection:
            theirs = await deliveries.by_person(connection, everyone)
            exposed = await exposures(connection, self._store, list(everyone.values()), theirs)
            versions = await people.versions(connection, everyone)
        return [{s.id: (versions.get(s.id), theirs[s.id], exposed[s.id]) for s in some} for some in callers]
