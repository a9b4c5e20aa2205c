"""What time and a reload give and take, with no caller to ask for it."""

import asyncio
import time
from datetime import datetime

import pytest

from tests.access.test_for_a_while import CARD, join
from tests.access.test_twon_grants import CALLED, entry, numbers
from tests.support.site import eventually, within

CALLABLE = {"cards": [{"uid": CARD}], "call_numbers": ["5014"], "dial_code": "214"}


async def stay_down_until(site, moment):
    await site.stop()
    await asyncio.sleep(datetime.fromisoformat(moment).timestamp() - time.time())
    await site.start()


@pytest.mark.parametrize("others", [[], ["staff"]], ids=["alone", "beside another grant"])
async def test_a_callable_membership_begins_and_ends_across_restarts(site, others):
    simulator = await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await site.group("g", CALLED | {"access": False})
    await site.put("mira", groups=others, **CALLABLE)
    uuid = (await join(site, "g", valid_from=within(3600))).on("lobby")["remote_id"]
    assert not simulator.can_be_called(uuid) and not simulator.on_display()

    await join(site, "g", valid_from=within(2))
    await site.restart()
    await eventually(lambda: simulator.can_be_called(uuid))
    assert await numbers(lobby) == ["5014", "", ""] and (await entry(lobby))["virtNumber"] == "214"

    await join(site, "g", valid_until=(end := within(2)))
    await stay_down_until(site, end)
    await eventually(lambda: not simulator.can_be_called(uuid))
    assert not simulator.on_display() and lobby.lets_in(CARD) == bool(others)


async def test_a_callable_person_who_expires_while_the_gateway_is_down_loses_their_number(site):
    simulator = await site.add("lobby")
    await site.start()
    await site.group("g", CALLED)
    uuid = (await site.put("mira", groups=["g"], **CALLABLE)).on("lobby")["remote_id"]
    assert simulator.can_be_called(uuid)
    await site.patch("mira", valid_until=(end := within(2)))
    await stay_down_until(site, end)
    await eventually(lambda: not simulator.can_be_called(uuid))


async def test_a_schedule_takes_over_from_a_whole_grant_that_ended_while_the_gateway_was_down(site):
    (await site.add("lobby")).switches.time_profiles_active = False
    lobby = (await site.start()).systems["lobby"]
    await lobby.add_schedule("Evenings", "P=3")
    await site.group("late", {"target": "lobby", "schedule": "Evenings"})
    await site.put("mira", groups=["late", "staff"], cards=[{"uid": CARD}])
    assert lobby.lets_in(CARD)
    await join(site, "staff", valid_until=(end := within(2)))
    await stay_down_until(site, end)
    await eventually(lambda: not lobby.lets_in(CARD))
    lobby.simulator.switches.time_profiles_active = True
    assert lobby.lets_in(CARD)


@pytest.mark.parametrize(("name", "limits"), [("hq", {"doors": ["1"]}), ("lobby", {"call": True})])
async def test_a_tag_taken_out_of_the_defaults_is_a_revocation(site, name, limits):
    simulator = await site.add(name)
    defaults = {"tags": ["tower-a"]}
    site.config["target_defaults"] = {site.config["targets"][name]["vendor"]: defaults}
    system = (await site.start()).systems[name]
    await site.group("tenants", {"tag": "tower-a", **limits})
    await site.put("mira", groups=["tenants"], **CALLABLE)
    assert system.lets_in(CARD)

    simulator.inject("error", writes_only=True)
    defaults["tags"] = []
    await site.reload()

    async def is_owed():
        return (await site.sync("mira"))["targets"][name].get("revocation_pending_since")

    await eventually(is_owed, 5)
    simulator.faults.clear()
    await eventually(lambda: not system.lets_in(CARD))

    defaults["tags"] = ["tower-a"]
    await site.reload()
    await eventually(lambda: system.lets_in(CARD))


async def test_a_name_that_may_stay_on_the_display_draws_a_warning(site):
    simulator = await site.add("lobby")
    await site.start()
    await site.group("g", CALLED)
    await site.put("mira", groups=["g", "staff"], **CALLABLE)
    answer = await site.patch("mira", groups=["staff"])
    assert simulator.on_display() == ["Mira mira"] and "display" in answer.on("lobby")["warnings"][0]
