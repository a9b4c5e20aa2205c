"""The tribefire simulator's entity calls."""

import pytest

from tests.simulators.test_tribefire_client import (
    BULK,
    EMPLOYEES,
    GROUP,
    LOCKER,
    NOTE,
    PEOPLE,
    PERSON,
    long,
)

NOTES = f"/rest/v2/entities/demo/{NOTE}"


async def test_filters(tf):
    tf.sim.add(PERSON, id=5, name="Mira", status="LEFT", globalId="g5", validFrom="2031-07-04T09:15:00Z", score=7)
    tf.sim.add(PERSON, id=6, name="mira", active=False)
    cases = {
        "where.name=Mira": [5],
        "name=mira": [6],
        "where.name=Mi*": [],
        "where.name=Mira&where.name=mira": [],
        "where.status=LEFT&where.score=7": [5],
        "where.status=null": [6],
        "where.active=yes": [6],
        "where.validFrom=2031-07-04T11:15:00.000%2B0200": [5],
        "where.id=5L": [5],
        "where.id=5": [],
        "where.globalId=g5": [5],
        "id=5L&globalId=g5&partition=x": [5, 6],
    }
    assert {query: await tf.ids(f"order-by=id&{query}") for query in cases} == cases
    await tf.ok("PATCH", f"{PEOPLE}/6", {"name": "MIRA"})
    assert await tf.ids("where.name=mira") == []
    tf.sim.switches.case_sensitive_where = False
    assert await tf.ids("where.name=mira&order-by=id") == [5, 6]


async def test_bad_queries(tf):
    cases = {
        "?where.firstname=x": 500,
        "?where.validFrom=2031-07-04T09:15:00.000+0000": 500,
        "?where.cards=x": 400,
        "?where.manager=1": 400,
        "?where.manager.name=x": 400,
        "?where.status=left": 400,
        "/5?where.name=x": 400,
        "?order-by=colour": 400,
        "?order-direction=descending": 400,
    }
    assert {query: await tf.status("GET", PEOPLE + query) for query in cases} == cases


async def test_ordering_and_paging(tf):
    for person_id in (14, 11, 13, 10, 12):
        tf.sim.add(PERSON, id=person_id, floor=person_id % 2)
    descending = "order-by=id&order-direction=descending"
    assert await tf.ids("order-by=id&start-index=1&max-results=2") == [11, 12]
    assert await tf.ids(f"{descending}&start-index=3&max-results=9") == [11, 10]
    assert await tf.ids(f"{descending}&where.floor=0&max-results=2") == [14, 12]
    assert await tf.ids("order-by=id&start-index=3") == [10, 11, 12, 13, 14]
    assert await tf.ids("order-by=id&start-index=3&max-results=0") == [13, 14]
    assert await tf.ids("order-by=floor&order-by=id&order-direction=descending") == [11, 13, 10, 12, 14]
    assert await tf.ids("") not in ([10, 11, 12, 13, 14], [14, 11, 13, 10, 12])
    pages = [await tf.ok("GET", f"{PEOPLE}?projection=envelope&max-results=1&start-index={n}") for n in (3, 4, 5)]
    assert [(p["hasMore"], "entities" in p) for p in pages] == [(True, True), (False, True), (False, False)]
    assert await tf.ok("GET", f"{PEOPLE}?projection=firstResult&where.floor=9") is None


@pytest.mark.parametrize(
    ("suffix", "body", "post", "put", "patch"),
    [
        ("", {"name": "x"}, 200, 400, 400),
        ("/5", {"name": "x"}, 200, 200, 200),
        ("/9", {"name": "x"}, 404, 200, 404),
        ("", {"id": 9, "name": "x"}, 400, 200, 400),
        ("/9", {}, 404, 200, 200),
        ("", [{"id": 5}], 400, 400, 400),
        ("/5", {"manager": {"name": "new"}}, 500, 400, 400),
        ("", {"id": 5, "manager": {"id": 9}}, 400, 200, 400),
        ("/5", {"manager": {"id": 9}}, 404, 200, 404),
        ("/5", {"colour": "red"}, 400, 400, 400),
        ("/5", {"_type": GROUP}, 400, 400, 400),
        ("/5", b"{", 400, 400, 400),
        ("/5", b"", 400, 400, 400),
    ],
)
async def test_what_each_method_does(tf, suffix, body, post, put, patch):
    tf.sim.add(PERSON, id=5)
    backup, statuses = tf.sim.snapshot(), []
    for method in ("POST", "PUT", "PATCH"):
        tf.sim.restore(backup)
        statuses.append(await tf.status(method, PEOPLE + suffix, body))
    assert statuses == [post, put, patch]


async def test_writes_merge_ignore_null_and_replace_collections(tf):
    tf.sim.add(PERSON, id=5, name="Mira", email="m@example.org", cards=["A"], tags=["t"], extras={"k": "v"})
    body = {"id": 99, "email": None, "cards": ["B"], "tags": [], "extras": {}}
    assert await tf.ok("PUT", f"{PEOPLE}/5", body) == long(5)
    expected = {"name": "Mira", "email": "m@example.org", "cards": ["B"], "tags": [], "extras": {}}
    assert tf.sim.record(PERSON, 5).items() >= expected.items()


async def test_stub_traps(tf):
    tf.sim.add(PERSON, id=2)
    await tf.ok("POST", PEOPLE, {"groups": [EMPLOYEES | {"name": "Renamed"}, EMPLOYEES]})
    assert [group["name"] for group in tf.sim.records(GROUP)] == ["Renamed", None]
    assert await tf.status("PATCH", f"{PEOPLE}/2", {"groups": [EMPLOYEES, EMPLOYEES]}) == 400
    await tf.ok("PATCH", f"{PEOPLE}/2?identityManagementMode=id", {"groups": [EMPLOYEES, EMPLOYEES]})
    assert await tf.status("PUT", f"{PEOPLE}/1", {"groups": [EMPLOYEES]}) == 404
    by_simple_name = "/rest/v2/entities/demo/Person/2"
    assert await tf.status("PATCH", by_simple_name, {"groups": [EMPLOYEES]}) == 400
    assert await tf.ok("POST", by_simple_name, {"groups": [EMPLOYEES]}) == long(4)


async def test_client_ids_and_counters(tf):
    tf.sim.switches.client_ids = "refused"
    assert await tf.status("PUT", f"{PEOPLE}/50", {}) == 500
    tf.sim.switches.client_ids = "overridden"
    assert await tf.ok("PUT", f"{PEOPLE}/50", {}) == long(1)
    assert tf.sim.add(GROUP) == 2
    tf.sim.switches.ids_per_type = False
    assert tf.sim.add(PERSON) == 3


async def test_write_projections(tf):
    async def create(projection):
        return await tf.ok("POST", f"{PEOPLE}?projection={projection}", {"_type": PERSON, "groups": [EMPLOYEES]})

    assert (await create("data"))["groups"][0]["name"] == "Employees"
    assert (await create("referenceInfo")).items() >= {"refId": long(2), "refPartition": "demo"}.items()
    assert await create("locationInfo") == f"{tf.sim.url}{PEOPLE}/3/demo"
    assert (await create("envelope"))["inducedManipulation"]["compoundManipulationList"][0]["newValue"] == long(4)
    assert await create("success") is True
    tf.sim.switches.data_projection_in_order = False
    assert (await create("data"))["_type"] == GROUP


async def test_constraints(tf):
    first = await tf.ok("POST", NOTES, {"text": "t", "code": "c", "globalId": "g"})
    assert await tf.status("POST", NOTES, {"code": "d"}) == 403
    assert await tf.status("POST", NOTES, {"text": "t", "code": "c"}) == 403
    assert await tf.status("DELETE", f"/rest/v2/properties/demo/{NOTE}/{first}/text") == 403
    assert await tf.status("POST", PEOPLE, {"globalId": "g"}) == 500
    assert await tf.ok("PATCH", f"{NOTES}/{first}", {"code": "c", "globalId": "g"}) == first
    assert [note["text"] for note in await tf.ok("GET", f"{NOTES}?where.id='{first}'")] == ["t"]
    tf.sim.switches.security_aspect = False
    await tf.ok("POST", NOTES, {"code": "c"})
    assert (len(tf.sim.records(NOTE)), tf.sim.records(PERSON)) == (2, [])


async def test_bulk_reply_has_an_id_for_each_entity_object(tf):
    tf.sim.add(PERSON, id=41)
    items = [
        {"_type": PERSON, "groups": [EMPLOYEES | {"_id": "g"}]},
        {"_type": PERSON, "id": 41, "groups": [{"_ref": "g"}]},
    ]
    assert await tf.ok("POST", BULK, items) == [long(42), long(1), long(41)]
    assert [person["groups"] for person in tf.sim.records(PERSON)] == [[1], [1]]
    assert await tf.ok("POST", BULK, [{"groups": [EMPLOYEES]}]) == [long(1), long(43)]
    assert await tf.status("POST", BULK, []) == await tf.status("POST", BULK, {}) == 400
    tf.sim.switches.max_bulk_items = 1
    assert await tf.status("POST", BULK, items) == 500


@pytest.mark.parametrize(("atomic", "names"), [(True, ["old"]), (False, ["changed", "new"])])
async def test_a_bad_item_in_a_bulk(tf, atomic, names):
    tf.sim.add(PERSON, id=5, name="old")
    await tf.control("switches", {"atomic_bulk": atomic, "refuse_text": "BAD"})
    items = [{"id": 5, "name": "changed"}, {"name": "new"}, {"groups": [EMPLOYEES], "tags": ["a BAD one"]}, {}]
    assert await tf.status("POST", BULK, items) == 500
    assert [person["name"] for person in tf.sim.records(PERSON)] == names
    assert await tf.ok("DELETE", f"/rest/v2/entities/demo/{GROUP}/1?delete-mode=failIfReferenced") == 1


async def test_delete_without_an_id(tf):
    for name in "abc":
        tf.sim.add(PERSON, name=name)
    assert await tf.status("DELETE", f"{PEOPLE}?where.name=a") == 412
    several = f"{PEOPLE}?allow-multiple-delete=true"
    assert [await tf.ok("DELETE", f"{several}&where.name=a") for _ in range(2)] == [1, 0]
    assert await tf.ok("DELETE", f"{several}&id=3L", [3]) == 2
    assert await tf.status("DELETE", f"{PEOPLE}/3") == 404


async def test_delete_modes(tf):
    boss = tf.sim.add(PERSON)
    worker = tf.sim.add(PERSON, manager=boss, friends=[boss, boss])
    assert await tf.status("DELETE", f"{PEOPLE}/{boss}?delete-mode=failIfReferenced") == 500
    assert await tf.ok("DELETE", f"{PEOPLE}/{boss}?projection=success") is True
    assert tf.sim.record(PERSON, worker).items() >= {"manager": None, "friends": []}.items()
    locker = tf.sim.add(LOCKER, owner=worker)
    assert await tf.status("DELETE", f"{PEOPLE}/{worker}") == 500
    assert await tf.status("DELETE", f"{PEOPLE}/{worker}?delete-mode=ignoreReferences") == 500
    assert await tf.ok("DELETE", f"{PEOPLE}/{worker}?delete-mode=dropReferences") == 1
    assert tf.sim.record(LOCKER, locker)["owner"] is None


@pytest.mark.parametrize(("direction", "pages"), [("ascending", [[6, 7], [5]]), ("descending", [[5, 7], [6]])])
async def test_paging_by_global_id(tf, direction, pages):
    for person_id, global_id in {5: "c", 6: "a", 7: "b"}.items():
        tf.sim.add(PERSON, id=person_id, name="Mira", globalId=global_id)
    query = f"order-by=globalId&order-direction={direction}&max-results=2"
    assert [await tf.ids(f"{query}&start-index={start}") for start in (0, 2)] == pages
