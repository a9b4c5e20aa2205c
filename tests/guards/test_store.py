"""The store refuses what would lose data, and says why."""

import asyncio
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from gateway.model.errors import CannotStart
from gateway.store import state, tables
from tests.support.site import SECRET_KEY, eventually, staff

CARD = "04C7E21B"


async def test_the_migrations_arrive_at_the_tables(either_store):
    await either_store.start()
    async with either_store.server.gateway.database.reading() as connection:
        assert (
            await connection.run_sync(lambda c: compare_metadata(MigrationContext.configure(c), tables.metadata)) == []
        )


async def test_a_job_that_fails_takes_no_other_with_it(either_store):
    database = (await either_store.start()).server.gateway.database

    async def job(transaction, name):
        await state.Values("test")[name].put(transaction.connection, 1)
        if name == "bad":
            raise LookupError

    jobs = (database.write(lambda t, name=name: job(t, name)) for name in ("one", "bad", "other"))
    assert [type(result) for result in await asyncio.gather(*jobs, return_exceptions=True)] == [
        type(None),
        LookupError,
        type(None),
    ]
    async with database.reading() as connection:
        assert await state.Values("test").all(connection) == {"one": 1, "other": 1}


async def test_a_locked_database_acknowledges_nothing_and_doors_still_open(site):
    await site.add("lobby")
    await site.start()
    with closing(sqlite3.connect(site.directory / "gateway.db", isolation_level=None, timeout=0)) as other:
        await eventually(lambda: _locks(other))
        answer = await site.put("e1")
        assert (answer.status, answer["code"]) == (503, "store_unavailable") and "locked" in answer["detail"]
        assert (await site.post("/v1/doors/lobby/1/unlock")).status == 200
    assert ((await site.get("/v1/people/e1")).status, await site.systems["lobby"].people()) == (404, [])
    assert (await site.put("e1")).status == 200
    assert len(await site.events(1, type="door.unlock_requested")) == 1


def _locks(connection):
    try:
        return connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:
        return None


async def test_a_full_disk_acknowledges_nothing_that_is_not_there_afterwards(site):
    resource = pytest.importorskip("resource")
    gateway = await site.process().start(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))
    )
    await site.make_ready(gateway)
    statuses, readiness = {}, set()
    for person_id, person in staff(60).items():
        statuses[person_id] = (await gateway.put(person_id, **person)).status
        readiness.add((await gateway.get("/readyz")).status)  # Not just at the end: a checkpoint can make room again.
    assert set(statuses.values()) == readiness == {200, 503}
    await gateway.stop()
    await site.start()
    assert [item["id"] for item in (await site.get("/v1/people"))["items"]] == [
        p for p in statuses if statuses[p] == 200
    ]


async def test_a_second_gateway_on_the_same_file_stops_with_the_reason(site):
    await site.start()
    code, output = await site.command("serve", "--config", site.config_path)
    assert code == 2 and "another gateway is already using" in output and "Traceback" not in output


async def test_a_store_that_does_not_fit_stops_the_start(site):
    await site.start()
    await site.stop()
    for change, words in (
        ({"secret_key": "x" * 32}, "previous_secret_key"),
        ({"site": "south"}, "belongs to the site 'north'"),
    ):
        kept, site.config = site.config, site.config | change
        with pytest.raises(CannotStart, match=words):
            await site.start()
        site.config = kept
    with closing(sqlite3.connect(site.directory / "gateway.db")) as store, store:
        store.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(CannotStart, match="newer version"):
        await site.start()
    (site.directory / "gateway.db").write_bytes(b"no database" * 1000)
    with pytest.raises(CannotStart, match="not a database"):
        await site.start()


async def test_the_secret_key_can_be_rotated(either_store):
    site = either_store
    lobby = await site.add("lobby")
    await site.start()
    await site.put("e1", pin="480913")
    site.config |= {"secret_key": "y" * 32, "previous_secret_key": SECRET_KEY}
    await site.restart()
    del site.config["previous_secret_key"]
    lobby.reset()
    await site.restart()
    await eventually(lambda: site.systems["lobby"].lets_in(pin="480913"))
    assert (await site.put("e2", pin="480913")).status == 409
    site.config["secret_key"] = SECRET_KEY
    with pytest.raises(CannotStart, match="secret_key"):
        await site.restart()


async def test_a_live_backup_restores_and_does_not_undo_later_revocations_by_itself(site):
    await site.add("lobby")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}], pin="480913")
    busy = asyncio.create_task(site.batch(staff(1500), wait=0))
    assert (await site.command("backup", "--config", site.config_path, "copy.db"))[0] == 0
    await busy
    assert (await site.command("backup", "--config", site.config_path, "gateway.db", "--overwrite"))[0] == 2
    await site.patch("e1", cards=[])
    site.config["database"] = "sqlite:///copy.db"
    await site.restart()
    assert (await site.get("/v1/people/e1"))["cards"] == [{"uid": CARD}]
    await site.events(1, type="drift.found")
    assert not site.systems["lobby"].lets_in(CARD)
    await site.reconcile("lobby", dry_run=True)
    await site.reconcile("lobby")
    assert site.systems["lobby"].lets_in(CARD) and site.systems["lobby"].lets_in(pin="480913")
