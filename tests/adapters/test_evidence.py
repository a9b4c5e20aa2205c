"""Faults that the vendors' own servers, recordings and manuals brought to light."""

from datetime import UTC, datetime, timedelta

from tests.support.site import eventually

CARD, OTHER = "04C7E21B", "0A0B0C0D"


async def test_a_tribefire_subtype_is_never_taken_for_the_entity_that_shares_its_id(site):
    store, system = await site.add("records"), site.systems["records"]
    store.switches.ids_per_type = True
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


async def test_a_genetec_clock_that_is_ahead_fails_no_new_person(site, alternate):
    (await site.add("hq", alternate=alternate)).switches.clock_offset_seconds = 20
    await site.start()
    assert (await site.put("e1", cards=[{"uid": CARD}], wait=5)).status == 200 and site.systems["hq"].lets_in(CARD)
    assert (await site.put("e2", cards=[{"uid": OTHER}], active=False, wait=5)).status == 200
    assert not site.systems["hq"].lets_in(OTHER) and (await site.reconcile("hq"))["differences"] == []


async def test_a_genetec_end_date_counts_whatever_its_type(site):
    hq, system = await site.add("hq"), site.systems["hq"]
    hq.switches.expired_reads_never = True
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    yesterday = f"{datetime.now(UTC) - timedelta(days=1):%Y-%m-%dT%H:%M:%SZ}"
    await system.write(f"entity={(await system.only()).id},Status.Deactivate({yesterday})")
    assert not system.lets_in(CARD)
    await site.reconcile("hq")
    assert system.lets_in(CARD)


async def test_a_2n_name_loses_the_characters_that_the_unit_forbids(site):
    await site.add("lobby")
    await site.start()
    answer = await site.put("e1", first_name="<Nordic>", last_name="A/S")
    assert (answer.status, await site.systems["lobby"].names()) == (200, ["(Nordic) A-S"])
    assert "name: " in answer.on("lobby")["warnings"][0]


async def test_a_duress_pin_is_logged_and_counted_for_the_pager(site):
    (await site.add("lobby", events=True)).switches.silent_alarm = True
    await site.start()
    await site.put("e1", pin="480912")
    assert site.systems["lobby"].lets_in(pin="480913")
    (event,) = await site.events(1, type="access.duress")
    assert event["target"] == "lobby" and "48091" not in (await site.get("/v1/events")).text
    assert await site.metric('gateway_duress_events_total{target="lobby"}') == 1
