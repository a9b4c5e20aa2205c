import pytest

from tests.support.provider import Provider


@pytest.fixture
async def idp(site):
    return await Provider.of(site)
