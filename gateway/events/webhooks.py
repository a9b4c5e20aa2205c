"""Webhooks by the Standard Webhooks scheme: each event at least once, and in order."""

import asyncio
import base64
import hmac
import time
from contextlib import aclosing
from itertools import count

import aiohttp
import structlog
from pydantic_core import to_json

from gateway import tasks
from gateway.cluster.duties import Lease
from gateway.config import Webhook, signing_key
from gateway.events.feed import follow
from gateway.metrics import Metrics
from gateway.model.deliveries import backoff
from gateway.port.tls import connector
from gateway.store import event_log, state
from gateway.store.database import Database
from gateway.store.event_log import EventFilter, LoggedEvent
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction
from gateway.tasks import regardless

log = structlog.get_logger()
_LONGEST_BACKOFF = 60.0


async def enrol(transaction: Transaction, name: str) -> None:
    """A new webhook starts with the next event."""
    if await state.WEBHOOK_CURSORS[name].get(transaction.connection) is None:
        await state.WEBHOOK_CURSORS[name].put(
            transaction.connection, await event_log.complete_through(transaction.connection)
        )


class WebhookSender:
    def __init__(self, name: str, config: Webhook, site: str, database: Database, metrics: Metrics) -> None:
        self.name, self.config = name, config
        self._site, self._database, self._metrics = site, database, metrics
        self._skipped = asyncio.Event()

    async def run(self, lease: Lease) -> None:
        timeout = aiohttp.ClientTimeout(self.config.timeout)
        jar = aiohttp.DummyCookieJar()
        async with aiohttp.ClientSession(
            connector=connector(self.config.tls), timeout=timeout, cookie_jar=jar
        ) as session:
            with self._database.notices.subscribed(self._hear, Topic.SKIPPED, Topic.MISSED):
                await tasks.forever(lambda: self._feed(session, lease), f"webhook {self.name}")

    def _hear(self, name: str | None) -> None:
        if name in (None, self.name):
            self._skipped.set()

    async def _feed(self, session: aiohttp.ClientSession, lease: Lease) -> None:
        async with self._database.reading() as connection:
            saved = await state.WEBHOOK_CURSORS[self.name].get(connection) or 0
        async with aclosing(follow(self._database, EventFilter(self.config.types), saved, idle=60)) as pages:
            async for page, read_up_to in pages:
                for event in page:
                    if not await self._deliver(session, event, lease):
                        return
                    saved = await self._save(event["id"], lease)
                if read_up_to != saved:
                    saved = await self._save(read_up_to, lease)

    async def _save(self, event_id: int, lease: Lease) -> int:
        async def job(transaction: Transaction) -> None:
            await lease.verify(transaction.connection)
            await state.WEBHOOK_CURSORS[self.name].put(transaction.connection, event_id)

        await regardless(self._database.write(job))
        return event_id

    async def _deliver(self, session: aiohttp.ClientSession, event: LoggedEvent, lease: Lease) -> bool:
        """False if the event may have been skipped meanwhile."""
        body = to_json(event)
        # With the time in it, since an unrecognised restore gives ids out again and receivers drop what they have seen.
        message_id = f"evt_{self._site}_{event['id']}_{''.join(filter(str.isdigit, event['time']))}"
        for attempt in count(1):
            lease.check()
            problem = await self._post(session, message_id, body)
            self._metrics.webhook_attempts.labels(self.name, "failed" if problem else "accepted").inc()
            if problem is None:
                break
            log.warning("webhook failed", webhook=self.name, event_id=event["id"], attempt=attempt, cause=problem)
            if await tasks.wait_for(self._skipped, backoff(attempt, _LONGEST_BACKOFF)):
                return False
        return True

    async def _post(self, session: aiohttp.ClientSession, message_id: str, body: bytes) -> str | None:
        timestamp = str(int(time.time()))
        signature = hmac.digest(signing_key(self.config.secret), f"{message_id}.{timestamp}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": "v1," + base64.b64encode(signature).decode(),
        }
        try:
            async with session.post(self.config.url, data=body, headers=headers, allow_redirects=False) as response:
                return None if 200 <= response.status < 300 else f"HTTP {response.status}"
        except (aiohttp.ClientError, OSError) as error:
            return type(error).__name__  # The message would quote the URL, which may hold a token.
