"""A deactivation is never lost, and each field has one owner."""

from tests.support.provider import CARD, ENTERPRISE, USER, Provider, operation

OFF, ON = (operation("replace", "active", value) for value in (False, True))
NUMBER = f"{ENTERPRISE}:cardNumber"
OTHER = "04AAAA01"


async def test_nothing_else_in_a_request_loses_a_deactivation(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder()
    await idp.badge_holder("e8", OTHER, email=None)
    user, _ = await idp.user(), await idp.user("taken")
    for wrong in (
        operation("replace", "userName", "taken"),
        operation("replace", NUMBER, OTHER),
        operation("replace", NUMBER, "no card"),
        operation("replace", "name", 5),
        operation("replace", "emails[type eq", "x"),
        operation("remove", "userName"),
        operation("move", "title", "x"),
        "no object",
    ):
        await idp.patch(user, ON)
        assert await idp.opens()
        await idp.patch(user, wrong, expect=409 if "taken" in str(wrong) else 400)
        assert (await idp.patch(user, wrong, OFF))["active"] is False
        assert not await idp.opens(), wrong
    await idp.patch(user, ON)
    await idp.call("PUT", f"/Users/{user['id']}", {"Active": "False", "emails": 7})
    assert not await idp.opens() and await site.events(1, type="scim.refused", person="e7")
    for silent in (operation("replace", "active", None), operation("remove", "active")):
        await idp.patch(user, silent)
    await idp.call("PUT", f"/Users/{user['id']}", {"schemas": [USER], "userName": "ode", "active": None})
    assert not await idp.opens()

    await idp.user("noor", number="e8", active=False, emails=7)
    assert not await idp.opens(OTHER)


async def test_a_refused_group_change_still_removes(idp):
    await idp.badge_holder(groups=[])
    user = await idp.user()
    group, _ = await idp.granting_group(members=[{"value": user["id"]}]), await idp.granting_group("Day")
    assert await idp.opens()
    leave = operation("remove", "members", [{"value": user["id"]}])
    await idp.patch(group, operation("replace", "displayName", "Day"), leave, expect=409)
    assert not await idp.opens()


async def test_a_deactivation_reaches_the_badge_and_not_just_a_twin(idp):
    site, group = idp.site, await idp.granting_group()
    late = await idp.user("late@corp.local")
    await idp.patch(group, operation("add", "members", [{"value": late["id"]}]))
    await idp.badge_holder("e1", "04AAAA01", email=None, groups=[])
    await idp.patch(late, operation("add", f"{ENTERPRISE}:employeeNumber", "e1"))
    assert await idp.opens("04AAAA01") and [p["id"] for p in (await site.get("/v1/people"))["items"]] == ["e1"]
    await idp.patch(late, OFF)
    assert not await idp.opens("04AAAA01")

    early = await idp.user()
    await idp.badge_holder()
    await idp.patch(early, operation("replace", "userName", "8f3aode@corp.local"), OFF)
    assert not await idp.opens()
    await idp.patch(early, ON)
    assert await idp.opens()

    shared = await idp.user("desk@corp.local")
    for n in (2, 3):
        await idp.badge_holder(f"e{n}", f"04AAAA0{n}", email="desk@corp.local")
    assert "e2, e3" in (await idp.patch(shared, OFF, expect=409))["detail"]
    assert await idp.opens("04AAAA02")


async def test_matching(site):
    idp = await Provider.of(site)
    await idp.badge_holder()
    await site.put("e8", email="shared@corp.local")
    await site.put("e9", email="Shared@corp.local", active=False)
    assert "e8, e9" in (await idp.user("shared@corp.local", expect=409))["detail"]
    user = await idp.user("shared@corp.local", number="e9", active=True)
    assert (await idp.person("e9"))["scim"] == {"id": user["id"], "active": True}
    assert not (await idp.person("e9"))["active"]
    assert "another account" in (await idp.user("second", number="e9", expect=409))["detail"]
    await idp.user("private", emails=[{"type": "home", "value": "ode@corp.local"}])
    assert (await idp.person())["scim"] is None

    site.config["scim"] = {"match": ["email", "employeeNumber"]}
    await site.reload()
    await idp.user("someone", number="e8", emails=[{"value": "ODE@corp.local"}])
    assert (await idp.person())["scim"] and not (await idp.person("e8"))["scim"]


async def test_scim_wipes_nothing_local_and_nobody_else_reactivates(idp):
    site = idp.site
    local = {"pin": "480912", "plates": ["KX482TR"], "valid_until": "2037-01-01T00:00:00Z", "phone": "555"}
    await idp.badge_holder(**local)
    before, user = await idp.person(), await idp.user(**{ENTERPRISE: {"cardNumber": OTHER}})
    group = await idp.granting_group(members=[{"value": user["id"]}])
    await idp.call("PUT", f"/Users/{user['id']}", {"schemas": [USER], "userName": "ode", "name": {"givenName": "Ode"}})
    after = await idp.person()
    assert all(after[name] == before[name] for name in ("cards", "has_pin", "plates", "valid_until", "phone", "email"))

    answer = await site.put("e7", cards=[{"uid": CARD}], first_name="Someone")
    assert (answer["first_name"], answer["groups"]) == ("Ode", ["staff", group["id"]])
    assert len(answer["sync"]["warnings"]) == 3
    assert (await site.call("DELETE", f"/v1/groups/{group['id']}/members/e7")).status == 409
    assert (await site.put("guest", groups=[group["id"]]))["groups"] == []

    await site.patch("e7", active=False)
    await idp.patch(user, ON)
    assert not await idp.opens()
    await idp.patch(user, OFF)
    (site.directory / "staff.csv").write_text(f"id,name,active,groups,cards\ne7,Ode,yes,staff,{CARD}\n")

    async def stays_out():
        assert "identity provider" in str((await site.put("e7", cards=[{"uid": CARD}]))["sync"]["warnings"])
        _, output = await site.command("import", "staff.csv")
        assert "identity provider has deactivated" in output and "GAINS" not in output
        assert not await idp.opens()

    await stays_out()
    await idp.call("DELETE", f"/Users/{user['id']}")
    await site.settled()
    await site.restart()
    await stays_out()
    assert (await site.post("/v1/people/e7/unlink"))["scim"] is None and not await idp.opens()
    await site.patch("e7", active=True)
    assert await idp.opens()


async def test_unlinking_and_blocks(idp):
    await idp.badge_holder(groups=[])
    user = await idp.user()
    await idp.granting_group(members=[{"value": user["id"]}])
    await idp.site.post("/v1/people/e7/block")
    await idp.patch(user, OFF)
    await idp.patch(user, ON)
    assert not await idp.opens()
    await idp.site.post("/v1/people/e7/unblock")
    assert (await idp.site.post("/v1/people/e7/unlink"))["groups"] == [] and not await idp.opens()
    await idp.patch(user, ON, expect=404)


async def test_cards_come_only_by_choice_and_replace_only_their_own(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder()
    await idp.badge_holder("e8", "04BBBB01", email=None)
    user = await idp.user(**{ENTERPRISE: {"cardNumber": OTHER}})
    await idp.call("PUT", f"/Users/{user['id']}", {"schemas": [USER], "userName": "ode"})
    assert await idp.opens(OTHER)
    assert "card_digits" in (await idp.patch(user, operation("add", NUMBER, f"{OTHER};80208411"), expect=400))["detail"]

    await idp.patch(user, operation("replace", NUMBER, "04BBBB01"), expect=400)
    await idp.patch(user, operation("replace", "title", "Chemist"))
    assert not await idp.opens(OTHER)
    site.config["scim"]["card_digits"] = "decimal"
    await site.reload()
    await idp.patch(user, operation("replace", NUMBER, str(0x04CCCC01)))
    assert await idp.opens("04CCCC01")
    await idp.patch(user, operation("remove", NUMBER))
    assert not await idp.opens("04CCCC01") and await idp.opens()
