"""A store that was put back is known for what it is, and no other is taken for one."""

import asyncio
import json
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
import sqlalchemy as sa
from aiohttp import web

from benchmarks.postgresql_server import find_programs
from gateway.config import load_config
from gateway.model.errors import CannotStart
from gateway.store import state
from gateway.store.copies import back_up, move, put_back
from tests.support.site import COMMAND, SECRET_KEY, eventually

MARKS = "DELETE FROM facts WHERE name IN ('witness_token', 'postgresql_identity', 'pending_restore')"


async def stored(site, value):
    async with site.server.gateway.database.reading() as connection:
        return await value.get(connection)


async def restores(site):
    gaps = [gap for gap in await site.events(type="events.gap") if gap["data"] == {"reason": "restored"}]
    assert bool(gaps) == bool(await stored(site, state.RESTORED_AT))
    return len(gaps)


async def write(site, person_id):
    """Returns the id of its event."""
    assert (await site.put(person_id, groups=[])).status == 200
    return (await site.events(1, person=person_id))[-1]["id"]


async def people(site):
    return [person["id"] for person in (await site.get("/v1/people"))["items"]]


def url_of(site):
    return load_config(site.config_path).database_url


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def postgresql_tool(program, *arguments, given=None):
    return subprocess.run([find_programs() / program, *arguments], input=given, check=True, capture_output=True).stdout


def psql(url, script):
    return postgresql_tool("psql", "-X", "-At", "-v", "ON_ERROR_STOP=1", url, given=script)


@pytest.fixture
async def used(site):
    """A stopped site whose store is `data/gateway.db`."""
    (site.directory / "data").mkdir()
    site.config["database"] = "sqlite:///data/gateway.db"
    site.store = site.directory / "data/gateway.db"
    await site.start()
    await write(site, "early")
    await site.stop()
    return site


def written_over(site):
    shutil.copyfile(site.directory / "copy/gateway.db", site.store)


def renamed_over(site):
    (site.directory / "copy/gateway.db").replace(site.store)


def directory_replaced(site):
    (site.directory / "data").rename(site.directory / "old")
    shutil.copytree(site.directory / "copy", site.directory / "data")


def config_pointed_at_the_directory(site):
    site.config["database"] = "sqlite:///copy/gateway.db"


def config_pointed_at_the_file(site):
    shutil.copyfile(site.directory / "copy/gateway.db", site.directory / "alone.db")
    site.config["database"] = "sqlite:///alone.db"


@pytest.mark.parametrize(
    "put_in_place",
    [written_over, renamed_over, directory_replaced, config_pointed_at_the_directory, config_pointed_at_the_file],
)
async def test_a_plain_copy_is_recognised_once(used, put_in_place):
    shutil.copytree(used.directory / "data", used.directory / "copy")
    await used.start()
    lost = await write(used, "late")
    await used.stop()
    put_in_place(used)
    await used.start()
    assert (await people(used), await restores(used)) == (["early"], 1)
    assert lost < await write(used, "next") < 2**53
    await used.restart()
    assert await restores(used) == 1


async def test_a_witness_that_came_back_with_its_store_vouches_for_nothing(used):
    witness = used.directory / "data/gateway.db.witness"
    shutil.copyfile(witness, used.directory / "witness")
    (used.directory / "witness").replace(witness)
    assert await restores(await used.start()) == 1


async def test_a_kill_is_no_restore_but_a_copy_from_the_same_run_is(used):
    gateway = await used.process().start()
    with closing(sqlite3.connect(used.store)) as live, closing(sqlite3.connect(used.directory / "copy.db")) as copy:
        live.backup(copy)
    last = await write(gateway, "late")
    witness = used.directory / "data/gateway.db.witness"
    await eventually(lambda: json.loads(witness.read_text())["last_event"] == last)
    await gateway.stop()
    await used.start()
    assert (await people(used), await restores(used)) == (["early", "late"], 0)

    with closing(sqlite3.connect(used.store)) as live, closing(sqlite3.connect(used.directory / "copy.db")) as copy:
        live.backup(copy)
    await write(used, "later")
    await used.stop()
    shutil.copyfile(used.directory / "copy.db", used.store)
    assert await restores(await used.start()) == 1


async def test_a_witness_that_is_torn_or_cannot_be_written_stops_nothing(used):
    (used.directory / "data/gateway.db.witness").write_text('{"token": "')
    (used.directory / "data/gateway.db.witness.new").mkdir()
    for person_id in ("one", "two"):
        await used.restart()
        await write(used, person_id)
        assert await restores(used) == 1


async def test_a_store_without_marks_and_a_new_store_are_no_restore(used):
    execute(used.store, MARKS)
    (used.directory / "data/gateway.db.witness").unlink()
    assert await restores(await used.start()) == 0
    await used.stop()
    used.store.unlink()
    assert await restores(await used.start()) == 0


@pytest.mark.parametrize("released", [False, True])
async def test_a_backup_knows_that_it_is_one(site, released):
    copy = site.directory / "copy.db"
    if released:
        await site.add("lobby")
    await site.start()
    back_up(url_of(site), copy, overwrite=False)
    execute(copy, MARKS if released else "DELETE FROM facts WHERE name = 'witness_token'")
    site.config["database"] = "sqlite:///copy.db"
    if released:
        await site.simulators["lobby"].stop()
    await site.restart(ready=False)
    assert await restores(site) == 1
    if released:
        assert (await stored(site, state.STANDINGS["lobby"]))["unknown_records"] is True


async def test_a_target_reconciled_before_the_first_look_is_no_mark_but_the_released_sql_is(site, postgresql):
    url = site.config["database"] = postgresql.new_database()
    await site.start()
    standing = {"unknown_records": None, "reconciled": {"at": 1.0}}
    await site.server.gateway.database.write(lambda t: state.STANDINGS["lobby"].put(t.connection, standing))
    await site.restart()
    assert await restores(site) == 0
    await site.stop()
    released = """UPDATE facts SET value = (value::jsonb || '{"unknown_records": null}')::text"""
    psql(url, f"{released} WHERE name LIKE 'target:%'".encode())
    assert await restores(await site.start()) == 1
    assert await stored(site, state.STANDINGS["lobby"]) == standing | {"unknown_records": True}


async def test_restore_takes_the_copys_journal_keeps_the_old_store_and_uses_no_id_twice(used):
    await used.start()
    await write(used, "in-journal")
    # In another process: closing a file here would drop SQLite's locks on it.
    copying = f"import shutil; shutil.copytree({str(used.store.parent)!r}, {str(used.directory / 'copy')!r}, "
    copying += "ignore=shutil.ignore_patterns('*.witness*'))"
    await (await asyncio.create_subprocess_exec(COMMAND[0], "-c", copying)).wait()
    copy, ids = used.directory / "copy/gateway.db", [await write(used, "late")]
    with pytest.raises(CannotStart, match="already using"):
        await put_back(url_of(used), copy, "north", SECRET_KEY, None)
    await used.stop()
    code, output = await used.command("restore", "--config", used.config_path, copy)
    (kept,) = used.store.parent.glob("gateway.db.replaced-*")
    assert code == 0 and kept.name in output and "reconcile TARGET --dry-run" in output
    with closing(sqlite3.connect(kept)) as old:
        assert old.execute("SELECT count(*) FROM people").fetchone() == (3,)
    for _ in range(2):
        await used.start()
        assert (await people(used), await restores(used)) == (["early", "in-journal"], 1)
        assert (await used.events(type="events.gap"))[0]["id"] > ids[-1]
        ids.append(await write(used, "next"))
        await used.stop()
        # Neither a damaged store, nor its journal, nor the lack of a witness is in the way.
        used.store.write_bytes(b"damaged" * 1000)
        (used.directory / "data/gateway.db-wal").write_bytes(b"stale" * 1000)
        (used.directory / "data/gateway.db.witness").unlink()
        await put_back(url_of(used), copy, "north", SECRET_KEY, None)


async def test_restore_touches_nothing_for_a_copy_that_will_not_do(used):
    good = used.directory / "good.db"
    back_up(url_of(used), good, overwrite=False)
    for name, content in {"empty": b"", "text": b"text" * 999, "cut": good.read_bytes()[:-8192]}.items():
        (used.directory / name).write_bytes(content)
    execute(shutil.copyfile(good, used.directory / "newer"), "UPDATE alembic_version SET version_num = '9999'")
    before = {path.name: path.read_bytes() for path in used.store.parent.iterdir()}
    for name, site, key, words in (
        ("absent", "north", SECRET_KEY, "no such file"),
        ("empty", "north", SECRET_KEY, "not a gateway's store"),
        ("text", "north", SECRET_KEY, "not a database"),
        ("cut", "north", SECRET_KEY, "malformed|damaged"),
        ("newer", "north", SECRET_KEY, "newer version"),
        ("data/gateway.db", "north", SECRET_KEY, "the store itself"),
        ("good.db", "south", SECRET_KEY, "belongs to the site"),
        ("good.db", "north", "x" * 32, "secret_key"),
    ):
        with pytest.raises(CannotStart, match=words):
            await put_back(url_of(used), used.directory / name, site, key, None)
    assert {path.name: path.read_bytes() for path in used.store.parent.iterdir()} == before
    with pytest.raises(CannotStart, match="serve --restored"):
        await put_back(sa.make_url("postgresql://db.example/gateway"), good, "north", SECRET_KEY, None)


async def test_readers_and_webhooks_of_the_lost_time_get_the_gap_whatever_their_filter(used, aiohttp_server):
    received = []

    async def hook(request):
        received.append(await request.json())
        return web.Response()

    app = web.Application()
    app.router.add_post("/", hook)
    url = str((await aiohttp_server(app)).make_url("/"))
    used.config["webhooks"] = {"hr": {"url": url, "secret": "whsec_" + "c2VjcmV0" * 4, "types": ["person.updated"]}}
    await used.start()
    back_up(url_of(used), used.directory / "copy.db", overwrite=False)
    lost = await write(used, "late")
    await eventually(lambda: received)
    used.config["database"] = "sqlite:///copy.db"
    await used.restart()
    await write(used, "next")
    expected = [("events.gap", None), ("person.updated", "next")]
    for filters in ({}, {"person": "next"}, {"type": "person.updated,events.gap"}):
        assert [(event["type"], event["person"]) for event in await used.events(after=lost, **filters)] == expected
    await eventually(lambda: len(received) == 3)
    assert [(event["type"], event["person"]) for event in received[1:]] == expected


async def test_serve_can_be_told(either_store):
    site = either_store
    await site.start()
    await site.stop()
    told = site.process()
    await (await told.start("--restored")).stop()
    assert [line["level"] for line in told.log() if line.get("sign") == "--restored was given"] == ["warning"]
    assert await restores(await site.start()) == 1


async def test_a_dump_is_recognised_in_a_new_database_and_in_its_own(site, postgresql):
    first = site.config["database"] = postgresql.new_database()
    await site.start()
    await write(site, "early")
    dump = postgresql_tool("pg_dump", "--clean", "--if-exists", first)
    last = await write(site, "late")
    for url in (first, postgresql.new_database()):
        await site.stop()
        psql(url, dump)
        site.config["database"] = url
        await site.start()
        assert (await people(site), await restores(site)) == (["early"], 1)
        assert (await site.events(after=last))[0]["type"] == "events.gap"
        last = await write(site, "next")
        assert last > (await site.events(type="events.gap"))[0]["id"]


async def test_upkeep_and_a_second_node_with_fewer_rights_are_no_restore(site, postgresql):
    url = site.config["database"] = postgresql.new_database()
    await site.start()
    await site.stop()
    psql(url, b"VACUUM FULL; REVOKE EXECUTE ON FUNCTION pg_control_system() FROM PUBLIC;")
    psql(url, b"CREATE ROLE modest LOGIN IN ROLE pg_read_all_data, pg_write_all_data;")
    await site.start()
    site.config["database"] = url.replace("gateway@", "modest@")
    await site.process().start()
    assert await restores(site) == 0


@pytest.mark.parametrize("copied", [False, True])
async def test_migrate_is_no_restore_but_carries_one_along(used, postgresql, copied):
    source = url_of(used)
    if copied:
        source = source.set(database=str(shutil.copyfile(used.store, used.directory / "copy.db")))
    used.config["database"] = postgresql.new_database()
    await move(source, sa.make_url(used.config["database"]))
    assert await restores(await used.start()) == int(copied)


async def asked_of_the_writer(site, question):
    return await site.server.gateway.database.write(lambda t: t.connection.scalar(sa.text(question)))


async def test_sqlite_waits_for_the_disk_at_each_commit_and_overwrites_what_is_deleted(site):
    full = 2
    await site.start()
    assert await asked_of_the_writer(site, "PRAGMA synchronous") >= full
    assert await asked_of_the_writer(site, "PRAGMA secure_delete") == 1


async def test_postgresql_waits_for_the_disk_whatever_its_default(site, postgresql):
    url = site.config["database"] = postgresql.new_database()
    psql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off".encode())
    assert psql(url, b"SHOW synchronous_commit").strip() == b"off"
    assert await asked_of_the_writer(await site.start(), "SHOW synchronous_commit") == "on"
