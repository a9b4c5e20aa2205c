"""Addresses are reused and numbers change. Neither lets a leaver in, or keeps a joiner out."""

import pytest

from tests.support.provider import CARD, ENTERPRISE, Provider, operation

OFF, ON = (operation("replace", "active", value) for value in (False, True))
EMPLOYEE = f"{ENTERPRISE}:employeeNumber"
OTHER = "04AAAA01"


async def leaver_on_file(idp):
    """The provider has deleted them, and the staff list still has them."""
    await idp.badge_holder()
    user = await idp.user(number="e7")
    await idp.call("DELETE", f"/Users/{user['id']}")
    await idp.badge_holder()
    assert not await idp.opens()


async def stop(idp, user, how):
    await (idp.patch(user, OFF) if how == "deactivated" else idp.call("DELETE", f"/Users/{user['id']}"))


async def test_a_joiner_who_gets_a_leavers_address_does_not_wake_the_leavers_card(either_store):
    idp = await Provider.of(either_store)
    await leaver_on_file(idp)
    joiner = await idp.user(number="e99", active=True)
    assert not await idp.opens() and (await idp.person("e99"))["scim"]["id"] == joiner["id"]


async def test_nor_does_one_wake_a_leaver_whom_the_site_has_deleted(idp):
    await idp.badge_holder()
    await idp.user(number="e7")
    await idp.site.delete("e7")
    await idp.badge_holder()
    await idp.user(number="e99", active=True)
    assert not await idp.opens()


async def test_nor_a_badge_holder_who_was_stopped_beside_the_accounts_own_person(idp):
    user = await idp.user(number="77")
    await idp.badge_holder()
    await idp.patch(user, operation("replace", "userName", "gone@corp.local"), OFF)
    await idp.user(number="99", active=True)
    assert not await idp.opens()


async def test_a_rehire_with_the_same_number_gets_in_where_ids_are_not_numbers(idp):
    await idp.badge_holder()
    await stop(idp, await idp.user(number="77"), "deleted")
    await idp.badge_holder()
    await idp.user(number="77", active=True)
    assert await idp.opens()


async def test_a_reactivation_does_not_lift_another_accounts_deactivation(idp):
    await leaver_on_file(idp)
    joiner = await idp.user("new@corp.local")
    await idp.patch(joiner, operation("replace", "userName", "ode@corp.local"))
    await idp.patch(joiner, OFF)
    await idp.patch(joiner, ON)
    await idp.badge_holder()
    assert not await idp.opens()


@pytest.mark.parametrize("sent", [{}, {"active": None}], ids=["left_out", "null"])
async def test_a_new_account_that_does_not_say_active_switches_no_leaver_on(idp, sent):
    await leaver_on_file(idp)
    user = await idp.user(number="e7", **sent)
    assert not await idp.opens() and user["active"] is False
    await idp.patch(user, ON)
    assert await idp.opens()


@pytest.mark.parametrize("how", ["deactivated", "deleted"])
async def test_whoever_has_the_accounts_new_number_is_stopped_too(idp, how):
    await idp.badge_holder("c12")
    user = await idp.user(number="c12")
    await idp.badge_holder("e7", OTHER)
    await idp.patch(user, operation("replace", EMPLOYEE, "e7"))
    await stop(idp, user, how)
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, False)
    if how == "deactivated":
        await idp.patch(user, ON)
        assert await idp.opens(CARD) and await idp.opens(OTHER)


async def test_a_number_that_ranks_below_the_address_stops_nobody_else(site):
    idp = await Provider.of(site, match=["email", "employeeNumber"])
    await idp.badge_holder()
    await idp.badge_holder("e8", OTHER, email=None)
    await idp.patch(await idp.user(number="e8", emails=[{"value": "ode@corp.local"}]), OFF)
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, True)


@pytest.mark.parametrize("how", ["deactivated", "deleted"])
async def test_a_leaver_who_was_matched_by_address_is_known_by_it_under_another_id(idp, how):
    await idp.badge_holder()
    await stop(idp, await idp.user(), how)
    await idp.site.delete("e7")
    await idp.badge_holder("row-31")
    assert not await idp.opens()


async def test_unlinking_a_leaver_frees_their_address(idp):
    await idp.badge_holder()
    await idp.patch(await idp.user(), OFF)
    assert not (await idp.site.put("e8", email="ode@corp.local", wait=0))["active"]
    await idp.site.post("/v1/people/e7/unlink")
    assert (await idp.site.put("e9", email="ode@corp.local", wait=0))["active"]


@pytest.mark.parametrize("first", ["ode@corp.local", "new@corp.local"], ids=["from_the_start", "by_a_rename"])
async def test_a_leavers_address_does_not_hold_back_the_joiner_who_has_it_now(idp, first):
    await idp.badge_holder()
    await stop(idp, await idp.user(), "deleted")
    await idp.patch(await idp.user(first, active=True), operation("replace", "userName", "ode@corp.local"))
    await idp.badge_holder("e99", OTHER)
    await idp.badge_holder()
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, True)


async def test_a_joiner_whose_account_came_early_and_inactive_gets_in_with_a_later_card(idp):
    user = await idp.user(active=False)
    await idp.badge_holder(cards=[])
    await idp.patch(user, ON)
    await idp.badge_holder()
    assert await idp.opens()


@pytest.mark.parametrize("how", ["blocked", "switched_off"])
async def test_an_account_does_not_move_away_from_what_the_site_has_stopped(idp, how):
    user = await idp.user(number="t1")
    await idp.granting_group(members=[{"value": user["id"]}])
    await (idp.site.post("/v1/people/t1/block") if how == "blocked" else idp.site.patch("t1", active=False))
    await idp.badge_holder(groups=[])
    await idp.patch(user, operation("replace", EMPLOYEE, "e7"))
    assert not await idp.opens()
    await (idp.site.post("/v1/people/t1/unblock") if how == "blocked" else idp.site.patch("t1", active=True))
    await idp.patch(user, operation("replace", "title", "Chemist"))
    assert await idp.opens()


async def test_a_move_does_not_delete_what_the_site_has_entered(idp):
    user = await idp.user(number="t1")
    await idp.site.patch("t1", call_numbers=["201"])
    await idp.badge_holder()
    await idp.patch(user, operation("replace", EMPLOYEE, "e7"))
    assert (await idp.person())["scim"]["id"] == user["id"]
    assert (await idp.person("t1")).get("call_numbers") == ["201"]


async def test_deactivating_an_account_that_a_restore_forgot_is_logged_and_stops_whom_it_describes(idp):
    await idp.badge_holder()
    await idp.badge_holder("e8", OTHER, email="noor@corp.local")
    idp.site.copy_store()
    user, later = await idp.user(), await idp.user("ines@corp.local")
    await idp.site.restore_store()
    await idp.patch(user, operation("replace", "title", "Chemist"), expect=404)
    await idp.patch(user, OFF, expect=404)
    for each in (user, later):
        await idp.call("PUT", f"/Users/{each['id']}", each | {"active": False}, expect=404)
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, True)
    assert not (await idp.site.put("e9", email="ines@corp.local", wait=0))["active"]
    events = await idp.site.events(3, type="scim.refused")
    logged = [(each["data"]["account"], each["person"], each["data"]["deactivated"]) for each in events]
    assert logged == [(user["id"], None, False), (user["id"], "e7", True), (later["id"], None, False)]
    await idp.user(active=True)
    assert await idp.opens()


@pytest.mark.parametrize(("stored", "number"), [("00417", "417"), ("417", "00417"), ("E0417", "e417")])
@pytest.mark.parametrize("first", ["badge", "account"])
async def test_a_number_with_other_leading_zeros_still_reaches_the_badge(idp, stored, number, first):
    user = await idp.user(number=number) if first == "account" else None
    await idp.badge_holder(stored, email=None)
    await idp.patch(user or await idp.user(number=number), OFF)
    assert not await idp.opens()


async def test_nor_do_other_zeros_bring_a_deleted_leaver_back(idp):
    await stop(idp, await idp.user(number="417"), "deleted")
    await idp.badge_holder("00417", email=None)
    assert not await idp.opens()


async def test_two_accounts_whose_numbers_differ_by_zeros_are_two_people(idp):
    await idp.badge_holder("00417", email=None)
    await idp.user(number="00417")
    await idp.patch(await idp.user("noor@corp.local", number="417"), OFF)
    assert await idp.opens()


@pytest.mark.parametrize("own", [[], [OTHER]], ids=["without_a_badge", "with_a_badge"])
@pytest.mark.parametrize("how", ["deactivated", "deleted"])
async def test_a_second_record_with_the_accounts_login_is_stopped_too(idp, how, own):
    await idp.site.put("e7", cards=own)
    await idp.badge_holder("lobby-17")
    user = await idp.user(number="e7")
    await stop(idp, user, how)
    assert not await idp.opens()
    if how == "deactivated":
        await idp.patch(user, ON)
        assert await idp.opens()


@pytest.mark.parametrize("left", [{"active": False}, {"valid_until": "2020-01-31T00:00:00Z"}], ids=["off", "ended"])
async def test_a_joiner_is_not_linked_to_a_leaver_whom_only_the_site_has_stopped(idp, left):
    await idp.badge_holder(**left)
    joiner = await idp.user(number="e99", active=False)
    await idp.patch(joiner, ON)
    assert not await idp.opens() and (await idp.person("e99"))["scim"]["id"] == joiner["id"]


async def test_a_command_that_cannot_switch_a_providers_leaver_on_says_so_by_its_exit_code(idp):
    await leaver_on_file(idp)
    code, output = await idp.site.command("people", "edit", "e7", "--active")
    assert code == 1 and not await idp.opens(), output


@pytest.mark.parametrize("number", ["e99", "77001"], ids=["of_the_same_form", "of_another_form"])
@pytest.mark.parametrize("out", [{"active": False}, {"valid_until": "2020-01-31T00:00:00Z"}], ids=["off", "ended"])
async def test_a_second_record_that_was_out_at_the_deactivation_stays_out(idp, out, number):
    await idp.site.put(number, cards=[OTHER])
    await idp.badge_holder(**out)
    user = await idp.user(number=number)
    await idp.patch(user, OFF)
    await idp.site.patch("e7", active=True, valid_until=None)
    assert not await idp.opens()
    await idp.patch(user, ON)
    await idp.site.patch("e7", active=True)
    assert await idp.opens()


async def test_a_rehire_does_not_wake_the_earlier_leaver_who_had_their_address(idp):
    await idp.badge_holder(active=False)
    await stop(idp, await idp.user(number="e99"), "deleted")
    await idp.user(number="e99", active=True)
    assert not await idp.opens()


async def test_a_badge_under_other_zeros_is_stopped_when_the_exact_id_has_none(idp):
    await idp.site.put("417")
    await idp.badge_holder("00417", email=None)
    await idp.patch(await idp.user(number="417"), OFF)
    assert not await idp.opens()


@pytest.mark.parametrize(("last_name", "opens"), [("Lind", True), ("BRANDT", False)], ids=["another", "the_same"])
@pytest.mark.parametrize(("login", "number"), [("ode@corp.local", "417"), ("00417", "e9")], ids=["zeros", "login"])
async def test_a_like_id_is_not_enough_against_another_name_and_address(idp, login, number, last_name, opens):
    await idp.site.put("e9", cards=[OTHER])
    await idp.badge_holder("00417", last_name=last_name, email="mira@home.example")
    await idp.patch(await idp.user(login, number=number, emails=[{"value": "ode@corp.local"}]), OFF)
    assert await idp.opens() == opens
