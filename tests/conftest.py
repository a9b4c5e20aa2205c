import gc
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from benchmarks.postgresql_server import Postgresql, find_programs
from gateway import logs
from tests.support.head_start import migrate, share_compiled_statements
from tests.support.needs import need
from tests.support.site import VENDORS, Site

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
share_compiled_statements()

# aiohttp reports a client's broken HTTP, and asyncpg a query that was cancelled at a stop.
NOT_OURS = ("BadHttpMessage", "unexpected connection_lost")


def pytest_addoption(parser):
    parser.addoption("--every-reading", action="store_true", help="run `one_reading` tests under both readings")


def pytest_collection_modifyitems(config, items):
    """Keeps the suite short. Which reading a test gets goes by its name, so that each vendor meets both."""

    def is_spared(item):
        cases = getattr(item, "callspec", None)
        if not (cases and "alternate" in cases.params and item.get_closest_marker("one_reading")):
            return False
        name = f"{item.originalname} {cases.params.get('target')}"
        return cases.params["alternate"] == (zlib.crc32(name.encode()) % 2 == 1)

    if not config.getoption("--every-reading"):
        items[:] = [item for item in items if not is_spared(item)]


def pytest_asyncio_loop_factories():
    """The loop that `serve` runs on."""
    return {"uvloop": uvloop.new_event_loop}


def pytest_collection_finish():
    """A collection that walked all that the tests import would stop a gateway for longer than some timeouts."""
    gc.freeze()
    gc.set_threshold(10_000, 20, 50)


@pytest.fixture(autouse=True)
def no_bug_is_logged(monkeypatch):
    """The gateway survives its own bugs and logs them, which must not get one past a test."""
    bugs = []

    def watch(logger, method, line, original=logs._exception_without_values):
        if "exc_info" in line and not any(noise in repr(line["exc_info"]) for noise in NOT_OURS):
            bugs.append(line | original(logger, method, dict(line)) | {"error": repr(line["exc_info"])})
        return original(logger, method, line)

    monkeypatch.setattr(logs, "_exception_without_values", watch)
    logs.configure("info", cache=False)
    yield
    assert not bugs


@pytest.fixture
async def site(tmp_path):
    async with Site(tmp_path) as site:
        yield site


@pytest.fixture
def rules_are_quick_to_read(monkeypatch):
    """A busy machine must not make the access map keep a small site's rules."""
    monkeypatch.setattr("gateway.services.access_map._QUICK", 60)


@pytest.fixture(scope="session")
def postgresql():
    need(find_programs(), "PostgreSQL")
    with Postgresql(durable=False) as server:
        yield server


@pytest.fixture(scope="session")
def new_postgresql_store(postgresql):
    """Copying a migrated database is several times quicker than migrating one."""
    empty = postgresql.new_database()
    with ThreadPoolExecutor() as beside_the_tests_loop:
        beside_the_tests_loop.submit(uvloop.run, migrate(empty)).result()
    return lambda: postgresql.new_database(copy_of=empty)


@pytest.fixture(params=["sqlite", "postgresql"])
def either_store(request, site):
    """The site, once on each kind of database."""
    if request.param == "postgresql":
        site.config["database"] = request.getfixturevalue("new_postgresql_store")()
    return site


@pytest.fixture(params=[False, True], ids=["usual", "alternate"])
def alternate(request):
    """Which reading of the vendors' unconfirmed facts the simulators take."""
    return request.param


@pytest.fixture(params=list(VENDORS), ids=list(VENDORS.values()))
def target(request):
    return request.param


@pytest.fixture
async def system(site, target, alternate):
    """The contract fixture: a running gateway with one target, for each vendor under each reading."""
    await site.add(target, alternate=alternate)
    await site.start()
    return site.systems[target]
