"""Narrowing a 2N grant to a schedule, on an entry that an installer has worked on too."""

import pytest

from tests.access.test_for_a_while import join
from tests.access.test_twon_grants import CARD, MIRA, entry, hours
from tests.support.site import within

CODE = "735012"
EVENINGS = {"target": "lobby", "schedule": "Evenings"}


@pytest.fixture
async def lobby(site):
    simulator = await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await lobby.add_schedule("Evenings", "P=3")
    simulator.switches.time_profiles_active = False
    await site.group("g", "lobby")
    await site.put("mira", **MIRA)
    return lobby


async def by_hand(lobby, **access):
    await lobby.update((await entry(lobby))["uuid"], access=access)


async def give_code(lobby):
    await by_hand(lobby, code=[CODE, "", "", ""])


async def give_hours(lobby, profiles):
    await by_hand(lobby, accessPoints=[{"enabled": True, "profiles": profiles}] * 2)


async def has_code(lobby):
    return CODE in (await entry(lobby))["access"]["code"]


async def warnings(site):
    return " ".join((await site.sync("mira"))["targets"]["lobby"].get("warnings", ()))


async def test_a_switch_code_is_off_the_entry_while_a_schedule_holds(site, lobby):
    await give_code(lobby)
    assert lobby.lets_in(pin=CODE)
    assert (await site.group("g", EVENINGS))["sync"]["status"] == "applied"
    assert not await has_code(lobby) and not lobby.lets_in(pin=CODE)
    await site.restart()
    answer = await site.patch("mira", email="mira@example.org")
    assert "switch code" in await warnings(site) and CODE not in answer.text
    assert not (await site.reconcile("lobby"))["differences"]

    await site.group("g", {"target": "lobby", "doors": ["1"]})
    assert await has_code(lobby) and not await warnings(site)


async def test_a_switch_code_that_is_added_under_a_schedule_is_drift(site, lobby):
    await site.group("g", EVENINGS)
    await give_code(lobby)
    report = await site.reconcile("lobby")
    assert report["counts"]["edited"] == 1 and CODE not in str(report) and not await has_code(lobby)
    await site.group("g", "lobby")
    assert await has_code(lobby)


async def test_a_switch_code_goes_although_the_rest_is_refused(site, lobby):
    await give_code(lobby)
    await site.group("late", EVENINGS)
    assert (await site.patch("mira", groups=["late"], email="mira@ex_ample.org")).status == 207
    assert await hours(lobby) == ["P=3"] * 2 and not await has_code(lobby)
    await site.patch("mira", groups=["g"], email=None)
    assert await has_code(lobby)


async def test_a_switch_code_waits_for_a_membership_to_begin(site, lobby):
    await give_code(lobby)
    await join(site, "g", valid_from=within(3600))
    assert not await has_code(lobby)
    await join(site, "g")
    assert await has_code(lobby)


async def test_a_switch_code_of_someone_who_is_not_valid_yet_draws_a_warning(site, lobby):
    await give_code(lobby)
    await site.patch("mira", valid_from=within(3600))
    assert await has_code(lobby) and "switch code" in await warnings(site)


async def test_a_block_wipes_a_switch_code_that_was_set_aside(site, lobby):
    await give_code(lobby)
    await site.group("g", EVENINGS)
    await site.post("/v1/people/mira/block", wait=20)
    await site.post("/v1/people/mira/unblock", wait=20)
    await site.group("g", "lobby")
    assert lobby.lets_in(CARD) and not await has_code(lobby)


@pytest.mark.parametrize("then", [[], [EVENINGS], [None]], ids=["at once", "by a schedule", "by no grant"])
async def test_the_installers_hours_outlast_a_mistyped_schedule(site, lobby, then):
    await give_hours(lobby, "P=9")
    for grant in (EVENINGS | {"schedule": "Evening"}, *then, "lobby"):
        await site.group("g", *filter(None, [grant]))
    assert await hours(lobby) == ["P=9"] * 2 and (await lobby.named("Mira mira")).active


@pytest.mark.parametrize("parked", [False, True])
async def test_the_installers_hours_outlast_a_schedule_that_never_arrived(site, lobby, parked):
    await give_hours(lobby, "P=9")
    assert (await site.post("/v1/targets/lobby/pause")).status == 200
    await site.group("late", EVENINGS)
    for groups in (["late"], [] if parked else ["g"]):
        await site.patch("mira", groups=groups, wait=0)
    await site.post("/v1/targets/lobby/resume")
    await site.settled()
    await site.patch("mira", groups=["g"])
    assert await hours(lobby) == ["P=9"] * 2


async def test_the_installers_hours_stay_where_a_grant_without_a_schedule_wins(site, lobby):
    await site.group("g", EVENINGS)
    await site.group("g", EVENINGS, {"target": "lobby", "doors": ["1"]})
    assert await hours(lobby) == [""] * 2
    for number, profiles in enumerate(("P=9", "P=8")):
        await give_hours(lobby, profiles)
        await site.patch("mira", email=f"mira{number}@example.org")
        await site.reconcile("lobby")
        assert await hours(lobby) == [profiles] * 2
    await site.group("g", "lobby")
    assert await hours(lobby) == ["P=8"] * 2


async def test_a_switch_code_goes_and_comes_back_in_a_restored_store(site, lobby):
    await give_code(lobby)
    site.copy_store()
    await site.restore_store()
    await site.group("g", EVENINGS)
    assert not await has_code(lobby)
    await site.group("g", "lobby")
    assert await has_code(lobby) and (await site.sync("mira"))["status"] == "applied"
