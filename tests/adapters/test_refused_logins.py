"""A refused login pauses a target, so as not to lock the account. Revocations wait for that, so it is kept short."""

import pytest

from gateway.port import link
from tests.support.site import eventually

CARD = "04C7E21B"
FIRST_PAUSE = 0.1


@pytest.fixture
def pauses(monkeypatch):
    """The length of each pause so far."""
    lengths, refused = [], link.LoginGate.refused

    def noting(gate, *arguments, **options):
        if not gate.closed_for:
            lengths.append(gate._pause)
        return refused(gate, *arguments, **options)

    monkeypatch.setattr(link, "FIRST_LOGIN_PAUSE", FIRST_PAUSE)
    monkeypatch.setattr(link.LoginGate, "refused", noting)
    return lengths


def change_password(simulator, password):
    simulator.switches.password = password
    simulator.expire()


async def test_the_pause_doubles_while_the_password_is_wrong_and_starts_anew_once_it_has_worked(site, target, pauses):
    simulator = await site.add(target, probe_interval=0.05)
    system = (await site.start()).systems[target]
    await site.put("e1", cards=[CARD])
    change_password(simulator, "changed")
    await eventually(lambda: len(pauses) >= 3)
    change_password(simulator, "demo")
    await site.until(target, state="up")
    assert pauses[:3] == [FIRST_PAUSE, 2 * FIRST_PAUSE, 4 * FIRST_PAUSE]

    pauses.clear()
    change_password(simulator, "changed again")
    await site.patch("e1", cards=[], wait=0)
    await eventually(lambda: pauses)
    assert pauses[0] == FIRST_PAUSE and system.lets_in(CARD)
    change_password(simulator, "demo")
    await eventually(lambda: not system.lets_in(CARD))


async def test_a_2n_probe_that_gets_through_does_not_shorten_the_pause_for_a_call_that_does_not(site, pauses):
    unit = await site.add("lobby", probe_interval=0.05)
    await site.start()
    unit.refuse("dir/create", 9, count=3)
    assert (await site.put("e1", cards=[CARD])).status in (200, 202)
    await eventually(lambda: site.systems["lobby"].lets_in(CARD))
    assert pauses == [FIRST_PAUSE, 2 * FIRST_PAUSE, 4 * FIRST_PAUSE]
