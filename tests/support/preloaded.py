"""What `forking` imports once for all commands."""

import gc
import importlib

for name in (
    *("gateway.cli", "gateway.server", "gateway.diagnosis.recording", "gateway.store.copies"),
    *("adapters.genetec", "adapters.twon", "adapters.tribefire"),
    *("aiosqlite", "sqlalchemy.dialects.sqlite", "sqlalchemy.dialects.postgresql", "rich.table", "uvloop"),
):
    importlib.import_module(name)
gc.freeze()
