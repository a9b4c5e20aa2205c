"""A leaver stays out and a colleague stays in, in whatever order and shape the news arrives."""

import pytest

from gateway.store import people
from tests.support.provider import CARD, ENTERPRISE, USER, Provider, operation
from tests.support.site import eventually

OFF, ON = (operation("replace", "active", value) for value in (False, True))
NUMBER, EMPLOYEE = f"{ENTERPRISE}:cardNumber", f"{ENTERPRISE}:employeeNumber"
OTHER = "04AAAA01"


def work(address, **more):
    return [{"type": "work", "value": address, **more}]


async def load(site, text):
    (site.directory / "staff.csv").write_text(text)
    return await site.command("import", "staff.csv")


async def test_a_rename_before_the_deactivation_still_reaches_the_badge(idp):
    user = await idp.user()
    await idp.badge_holder()
    await idp.patch(user, operation("replace", "userName", "ode.vance@corp.local"))
    await idp.patch(user, OFF)
    assert not await idp.opens()


@pytest.mark.parametrize("how", ["deactivated", "deleted"])
async def test_an_import_after_the_deactivation_does_not_let_the_leaver_in(idp, how):
    user = await idp.user(emails=work("ode@corp.local"))
    await (idp.patch(user, OFF) if how == "deactivated" else idp.call("DELETE", f"/Users/{user['id']}"))
    code, output = await load(idp.site, f"id,name,email,groups,cards\ne7,Ode Brandt,ode@corp.local,staff,{CARD}\n")
    assert not await idp.opens() and "identity provider" in output, (code, output)
    await (idp.patch(user, ON) if how == "deactivated" else idp.user(emails=work("ode@corp.local"), active=True))
    assert await idp.opens()


async def test_a_card_given_to_the_holder_after_the_deactivation_does_not_open(idp):
    user = await idp.user()
    await idp.badge_holder(cards=[])
    await idp.patch(user, OFF)
    await idp.site.patch("e7", cards=[{"uid": CARD}])
    assert not await idp.opens()


async def test_a_bad_attribute_does_not_hide_who_is_deactivated(idp):
    await idp.badge_holder(email=None)
    user = await idp.user()
    await idp.patch(user, operation("add", EMPLOYEE, "e7"), operation("replace", "name", 5), OFF)
    assert not await idp.opens()


@pytest.mark.parametrize(
    "sent",
    [
        {ENTERPRISE: {"employeeNumber": 1007}},
        {"emails": [*work("ode@corp.local", primary=True), {"type": "home", "value": "o@home.test", "primary": True}]},
    ],
    ids=["number_as_integer", "two_primary_addresses"],
)
async def test_a_user_who_comes_inactive_stops_the_badge(idp, sent):
    await idp.badge_holder("1007")
    await idp.user("obrandt", active=False, **sent)
    assert not await idp.opens()


async def test_a_colleague_with_the_same_mailbox_is_not_locked_out(idp):
    await idp.badge_holder("e8", email="desk@corp.local")
    await idp.site.put("e7")
    user = await idp.user(number="e7", emails=work("desk@corp.local"))
    await idp.patch(user, OFF)
    assert await idp.opens()


async def test_a_leavers_address_set_to_the_managers_does_not_lock_the_manager_out(idp):
    await idp.badge_holder("boss", OTHER, email="boss@corp.local")
    user = await idp.user(number="e7")
    await idp.site.patch("e7", cards=[{"uid": CARD}], groups=["staff"])
    await idp.patch(user, operation("add", "emails", work("boss@corp.local")), OFF)
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, True)


async def test_a_reactivation_does_not_switch_on_a_colleague_whom_the_site_switched_off(idp):
    await idp.badge_holder("e8", email="desk@corp.local", active=False)
    await idp.site.put("e7")
    user = await idp.user(number="e7", emails=work("desk@corp.local"))
    await idp.patch(user, OFF)
    await idp.patch(user, ON)
    assert not await idp.opens()


async def test_a_rehire_whom_an_import_made_again_gets_in(idp):
    await idp.badge_holder()
    user = await idp.user(number="e7")
    await idp.call("DELETE", f"/Users/{user['id']}")
    await idp.site.settled()
    await idp.badge_holder()
    again = await idp.user(number="e7", active=True)
    await idp.patch(again, ON)
    assert await idp.opens(), await idp.person()


async def test_a_card_comes_back_when_a_mistyped_number_is_put_right(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder(cards=[])
    user = await idp.user(**{ENTERPRISE: {"cardNumber": CARD}})
    await idp.patch(user, operation("replace", NUMBER, "04C7E21O"), expect=400)
    shown = await idp.patch(user, operation("replace", NUMBER, CARD))
    assert shown[ENTERPRISE]["cardNumber"] == CARD and await idp.opens()


async def test_a_card_that_was_revoked_does_not_come_back_with_the_move(site):
    idp = await Provider.of(site, cards=True)
    user = await idp.user(**{ENTERPRISE: {"cardNumber": OTHER}})
    assert (await site.revoke(OTHER))["verdict"] == "dead"
    await idp.badge_holder()
    await idp.patch(user, operation("replace", "title", "Chemist"))
    assert not await idp.opens(OTHER)


async def test_a_put_that_names_the_card_by_its_full_urn_replaces_it(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder(cards=[])
    user = await idp.user(**{ENTERPRISE: {"cardNumber": CARD}})
    await idp.call("PUT", f"/Users/{user['id']}", {"schemas": [USER], "userName": "ode@corp.local", NUMBER: OTHER})
    assert not await idp.opens()


async def test_a_local_delete_and_an_import_do_not_cut_the_provider_off(idp):
    await idp.badge_holder()
    user = await idp.user(number="e7")
    await idp.site.delete("e7")
    await idp.badge_holder()
    body = {"Operations": [OFF]}
    answer = await idp.site.call("PATCH", f"/scim/v2/Users/{user['id']}", body, key=idp.key)
    assert not await idp.opens(), answer.text


async def test_erasing_does_not_lift_a_deactivation(either_store):
    idp = await Provider.of(either_store)
    await idp.badge_holder()
    await idp.patch(await idp.user(number="e7"), OFF)
    await idp.site.call("DELETE", "/v1/people/e7", erase="true", wait=20)
    await idp.badge_holder()
    assert not await idp.opens()


async def test_after_a_restore_a_card_that_the_provider_removes_is_gone(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder(cards=[])
    user = await idp.user()
    site.copy_store()
    await idp.patch(user, operation("add", NUMBER, CARD))
    assert await idp.opens()
    await site.restore_store()
    await idp.patch(user, operation("remove", NUMBER))
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))


async def test_one_bad_member_does_not_lose_the_other_removals(idp):
    await idp.badge_holder(groups=[])
    user = await idp.user()
    group = await idp.granting_group(members=[{"value": user["id"]}])
    await idp.patch(group, operation("remove", "members", [{"value": user["id"]}, {"value": None}]), expect=400)
    assert not await idp.opens()


@pytest.mark.parametrize("name", ["Ode\0", "Ode \ud83d"], ids=["nul", "half_an_emoji"])
async def test_a_broken_name_does_not_lose_a_deactivation(idp, name):
    await idp.badge_holder()
    user = await idp.user()
    body = {"Operations": [operation("replace", "displayName", name), OFF]}
    answer = await idp.site.call("PATCH", f"/scim/v2/Users/{user['id']}", body, key=idp.key)
    assert not await idp.opens(), answer.text


@pytest.mark.parametrize("how", ["put_under_the_urn", "patch_with_a_dot"])
async def test_an_oddly_named_active_is_obeyed(idp, how):
    await idp.badge_holder()
    user = await idp.user()
    method, body = {
        "put_under_the_urn": ("PUT", {"userName": "ode@corp.local", USER: {"active": False}}),
        "patch_with_a_dot": ("PATCH", {"Operations": [operation("replace", f"{USER}.active", False)]}),
    }[how]
    answer = await idp.site.call(method, f"/scim/v2/Users/{user['id']}", body, key=idp.key)
    assert answer.status == 200 and not await idp.opens()


async def test_a_deleted_account_stays_out_beyond_the_event_retention(site):
    site.config["events"] = {"retention_days": 1 / 86400}
    idp = await Provider.of(site)
    await idp.badge_holder()
    user = await idp.user(number="e7")
    await idp.call("DELETE", f"/Users/{user['id']}")

    async def is_forgotten():
        async with site.server.gateway.database.reading() as connection:
            return not await people.load(connection, site.server.gateway.store.vault, ["e7"])

    await eventually(is_forgotten)
    await idp.badge_holder()
    assert not await idp.opens()


async def test_after_a_restore_a_member_whom_a_new_list_leaves_out_is_out_once_it_is_confirmed(idp):
    await idp.badge_holder(groups=[])
    user, group = await idp.user(), await idp.granting_group()
    idp.site.copy_store()
    await idp.patch(group, operation("add", "members", [{"value": user["id"]}]))
    assert await idp.opens()
    await idp.site.restore_store()
    await idp.patch(group, operation("replace", "members", []))
    await idp.site.reconcile("lobby", confirm_removals=1)
    assert not await idp.opens()
