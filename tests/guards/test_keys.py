"""Every route against every kind of key."""

from typing import get_args

import pytest

from gateway.api import app
from gateway.api.replies import reply
from gateway.api.routing import Route
from gateway.config import Scope
from gateway.store import replays
from simulators.genetec import seed
from tests.doors.test_event_log import frames
from tests.support.site import ADMIN_KEY

# Admin keys, confined to the target `lobby` and to the door `lobby/1`.
TARGET, DOOR = "one-target", "one-door"
SCOPES = set(get_args(Scope))
ADMINS = {"admin", TARGET, DOOR}
ANY = SCOPES | ADMINS
READ_PEOPLE = {"people:read", *ADMINS}
WRITE_PEOPLE = {"people:write", "admin", DOOR}
ON_LOBBY_AND_HQ = {"lobby": ADMINS, "hq": {"admin", DOOR}}
CARD = {"card": "04C7E21B"}
LOCK_DOWN = {"doors:lockdown", *ADMINS}
VISIT = {"last_name": "Varga", "groups": ["staff"], "valid_until": "2037-01-01T00:00:00Z"}
UNLOCK = {"doors:unlock", *ADMINS}


def on_targets(action):
    return [(f"/v1/targets/{name}/{action}", None, allowed) for name, allowed in ON_LOBBY_AND_HQ.items()]


def on_doors(action):
    allowed = {"lobby/1": UNLOCK, "lobby/2": UNLOCK - {DOOR}, "hq/1": UNLOCK - {DOOR, TARGET}}
    return [(f"/v1/doors/{door}/{action}", None, keys) for door, keys in allowed.items()]


# For each route, requests with the keys that may make them: (path, body, keys). No path: the route's own.
EXPECTED = {
    "PUT /v1/people/{id}": [(None, {"first_name": "Mira"}, WRITE_PEOPLE)],
    "PATCH /v1/people/{id}": [(None, {}, WRITE_PEOPLE)],
    "DELETE /v1/people/{id}": [(None, None, WRITE_PEOPLE)],
    "GET /v1/people/{id}": [(None, None, READ_PEOPLE)],
    "GET /v1/people": [(None, None, READ_PEOPLE)],
    "POST /v1/people:batch": [(None, {"items": []}, WRITE_PEOPLE)],
    "POST /v1/people/{id}/block": [(None, None, WRITE_PEOPLE)],
    "POST /v1/people/{id}/unblock": [(None, None, WRITE_PEOPLE)],
    "POST /v1/people/{id}/unlink": [(None, None, WRITE_PEOPLE)],
    "POST /v1/people/{id}/cards": [(None, CARD, WRITE_PEOPLE)],
    "POST /v1/people/{id}/pin:generate": [(None, None, WRITE_PEOPLE)],
    "POST /v1/credentials:revoke": [(None, CARD, WRITE_PEOPLE), (None, CARD | {"foreign": "remove"}, {"admin", DOOR})],
    "POST /v1/credentials:release": [(None, CARD, WRITE_PEOPLE), (None, CARD | {"forget": True}, {"admin", DOOR})],
    "POST /v1/credentials:check": [(None, CARD, READ_PEOPLE)],
    "GET /v1/credentials": [(None, None, READ_PEOPLE)],
    "POST /v1/targets/{name}/accept": [("/v1/targets/lobby/accept", None, {"admin", DOOR})],
    "POST /v1/targets/{name}/rename": [("/v1/targets/gone/rename", {"to": "lobby"}, {"admin", DOOR})],
    "PUT /v1/groups/{id}": [(None, {}, WRITE_PEOPLE), ("/v1/groups/x?dry_run=true", {}, WRITE_PEOPLE)],
    "PATCH /v1/groups/{id}": [(None, {}, WRITE_PEOPLE)],
    "DELETE /v1/groups/{id}": [(None, None, WRITE_PEOPLE)],
    "GET /v1/groups/{id}": [(None, None, READ_PEOPLE)],
    "GET /v1/groups": [(None, None, READ_PEOPLE)],
    "GET /v1/targets": [(None, None, ANY)],
    "GET /v1/targets/{name}": [("/v1/targets/lobby", None, ANY), ("/v1/targets/hq", None, ANY - {TARGET})],
    "POST /v1/targets/{name}/retry": on_targets("retry"),
    "POST /v1/targets/{name}/pause": on_targets("pause"),
    "POST /v1/targets/{name}/resume": on_targets("resume"),
    "POST /v1/targets/{name}/reconcile": on_targets("reconcile"),
    "POST /v1/targets/{name}/adopt": on_targets("adopt"),
    "DELETE /v1/targets/{name}": [("/v1/targets/gone", None, {"admin", DOOR})],
    "POST /v1/operations": [(None, {"operations": []}, {"operations", *ADMINS})],
    "GET /v1/doors": [(None, None, {"doors:read", *ADMINS})],
    "POST /v1/doors/{target}/{id}/unlock": on_doors("unlock"),
    "POST /v1/doors/{target}/{id}/relock": on_doors("relock"),
    "PUT /v1/groups/{id}/members/{person}": [("/v1/groups/x/members/y", None, WRITE_PEOPLE)],
    "DELETE /v1/groups/{id}/members/{person}": [("/v1/groups/x/members/y", None, WRITE_PEOPLE)],
    "POST /v1/visitors": [(None, VISIT, WRITE_PEOPLE)],
    "GET /v1/doors/{target}/{id}/access": [
        ("/v1/doors/lobby/1/access", None, ADMINS),
        ("/v1/doors/lobby/2/access", None, ADMINS - {DOOR}),
        ("/v1/doors/hq/1/access", None, {"admin"}),
    ],
    "GET /v1/people/{id}/access": [(None, None, ADMINS)],
    "GET /v1/schedules": [(None, None, {"doors:read", *ADMINS})],
    "PUT /v1/lockdowns/{id}": [
        (None, {"doors": ["lobby/1"]}, LOCK_DOWN),
        ("/v1/lockdowns/y", {"doors": ["lobby/*"]}, LOCK_DOWN - {DOOR}),
        ("/v1/lockdowns/z", {"doors": ["*"]}, LOCK_DOWN - {DOOR, TARGET}),
    ],
    "DELETE /v1/lockdowns/{id}": [("/v1/lockdowns/none", None, LOCK_DOWN)],
    "GET /v1/lockdowns/{id}": [(None, None, {"doors:read", *LOCK_DOWN})],
    "GET /v1/lockdowns": [(None, None, {"doors:read", *LOCK_DOWN})],
    "GET /v1/doors/{target}/{id}": [
        ("/v1/doors/lobby/1", None, {"doors:read", *ADMINS}),
        ("/v1/doors/lobby/2", None, {"doors:read", "admin", TARGET}),
    ],
    "GET /v1/key": [(None, None, ANY)],
    "GET /v1/webhooks": [(None, None, {"admin"})],
    "POST /v1/webhooks/{name}/skip": [("/v1/webhooks/x/skip", {"event": 1}, {"admin"})],
    "GET /v1/events": [(None, None, {"events:read", *ADMINS})],
    "GET /v1/events/stream": [(None, None, {"events:read", *ADMINS})],
}


@pytest.fixture
async def admitted(site):
    """Tells which keys get past authorisation with a request."""
    await site.add("hq")
    await site.add("lobby")
    keys = {scope: site.add_key(scope.replace(":", "-"), scope) for scope in SCOPES - {"admin"}}
    keys[TARGET] = site.add_key(TARGET, "admin", targets=["lobby"])
    keys[DOOR] = site.add_key(DOOR, "admin", doors=["lobby/1"])
    keys["admin"] = ADMIN_KEY
    await site.start()

    async def status(method, path, body, key):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        async with site.session.request(method, site.url + path, json=body, headers=headers) as response:
            return response.status

    async def admitted(method, path, body):
        assert [await status(method, path, body, key) for key in (None, "unknown")] == [401, 401], path
        statuses = {kind: await status(method, path, body, key) for kind, key in keys.items()}
        assert set(statuses.values()) <= {200, 201, 202, 207, 403, 404, 409}, (path, statuses)
        return {kind for kind, status in statuses.items() if status != 403}

    return admitted


async def test_each_route_admits_exactly_the_keys_that_it_should(admitted):
    assert {f"{route.method} {route.path}" for route in app.ROUTES} == EXPECTED.keys()
    for route in app.ROUTES:
        for path, body, allowed in EXPECTED[f"{route.method} {route.path}"]:
            assert await admitted(route.method, path or route.path.replace("{id}", "x"), body) == allowed, (route, path)


async def test_scim_takes_only_its_own_scope_and_no_confined_key(admitted):
    bodies = {"userName": "mira", "displayName": "Night", "Operations": [{"op": "add", "value": {}}]}
    for route in app.scim_routes:
        assert await admitted(route.method, route.path.replace("{id}", "x"), bodies) == {"scim", "admin", DOOR}, route


async def test_adoption_beyond_a_preview_needs_the_right_to_write_people(admitted):
    assert await admitted("POST", "/v1/targets/lobby/adopt", {"dry_run": False}) == {"admin", DOOR}


async def test_a_key_confined_to_doors_reads_only_their_events(site):
    hq = await site.add("hq")
    await site.add("lobby")
    key = site.add_key("system", "events:read", doors=["hq/1", "lobby/2"])
    whole = site.add_key("whole", "events:read", doors=["lobby/*"])
    await site.start()
    for door in ("hq/2", "lobby/1", "hq/1", "lobby/2"):
        await site.post(f"/v1/doors/{door}/unlock")
    await site.restart()  # Which door `hq/1` is has to be found out again.
    await hq.stop()
    assert (await site.get("/v1/events", key=key)).status == 503
    await hq.start()
    own = [("hq", seed.FRONT_DOOR), ("lobby", "2")]

    def doors(events):
        return [(event["target"], event["door"]) for event in events if event["door"]]

    assert doors((await site.get("/v1/events", key=key))["items"]) == own
    assert doors((await site.get("/v1/events", key=key, order="desc"))["items"]) == own[::-1]
    assert doors((await site.get("/v1/events", key=key, door="1"))["items"]) == [("hq", seed.FRONT_DOOR)]
    assert doors((await site.get("/v1/events", key=whole))["items"]) == [("lobby", "1"), ("lobby", "2")]
    url = f"{site.url}/v1/events/stream?after=0&type=door.*"
    async with site.session.get(url, headers={"Authorization": f"Bearer {key}"}) as response:
        assert doors(await frames(response, 2)) == own


async def test_a_secret_reply_is_neither_stored_nor_replayed(site, monkeypatch):
    runs = []

    async def make_secret(call):
        runs.append(call)
        return reply({"pin": "480913"})

    route = Route("POST", "/v1/people/{id}/secret:make", make_secret, "people:write", {}, secret_reply=True)
    monkeypatch.setattr(app, "ROUTES", [route])
    await site.start(ready=False)
    answers = []
    for _ in range(2):
        answers += [await site.post("/v1/people/e1/secret:make", headers={"Idempotency-Key": "k"}) for _ in range(2)]
        await site.restart(ready=False)
    assert (answers[0]["pin"], answers[0].headers["Cache-Control"], len(runs)) == ("480913", "no-store", 1)
    assert {(answer.status, answer["code"]) for answer in answers[1:]} == {(409, "shown_once")}
    async with site.server.gateway.database.reading() as connection:
        assert (await replays.find(connection, ("admin", "k"))).sealed_body is None
    assert "429" in (await site.get("/openapi.json"))["paths"][route.path]["post"]["responses"]
