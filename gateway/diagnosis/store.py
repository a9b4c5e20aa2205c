"""Looking the store over."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path

import sqlalchemy as sa

from gateway.config import Config
from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.model.grants import allowances
from gateway.model.terms import Pass
from gateway.port import Finding
from gateway.services.wording import counted
from gateway.store import groups, state
from gateway.store.database import Database
from gateway.store.store import check_belonging

_NO_STORE_YET = Finding("ok", "is made at the first start; check again once you have groups, to see their grants tried")


@dataclass
class Known:
    # By target: the remote groups that grants name.
    granted: dict[str, set[str]] = field(default_factory=dict)
    # And the grants by door and schedule.
    passes: dict[str, tuple[Pass, ...]] = field(default_factory=dict)
    # The target that each device or address belongs to.
    owners: dict[str, str] = field(default_factory=dict)
    # Targets that the gateway already serves at their present address.
    settled: set[str] = field(default_factory=set)


async def look_at_store(config: Config) -> tuple[list[Finding], Known]:
    """What would stop a start, and what the targets are to be held against. A gateway may be running."""
    url, known = config.database_url, Known()
    if url.get_backend_name() == "sqlite" and not await asyncio.to_thread(Path(url.database or "").exists):
        return [_NO_STORE_YET], known
    database = Database(url, node="check")
    try:
        async with database.reading() as connection:
            if not await connection.run_sync(lambda sync: sa.inspect(sync).has_table("groups")):
                return [_NO_STORE_YET], known
            await check_belonging(connection, config.site, *config.secret_keys)
            stored = await groups.page(connection)
            known.owners |= await state.DEVICES.all(connection)
            for name, standing in (await state.STANDINGS.all(connection)).items():
                if name in config.targets and standing.get("address") == config.targets[name].address:
                    known.owners.setdefault(standing["address"], name)
                    known.settled.add(name)
    except (StoreUnavailable, CannotStart) as error:
        return [Finding("problem", f"cannot be used: {error}", "mend `database`, `site` or `secret_key`")], known
    finally:
        await database.close()
    tagged = [(word, name) for name, target in config.targets.items() for word in target.tags]
    tags = {word: [name for other, name in tagged if other == word] for word, _ in tagged}
    for name, allowance in allowances(stored.values(), tags).items():
        known.granted[name], known.passes[name] = set(allowance.groups), allowance.terms.passes
    absent = sorted(known.granted.keys() - config.targets.keys())
    findings = [
        Finding("problem", f"groups grant {name}, which no revocation can reach", "put it back in the config")
        for name in absent
    ]
    return findings or [Finding("ok", f"opens, and has {counted(len(stored), 'group')}")], known
