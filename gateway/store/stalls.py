"""Freeing the PostgreSQL locks of a node that has frozen, or been cut off, in the middle of a statement.

The server's own timeouts end a session that is idle. One that it is still reading from, or writing to, counts as busy
for ever, so another node has to end it.
"""

from typing import Any

import structlog

log = structlog.get_logger()

# Seconds after which a node that says nothing has lost its locks.
SILENCE = 6
_END_STALLED = f"""
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity AS session
    WHERE datname = current_database() AND usename = current_user
    AND application_name = current_setting('application_name')
    AND state = 'active' AND wait_event_type = 'Client' AND state_change < now() - interval '{SILENCE} seconds'
    AND EXISTS (SELECT FROM pg_locks WHERE pg_locks.pid = session.pid AND locktype = 'advisory' AND granted)"""


async def end_stalled(asyncpg_connection: Any) -> bool:
    """Returns whether there were any."""
    if ended := await asyncpg_connection.fetchval(_END_STALLED):
        log.warning("ended the database sessions of a node that had stopped answering", sessions=ended)
    return bool(ended)
