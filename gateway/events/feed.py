"""Following the log. Each follower reads from the store at its own pace, so a slow one costs no memory."""

import asyncio
from collections.abc import AsyncGenerator

from gateway import tasks
from gateway.store import event_log
from gateway.store.database import Database
from gateway.store.event_log import EventFilter, LoggedEvent
from gateway.store.notices import Topic

_PAGE = 100
# The writer that holds newer events back may be rolled back, and then sends no notice.
_WHILE_HELD_BACK = 0.1


async def follow(
    database: Database, wanted: EventFilter, after: int, idle: float
) -> AsyncGenerator[tuple[list[LoggedEvent], int]]:
    """Pages of events, each with the id up to which the log has been read; at least one every `idle` seconds."""
    news = asyncio.Event()
    with database.notices.subscribed(lambda _: news.set(), Topic.EVENTS, Topic.MISSED):
        while True:
            async with database.reading() as connection:
                end, complete = await event_log.last_id(connection), await event_log.complete_through(connection)
                # A place past the end comes from before a restore that nobody recognised.
                after = min(after, end)
                page = await event_log.read(connection, wanted, after, complete, _PAGE)
            after = page[-1]["id"] if len(page) == _PAGE else max([after, complete, *(event["id"] for event in page)])
            yield page, after
            if len(page) < _PAGE:
                await tasks.wait_for(news, idle if after >= end else _WHILE_HELD_BACK)
