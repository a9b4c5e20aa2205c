"""The tribefire adapter against what the vendor's own servlet does. The people are invented."""

import pytest

from gateway.model.errors import TargetError
from tests.operating.test_check import sections
from tests.support.site import eventually, staff

CARD, OTHER = "04C7E21B", "0A0B0C0D"
PERSON, CONTRACTOR, GROUP, DOOR_GROUP = (f"example.{name}" for name in ("Person", "Contractor", "Group", "DoorGroup"))


async def test_a_tribefire_subtype_is_never_taken_for_the_entity_that_shares_its_id(site):
    store, system = await site.add("records"), site.systems["records"]
    employee = store.add("example.Person", lastName="Employee", cards=[OTHER], active=True)
    contractor = store.add(
        "example.Contractor", lastName="Contractor", email="c@example.org", cards=[CARD], active=True
    )
    assert (employee, store.add("example.DoorGroup", name="Gate")) == (contractor, int(system.employees))
    untouched = store.record("example.Person", employee)
    await site.start()
    await site.group("staff", ("records", "Gate"))
    await site.post("/v1/targets/records/pause")
    await site.put("c1", email="c@example.org", cards=[{"uid": CARD}], valid_until="2040-01-01T00:00:00Z", wait=0)
    assert (await site.post("/v1/targets/records/adopt", {"match": "email", "dry_run": False})).status == 200
    await site.post("/v1/targets/records/resume")
    assert (await site.patch("c1", valid_until=None)).status == 200
    assert [each["lastName"] for each in store.records("example.Contractor")] == ["c1"]
    assert (await site.put("e2")).status == 200
    path = {"op": "get", "type": "example.Contractor", "id": contractor, "fields": ["groups"]}
    assert "DoorGroup" in str(await site.result("records", **path)) and system.lets_in(CARD)
    assert (await site.patch("c1", cards=[])).status == 200 and not system.lets_in(CARD)
    assert (await site.delete("c1")).status == 200
    assert (store.records("example.Contractor"), store.record("example.Person", employee)) == ([], untouched)


async def test_tribefire_is_logged_out_of_and_a_passing_401_is_no_wrong_password(site):
    store = await site.add("records")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    store.switches.auth_filter_faults = 2
    await site.patch("e1", cards=[], wait=0)
    await eventually(lambda: not site.systems["records"].lets_in(CARD), seconds=10)
    await site.settled()
    before = store.dump()["open_sessions"]
    await site.stop()
    assert store.dump()["open_sessions"] == before - 1


@pytest.fixture
async def store(site, alternate):
    simulator = await site.add("records", alternate=alternate)
    await site.start()
    return simulator


async def test_an_entity_keyed_map_blocks_nothing(site, store):
    system = site.systems["records"]
    await site.put("e1", cards=[{"uid": CARD}])
    store.update(PERSON, 1, clearances={1: "all"})
    store.add(PERSON, lastName="Caretaker", cards=[OTHER], active=True, clearances={1: "all"})
    assert (await site.patch("e1", cards=[])).status == 200 and not system.lets_in(CARD)
    report = await site.reconcile("records")
    assert (report["checked"], report["differences"]) == (2, [])
    assert (await site.post("/v1/targets/records/adopt", {"dry_run": False, "create": True})).status == 200
    assert len((await site.get("/v1/people"))["items"]) == 2
    assert (await site.revoke(OTHER))["verdict"] == "dead" and not system.lets_in(OTHER)


@pytest.mark.parametrize("id_type", ["integer", "string"])
async def test_people_are_revoked_whatever_their_ids_are(site, alternate, id_type):
    store, system = await site.add("records", alternate=alternate), site.systems["records"]
    store.switches.id_type = id_type
    await site.start()
    await site.group("all", "records")
    await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}], groups=["all"], email="a@example.org")
    await system.join(entity := (await system.only()).id, 1)
    assert (await site.patch("e1", cards=[{"uid": OTHER}], email=None)).status == 200
    assert (system.lets_in(CARD), system.lets_in(OTHER), (await system.only()).groups) == (False, True, {"1"})
    assert (await site.patch("e1", active=False)).status == 200 and not system.lets_in(OTHER)
    updated = await site.result("records", op="update", type=PERSON, id=entity, values={"note": "seen"})
    (listed,) = (await site.result("records", op="list", type=PERSON, where={"id": entity}))["value"]
    assert (updated["status"], listed["note"]) == ("ok", "seen")
    assert (await site.delete("e1")).status == 200 and await system.people() == []


async def test_a_group_that_cannot_be_named_in_a_body_holds_back_no_card(site):
    store, system = await site.add("records"), site.systems["records"]
    store.switches.id_type = "integer"
    await site.start()
    answer = await site.put("e1", cards=[{"uid": CARD}])
    assert (answer.on("records")["error"]["field"], (await system.only()).cards) == ("groups", {CARD})
    store.update(PERSON, 1, groups=[1, store.add(GROUP, name="Lab")])
    await site.group("lab", ("records", "Lab"))
    await site.patch("e1", groups=["staff", "lab"])
    assert (await site.patch("e1", groups=["staff"], cards=[])).status == 207 and (await system.only()).cards == set()


async def test_a_thousand_revocations_with_string_ids_take_few_requests(site):
    store = await site.add("records", probe_interval=60)
    store.switches.id_type = "string"
    await site.start()
    people = staff(1000)
    assert (await site.batch(people)).status == 200
    store.reset_counters()
    assert (await site.batch({key: person | {"cards": []} for key, person in people.items()})).status == 200
    assert store.counters()["requests"] < 100 and not any(each.get("cards") for each in store.records(PERSON))


async def test_an_entity_whose_global_id_was_edited_is_still_its_persons(site, store):
    for number, card in enumerate((CARD, OTHER), 1):
        await site.put(f"e{number}", cards=[{"uid": card}])
        store.update(PERSON, number, globalId=f"{store.record(PERSON, number)['globalId']}-old"[2 - number :])
    assert (await site.delete("e1")).status == (await site.patch("e2", cards=[])).status == 200
    assert [(each["lastName"], each.get("cards", [])) for each in store.records(PERSON)] == [("e2", [])]


async def test_a_namesake_of_another_type_is_not_taken_for_someone_who_was_deleted_by_hand(site, store):
    await site.put("e1")
    store.remove(PERSON, 1)
    store.add(CONTRACTOR, firstName="Mira", lastName="e1")
    assert (await site.delete("e1")).status == 200 and len(store.records(CONTRACTOR)) == 1


async def test_an_id_that_no_url_can_name_is_still_revoked(site):
    store = await site.add("records")
    store.switches.id_type = "string"
    store.add(PERSON, id="hr.import/4711", globalId="hr.import/4711", lastName="Slash", cards=[CARD], active=True)
    await site.start()
    assert (await site.post("/v1/targets/records/adopt", {"dry_run": False, "create": True})).status == 200
    await site.settled()
    assert (await site.revoke(CARD))["verdict"] == "dead" and not site.systems["records"].lets_in(CARD)


async def test_a_null_active_is_neither_yes_nor_no(site, store):
    for number, active in enumerate((True, False), 1):
        await site.put(f"e{number}", active=active)
        store.update(PERSON, number, active=None)
    store.add(PERSON, lastName="Unsure", cards=[CARD])
    assert len((await site.reconcile("records"))["differences"]) == 2
    assert [each.get("active") for each in store.records(PERSON)] == [True, False, None]
    assert (await site.post("/v1/credentials:check", {"card": CARD}, wait=20))["verdict"] == "live"
    (item,) = (await site.post("/v1/targets/records/adopt", {"dry_run": False, "create": True}))["items"][-1:]
    assert (item["verdict"], store.record(PERSON, 3).get("active")) == ("skipped", None) and "neither" in str(item)


async def test_check_looks_at_the_types_of_properties(site):
    wrong = {"active": "string", "cards": "string", "validUntil": "string", "email": "date", "plates": "list<long>"}
    for name, kind in wrong.items():
        store = await site.add(name.lower(), "tribefire")
        store.switches.property_types = {name: kind}
        store.add(PERSON, **{"active": {"active": "yes"}, "plates": {"plates": [7]}}.get(name, {}))
    await site.add("sound", "tribefire")
    code, output = await site.command("check", "--config", site.config_path)
    report = sections(output)
    assert [name for name in wrong if f"problem {PERSON}.{name} must be" not in report[name.lower()]] == []
    assert code == 1 and "problem" not in report["sound"]


async def test_a_membership_that_the_first_release_noted_without_its_type_is_ended(bench_for):
    bench = await bench_for("records")
    gate = bench.simulator.add(DOOR_GROUP, id=7, name="Gate")
    assignment = await bench.add(card=CARD)
    bench.simulator.update(PERSON, 1, groups=[(GROUP, 1), (DOOR_GROUP, gate)])
    assignment.memo["group:Gate"], assignment.retired = str(gate), ("group:Gate",)
    await bench.deliver(assignment)
    assert bench.simulator.links(PERSON, 1, "groups") == [(GROUP, 1)]


async def test_operations_tell_a_subtype_from_the_entity_that_shares_its_id(site, store):
    store.add(PERSON, lastName="Employee", groups=[(DOOR_GROUP, store.add(DOOR_GROUP, name="Gate"))])
    for name in ("First", "Second"):
        store.add(CONTRACTOR, lastName=name)

    async def run(op, entity_id, kind=PERSON, **more):
        return await site.result("records", op=op, type=kind, id=entity_id, **more)

    listed = (await site.result("records", op="list", type=PERSON, fields=["lastName"]))["value"]
    assert {each["lastName"]: each.get("_type") for each in listed}["First"] == CONTRACTOR
    assert (await run("get", 1))["value"]["lastName"] == "Employee" and (await run("exists", 1))["value"]
    assert (await run("get", 2, fields=["lastName"]))["value"] == {"lastName": "Second"}
    for result in (await run("update", 2, values={"note": "x"}), await run("add", 2, field="cards", values=[CARD])):
        assert result["status"] == "ok" and CONTRACTOR in result["warnings"][0]
    assert [store.record(CONTRACTOR, 2)[name] for name in ("note", "cards")] == ["x", [CARD]]
    assert (await run("add", 1, field="groups", values=[{"id": 1}]))["status"] == "ok"
    assert store.links(PERSON, 1, "groups") == [(DOOR_GROUP, 1), (GROUP, 1)]
    assert (await run("remove", 1, field="groups", values=[{"id": 1}]))["status"] == "failed"
    assert (await run("delete", 1))["status"] == "ok"
    assert CONTRACTOR in (await run("delete", 1))["errors"][0]["message"]
    assert (await run("delete", 2, CONTRACTOR))["status"] == "ok"
    assert [each["lastName"] for each in store.records(PERSON)] == ["First"]


async def test_operations_write_what_was_meant(site, store):
    moment, stored = "2031-07-04T09:15Z", "2031-07-04T09:15:00"
    store.add(PERSON, lastName="Off", active=False)

    async def run(op, **more):
        return await site.result("records", op=op, type=PERSON, **more)

    nested = {"deputy": {"_type": PERSON, "lastName": "Deputy"}}
    dated = {"note": moment, "tags": [moment], "validFrom": moment, "visits": [moment]}
    for values in (nested, dated):
        assert (await run("update", id=1, values=values))["status"] == "ok"
    held = store.record(PERSON, 1)
    assert (held["note"], held["tags"], store.links(PERSON, 1, "deputy")) == (moment, [moment], [(PERSON, 2)])
    assert held["validFrom"].startswith(stored) and held["visits"][0].startswith(stored)
    for where in ({"note": moment}, {"validFrom": moment}, {"active": "false"}):
        assert [each["id"] for each in (await run("list", where=where))["value"]] == [1]
    refused = [await run("list", where={"active": "yes"})]
    refused += [await run("update", id=1, values=v) for v in ({"validFrom": "2031-02-30"}, {"tags": ["a", None]})]
    assert [result["errors"][0]["code"] for result in refused] == ["invalid_value"] * 3
    assert (await run("update", id=9, values=nested))["errors"][0]["code"] == "not_found"

    store.switches.client_ids = "kept"
    team = {"_type": GROUP, "id": store.add(GROUP, id=7, name="Seven")}
    assert (await run("create", id=7, values={"lastName": "Seven", "groups": [team]})) == {"status": "ok", "id": "7"}
    assert (await run("replace", id=7, field="clearances", values=[{"key": team, "value": "all"}]))["status"] == "ok"
    assert store.links(PERSON, 7, "groups") == store.links(PERSON, 7, "clearances") == [(GROUP, 7)]
    team = {"_type": GROUP, "id": store.add(GROUP, id=20, name="North", partition="north")}
    await run("create", id=8, values={"groups": [team]}, options={"partition": "north"})
    assert (store.record(PERSON, 8)["partition"], store.links(PERSON, 8, "groups")) == ("north", [(GROUP, 20)])


async def test_a_deletion_is_confirmed_without_asking_for_the_type_each_time(site):
    store = await site.add("records", probe_interval=60)
    store.switches.id_type = "string"
    await site.start()
    people = staff(40)
    await site.batch(people)
    store.reset_counters()
    assert (await site.batch(dict.fromkeys(people))).status == 200 and store.records(PERSON) == []
    assert store.counters()["requests"] < 3.5 * len(people)


async def test_an_access_that_is_gone_does_not_mean_that_its_entities_are(bench_for):
    bench = await bench_for("records")
    assignment = await bench.add(card=CARD)
    assignment.tag, assignment.groups = None, ()
    bench.simulator.inject("error", status=404, match="/rest/")
    with pytest.raises(TargetError):
        await bench.people.read([assignment])
