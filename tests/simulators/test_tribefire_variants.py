"""The tribefire simulator's subtypes, kinds of id and model variants, and the traps that come with them."""

import pytest

from simulators.tribefire import TribefireSwitches
from tests.simulators.test_tribefire_client import BULK, EMPLOYEES, GROUP, PEOPLE, PERSON, flatmap, long, prop

CONTRACTOR, DOOR_GROUP = "example.Contractor", "example.DoorGroup"
CONTRACTORS = f"/rest/v2/entities/demo/{CONTRACTOR}"


async def failure(tf, *call):
    reply = await tf.send(*call)
    return reply.status, reply.json["message"]


@pytest.mark.parametrize("id_type", ["long", "string", "integer"])
async def test_seeding_and_inspecting_with_each_kind_of_id(tf, id_type):
    await tf.control("switches", {"id_type": id_type})
    group = tf.sim.add(GROUP, name="Night")
    person = tf.sim.add(PERSON, groups=[1], plates=["KX482TR"])
    assert type(person) is (str if id_type == "string" else int)
    tf.sim.update(PERSON, str(person), groups=[group])
    backup = tf.sim.snapshot()
    tf.sim.remove(PERSON, person)
    assert tf.sim.records(PERSON) == []
    tf.sim.restore(backup)
    assert tf.sim.record(PERSON, person)["groups"] == [group]
    assert (await tf.ok("GET", f"{PEOPLE}/{person}"))["groups"][0]["id"] == group
    assert (await tf.control("present", {"plate": "KX482TR"}))["granted"]


async def test_a_string_id_is_the_global_id_and_is_fixed(tf):
    tf.sim.switches.id_type = "string"
    assert await tf.ok("POST", PEOPLE, {"globalId": "g"}) == "g"
    generated = await tf.ok("POST", PEOPLE, {})
    assert tf.sim.record(PERSON, generated)["globalId"] == generated
    await tf.ok("PATCH", f"{PEOPLE}/g", {"id": "g", "globalId": "g", "name": "Mira"})
    refused = [
        ("PATCH", f"{PEOPLE}/g", {"globalId": "h"}),
        ("PUT", prop("g", "id"), "h"),
        ("DELETE", prop("g", "globalId")),
        ("PUT", f"{PEOPLE}/h", {"globalId": "i"}),
        ("POST", CONTRACTORS, {"globalId": "g"}),
    ]
    assert {await tf.status(*call) for call in refused} == {500}
    assert await tf.ids("where.id='g'") == await tf.ids("where.globalId=g") == ["g"]


async def test_an_integer_id_works_in_the_url_only(tf):
    tf.sim.switches.id_type = "integer"
    assert await tf.ok("POST", PEOPLE, {}) == 1
    for body in ({"id": 1}, {"id": long(1)}, {"groups": [EMPLOYEES]}):
        assert await tf.status("PATCH", f"{PEOPLE}/1", body | {"name": "x"}) == 400
    assert await tf.ok("PATCH", f"{PEOPLE}/1", {"name": "Mira"}) == 1
    assert (await tf.ids("where.id=1&where.name=Mira"), await tf.ids("where.id=1L")) == ([1], [])
    assert await tf.status("GET", f"{PEOPLE}/{2**31}") == 400


@pytest.mark.parametrize(("alternate", "ambiguous", "missing"), [(False, 400, 404), (True, 500, 500)])
async def test_subtypes(tf, alternate, ambiguous, missing):
    tf.sim.switches = TribefireSwitches.alternate() if alternate else TribefireSwitches()
    assert await tf.ok("POST", BULK, [{"_type": CONTRACTOR, "globalId": "c"}]) == [long(1)]
    assert (await tf.ok("GET", f"{PEOPLE}/1"))["_type"] == CONTRACTOR
    writes = [(method, f"{PEOPLE}/1", {"name": "x"}) for method in ("POST", "PUT", "PATCH", "DELETE")]
    for call in (*writes, ("PUT", prop(1, "name"), "x")):
        status, message = await failure(tf, *call)
        assert (status, message[:17]) == (missing, "No entity of type")
    assert tf.sim.add(PERSON) == 1
    status, message = await failure(tf, "GET", f"{PEOPLE}/1")
    assert (status, message[:16]) == (ambiguous, "2 entities found")
    assert [found["_type"] for found in await tf.ok("GET", f"{PEOPLE}?where.globalId=c")] == [CONTRACTOR]
    await tf.ok("DELETE", f"{PEOPLE}/1")
    assert tf.sim.record(PERSON, 1)["globalId"] == "c"


async def test_a_reference_goes_by_its_concrete_type(tf):
    assert [tf.sim.add(DOOR_GROUP), tf.sim.add(DOOR_GROUP)] == [1, 2]
    tf.sim.add(PERSON, id=5, groups=[(DOOR_GROUP, 1), 2])
    await tf.ok("POST", prop(5, "groups?remove=true"), EMPLOYEES)
    assert tf.sim.links(PERSON, 5, "groups") == [(DOOR_GROUP, 1), (DOOR_GROUP, 2)]
    assert await tf.status("PATCH", f"{PEOPLE}/5", {"groups": [{"_type": GROUP, "id": 2}]}) == 404
    await tf.ok("PATCH", f"{PEOPLE}/5", {"groups": [EMPLOYEES]})
    assert tf.sim.links(PERSON, 5, "groups") == [(GROUP, 1)]


async def test_clearances_break_reads_at_a_numeric_depth(tf):
    tf.sim.add(PERSON, id=5, clearances={1: "night"})
    tf.sim.add(PERSON, id=6)
    for path in (PEOPLE, f"{PEOPLE}/5"):
        statuses = [await tf.status("GET", f"{path}?depth={depth}") for depth in (0, 1, 2, 3, "reachable")]
        assert statuses == [200, 500, 500, 500, 200]
    assert not {"clearances", "active", "deputy", "note"} & (await tf.ok("GET", f"{PEOPLE}/6")).keys()


async def test_a_new_nested_person_takes_the_id_in_the_url(tf):
    tf.sim.add(PERSON, id=11)
    body = {"_type": PERSON, "id": 11, "deputy": {"_type": PERSON, "note": "new"}}
    assert await tf.status("POST", f"{PEOPLE}/11", body) == 500
    assert await tf.ok("POST", PEOPLE, body) == long(11)
    assert [(person["deputy"], person["note"]) for person in tf.sim.records(PERSON)] == [(12, None), (None, "new")]


async def test_what_the_codec_hides_and_bends(tf):
    for body in (b"{", {"colour": "red"}, {"active": "yes"}, {"validUntil": "2031-02-32"}):
        assert await failure(tf, "POST", PEOPLE, body) == (400, "json codec error during unmarshalling")
    body = {"validUntil": "2031-02-30", "balance": "2.50", "tags": ["a", None], "cards": [None, "A"]}
    await tf.ok("POST", PEOPLE, body)
    await tf.ok("POST", prop(1, "cards"), [None])
    await tf.ok("POST", prop(1, "tags"), flatmap(0, None))
    expected = {"validUntil": "2031-02-28T00:00:00.000+0000", "tags": ["a"], "cards": ["A"]}
    assert tf.sim.record(PERSON, 1).items() >= expected.items()
    assert (await tf.ids("where.balance=2.5"), await tf.ids("where.balance=2.50")) == ([], [1])
    assert await tf.status("POST", BULK, [{}, None]) == 400


async def test_properties_of_other_types(tf):
    types = {"active": "string", "cards": "string", "validUntil": "string", "plates": "list<string>"}
    await tf.control("switches", {"property_types": types})
    for body in ({"active": False}, {"cards": ["0A0B"]}):
        assert await tf.status("POST", CONTRACTORS, body) == 400
    body = {"active": "yes", "cards": "0A0B", "validUntil": "soon", "plates": ["KX482TR"]}
    assert (await tf.ok("POST", f"{PEOPLE}?projection=data", body)).items() >= body.items()
    for credential in ({"card": {"uid": "0A0B"}}, {"plate": "KX482TR"}):
        assert (await tf.control("present", credential))["granted"]
    tf.sim.update(PERSON, 1, validUntil="2001-01-01")
    assert not (await tf.control("present", {"plate": "KX482TR"}))["granted"]
    for nonsense in ({"colour": "string"}, {"active": "text"}, {"id": "string"}):
        with pytest.raises(ValueError, match="property_types"):
            tf.sim.switches.property_types = nonsense
