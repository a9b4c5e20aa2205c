"""Logging `sync.applied` once a write that was answered as pending has reached every target."""

import asyncio
import time
from functools import partial

from gateway import tasks
from gateway.model.events import Event
from gateway.services.reports import Reports
from gateway.store import awaited, people
from gateway.store.notices import Topic
from gateway.store.store import Store
from gateway.store.transaction import Transaction

# During a bulk delivery each look walks all who are awaited, so it is given at most this share of the time.
_SHARE, _SHORTEST_PAUSE = 0.02, 0.25


class Arrivals:
    def __init__(self, store: Store, reports: Reports) -> None:
        self._store, self._reports, self._news = store, reports, asyncio.Event()

    async def run(self) -> None:
        topics = (Topic.ANSWERED, Topic.AWAITED, Topic.CLEARED, Topic.MISSED)
        with self._store.database.notices.subscribed(lambda _: self._news.set(), *topics):
            await tasks.forever(self._step, "arrivals")

    async def _step(self) -> None:
        database, began, after = self._store.database, time.monotonic(), ""
        while True:
            async with database.reading() as connection:
                if not (found := await awaited.arrived(connection, after)):
                    break
                # Someone new has lost nothing that another record could still have.
                changed = [person_id for person_id, (version, _) in found.items() if version > 1]
                stored = [*(await people.load(connection, self._store.vault, changed)).values()]
                reports = await self._reports.of_stored(connection, stored) if stored else []
            if done := found.keys() - {report.stored.id for report in reports if report.sync["status"] != "applied"}:
                await database.write(partial(_announce, done), background=True)
            after = max(found)
        await asyncio.sleep(min(max(_SHORTEST_PAUSE, (time.monotonic() - began) / _SHARE), 10))
        await tasks.wait_for(self._news, None)


async def _announce(ids: set[str], transaction: Transaction) -> None:
    for person_id, (version, request_id) in (await awaited.take(transaction.connection, ids)).items():
        transaction.events.append(
            Event("sync.applied", person=person_id, data={"version": version, "request_id": request_id})
        )
