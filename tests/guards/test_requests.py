"""Bad and oversized requests get a clear 4xx or 503, and store nothing."""

import asyncio
import json

from tests.support.site import ADMIN_KEY, eventually

PERSON = {"first_name": "Zoë"}
ROUTES = [
    ("PUT", "/v1/people/e1"),
    ("PATCH", "/v1/people/e1"),
    ("PUT", "/v1/groups/g"),
    ("POST", "/v1/people:batch"),
    ("POST", "/v1/operations"),
]
BODIES = [
    b"",
    b'{"first_name": "Mi',
    b'{"first_name": "\xff\xfe\xfd"}',
    b'{"first_name": "a\\u0000b"}',
    b'{"first_name": "a\x00b"}',
    b'{"first_name": "\\ud800"}',
    b'{"\\udc00": 1}',
    b'{"first_name": NaN}',
    b'{"first_name": 1e999999999999999999999}',
    b'{"first_name": "A", "cards": [{"format": "csn32", "number": ' + b"9" * 5000 + b"}]}",
    b'{"first_name": "A", "valid_until": "9999-12-31T23:59:59-10:00"}',
    b'{"first_name": "' + b"x" * 256 + b'"}',
    b'{"first_name": "A", "attributes": 5, "groups": {}}',
    b"[" * 100_000,
    b"null",
    b"[]",
]


async def test_malformed_json_is_never_a_500(site):
    await site.start()
    for method, path in ROUTES:
        for body in BODIES:
            answer = await site.call(method, path, body)
            assert 400 <= answer.status < 500 and answer["detail"], (path, body[:60])
    assert (await site.get("/v1/people"))["items"] == []


async def test_odd_paths_queries_and_headers_are_never_a_500(site):
    await site.add("lobby")
    await site.start()
    for path in (
        "people/%00",
        "people/%ff",
        "people?q=%00",
        "people?q=%ed%a0%80",
        "events?after=" + "9" * 30,
        "events?since=0001-01-01T00:00:00%2B10:00",
        "targets/%00",
        "groups?cursor=%00",
    ):
        reader, writer = await asyncio.open_connection("127.0.0.1", int(site.url.rpartition(":")[2]))
        writer.write(
            f"GET /v1/{path} HTTP/1.0\r\nAuthorization: Bearer {ADMIN_KEY}\r\n".encode() + b"X-Request-Id: \xff\r\n\r\n"
        )
        assert int((await reader.read()).split()[1]) < 500, path
        writer.close()


async def test_the_pages_may_load_nothing_from_elsewhere_and_run_no_inline_script(site):
    await site.start(ready=False)
    strict = dict.fromkeys(("default-src", "base-uri", "form-action", "frame-ancestors"), "'none'")
    strict |= dict.fromkeys(("script-src", "style-src", "connect-src"), "'self'") | {"img-src": "'self' data:"}
    for path, more in (("/console", {"require-trusted-types-for": "'script'"}), ("/docs", {})):
        page = await site.get(path, key=None)
        policy = [each.strip().split(" ", 1) for each in page.headers["Content-Security-Policy"].split(";")]
        assert (page.status, sorted(map(tuple, policy))) == (200, sorted((strict | more).items()))


async def test_json_as_powershell_sends_it(site):
    await site.start()
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        answer = await site.call(
            "PUT", f"/v1/people/{encoding}", json.dumps(PERSON, ensure_ascii=False).encode(encoding)
        )
        assert answer["first_name"] == "Zoë"


async def test_limits(site):
    lobby = await site.add("lobby")
    site.config["limits"] = {"body_bytes": 4 << 20}
    await site.start()

    def operation(value):
        return {"operations": [{"target": "lobby", "op": "create", "type": "user", "values": {"name": value}}]}

    async def endless():
        for _ in range(100):
            yield b" " * (1 << 16)

    for method, path, body, status, words in [
        ("PUT", "/v1/people/e1", b" " * (1 << 20) + b"{}", 413, "1048576 bytes"),
        ("POST", "/v1/people:batch", b" " * (5 << 20), 413, "4194304 bytes"),
        ("POST", "/v1/people:batch", {"items": [0] * 10_001}, 413, "10000"),
        ("POST", "/v1/people:batch", b'{"items": [' + b"{}," * 600_000 + b"0]}", 413, "values"),
        ("POST", "/v1/operations", operation(json.loads("[" * 40 + "]" * 40)), 400, "32 deep"),
        ("POST", "/v1/operations", operation(10**200), 400, "digits"),
    ]:
        answer = await site.call(method, path, body)
        assert answer.status == status and words in answer["detail"]
    async with site.session.put(
        f"{site.url}/v1/people/e1", data=endless(), headers={"Authorization": f"Bearer {ADMIN_KEY}"}
    ) as reply:
        assert reply.status == 413
    assert lobby.writes == 0


async def test_one_waiter_too_many_is_refused_before_anything_is_stored(site):
    lobby = await site.add("lobby")
    site.config["limits"] = {"waiters": 1}
    await site.start()
    lobby.inject("hang", writes_only=True)
    waiting = asyncio.create_task(site.put("e1"))
    await eventually(lambda: lobby.writes)
    assert (await site.put("e2"))["code"] == "too_many_waiters"
    assert ((await site.get("/v1/people/e2")).status, (await site.put("e3", wait=0)).status) == (404, 202)
    lobby.faults.clear()
    await waiting


async def test_a_vendor_reply_past_the_limit_is_refused(site):
    await site.add("hq", max_reply_bytes=2000)
    await site.start()
    await site.results("hq", *[{"op": "create", "type": "Alarm"}] * 60)
    assert "max_reply_bytes" in (await site.result("hq", op="list", type="Alarm"))["errors"][0]["message"]


async def test_the_longest_filter_that_is_allowed_fits_in_a_url(site):
    await site.start()
    longest = "&".join(f"{name}={'𠮷' * 255}" for name in ("target", "door", "person"))
    assert (await site.get(f"/v1/events?{longest}"))["items"] == []
