"""Bringing a store's schema up to date. A released migration is never edited."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from gateway.model.errors import CannotStart


def upgrade(connection: Connection) -> None:
    """Runs in the caller's transaction, so a migration that fails changes nothing."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    current = MigrationContext.configure(connection).get_current_revision()
    if current is not None and current not in known:
        raise CannotStart(
            f"the store was written by a newer version of access-gateway (its format is {current}, and this version "
            f"knows up to {known[0]}); upgrade, or restore a backup"
        )
    if current != known[0]:
        command.upgrade(config, "head")
