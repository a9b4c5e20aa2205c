"""What an administrator can see of the webhooks, and do about one that is stuck."""

from collections.abc import Callable

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.config import Config
from gateway.model.errors import Rejection
from gateway.model.events import Event
from gateway.services.caller import Caller, forbidden
from gateway.store import event_log, state
from gateway.store.database import Database
from gateway.store.event_log import EventFilter, LoggedEvent
from gateway.store.notices import Topic
from gateway.store.transaction import Transaction

_MOST_COUNTED = 10_000


class ShownWebhook(TypedDict):
    name: str
    backlog: int
    next_event: LoggedEvent | None


class WebhookService:
    def __init__(self, database: Database, config: Callable[[], Config]) -> None:
        self._database, self._config = database, config

    async def list_all(self, caller: Caller) -> list[ShownWebhook]:
        _authorise(caller)
        async with self._database.reading() as connection:
            return await self.standings(connection)

    async def standings(self, connection: AsyncConnection) -> list[ShownWebhook]:
        return [await self._standing(connection, name) for name in self._config().webhooks]

    async def skip(self, caller: Caller, name: str, event_id: int) -> ShownWebhook:
        """The event is named, so that a repeat cannot skip the one after it."""
        _authorise(caller)
        if name not in self._config().webhooks:
            raise Rejection.missing("webhook", name)

        async def job(transaction: Transaction) -> ShownWebhook:
            waiting = (await self._standing(transaction.connection, name))["next_event"]
            if waiting is None or waiting["id"] != event_id:
                now = f"waits to send event {waiting['id']}" if waiting else "has sent every event"
                raise Rejection(409, "conflict", f"the webhook {name} {now}")
            await state.WEBHOOK_CURSORS[name].put(transaction.connection, event_id)
            transaction.events.append(
                Event("webhook.skipped", actor=caller.name, data={"webhook": name, "event": event_id})
            )
            transaction.notify(Topic.SKIPPED, name)
            return await self._standing(transaction.connection, name)

        return await self._database.write(job)

    async def _standing(self, connection: AsyncConnection, name: str) -> ShownWebhook:
        wanted, after = (
            EventFilter(self._config().webhooks[name].types),
            await state.WEBHOOK_CURSORS[name].get(connection) or 0,
        )
        waiting = await event_log.read(connection, wanted, after, await event_log.complete_through(connection), 1)
        backlog = await event_log.count_after(connection, wanted, after, _MOST_COUNTED)
        return ShownWebhook(name=name, backlog=backlog, next_event=waiting[0] if waiting else None)


def _authorise(caller: Caller) -> None:
    caller.require("admin")
    if not caller.reaches_every_door:
        raise forbidden(f"the key {caller.name} is confined, and webhooks get the events of every door")
