"""Writing and reading people: commit, wait for the targets, report."""

import asyncio
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.delivery.waiting import Waiters
from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection
from gateway.model.groups import granted
from gateway.port import cut
from gateway.services.editor import Edit, Editor, Receipt
from gateway.services.sync import Sync, sync_of
from gateway.store import deliveries, groups, people, search
from gateway.store.database import Transaction
from gateway.store.people import Stored
from gateway.store.store import Store
from gateway.targets import Target
from gateway.tasks import Batcher

Result = Receipt | Rejection
# A person's version (None: they are gone) and deliveries, after the wait.
_Fresh = tuple[int | None, list[Delivery]]
_MOST_PER_COMMIT = 100
_SUPERSEDED = "a later write has replaced this one, and these statuses are about that"


@dataclass(slots=True)
class Report:
    stored: Stored
    sync: Sync
    changed: Sequence[str] = ()


def people_per_commit(targets: Collection[object]) -> int:
    """Few enough that a commit holds up the event loop, and other writers, for milliseconds only."""
    return max(20, min(_MOST_PER_COMMIT, 1000 // max(1, len(targets))))


def matched_by_ending(targets: Iterable[Target]) -> set[str]:
    return {kind for target in targets for kind in target.adapter.capabilities.cards_matched_by_ending}


class PeopleService:
    def __init__(self, store: Store, targets: Mapping[str, Target], waiters: Waiters) -> None:
        self._store, self._targets, self._waiters = store, targets, waiters
        self._commits = Batcher(self._commit, most=_MOST_PER_COMMIT, size=len)
        self._lookups = Batcher(self._look_up, most=_MOST_PER_COMMIT, size=len)

    async def write(self, edits: Sequence[Edit], wait: float, most_waiters: int) -> list[Report | Rejection]:
        """Apply the edits in order, then wait up to `wait` seconds for the targets. A refused edit stands alone."""
        most = people_per_commit(self._targets)
        with self._waiters.watch({edit.id for edit in edits}, most_waiters) if wait else nullcontext() as watch:
            results: list[Result] = []
            for some in cut(edits, most):
                results += await self._commits.submit(some)
            if blocked := _blocked(edits, results):
                freed = await self._store.database.write(lambda transaction: self._exchange(transaction, blocked))
                results = [freed.get(edit, result) for edit, result in zip(edits, results, strict=True)]
            if watch:
                watch.expect(d for result in results if isinstance(result, Receipt) for d in result.deliveries)
                await self._waiters.wait(watch, wait)
        reports: list[Report | Rejection] = []
        for part in cut(results, most):
            reports += await self._reports(part, refresh=bool(wait))
            if len(reports) < len(results):
                await asyncio.sleep(0)
        return reports

    async def rehearse(self, edits: Sequence[Edit]) -> list[Report | Rejection]:
        """What `write` would store and queue."""
        async with self._store.database.reading() as connection:
            editor = await self.editor(Transaction(connection), edits)
        results = []
        for some in cut(edits, _MOST_PER_COMMIT):
            results += [editor.apply(edit) for edit in some]
            await asyncio.sleep(0)
        freed = editor.exchange(_blocked(edits, results))
        return await self._reports([freed.get(e, result) for e, result in zip(edits, results, strict=True)], False)

    async def get(self, person_id: str) -> Report:
        async with self._store.database.reading() as connection:
            found = await people.load(connection, self._store.vault, [person_id])
            if not found:
                raise Rejection.missing("person", person_id)
            return (await self._with_sync(connection, list(found.values())))[0]

    async def page(self, wanted: search.Search, after: str, limit: int) -> tuple[list[Report], str | None]:
        async with self._store.database.reading() as connection:
            found, following = await search.page(connection, self._store.vault, wanted, after, limit)
            return await self._with_sync(connection, found), following

    async def editor(self, transaction: Transaction, edits: Sequence[Edit]) -> Editor:
        editor = Editor(transaction, self._store.vault)
        mentioned = (edit.mentions() for edit in edits)
        await editor.load({edit.id for edit in edits}, mentioned, matched_by_ending(self._targets.values()))
        return editor

    async def _commit(self, callers: list[Sequence[Edit]]) -> list[list[Result]]:
        async def job(transaction: Transaction) -> list[list[Result]]:
            editor = await self.editor(transaction, [edit for edits in callers for edit in edits])
            results = [[editor.apply(edit) for edit in edits] for edits in callers]
            await editor.save()
            return results

        return await self._store.database.write(job)

    async def _exchange(self, transaction: Transaction, edits: Sequence[Edit]) -> dict[Edit, Receipt]:
        editor = await self.editor(transaction, edits)
        receipts = editor.exchange(edits)
        await editor.save()
        return receipts

    async def _reports(self, results: Sequence[Result], refresh: bool) -> list[Report | Rejection]:
        receipts = [result for result in results if isinstance(result, Receipt)] if refresh else []
        unsettled = [r.stored.id for r in receipts if not all(delivery.answered for delivery in r.deliveries)]
        fresh = await self._lookups.submit(unsettled) if unsettled else {}
        return [self._report(r, fresh.get(r.stored.id)) if isinstance(r, Receipt) else r for r in results]

    def _report(self, receipt: Receipt, fresh: _Fresh | None) -> Report:
        version, theirs = fresh or (receipt.stored.version, receipt.deliveries)
        sync = sync_of(theirs, self._targets, ended=[d.target for d in receipt.deliveries if not d.wanted])
        if version != receipt.stored.version and not (version is None and receipt.stored.deleted):
            sync.update({"superseded": True, "message": _SUPERSEDED})
        return Report(receipt.stored, sync, receipt.changed)

    async def _look_up(self, callers: list[list[str]]) -> list[dict[str, _Fresh]]:
        everyone = {person_id for ids in callers for person_id in ids}
        async with self._store.database.reading() as connection:
            found = await _deliveries_by_person(connection, everyone)
            versions = await people.versions(connection, everyone)
        return [{person_id: (versions.get(person_id), found[person_id]) for person_id in ids} for ids in callers]

    async def _with_sync(self, connection: AsyncConnection, found: list[Stored]) -> list[Report]:
        # Read after the people, so that an `applied` is never about a version older than the one shown.
        theirs = await _deliveries_by_person(connection, [stored.id for stored in found])
        known = await groups.load(connection, {group_id for stored in found for group_id in stored.person.groups})
        reports = []
        for stored in found:
            grants = granted(known[g] for g in stored.person.groups if g in known) if stored.live else {}
            reports.append(Report(stored, sync_of(theirs[stored.id], self._targets, grants)))
        return reports


async def _deliveries_by_person(connection: AsyncConnection, ids: Collection[str]) -> dict[str, list[Delivery]]:
    found: dict[str, list[Delivery]] = {person_id: [] for person_id in ids}
    for delivery in await deliveries.of_people(connection, ids):
        found[delivery.person_id].append(delivery)
    return found


def _blocked(edits: Sequence[Edit], results: Sequence[Result]) -> list[Edit]:
    """Edits refused for a credential that another edit of the same batch may be giving up."""
    if len(edits) == 1:
        return []
    last = {edit.id: (edit, result) for edit, result in zip(edits, results, strict=True)}.values()
    return [edit for edit, result in last if isinstance(result, Rejection) and result.status == 409]
