"""Writing and reading people: commit, wait for the targets, report."""

import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import Config
from gateway.delivery.waiting import Waiters, Watch
from gateway.model.cards import Card
from gateway.model.errors import Rejection, StoreUnavailable
from gateway.model.people import Dates, Person
from gateway.port import cut, turns
from gateway.services.caller import Caller
from gateway.services.editor import Editor, Receipt
from gateway.services.edits import Edit
from gateway.services.pin_guard import PinGuard
from gateway.services.reports import Report, Reports
from gateway.store import awaited, credentials, deliveries, erasure, groups, people, search
from gateway.store.notices import Topic
from gateway.store.people import Remains, Stored
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.store.vault import Vault
from gateway.targets import Target, matched_by_ending
from gateway.tasks import Batcher

Result = Receipt | Rejection
_MOST_PER_COMMIT, _DELIVERIES_PER_COMMIT = 100, 10_000


def people_per_commit(targets: Collection[object]) -> int:
    """Few enough that a revocation does not wait long. With fewer, a commit would write pages that are mostly old."""
    return max(5, min(_MOST_PER_COMMIT, _DELIVERIES_PER_COMMIT // max(1, len(targets))))


async def existing_person(connection: AsyncConnection, vault: Vault, person_id: str) -> Stored:
    """Raises a 404 `Rejection`, also for someone who is deleted."""
    stored = (await people.load(connection, vault, [person_id])).get(person_id)
    if stored is None or stored.deleted:
        raise Rejection.missing("person", person_id)
    return stored


class PeopleService:
    def __init__(
        self, store: Store, targets: Mapping[str, Target], waiters: Waiters, config: Callable[[], Config]
    ) -> None:
        self._store, self._targets, self._waiters, self._config = store, targets, waiters, config
        self._reports, self._pins = Reports(store, targets), PinGuard(store, config)
        self._commits = Batcher(self._commit, most=_MOST_PER_COMMIT, size=lambda call: len(call[1]))

    async def write(self, caller: Caller, edits: Sequence[Edit], wait: float) -> list[Report | Rejection]:
        """Apply the edits in order, then wait up to `wait` seconds for the targets. A refused edit stands alone."""
        caller.require("people:write")
        most, limit = people_per_commit(self._targets), self._config().limits.waiters
        with self._waiters.watch({edit.id for edit in edits}, limit) if wait else nullcontext() as watch:
            results: list[Result] = []
            for some in cut(edits, most):
                results += await self._commits.submit((caller, some, bool(wait)))
            if conflicting := _conflicting(edits, results):
                freed = await self._store.database.write(lambda t: self._exchange(t, caller, conflicting))
                results = [freed.get(edit, result) for edit, result in zip(edits, results, strict=True)]
            await self._pins.note_refusals(caller, results)
            if watch:
                await self._wait(watch, [result for result in results if isinstance(result, Receipt)], wait)
        reports: list[Report | Rejection] = []
        for part in cut(turns.emptying(results), most):
            made = iter(await self._reports.of_writes([r for r in part if isinstance(r, Receipt)], waited=bool(wait)))
            reports += [next(made) if isinstance(result, Receipt) else result for result in part]
            if results:
                await turns.give_way()
        if wait:
            await self._await_the_pending(caller, [report for report in reports if isinstance(report, Report)])
        return reports

    async def _wait(self, watch: Watch, receipts: Sequence[Receipt], seconds: float) -> None:
        await turns.mapped(lambda receipt: watch.expect(receipt.deliveries, receipt.stored.id), receipts)
        await self._waiters.wait(watch, seconds, max((receipt.serial for receipt in receipts), default=0))

    async def _await_the_pending(self, caller: Caller, reports: Sequence[Report]) -> None:
        """The write itself is stored, so a store that fails now must not make it look refused."""

        async def job(transaction: Transaction) -> None:
            await awaited.note(transaction.connection, [(s.id, s.version, caller.request_id) for s in pending])
            transaction.notify(Topic.AWAITED)

        if pending := [report.stored for report in reports if report.sync["status"] != "applied"]:
            with suppress(StoreUnavailable):
                await self._store.database.write(job)

    async def write_one(self, caller: Caller, edit: Edit, wait: float) -> Report:
        (report,) = await self.write(caller, [replace(edit, insists=True) if edit.takes_away else edit], wait)
        if isinstance(report, Rejection):
            raise report
        return report

    async def rehearse(self, caller: Caller, edits: Sequence[Edit]) -> list[Report | Rejection]:
        """What `write` would store and queue."""
        caller.require("people:write")
        edits, unchecked = await self._pins.ration(caller, edits)
        async with self._store.database.reading() as connection:
            editor = await self.editor(Transaction(connection)).load_for(edits)
        results: list[Result] = await turns.mapped(lambda edit: editor.apply(edit, caller), edits)
        freed = editor.exchange(_conflicting(edits, results), caller)
        results = [freed.get(edit, result) for edit, result in zip(edits, results, strict=True)]
        for edit, result in zip(edits, results, strict=True):
            if edit in unchecked and isinstance(result, Receipt):
                result.warnings.append(unchecked[edit])
        return [self._reports.of_write(result) if isinstance(result, Receipt) else result for result in results]

    async def set_blocked(self, caller: Caller, person_id: str, blocked: bool, wait: float) -> Report:
        return await self.write_one(caller, Edit(person_id, {}, block=blocked), wait)

    async def add_card(self, caller: Caller, person_id: str, card: Card, *, reassign: bool, wait: float) -> Report:
        async def edits(connection: AsyncConnection) -> list[Edit]:
            key = credentials.card_key(card)
            index = await credentials.CredentialIndex.load(
                connection, dict([key]), matched_by_ending(self._targets.values())
            )
            holders = {holding.person_id: holding.key for holding in index.same(*key) if holding.held}
            known = await people.load(connection, self._store.vault, {person_id, *holders})
            if person_id not in known or known[person_id].deleted:
                raise Rejection.missing("person", person_id)
            taken = [_giving_up(known[other], holders[other]) for other in holders.keys() - {person_id} if reassign]
            return [*taken, Edit(person_id, {"cards": [*known[person_id].person.cards, card]}, only=key[0])]

        return await self.write_together(caller, edits, wait)

    async def set_membership(
        self, caller: Caller, person_id: str, group_id: str, dates: Dates | None, wait: float
    ) -> Report:
        """None ends it."""

        async def edits(connection: AsyncConnection) -> list[Edit]:
            stored = await existing_person(connection, self._store.vault, person_id)
            if not await groups.load(connection, [group_id]):
                raise Rejection.missing("group", group_id)
            theirs = stored.person.groups
            if dates is None:
                return [Edit(person_id, {"groups": [each for each in theirs if each != group_id]}, insists=True)]
            return [Edit(person_id, {"groups": [*theirs, group_id], "group_validity": {group_id: dict(dates)}})]

        return await self.write_together(caller, edits, wait)

    async def write_together(
        self, caller: Caller, build: Callable[[AsyncConnection], Awaitable[list[Edit]]], wait: float
    ) -> Report:
        """Edits that depend on what is stored: all or none, and each just as it is. The report is about the last."""
        caller.require("people:write")

        async def job(transaction: Transaction) -> list[Receipt]:
            receipts = await self.apply_all(transaction, caller, await build(transaction.connection))
            if warnings := receipts[-1].warnings:
                raise Rejection(409, "conflict", warnings[0].partition(": ")[2])
            return receipts

        receipts = await self._store.database.write(job)
        await self.wait_for([receipt.stored.id for receipt in receipts], wait, max(r.serial for r in receipts))
        reports = await self._reports.of_writes(receipts[-1:], waited=True)
        await self._await_the_pending(caller, reports)
        return reports[0]

    async def apply_all(self, transaction: Transaction, caller: Caller, edits: Sequence[Edit]) -> list[Receipt]:
        editor, receipts = await self.editor(transaction).load_for(edits), []
        for edit in edits:
            if isinstance(result := editor.apply(edit, caller), Rejection):
                raise result
            receipts.append(result)
        await editor.save()
        return receipts

    async def wait_for(self, ids: Collection[str], seconds: float, serial: int, *, proof: bool = False) -> None:
        """For a write that is committed already, and so is not refused for there being too many waiters."""
        with self._waiters.watch(ids, limit=None) as watch:
            async with self._store.database.reading() as connection:
                watch.expect(await deliveries.of_people(connection, ids))
            await self._waiters.wait(watch, seconds, serial, proof=proof)

    async def erase(self, caller: Caller, edit: Edit, wait: float) -> Report:
        """Delete someone, if that has yet to happen, and forget at once who they were."""
        caller.require("people:write")
        try:
            report = await self.write_one(caller, edit, wait)
        except Rejection as rejection:
            if rejection.status != 404:
                raise
            async with self._store.database.reading() as connection:
                (report,) = await self._reports.of_stored(connection, [_departed(edit.id)])

        async def job(transaction: Transaction) -> None:
            stored = (await people.load(transaction.connection, self._store.vault, [edit.id])).get(edit.id)
            if stored and not stored.deleted:
                raise Rejection(409, "conflict", "the person was deleted, and has just been made anew")
            await erasure.erase(transaction.connection, edit.id)

        await self._store.database.write(job)
        await erasure.clear_the_log(self._store.database)
        return report

    async def get(self, caller: Caller, person_id: str) -> Report:
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            stored = (await people.load(connection, self._store.vault, [person_id])).get(person_id)
            is_gone = stored is None or stored.remains == Remains.BLOCK
            (report,) = await self._reports.of_stored(connection, [stored or _departed(person_id)])
        # To whoever watches a deletion, 404 says that it is done.
        if is_gone and not report.sync.get("still_open"):
            raise Rejection.missing("person", person_id)
        return report

    async def bare_page(
        self, caller: Caller, wanted: search.Search, after: str, limit: int
    ) -> tuple[list[Stored], str | None]:
        """Without their standing on each target, which is most of the cost."""
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            return await search.page(connection, self._store.vault, wanted, after, limit)

    async def page(
        self, caller: Caller, wanted: search.Search, after: str, limit: int
    ) -> tuple[list[Report], str | None]:
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            found, following = await search.page(connection, self._store.vault, wanted, after, limit)
            return await self._reports.of_stored(connection, found), following

    async def doubts_about(self, wanted: search.Search) -> list[str]:
        """A filter that names nothing gives an empty list, which must not pass for an answer."""
        found = [f"target: there is no target {wanted.target!r}"] * (wanted.target not in (None, *self._targets))
        if wanted.group:
            async with self._store.database.reading() as connection:
                found += (
                    []
                    if await groups.load(connection, [wanted.group])
                    else [f"group: there is no group {wanted.group!r}"]
                )
        return found

    def editor(self, transaction: Transaction) -> Editor:
        return Editor(transaction, self._store, self._targets)

    async def _commit(self, calls: list[tuple[Caller, Sequence[Edit], bool]]) -> list[list[Result]]:
        """Each call says whether its caller will wait. One that will not is told `pending`."""

        async def job(transaction: Transaction) -> list[list[Result]]:
            editor = await self.editor(transaction).load_for([edit for _, edits, _ in calls for edit in edits])
            results: list[list[Result]] = [[] for _ in calls]
            for (caller, edits, _), theirs in zip(calls, results, strict=True):
                for edit in edits:
                    theirs.append(self._pins.refusal(caller, edit) or editor.apply(edit, caller))
                    await turns.give_way()
            await editor.save()
            unwatched = (
                (each.stored.id, each.stored.version, caller.request_id)
                for (caller, _, waits), some in zip(calls, results, strict=True)
                for each in some
                if not waits and isinstance(each, Receipt) and any(d.status != "applied" for d in each.deliveries)
            )
            await awaited.note(transaction.connection, unwatched)
            return results

        return await self._store.database.write(job)

    async def _exchange(self, transaction: Transaction, caller: Caller, edits: Sequence[Edit]) -> dict[Edit, Receipt]:
        editor = await self.editor(transaction).load_for(edits)
        receipts = editor.exchange(edits, caller)
        await editor.save()
        return receipts


def _departed(person_id: str) -> Stored:
    return Stored(person_id, 0, Person.model_construct(), True, 0, ())


def _giving_up(holder: Stored, key: str) -> Edit:
    if not holder.is_out(time.time()):
        message = f"card {key.partition(':')[2]} belongs to {holder.id}, who is active; take it from them first"
        raise Rejection(409, "conflict", message, [{"field": "card", "message": message}])
    return Edit.taking_away(holder, key)


def _conflicting(edits: Sequence[Edit], results: Sequence[Result]) -> list[Edit]:
    """Edits refused for a credential that another edit of the same batch may be giving up."""
    if len(edits) == 1 or not any(isinstance(result, Rejection) for result in results):
        return []
    last = {edit.id: (edit, result) for edit, result in zip(edits, results, strict=True)}.values()
    return [edit for edit, result in last if isinstance(result, Rejection) and result.status == 409]
