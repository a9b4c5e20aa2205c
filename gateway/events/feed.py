"""Following the log. Each follower reads from the store at its own pace, so a slow one costs no memory."""

import asyncio
from collections.abc import AsyncGenerator

from gateway import tasks
from gateway.store import event_log
from gateway.store.database import Database
from gateway.store.event_log import EventFilter, LoggedEvent
from gateway.store.notices import Topic

_PAGE = 100


async def follow(
    database: Database, wanted: EventFilter, after: int, idle: float
) -> AsyncGenerator[tuple[list[LoggedEvent], int]]:
    """Pages of events, each with the id up to which the log has been read; at least one every `idle` seconds."""
    news = asyncio.Event()
    with database.notices.subscribed(lambda _: news.set(), Topic.EVENTS, Topic.MISSED):
        while True:
            async with database.reading() as connection:
                end = await event_log.last_id(connection)
                # A place past the end comes from before a restore that nobody recognised.
                page = await event_log.read(connection, wanted, min(after, end), _PAGE)
            after = page[-1]["id"] if len(page) == _PAGE else max([end, *(event["id"] for event in page)])
            yield page, after
            if len(page) < _PAGE:
                await tasks.wait_for(news, idle)
