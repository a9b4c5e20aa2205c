import pytest

from tests.simulators.test_genetec_support import connected
from tests.simulators.test_tribefire_client import logged_in


@pytest.fixture
async def sdk():
    async with connected() as client:
        yield client


@pytest.fixture
async def tf():
    async with logged_in() as client:
        yield client
