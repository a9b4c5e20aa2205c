"""The tribefire simulator's property calls."""

import pytest

from tests.simulators.test_tribefire_client import (
    GROUP,
    LOCKER,
    PERSON,
    flatmap,
    long,
    prop,
)


async def test_get_is_untyped(tf):
    tf.sim.add(PERSON, id=5, score=7, floor=3, status="LEFT", badgeNumbers=[8], extras={"k": "v"}, limits={1: "2.50"})
    cases = {
        "id": long(5),
        "score": long(7),
        "floor": 3,
        "name": None,
        "tags": [],
        "status": {"value": "LEFT", "_type": "example.Status"},
        "badgeNumbers": {"_type": "set", "value": [long(8)]},
        "extras": {"k": "v"},
        "limits": flatmap(1, {"value": "2.50", "_type": "decimal"}),
    }
    assert {name: await tf.ok("GET", prop(5, name)) for name in cases} == cases
    assert (await tf.ok("GET", prop(5, "extras?projection=envelope")))["propertyValue"] == flatmap("k", "v")


async def test_put_sets_single_values_only(tf):
    tf.sim.add(PERSON, id=5, name="Mira", active=True)
    for name, body in {
        "validFrom": "2031-07-04",
        "manager": {"id": 5, "email": "x"},
        "name": b"",
        "active": None,
    }.items():
        assert await tf.ok("PUT", prop(5, name), body) is True
    expected = {"validFrom": "2031-07-04T00:00:00.000+0000", "manager": 5, "email": None, "name": None, "active": None}
    assert tf.sim.record(PERSON, 5).items() >= expected.items()
    assert await tf.status("PATCH", prop(5, "cards"), ["A"]) == 400
    assert await tf.status("PUT", prop(5, "manager"), {"id": "5"}) == 404
    assert await tf.status("PUT", f"/rest/v2/properties/demo/{LOCKER}/{tf.sim.add(LOCKER)}/number", None) == 400
    await tf.ok("PUT", prop(5, "id"), 77)
    assert (await tf.ids("where.id=77L"), tf.sim.record(PERSON, 77)["manager"]) == ([77], 77)


async def test_delete_leaves_false_and_zero(tf):
    tf.sim.add(PERSON, id=5, name="Mira", active=True, score=7, balance="1.5", cards=["A"], groups=[1], status="LEFT")
    expected = {"name": None, "active": False, "score": 0, "balance": "0", "cards": [], "groups": [], "status": None}
    for name in expected:
        assert await tf.ok("DELETE", prop(5, name)) is True
    assert tf.sim.record(PERSON, 5).items() >= expected.items()


async def test_what_post_takes(tf):
    tf.sim.add(PERSON, id=5)
    reference = {"_type": "com.braintribe.model.generic.value.PersistentEntityReference", "refId": long(1)}
    cases = [
        ("name", "x", 400),
        ("cards", None, 400),
        ("cards", b"", 400),
        ("cards", [], 200),
        ("cards", {"a": "b"}, 400),
        ("badgeNumbers", [7], 400),
        ("badgeNumbers", [long(7), 2**40], 200),
        ("visits", "2031-07-04", 400),
        ("visits", {"_type": "date", "value": "2031-07-04"}, 200),
        ("groups", {"id": 1}, 400),
        ("groups", {"_type": GROUP}, 400),
        ("groups", reference, 400),
        ("groups", {"_type": PERSON, "id": 5}, 400),
        ("groups", {"_type": GROUP, "id": "1"}, 404),
        ("groups?remove=true", {"_type": GROUP, "id": long(9)}, 404),
        ("groups", {"_type": GROUP, "id": long(1)}, 200),
        ("tags", {"0": "red"}, 400),
        ("tags?remove=true", ["red"], 400),
        ("tags?remove=true", flatmap(-1, "red"), 500),
        ("extras", ["k", "v"], 400),
        ("extras?remove=true", {"k": 1}, 400),
    ]
    assert [(name, body, await tf.status("POST", prop(5, name), body)) for name, body, _ in cases] == cases
    assert tf.sim.record(PERSON, 5).items() >= {"badgeNumbers": [7, 2**40], "groups": [1]}.items()


@pytest.mark.parametrize(
    ("name", "before", "remove", "body", "after"),
    [
        ("cards", ["A"], False, ["A", "B"], ["A", "B"]),
        ("cards", ["A", "B"], True, ["A", "Z"], ["B"]),
        ("tags", ["a"], False, "a", ["a", "a"]),
        ("tags", ["a", "b"], False, flatmap(9, "z", 1, "y", 0, "x"), ["x", "y", "a", "b", "z"]),
        ("tags", ["red", "blue", "red"], True, flatmap(2, "red"), ["red", "blue"]),
        ("tags", ["red", "blue", "red"], True, flatmap(1, "red"), ["blue", "red"]),
        ("tags", ["red", "blue", "red"], True, flatmap(0, "teal"), ["red", "blue", "red"]),
        ("tags", ["a", "b", "a", "c"], True, flatmap(2, "a", 3, "x"), ["b", "a", "c"]),
        ("tags", ["a", "b", "c", "b"], True, flatmap(0, "a", 3, "b"), ["b", "c"]),
        ("extras", {"k": "v"}, False, {"k": "w", "n": None}, {"k": "w"}),
        ("extras", {"k": "v"}, True, {"k": None}, {"k": "v"}),
        ("extras", {"k": "v"}, True, flatmap("k", None), {}),
        ("extras", {"k": "v"}, True, {"k": "other"}, {}),
    ],
)
async def test_collection_edits(tf, name, before, remove, body, after):
    tf.sim.add(PERSON, id=5, **{name: before})
    assert await tf.ok("POST", prop(5, name), body, {"gm-remove": str(remove).lower()}) is True
    assert tf.sim.record(PERSON, 5)[name] == after


async def test_the_documented_map_body_does_not_work(tf):
    tf.sim.add(PERSON, id=5)
    entry = {"key": 0, "value": {"_type": PERSON, "id": long(5)}}
    assert await tf.status("POST", prop(5, "friends"), {"_type": "map", "value": [entry, entry]}) == 400
    assert await tf.ok("POST", prop(5, "friends"), {"_type": "map", "value": [entry]}) is True
    assert tf.sim.record(PERSON, 5)["friends"] == []


async def test_refused_text_can_still_be_removed(tf):
    tf.sim.add(PERSON, id=5, cards=["BAD1", "BAD2"])
    await tf.control("switches", {"refuse_text": "BAD", "refuse_status": 403})
    assert await tf.status("POST", prop(5, "cards"), "BAD3") == await tf.status("PUT", prop(5, "name"), "BAD") == 403
    await tf.ok("POST", prop(5, "cards?remove=true"), "BAD1")
    assert tf.sim.record(PERSON, 5)["cards"] == ["BAD2"]
