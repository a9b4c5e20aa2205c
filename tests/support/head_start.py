"""Work that every test's gateway would repeat, done once: migrating an empty store, and compiling statements."""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import sqlalchemy as sa

from gateway.store import database
from gateway.store.store import open_database

_dialects, _compiled = {}, sa.util.LRUCache(2000)


@cache
def _directory():
    return tempfile.TemporaryDirectory()


async def migrate(url):
    async with open_database(sa.make_url(url)):
        pass


async def copy_empty_store(to):
    empty = Path(_directory().name) / "empty.db"
    if not empty.exists():
        await migrate(f"sqlite:///{empty}")
    shutil.copy(empty, to)


def share_compiled_statements():
    """SQLAlchemy files them under the dialect object, so that is shared too."""

    def engine_for(url, original=database.engine_for):
        engine = original(url)
        engine.sync_engine.dialect = _dialects.setdefault(engine.dialect.name, engine.dialect)
        engine.update_execution_options(compiled_cache=_compiled)
        return engine

    database.engine_for = engine_for
