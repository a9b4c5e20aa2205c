"""Tags, dated memberships and visitors."""

import base64
from datetime import UTC, datetime, timedelta

import pytest
import segno

from gateway.config import parse_config
from gateway.model.errors import CannotStart
from tests.support.site import SECRET_KEY, eventually, within

CARD = "04C7E21B"


async def join(site, group, **dates):
    return await site.call("PUT", f"/v1/groups/{group}/members/mira", dates, wait=20)


async def test_one_more_intercom_is_three_lines_and_gets_its_people_on_reload(either_store):
    site = either_store
    await site.add("lobby", tags=["tower-a"])
    await site.start()
    await site.group("tenants", {"tag": "tower-a"})
    await site.put("mira", groups=["tenants"], cards=[{"uid": CARD}])

    await site.add("garage", "2n")
    own = site.config["targets"]["garage"]
    site.config["target_defaults"] = {"2n": {k: v for k, v in own.items() if k not in ("vendor", "url")}}
    site.config["targets"]["garage"] = {"vendor": "2n", "url": own["url"], "tags": ["tower-a"]}
    await site.reload()
    await eventually(lambda: site.systems["garage"].lets_in(CARD))

    site.config["targets"]["garage"]["tags"] = []
    await site.restart()
    await eventually(lambda: not site.systems["garage"].lets_in(CARD))
    assert site.systems["lobby"].lets_in(CARD)


@pytest.mark.parametrize(
    ("defaults", "words"),
    [
        ({"2m": {}}, "must be one of"),
        ({"2n": {"pasword": "x"}}, "'password'"),
        ({"2n": {"url": "x"}}, "its own"),
        (1, "table"),
    ],
)
def test_wrong_defaults_are_named(tmp_path, defaults, words):
    with pytest.raises(CannotStart, match=words):
        parse_config({"site": "north", "secret_key": SECRET_KEY, "target_defaults": defaults}, tmp_path)


async def test_grants_that_a_target_cannot_express_are_refused_or_let_nobody_in(site):
    for name in ("hq", "records"):
        await site.add(name, tags=["all"])
    await site.start()
    for wrong in (
        {"tag": "al"},
        {"target": "hq", "tag": "all"},
        {"target": "hq", "doors": []},
        {"target": "hq", "schedule": " "},
        {"target": "hq", "schedule": "Evenings"},
        {"target": "hq", "doors": ["1"], "remote_group": "Employees"},
        {"target": "hq", "call": True},
        {"target": "hq", "access": False},
        {"target": "records", "doors": ["1"]},
    ):
        assert (await site.call("PUT", "/v1/groups/g", {"grants": [wrong]})).status == 422, wrong
    await site.group("g", {"tag": "all", "call": True, "access": False})
    assert (await site.put("mira", groups=["g"], cards=[{"uid": CARD}])).status == 200
    assert [await system.people() for system in site.systems.values()] == [[], []]
    assert (await site.group("g", {"tag": "all", "schedule": "Evenings"}))["sync"]["status"] == "failed"
    assert [(await system.only()).active for system in site.systems.values()] == [False, False]


async def test_a_dry_run_counts_a_lost_door_as_a_loss(site):
    await site.add("hq")
    await site.start()
    await site.group("g", {"target": "hq", "doors": ["1", "2"]})
    await site.put("mira", groups=["g"])
    narrower = {"grants": [{"target": "hq", "doors": ["1"]}]}
    impact = (await site.call("PUT", "/v1/groups/g", narrower, dry_run="true"))["impact"]
    assert (impact["losing"], impact["gaining"]) == (1, 0)


@pytest.mark.one_reading
async def test_the_target_itself_keeps_the_dates_of_an_only_membership(site, system, target):
    await site.put("mira", groups=[], cards=[{"uid": CARD}])
    dates = {"valid_from": within(3600), "valid_until": within(7200)}
    answer = await join(site, "staff", **dates)
    assert answer.status == 200 and answer["group_validity"] == {"staff": dates}
    held = await system.only()
    assert (held.valid_from, held.valid_until) == tuple(map(datetime.fromisoformat, dates.values()))
    assert not system.lets_in(CARD)

    assert (await site.put("mira", cards=[{"uid": CARD}]))["group_validity"] == {"staff": dates}
    assert not system.lets_in(CARD)
    assert (await join(site, "staff"))["group_validity"] == {} and system.lets_in(CARD)
    assert (await site.call("DELETE", "/v1/groups/staff/members/mira", wait=20)).status == 200
    assert not system.lets_in(CARD)


async def test_memberships_begin_and_end_on_time_across_a_restart(site):
    hq = await site.add("hq")
    await site.start()
    for name, doors in (("front", ["1"]), ("dock", ["2"]), ("base", None)):
        await site.group(name, {"target": "hq", "doors": doors})
    await site.put("mira", groups=["base"], cards=[{"uid": CARD}])
    person, turn = (await site.systems["hq"].only()).id, within(3)
    await join(site, "front", valid_until=turn)
    await join(site, "dock", valid_from=turn)
    assert (hq.admits(person, 1), hq.admits(person, 2)) == (True, False)
    await site.restart()
    await eventually(lambda: (hq.admits(person, 1), hq.admits(person, 2)) == (False, True))
    assert datetime.now(UTC) >= datetime.fromisoformat(turn)
    assert (await join(site, "nope")).status == 404
    assert (await join(site, "dock", valid_from=turn, valid_until=turn)).status == 422


async def test_a_visitor_gets_in_by_a_pin_that_suits_every_target_and_is_deleted_afterwards(site):
    await site.add("hq", shortest_pin=10)
    await site.add("lobby", qr_codes="hex")
    site.config["visitors"] = {"keep_days": 0}
    await site.start()
    visit = {"first_name": "Ines", "groups": ["staff"], "host": "mira"}
    assert (await site.post("/v1/visitors", visit)).status == 422
    assert (await site.post("/v1/visitors", visit | {"valid_until": within(-5)})).status == 422

    plain = await site.post("/v1/visitors", visit | {"valid_until": within(3600)}, wait=20)
    assert len(plain["pin"]) == 10 and "qr" not in plain.body and plain.headers["Cache-Control"] == "no-store"
    answer = await site.post("/v1/visitors", visit | {"valid_until": within(3)}, wait=20, qr="true")
    pin = answer["pin"]
    assert answer.status == 200 and answer["visitor"] and answer["attributes"] == {"host": "mira"}
    assert all(system.lets_in(pin=pin) for system in site.systems.values())
    assert int(pin) % 2 == 0 and 10**9 <= int(pin) < 2**32
    assert answer["qr"] == segno.make_qr(f"{int(pin):X}", error="q").png_data_uri(scale=10)
    assert base64.b64decode(answer["qr"].partition(",")[2]).startswith(b"\x89PNG")
    assert pin not in (await site.get(f"/v1/people/{answer['id']}")).text + (await site.get("/v1/events")).text

    await site.restart()

    async def is_gone():
        return (await site.get(f"/v1/people/{answer['id']}")).status == 404

    await eventually(is_gone)
    assert not any(system.lets_in(pin=pin) for system in site.systems.values())

    (site.directory / "staff.csv").write_text("id,name\nmira,Mira Okafor\n")
    await site.put("mira")
    assert (await site.command("import", "staff.csv", "--deactivate-missing"))[0] == 0
    assert site.systems["lobby"].lets_in(pin=plain["pin"])


async def test_no_pin_is_made_if_none_suits_all(site):
    await site.add("hq", shortest_pin=12)
    await site.start()
    until = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    answer = await site.post(
        "/v1/visitors", {"last_name": "Varga", "groups": ["staff"], "valid_until": until}, qr="true"
    )
    assert answer.status == 409 and "hq takes 12" in answer["detail"]
    assert (await site.get("/v1/people"))["items"] == []
