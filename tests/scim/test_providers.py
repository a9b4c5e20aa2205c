"""Each provider's requests, in the shapes that it is known to send, as far as the door. The people are invented."""

import asyncpg
import pytest

from tests.support.provider import CARD, ENTERPRISE, GROUP, USER, Provider, operation

WORK = 'emails[type eq "work"].value'


async def all_that_is_stored(site):
    """SQLite's files, or every value in every table of PostgreSQL."""
    if site.config["database"].startswith("sqlite"):
        return b"".join(path.read_bytes() for path in site.directory.glob("gateway.db*"))
    connection = await asyncpg.connect(site.config["database"])
    try:
        tables = await connection.fetch("SELECT relid::regclass::text FROM pg_stat_user_tables")
        rows = [row for (table,) in tables for row in await connection.fetch(f"TABLE {table}")]
        return repr([tuple(row) for row in rows]).encode()
    finally:
        await connection.close()


@pytest.mark.parametrize("compliant", [False, True], ids=["default", "aadOptscim062020"])
async def test_entra(either_store, compliant):
    idp, flag = await Provider.of(either_store), {"aadOptscim062020": ""} if compliant else {}
    await idp.badge_holder(groups=[], email=None)

    def active(value):
        return (
            operation("replace", None, {"active": value}) if compliant else operation("Replace", "active", str(value))
        )

    def leave(user):
        chosen = operation("remove", f'members[value eq "{user["id"]}"]')
        return chosen if compliant else operation("Remove", "members", [{"value": user["id"]}])

    nothing = await idp.call("GET", "/Users", filter='userName eq "3b1f6c0e-52aa-4c1d-9d55-7e0a11c2b9f4"', **flag)
    assert (nothing["totalResults"], nothing["Resources"]) == (0, [])
    sent = {"externalId": "ode", "active": True, "title": None, "meta": {"resourceType": "User"}, "roles": []}
    user, other = await idp.user(number="E7", **sent), await idp.user("noor@corp.local")
    renaming = {"name.givenName": "Odette", f"{ENTERPRISE}:department": "Labs"}
    changed = await idp.patch(
        user,
        operation("Add", WORK, "o@corp.local"),
        operation("Replace", "userName", "Odette@corp.local"),
        operation("Add", f"{ENTERPRISE}:manager", other["id"]),
        operation("Add", "manager", [{"$ref": None, "value": other["id"]}]),
        *(
            [operation("replace", None, renaming)]
            if compliant
            else [operation("Replace", *e) for e in renaming.items()]
        ),
        **flag,
    )
    assert changed["userName"] == "Odette@corp.local" and changed[ENTERPRISE]["department"] == "Labs"
    for text in (
        'userName eq "ODETTE@corp.local"',
        'externalId eq "ode"',
        "externalId eq ode",
        f'{WORK} eq "o@corp.local"',
    ):
        assert [each["id"] for each in await idp.find("Users", text)] == [user["id"]], text
    assert await idp.find("Users", f'id eq "{user["id"]}" and manager eq "{other["id"]}"') == []

    assert await idp.find("Groups", 'displayName eq "Night"', excludedAttributes="members") == []
    group = await idp.granting_group(
        schemas=[GROUP, "http://schemas.microsoft.com/2006/11/ResourceManagement/ADSCIM/Group"]
    )
    assert not await idp.opens()
    members = [{"$ref": None, "value": each} for each in (user["id"], other["id"], group["id"])]
    await idp.patch(group, operation("Add", "members", members))
    assert await idp.opens() and await either_store.systems["lobby"].named("Odette Brandt")
    (found,) = await idp.find("Groups", 'displayName eq "night"', excludedAttributes="members")
    assert "members" not in found
    probe = f'id eq "{group["id"]}" and members[value eq "{user["id"]}"]'
    assert len(await idp.find("Groups", probe, attributes="id")) == 1

    await idp.patch(user, active(False))
    assert not await idp.opens() and not (await idp.find("Users", 'externalId eq "ode"'))[0]["active"]
    await idp.patch(user, active(True))
    assert await idp.opens()
    await idp.patch(group, leave(other), leave(other))
    assert await idp.opens()
    await idp.patch(group, leave(user))
    assert not await idp.opens() and await idp.find("Groups", probe) == []

    await idp.patch(group, operation("Add", "members", members[:1]))
    await idp.call("DELETE", f"/Users/{user['id']}")
    await idp.call("GET", f"/Users/{user['id']}", expect=404)
    again = await idp.user("Odette@corp.local", number="e7")
    await idp.patch(group, operation("Add", "members", [{"value": again["id"]}]))
    assert again["id"] != user["id"] and not await idp.opens()


@pytest.mark.parametrize("compliant", [False, True], ids=["default", "aadOptscim062020"])
async def test_entra_over_later_cycles(idp, compliant):
    flag = {"aadOptscim062020": ""} if compliant else {}

    async def send(resource, op, path, value):
        """Entra reads by the id that it has cached before it writes."""
        address = f"/{resource['meta']['resourceType']}s/{resource['id']}"
        assert (await idp.call("GET", address, excludedAttributes="members", **flag))["id"] == resource["id"]
        value = str(value) if isinstance(value, bool) and not compliant else value
        return await idp.patch(resource, operation(op if compliant else op.title(), path, value), **flag)

    await idp.badge_holder(groups=[])
    user, group = await idp.user(externalId="ode", active=True), await idp.granting_group()
    await send(group, "add", "members", [{"value": user["id"]}])
    assert (await send(user, "replace", WORK, "o@corp.local"))["emails"] == [{"type": "work", "value": "o@corp.local"}]
    await send(user, "replace", "externalId", "odette")
    assert await idp.find("Users", 'externalId eq "ode"') == [] and await idp.find("Users", 'externalId eq "odette"')
    await send(group, "replace", "displayName", "Late")
    assert await idp.opens()
    await idp.call("DELETE", f"/Groups/{group['id']}", **flag)
    assert not await idp.opens()

    namesake = await idp.call("POST", "/Groups", {"schemas": [GROUP], "displayName": "Late"}, **flag)
    await send(namesake, "add", "members", [{"value": user["id"]}])
    assert not await idp.opens()
    await idp.site.group(namesake["id"], "lobby")
    assert await idp.opens()
    await send(user, "replace", "active", False)
    assert not await idp.opens()
    await idp.call("DELETE", f"/Users/{user['id']}", **flag)
    await idp.badge_holder()
    assert not await idp.opens()


@pytest.mark.parametrize("by_put", [False, True], ids=["catalogue", "wizard"])
async def test_okta(either_store, by_put, capfd):
    idp = await Provider.of(either_store)
    await idp.badge_holder(groups=[])
    assert (await idp.call("GET", "/Users", startIndex=1, count=2))["Resources"] == []
    assert await idp.find("Users", 'userName eq "ode@corp.local"', startIndex=1, count=100) == []
    user = await idp.user(groups=[], password="hunter2-okta", active=True, locale="en-US")
    assert await idp.find("Groups", 'displayName eq "Night"', startIndex=1, count=100) == []
    group = await idp.granting_group(members=[])

    async def put(resource, **changes):
        path = f"/{resource['meta']['resourceType']}s/{resource['id']}"
        return await idp.call("PUT", path, await idp.call("GET", path) | changes)

    async def set_members(op, *users):
        listed = [{"value": each["id"], "display": "whoever"} for each in users]
        rename = operation("replace", None, {"id": group["id"], "displayName": "Nights"})
        await (put(group, members=listed) if by_put else idp.patch(group, rename, operation(op, "members", listed)))

    await set_members("add", user)
    assert await idp.opens()
    edited = await put(user, name={"givenName": "Ode", "familyName": "Vance"}, password="hunter2-okta")
    assert edited["groups"][0]["value"] == group["id"] and (await idp.person())["last_name"] == "Vance"
    await idp.patch(user, operation("replace", None, {"password": "hunter2-okta"}))
    for value in (False, True):
        await (put(user, active=value) if by_put else idp.patch(user, operation("replace", None, {"active": value})))
        assert await idp.opens() is value
    await set_members("replace")
    assert not await idp.opens()
    await set_members("replace", user)
    await idp.patch(group, operation("remove", f'members[value eq "{user["id"]}"]'))
    assert not await idp.opens()
    await set_members("add", user)
    await idp.call("DELETE", f"/Groups/{group['id']}")
    assert not await idp.opens() and (await idp.site.get(f"/v1/groups/{group['id']}")).status == 404

    refusal = await idp.user("x", password={"hunter2-okta": 1}, name="hunter2-okta", expect=400)
    stored = await all_that_is_stored(idp.site)
    assert b"ode@corp.local" in stored
    shown = [refusal, edited, await idp.call("GET", "/Users"), await idp.site.events(), capfd.readouterr()]
    assert "hunter2" not in str(shown) and b"hunter2" not in stored


async def test_authentik(either_store):
    idp = await Provider.of(either_store)
    await idp.badge_holder(groups=[])
    config = await idp.call("GET", "/ServiceProviderConfig")
    assert config["patch"]["supported"] and config["filter"]["supported"] and not config["bulk"]["maxOperations"]
    user = await idp.user(externalId="7c1d")
    assert (await idp.user("ODE@corp.local", expect=409))["scimType"] == "uniqueness"
    assert (await idp.find("Users", 'userName eq "ODE@corp.local"'))[0]["id"] == user["id"]
    group = await idp.granting_group()
    await idp.call("POST", "/Groups", {"schemas": [GROUP], "displayName": "night"}, expect=409)
    assert [each["id"] for each in await idp.find("Groups", 'displayName eq "night"')] == [group["id"]]
    assert (await idp.call("GET", f"/Groups/{group['id']}"))["members"] == []

    users = [user, *[await idp.user(f"user{n}") for n in range(4)]]
    whole = {"id": group["id"], "schemas": [GROUP], "displayName": "Night", "externalId": "g-1"}
    await idp.patch(group, operation("replace", None, whole))
    await idp.patch(group, *(operation("add", "members", [{"value": each["id"]}]) for each in users))
    own = {"schemas": [USER], "id": user["id"], "userName": "ode", "emails": [{"value": "", "type": "other"}]}
    await idp.call("PUT", f"/Users/{user['id']}", own | {"displayName": "Ode Brandt", "active": True})
    assert await idp.opens() and (await idp.person())["cards"] == [{"uid": CARD}]
    pages = [await idp.call("GET", "/Users", startIndex=start, count=2) for start in (1, 3, 5)]
    assert [each["id"] for page in pages for each in page["Resources"]] == [each["id"] for each in users]
    assert {page["totalResults"] for page in pages} == {5}
    await idp.patch(group, operation("remove", "members", [{"value": users[1]["id"]}]))
    assert len((await idp.call("GET", f"/Groups/{group['id']}"))["members"]) == 4 and await idp.opens()
    for op in ("remove", "add"):
        await idp.patch(group, *(operation(op, "members", [{"value": each["id"]}]) for each in users))
        assert await idp.opens() is (op == "add")
    for value in (False, True):
        await idp.call("PUT", f"/Users/{user['id']}", own | {"active": value})
        assert await idp.opens() is value
    await idp.call("DELETE", f"/Users/{user['id']}")
    assert not await idp.opens()


async def test_keycloak(either_store):
    idp = await Provider.of(either_store)
    await idp.badge_holder(groups=[])
    user, group = await idp.user(), await idp.granting_group()
    await idp.patch(group, operation("replace", "members", [{"value": user["id"]}]))
    for value in ("false", "true"):
        await idp.patch(user, operation("replace", "active", value))
        assert await idp.opens() is (value == "true")
    await idp.patch(group, operation("remove", "members"))
    assert not await idp.opens()


async def test_errors_and_filters_without_an_index(idp):
    for name in ("ann", "anton", "bea"):
        await idp.user(name, active=name != "anton")
    for text, names in (
        ('userName sw "AN" and active eq true', ["ann"]),
        ('not (userName co "n") or title pr', ["bea"]),
    ):
        assert [each["userName"] for each in await idp.find("Users", text)] == names
    page = await idp.call("GET", "/Users", filter="userName pr", startIndex=2, count=1, attributes="userName")
    assert page["totalResults"] == 3 and page["Resources"][0].keys() == {"schemas", "id", "userName"}
    for text in ("userName eq", "active gt true", "(" * 1500 + "id pr", "x" * 5000):
        assert (await idp.call("GET", "/Users", filter=text, expect=400))["scimType"] == "invalidFilter"
    refusal = await idp.site.get("/scim/v2/Users", key=None)
    assert refusal["status"] == "401" and refusal["schemas"] == ["urn:ietf:params:scim:api:messages:2.0:Error"]
