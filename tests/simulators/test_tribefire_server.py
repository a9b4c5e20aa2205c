"""The tribefire simulator's sessions, URLs, options, errors and controls."""

from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import pytest

from simulators.tribefire import TribefireSwitches
from tests.simulators.test_tribefire_client import (
    GROUP,
    NOTE,
    PEOPLE,
    PERSON,
    logged_in,
    long,
    prop,
)

BASIC = {"Authorization": "Basic ZGVtbzpkZW1v"}
NOTES = f"/rest/v2/entities/demo/{NOTE}"


async def reason(tf, path=PEOPLE, headers=None):
    reply = await tf.send("GET", path, headers=headers)
    assert (reply.status, reply.json["_type"]) == (401, "com.braintribe.model.service.api.result.Unsatisfied")
    return reply.json["why"]["_type"].rpartition(".")[2]


async def test_failed_logins_are_counted(tf):
    assert await tf.status("POST", "/api/v1/authenticate", {"user": "demo", "password": "x"}) == 401
    assert await reason(tf, headers={"Authorization": "Basic ZGVtbzp4"}) == "InvalidCredentials"
    assert tf.sim.dump()["failed_logins"] == 2


async def test_only_the_first_credential_counts(tf):
    session = tf.headers["gm-session-id"]
    assert await reason(tf, f"{PEOPLE}?sessionId={session}", {"Cookie": "tfsessionId=stale"}) == "SessionNotFound"
    assert await reason(tf, f"{PEOPLE}?sessionId=stale", BASIC) == "SessionNotFound"
    assert await reason(tf, headers={"Authorization": "Bearer x"}) == "InvalidCredentials"
    assert await tf.status("GET", PEOPLE, headers=BASIC | {"gm-session-id": "stale"}) == 200
    tf.headers = {}
    assert await tf.status("GET", f"{PEOPLE}?sessionId={session}") == 200
    assert await reason(tf) == "MissingCredentials"
    reply = await tf.send("GET", PEOPLE, headers={"Accept": "text/html,*/*"})
    assert (reply.status, reply.headers["Location"]) == (302, "/tribefire-services/login")


async def test_an_expired_session_executes_nothing(tf):
    await tf.control("expire")
    assert await tf.status("POST", PEOPLE, {"name": "Mira"}) == 401
    assert await reason(tf) == "SessionExpired"
    assert tf.sim.records(PERSON) == []


@pytest.mark.parametrize("switch", ["session_idle_s", "session_lifetime_s"])
async def test_sessions_run_out(tf, switch):
    await tf.control("switches", {switch: 0})
    assert await reason(tf) == "SessionExpired"


async def test_logout(tf):
    tf.sim.switches.logout_needs_body = True
    assert await tf.status("POST", "/api/v1/logout") == 400
    assert await tf.ok("POST", "/api/v1/logout", {}) is True
    assert await reason(tf) == "SessionNotFound"


async def test_statuses_of_bad_urls_and_options(tf):
    tf.sim.add(PERSON, id=5)
    cases = {
        ("GET", "/rest/v2/entities/demo/Person/5/"): 200,
        ("GET", "/rest/v2/entities/demo/Locker"): 400,
        ("GET", "/rest/v2/entities/demo/Nobody"): 404,
        ("GET", "/rest/v2/entities/nowhere/Person"): 404,
        ("GET", "/rest/v2/entities/demo"): 500,
        ("GET", "/elsewhere"): 404,
        ("OPTIONS", PEOPLE): 500,
        ("GET", f"{PEOPLE}/5L"): 400,
        ("GET", f"{PEOPLE}/{2**63}"): 400,
        ("GET", f"{PEOPLE}/6"): 404,
        ("GET", f"{PEOPLE}?max-results=1&maxResults=1&endpoint.maxResults=1"): 200,
        ("GET", f"{PEOPLE}?identityManagementMode=off&identity-management-mode=id"): 200,
        ("GET", f"{PEOPLE}?max-results=many"): 400,
        ("GET", f"{PEOPLE}?prettiness=med"): 400,
        ("GET", f"{PEOPLE}?projection=idInfo"): 400,
        ("GET", f"{PEOPLE}?colour=red"): 400,
        ("DELETE", f"{PEOPLE}/5?max-results=1"): 400,
        ("DELETE", f"{PEOPLE}?allow-multiple-delete=yes"): 412,
        ("PUT", prop(5, "name?remove=true")): 400,
        ("GET", prop(5, "colour")): 404,
    }
    assert {case: await tf.status(*case) for case in cases} == cases


async def test_header_options_and_content_types(tf):
    assert "entities" not in await tf.ok("GET", PEOPLE, headers={"gm-projection": "envelope", "X-Other": "1"})
    assert await tf.status("GET", PEOPLE, headers={"gm-maxResults": "1"}) == 400
    assert await tf.status("GET", PEOPLE, headers={"gm-remove": "true"}) == 400
    assert await tf.status("POST", PEOPLE, {}, {"Content-Type": "text/plain"}) == 200
    assert await tf.status("POST", PEOPLE, {}, {"Content-Type": "application/x-www-form-urlencoded"}) == 406


async def test_string_ids_in_paths(tf):
    for note_id in ("a", "a;b", "a+b é\n"):
        tf.sim.add(NOTE, id=note_id)
    for segment, note_id in {"a;b": "a", "a%3Bb": "a;b", "a+b%20%C3%A9%0A": "a+b é\n"}.items():
        assert (await tf.ok("GET", f"{NOTES}/{segment}"))["id"] == note_id
    assert len(await tf.ok("GET", f"{NOTES}/")) == len(await tf.ok("GET", f"{NOTES}/a/..")) == 3
    reply = await tf.send("GET", f"{NOTES}/a%2Fb")
    assert (reply.status, reply.text[:9]) == (400, "<!doctype")


@pytest.mark.parametrize(
    ("aware", "partition", "expected"),
    [
        (False, "", [200, 200, 200, 200]),
        (False, "/wrong", [404, 200, 200, 200]),
        (True, "", [200, 404, 200, 200]),
        (True, "/demo", [200, 200, 200, 200]),
        (True, "/wrong", [404, 404, 404, 404]),
        (True, "/*", [404, 200, 200, 200]),
    ],
)
async def test_partitions(tf, aware, partition, expected):
    tf.sim.switches.partition_aware = aware
    key = f"{tf.sim.add(PERSON)}{partition}"
    calls = [("GET", f"{PEOPLE}/{key}"), ("GET", prop(key, "name")), ("PUT", prop(key, "name"))]
    assert [await tf.status(*call) for call in (*calls, ("DELETE", f"{PEOPLE}/{key}"))] == expected


async def test_one_id_in_two_partitions(tf):
    tf.sim.switches.partition_aware = True
    for partition in ("east", "west"):
        tf.sim.add(PERSON, id=5, partition=partition)
    assert await tf.status("GET", f"{PEOPLE}/5") == 400
    await tf.ok("PATCH", f"{PEOPLE}/5/west", {"name": "W"})
    assert [person["name"] for person in tf.sim.records(PERSON)] == [None, "W"]
    assert await tf.ok("DELETE", f"{PEOPLE}/5") == 1


async def test_error_bodies(tf):
    failure = (await tf.send("PUT", prop("9/demo", "name"), "x")).json
    assert failure["_type"] == "com.braintribe.model.service.api.result.Failure"
    assert "example.Person[9, demo]" in failure["message"]
    tf.sim.switches.fail_authorization = 1
    reply = await tf.send("GET", PEOPLE)
    assert (reply.status, reply.json["_type"]) == (401, failure["_type"])
    tf.sim.switches.stack_traces = False
    assert (await tf.send("GET", f"{PEOPLE}/9")).json.keys() == {"message", "tracebackId"}
    tf.sim.switches.pre_reason_errors = False
    assert await tf.status("GET", f"{PEOPLE}/x") == await tf.status("POST", NOTES, {}) == 500


async def test_read_only_undeployed_and_wrong_clock(tf):
    await tf.control("switches", {"read_only": True, "clock_offset_seconds": 3600})
    reply = await tf.send("POST", PEOPLE, {})
    assert (reply.status, reply.json.keys()) == (403, {"message", "tracebackId"})
    assert 3590 < (parsedate_to_datetime(reply.headers["Date"]) - datetime.now(UTC)).total_seconds() <= 3600
    assert await tf.ok("GET", PEOPLE) == []
    tf.sim.switches.deployed = False
    assert await tf.status("GET", PEOPLE) == 417
    assert tf.sim.counters() == {
        "requests": 4,
        "writes": 1,
        "by_route": {"authenticate": 1, "POST entities": 1, "GET entities": 2},
    }


async def test_present_goes_by_the_records(tf):
    async def granted(**credential):
        return (await tf.control("present", credential))["granted"]

    values = {"cards": ["04C7E21B", "42:7", "h10304:3:9", "h10302:5", "0a0b"], "plates": ["KX482TR"]}
    person = (await tf.control("entities", {"type": PERSON, "values": values}))["id"]
    assert await granted(card={"uid": "04c7e21b"})
    assert await granted(card={"format": "wiegand26", "facility": 42, "number": 7})
    assert await granted(card={"format": "h10304", "facility": 3, "number": 9})
    assert await granted(card={"format": "h10302", "number": 5})
    assert not await granted(card={"uid": "0a0b"})
    assert not await granted(pin="1234")
    hour, now = timedelta(hours=1), datetime.now(UTC)
    for name, value in {"active": False, "validFrom": now + hour, "validUntil": now - hour, "plates": []}.items():
        assert await granted(plate="KX482TR")
        tf.sim.update(PERSON, person, **{name: value})
        assert not await granted(plate="KX482TR")
        tf.sim.update(PERSON, person, **{name: values.get(name)})


async def test_restore_brings_back_records_links_and_id_counters(tf):
    tf.sim.add(PERSON, groups=[1], cards={"B", "A"}, limits={1: "2.50"}, validFrom="2031-07-04T00:00:00Z")
    before = tf.sim.dump()
    await tf.control("snapshot")
    later = tf.sim.add(PERSON)
    tf.sim.remove(GROUP, 1)
    await tf.control("restore")
    assert tf.sim.dump() == before
    assert before["demo"][PERSON][0].items() >= {"groups": [1], "limits": {"1": "2.50"}}.items()
    assert before["demo"][PERSON][0]["cards"] == ["A", "B"]
    assert await tf.status("DELETE", f"/rest/v2/entities/demo/{GROUP}/1?delete-mode=failIfReferenced") == 500
    assert await tf.ok("POST", PEOPLE, {}) == long(later)
    await tf.control("reset")
    assert tf.sim.records(PERSON) == []
    assert [group["name"] for group in tf.sim.records(GROUP)] == ["Employees"]


@pytest.mark.parametrize("alternate", [False, True])
async def test_auth_access(alternate):
    base = "/rest/v2/entities/auth/com.braintribe.model.user"
    async with logged_in(TribefireSwitches.alternate() if alternate else None) as tf:
        group = await tf.ok("POST", f"{base}.Group", {"name": "night", "description": {"localizedValues": {"a": "b"}}})
        user = await tf.ok("POST", f"{base}.User", {"name": "mira", "password": "pw", "groups": [{"id": group}]})
        assert (await tf.ok("GET", f"{base}.User/{user}"))["password"] == ("*****" if alternate else "pw")
        assert (tf.sim.record("User", user, access="auth")["password"] == "pw") is not alternate
        assert tf.sim.record("Group", group, access="auth")["users"] == ([user] if alternate else [])
        assert [i["name"] for i in await tf.ok("GET", f"{base}.Identity?order-by=name&depth=0")] == ["mira", "night"]
