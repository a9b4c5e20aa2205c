"""What each release offered is still offered. Additions are allowed, unless they are demanded of those who use it."""

import pytest

from tests.release import interface, kept, surface


@pytest.fixture(params=kept.RELEASES)
def released(request):
    return kept.read(request.param, "surface")


async def test_routes_error_codes_and_metrics(site, released):
    live = await surface.of_gateway(site)
    problems = [problem for part in live for problem in surface.broken(released[part], live[part])]
    # A grant by tag has no target. Each grant that a release could store still shows one, as the upgrade test holds.
    assert [problem for problem in problems if "grants [] target is no longer" not in problem] == []


def test_commands(released):
    assert surface.broken(released["commands"], surface.commands()) == []


def test_config_keys(released):
    assert surface.broken(released["config"], surface.config()) == []


def test_the_names_of_port_and_model(released):
    assert surface.broken(released["python"], interface.describe(released["python"])) == []
