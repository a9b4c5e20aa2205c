"""Changing groups: slips do no harm, and a reply says how far the members have come."""

import asyncio

import pytest

from tests.support.site import eventually, staff

STAFF, CARD = "/v1/groups/staff", "04000000"
EMPLOYEES, LOBBY = {"target": "hq", "remote_group": "Employees"}, {"target": "lobby"}


@pytest.fixture
async def api(site):
    await site.add("hq")
    await site.add("lobby")
    await site.start()
    await site.batch(staff(3))
    return site


def opens(site):
    return [name for name, system in site.systems.items() if system.lets_in(CARD)]


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
async def test_only_an_empty_list_takes_all_grants_away(api, method):
    renamed = await api.call(method, STAFF, {"name": "All staff"})
    assert (renamed["name"], renamed["grants"]) == ("All staff", [EMPLOYEES, LOBBY])
    assert (await api.call(method, STAFF, renamed.body)).body == renamed.body
    for grants in (None, [None], [{}], [{"target": None}], [{"target": "hq", "remote_group": " "}]):
        assert (await api.call(method, STAFF, {"grants": grants})).status == 422
    assert opens(api) == ["hq", "lobby"]
    cleared = await api.call(method, STAFF, {"grants": []}, wait=20)
    assert (cleared["sync"]["status"], opens(api)) == ("applied", [])
    assert cleared["name"] == {"PUT": None, "PATCH": "All staff"}[method]


async def test_conditions(api):
    async def status(method, path, body, **headers):
        return (await api.call(method, path, body, headers={k.replace("_", "-"): v for k, v in headers.items()})).status

    old = (await api.get(STAFF)).headers["ETag"]
    new = (await api.call("PATCH", STAFF, {"name": "Staff"}, headers={"If-Match": old})).headers["ETag"]
    assert old != new == (await api.get(STAFF)).headers["ETag"]
    for method in ("PUT", "PATCH", "DELETE"):
        assert await status(method, STAFF, {"grants": []}, If_Match=old) == 412
        assert await status(method, STAFF, {"grants": []}, If_None_Match="*") == 412
    assert opens(api) == ["hq", "lobby"]
    assert await status("PATCH", "/v1/groups/new", {}) == 404
    assert await status("PUT", "/v1/groups/new", {}, If_Match="*") == 412
    assert await status("PUT", "/v1/groups/new", {}, If_None_Match="*") == 200
    assert (
        await status("DELETE", "/v1/groups/new", None, If_Match=(await api.get("/v1/groups/new")).headers["ETag"])
        == 200
    )


async def test_a_dry_run_counts_what_other_groups_do_not_make_up_for(either_store, monkeypatch):
    site = either_store
    await site.add("hq")
    await site.add("lobby")
    await site.start()
    await site.batch(staff(3))
    await site.group("guards", "lobby", ("hq", "Employees"))
    await site.patch("p000001", groups=["staff", "guards"])
    monkeypatch.setattr("gateway.services.groups.people_per_commit", lambda _: 2)
    before = (await site.get(STAFF)).text, await site.events(type="group.updated")

    async def impact(method, *grants):
        return (await site.call(method, STAFF, {"grants": grants}, dry_run="true"))["impact"]

    moved = {"Employees": {"losing": 2, "gaining": 0}, "Night": {"losing": 0, "gaining": 3}}
    assert await impact("PUT", {"target": "hq", "remote_group": "Night"}) == {
        "members": 3,
        "losing": 2,
        "gaining": 3,
        "targets": {
            "hq": {"losing": 0, "gaining": 0, "remote_groups": moved},
            "lobby": {"losing": 2, "gaining": 0, "remote_groups": {}},
        },
    }
    for bare in ({"target": "hq"}, {"target": "hq", "remote_group": None}):
        assert (await impact("PATCH", bare, LOBBY))["targets"]["hq"]["remote_groups"]["Employees"]["losing"] == 2
    assert (await site.call("PUT", STAFF, {"grants": [{"target": "loby"}]}, dry_run="true")).status == 422
    assert ((await site.get(STAFF)).text, await site.events(type="group.updated")) == before
    assert opens(site) == ["hq", "lobby"]


async def test_a_removal_is_pending_in_every_reply_until_it_is_done(api):
    await api.post("/v1/targets/lobby/pause")
    for _ in range(2):
        answer = await api.call("PUT", STAFF, {"grants": [EMPLOYEES]}, wait=20)
        assert (answer.status, answer["sync"]["status"], answer.on("hq")["status"]) == (200, "pending", "applied")
        assert answer.on("lobby")["counts"] == {"applied": 0, "pending": 3, "failed": 0}
    await api.post("/v1/targets/lobby/resume")
    assert ((await api.call("PATCH", STAFF, {}, wait=20))["sync"]["status"], opens(api)) == ("applied", ["hq"])


async def test_a_grant_that_the_target_refuses_shows(api):
    answer = await api.call("PATCH", STAFF, {"grants": [{"target": "hq", "remote_group": "None such"}, LOBBY]}, wait=20)
    assert (answer["sync"]["status"], answer.on("hq")["counts"]["failed"]) == ("partial", 3)


@pytest.mark.parametrize("second", [{"name": "Renamed"}, {"grants": []}])
async def test_a_half_done_revocation_outlasts_another_change_and_a_restart(api, monkeypatch, second):
    database, steps = api.server.gateway.database, []

    async def only_one_step(job, write=database.write, **options):
        if "_regrant" in job.__qualname__:
            steps.append(job)
            if len(steps) > 1:
                await asyncio.Event().wait()
        return await write(job, **options)

    monkeypatch.setattr("gateway.services.groups.people_per_commit", lambda _: 1)
    monkeypatch.setattr(database, "write", only_one_step)
    for body in ({"grants": [EMPLOYEES]}, second):
        answer = await api.call("PATCH", STAFF, body, wait=0.2)
        assert answer["sync"]["status"] == "pending" and answer.on("lobby")["counts"]["pending"] >= 2
    assert api.systems["lobby"].lets_in("04000002")
    await api.restart()
    await eventually(lambda: not any(api.systems["lobby"].lets_in(f"04{n:06X}") for n in range(3)))
