"""GM JSON as the tribefire simulator reads and writes it."""

import pytest

from tests.simulators.test_tribefire_client import (
    BULK,
    EMPLOYEES,
    PEOPLE,
    PERSON,
    flatmap,
    long,
    prop,
)


async def test_typed_and_untyped_forms(tf):
    body = {
        "score": str(2**53 + 1),
        "balance": "12345678901234567890.50",
        "rating": 2,
        "status": "ACTIVE",
        "validFrom": "2031-07-04T11:15:00+02:00",
        "badgeNumbers": {"_type": "set", "value": [long(7)]},
        "limits": [1, "2.5"],
        "extras": flatmap("k", "v"),
        "anything": {"n": [1, 2**40, 0.5]},
        "name": 'é"\n\ud800',
    }
    await tf.ok("PUT", f"{PEOPLE}/5", body)
    reply = await tf.send("GET", f"{PEOPLE}/5?prettiness=none")
    assert '"balance":12345678901234567890.50,' in reply.text
    assert "\n" not in reply.text
    typed = {
        "id": 5,
        "score": 2**53 + 1,
        "rating": 2.0,
        "status": "ACTIVE",
        "validFrom": "2031-07-04T09:15:00.000+0000",
        "badgeNumbers": [7],
        "limits": flatmap(1, 2.5),
        "extras": {"k": "v"},
        "anything": flatmap("n", [1, long(2**40), {"value": 0.5, "_type": "double"}]),
        "name": body["name"],
    }
    assert reply.json.items() >= typed.items()
    always = await tf.ok("GET", f"{PEOPLE}/5?type-explicitness=always&prettiness=high")
    untyped = {"id": long(5), "badgeNumbers": body["badgeNumbers"], "extras": {"k": "v"}, "name": body["name"]}
    assert always.items() >= untyped.items()
    assert list(always["balance"].items()) == [("value", body["balance"]), ("_type", "decimal")]


async def test_values_of_the_wrong_form(tf):
    bodies = [
        {"floor": "5"},
        {"floor": 2**31},
        {"floor": True},
        {"floor": {"_type": "integer", "value": 5}},
        {"active": "true"},
        {"name": 5},
        {"score": 1.5},
        {"score": 2**63},
        {"rating": "2.5"},
        {"rating": float("nan")},
        {"balance": "NaN"},
        {"status": "active"},
        {"validFrom": 1940922900000},
        {"validFrom": "2031-07-04T09:15Z"},
        {"validFrom": "2031-07-04T09:15:00.123456Z"},
        {"tags": {"_type": "list", "value": []}},
        {"cards": "A"},
        {"limits": {"1": "2.5"}},
        {"extras": {"_type": "x"}},
        {"manager": 5},
        {"manager": EMPLOYEES},
    ]
    assert [body for body in bodies if await tf.status("POST", PEOPLE, body) != 400] == []


async def test_lossy_inputs(tf):
    tf.sim.switches.zone_offset_minutes = 120
    await tf.ok("PUT", f"{PEOPLE}/5", b'{"balance": 0.12345678901234567890, "validFrom": "2031-07-04T09:15:00"}')
    expected = {"balance": "0.12345678901234568", "validFrom": "2031-07-04T07:15:00.000+0000"}
    assert tf.sim.record(PERSON, 5).items() >= expected.items()


async def test_references_on_input(tf):
    first = {"_type": PERSON, "_id": "a", "manager": {"_ref": "b"}, "friends": [{"_ref": "a"}, {"_ref": "nobody"}]}
    second = {"_type": PERSON, "_id": "b", "manager": {"_ref": "nobody"}}
    assert await tf.ok("POST", BULK, [first, second]) == [long(1), long(2)]
    assert [(p["manager"], p["friends"]) for p in tf.sim.records(PERSON)] == [(2, [1]), (None, [])]
    assert await tf.status("POST", BULK, [{"friends": [{"_ref": "b"}]}, second]) == 500


@pytest.fixture
def worker_and_boss(tf):
    tf.sim.add(PERSON, id=6, name="Boss", cards=["B"], groups=[1])
    tf.sim.add(PERSON, id=5, name="Worker", cards=["W"], manager=6)


async def test_a_result_can_be_a_bare_reference(tf, worker_and_boss):
    worker, boss = await tf.ok("GET", f"{PEOPLE}?order-by=id&depth=1")
    assert boss == {"_ref": worker["manager"]["_id"]}
    assert worker["manager"]["cards"] == ["B"]
    tf.sim.switches.depth_by_first_mention = True
    worker, _ = await tf.ok("GET", f"{PEOPLE}?order-by=id&depth=1")
    assert "cards" not in worker["manager"]


async def test_depth_and_absence(tf, worker_and_boss):
    assert (await tf.ok("GET", f"{PEOPLE}/5?depth=shallow")).keys() == {
        *("_type", "_id", "globalId", "id", "name", "partition")
    }
    worker = await tf.ok("GET", f"{PEOPLE}/5?depth=1&write-empty-properties=true")
    assert worker.items() >= {"cards": ["W"], "tags": [], "extras": flatmap(), "email": None}.items()
    assert (worker["manager"]["email"], "cards" in worker["manager"]) == (None, False)
    assert (await tf.ok("GET", prop(5, "manager?depth=1")))["groups"][0]["name"] == "Employees"
    cut = await tf.ok("GET", f"{PEOPLE}/5?depth=0&write-absence-information=true")
    assert cut["?badgeNumbers"] == {"_type": "com.braintribe.model.generic.pr.AbsenceInformation", "_id": "1"}
    assert cut["?manager"] == {"_ref": "1"}


async def test_type_explicitness(tf, worker_and_boss):
    for mode, expected in {"entities": (True, True), "polymorphic": (True, False), "never": (False, False)}.items():
        worker = await tf.ok("GET", f"{PEOPLE}/5?type-explicitness={mode}")
        assert ("_type" in worker, "_type" in worker["manager"]) == expected


async def test_recurrence_loses_ids(tf, worker_and_boss):
    tf.sim.update(PERSON, 6, manager=5)
    assert (await tf.ok("GET", f"{PEOPLE}/5?depth=reachable"))["manager"]["manager"] == {"_ref": "0"}
    for limit in (1, -1):
        worker = await tf.ok("GET", f"{PEOPLE}/5?depth=reachable&entity-recurrence-depth={limit}")
        assert "_id" not in worker
        assert worker["manager"]["manager"].keys() == {"_type", "globalId", "name", "partition"}


async def test_a_map_with_entity_keys_needs_reachable_depth(tf):
    await tf.ok("PUT", f"{PEOPLE}/5", {"anything": flatmap(EMPLOYEES, "x")})
    assert await tf.status("GET", f"{PEOPLE}/5") == 500
    assert (await tf.ok("GET", f"{PEOPLE}/5?depth=reachable"))["anything"]["value"][0]["name"] == "Employees"
