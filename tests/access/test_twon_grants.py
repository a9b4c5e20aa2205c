"""Schedules and calling on 2N, judged at the simulator's door and phone."""

import pytest

from tests.support.site import eventually

CARD = "04C7E21B"
MIRA = {"groups": ["g"], "cards": [{"uid": CARD}]}
CALLED = {"target": "lobby", "call": True}


@pytest.fixture
async def lobby(site, alternate):
    await site.add("lobby", alternate=alternate)
    await site.start()
    return site.systems["lobby"]


async def entry(lobby):
    return (await lobby.named("Mira mira")).raw


async def hours(lobby):
    return [point.get("profiles", "") for point in (await entry(lobby))["access"]["accessPoints"]]


async def numbers(lobby):
    return [slot.get("peer", "") for slot in (await entry(lobby))["callPos"]]


async def test_hours_are_copied_followed_and_taken_off_again(site, lobby):
    evenings = await lobby.add_schedule("Evenings", "P=3")
    await site.group("g", {"target": "lobby", "schedule": "Evenings"})
    assert (await site.put("mira", **MIRA)).status == 200
    assert await hours(lobby) == ["P=3"] * 2 and lobby.lets_in(CARD)
    lobby.simulator.switches.time_profiles_active = False
    assert not lobby.lets_in(CARD)

    await lobby.update(evenings, access={"accessPoints": [{"enabled": True, "profiles": "P=4"}] * 2})

    async def followed():
        return await hours(lobby) == ["P=4"] * 2

    await eventually(followed)
    await site.restart()
    await site.group("g", {"target": "lobby", "doors": ["1"]})
    assert await hours(lobby) == [""] * 2 and lobby.lets_in(CARD)
    adoption = await site.post("/v1/targets/lobby/adopt", {"create": True, "dry_run": False})
    assert [person["id"] for person in (await site.get("/v1/people"))["items"]] == ["mira"], adoption.text


@pytest.mark.one_reading
async def test_hours_that_an_installer_set_stay_and_come_back(site, lobby):
    await lobby.add_schedule("Evenings", "P=3")
    await lobby.add_schedule("Nights", "P=5")
    await site.group("g", "lobby")
    uuid = (await site.put("mira", **MIRA)).on("lobby")["remote_id"]
    await lobby.update(uuid, access={"accessPoints": [{"enabled": True, "profiles": "P=9"}] * 2})
    await site.patch("mira", email="mira@example.org")
    assert await hours(lobby) == ["P=9"] * 2
    await site.group("g", *({"target": "lobby", "schedule": name} for name in ("Evenings", "Nights")))
    assert await hours(lobby) == ["P=3"] * 2
    assert "only Evenings holds" in (await site.sync("mira"))["targets"]["lobby"]["warnings"][0]
    await site.group("g", "lobby")
    assert await hours(lobby) == ["P=9"] * 2


@pytest.mark.one_reading
async def test_what_the_unit_lacks_fails_closed(site, lobby):
    await lobby.add_schedule("Blank", "")
    await lobby.add("Schedule: Carried", "04AAAA01")
    await site.put("impostor", first_name="Schedule:", last_name="Ours")
    await site.group("g", "lobby")
    await site.put("mira", **MIRA)
    for limits in ({"doors": ["2"]}, *({"schedule": name} for name in ("Blank", "Carried", "Ours", "Evenings"))):
        assert (await site.group("g", {"target": "lobby", **limits}))["sync"]["status"] == "failed"
        assert not lobby.lets_in(CARD)
    await lobby.add_schedule("Evenings", "P=3")
    await eventually(lambda: lobby.lets_in(CARD))


async def test_a_model_without_access_points_takes_no_schedule(site):
    await site.add("lobby", model="uni")
    await site.start()
    await site.group("g", {"target": "lobby", "schedule": "Evenings"})
    answer = await site.put("mira", groups=["g"], pin="480912")
    assert answer.on("lobby")["error"]["code"] == "unsupported"
    assert not site.systems["lobby"].lets_in(pin="480912")


async def test_a_tenant_is_callable_until_inactive_and_the_installers_number_stays(site, lobby):
    await site.group("g", CALLED)
    answer = await site.put("mira", **MIRA, call_numbers=["5014", "sip:flat@pbx.example"], dial_code="214")
    uuid = answer.on("lobby")["remote_id"]
    assert answer.status == 200 and lobby.simulator.can_be_called(uuid) and lobby.lets_in(CARD)
    assert (await entry(lobby))["virtNumber"] == "214" and lobby.simulator.on_display() == ["Mira mira"]

    slots = (await entry(lobby))["callPos"]
    await lobby.update(uuid, callPos=[*slots[:2], slots[2] | {"peer": "77", "profiles": "P=1"}])
    assert (await site.put("mira", **MIRA))["call_numbers"] == ["5014", "sip:flat@pbx.example"]
    answer = await site.patch("mira", call_numbers=["1", "2", "3"])
    assert await numbers(lobby) == ["1", "2", "77"] and "no room for 3" in answer.on("lobby")["warnings"][0]

    assert (await site.post("/v1/people/mira/block")).status == 200
    assert await numbers(lobby) == ["", "", "77"] and not (await entry(lobby))["virtNumber"]
    assert (await entry(lobby))["callPos"][2]["profiles"] == "P=1"
    await site.post("/v1/people/mira/unblock")
    await site.group("g")
    await site.group("g", "lobby")
    assert await numbers(lobby) == ["", "", "77"]


@pytest.mark.one_reading
async def test_callable_without_access_and_gone_with_the_grant(site, lobby):
    await site.group("g", CALLED | {"access": False})
    uuid = (await site.put("mira", **MIRA, call_numbers=["5014"], dial_code="214")).on("lobby")["remote_id"]
    assert lobby.simulator.can_be_called(uuid) and not lobby.lets_in(CARD) and not (await lobby.only()).cards

    clash = await site.put("noor", groups=["g"], call_numbers=["5015"], dial_code="214")
    assert clash.status == 207 and clash.on("lobby")["error"]["field"] == "dial_code"
    await site.delete("noor")
    assert (await site.patch("mira", groups=[])).status == 200
    assert await lobby.people() == []


async def test_a_number_that_a_restored_unit_brings_back_is_taken_off(site):
    simulator = await site.add("lobby")
    lobby = (await site.start()).systems["lobby"]
    await site.group("g", CALLED)
    await site.put("mira", **MIRA, call_numbers=["5014"])
    backup = simulator.snapshot()
    await site.patch("mira", call_numbers=["6000"])
    simulator.restore(backup)
    await site.reconcile("lobby")
    assert await numbers(lobby) == ["6000", "", ""]


async def test_a_number_that_is_not_confirmed_gone_is_a_pending_revocation(site):
    simulator = await site.add("lobby")
    await site.start()
    await site.group("g", CALLED)
    await site.put("mira", **MIRA, call_numbers=["5014"])
    simulator.inject("error", match="dir/update")
    answer = await site.patch("mira", call_numbers=[])
    assert answer.status == 202 and answer.on("lobby")["revocation_pending_since"]
