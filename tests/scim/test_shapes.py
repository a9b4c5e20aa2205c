"""However a request is written, it is obeyed or refused: never answered with success and passed over."""

import asyncio

import pytest

from tests.support.provider import CARD, ENTERPRISE, GROUP, USER, Provider, operation

NUMBER = f"{ENTERPRISE}:cardNumber"
OTHER = "04AAAA01"


@pytest.fixture
async def with_card(site):
    idp = await Provider.of(site, cards=True)
    await idp.badge_holder(cards=[])
    user = await idp.user(**{ENTERPRISE: {"cardNumber": CARD}})
    assert await idp.opens()
    return idp, user


@pytest.mark.parametrize("name", ["cardNumber", f"{ENTERPRISE}.cardNumber"], ids=["bare", "with_a_dot"])
async def test_an_oddly_named_card_number_is_obeyed(with_card, name):
    idp, user = with_card
    await idp.patch(user, operation("replace", name, OTHER))
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (False, True)
    await idp.call("PUT", f"/Users/{user['id']}", {"schemas": [USER], "userName": "ode", name: CARD})
    assert (await idp.opens(CARD), await idp.opens(OTHER)) == (True, False)


async def test_the_old_card_goes_whatever_is_wrong_with_the_request(with_card):
    idp, user = with_card
    for method, body in (
        ("PATCH", {"Operations": [operation("remove", ENTERPRISE), operation("replace", "name", 5)]}),
        ("PATCH", {"Operations": [operation("replace", NUMBER, [OTHER])]}),
        ("PATCH", {"Operations": [operation("replace", None, {ENTERPRISE: {"cardNumber": OTHER, "division": []}})]}),
        ("PUT", {"userName": "ode", NUMBER: [OTHER]}),
    ):
        await idp.call(method, f"/Users/{user['id']}", body, expect=400)
        assert not await idp.opens(), body
        await idp.patch(user, operation("replace", NUMBER, CARD))
        assert await idp.opens()


async def test_a_refused_request_that_keeps_the_card_does_not_take_it(with_card):
    idp, user = with_card
    for wrong in (
        operation("replace", ENTERPRISE, {"cardNumber": CARD, "division": []}),
        operation("replace", ENTERPRISE, {"division": []}),
        operation("replace", "name", "cardNumber"),
    ):
        await idp.patch(user, wrong, expect=400)
        assert await idp.opens(), wrong


async def test_oddly_named_members_are_obeyed(idp):
    await idp.badge_holder(groups=[])
    user, group = await idp.user(), await idp.granting_group()
    for leave in (
        operation("replace", None, {GROUP: {"members": []}}),
        operation("replace", GROUP, {"members": []}),
        operation("remove", f"{GROUP}.members"),
        operation("remove", f'{GROUP}:members[value eq "{user["id"]}"]'),
        operation("remove", f'members[value eq "{user["id"]}"].value'),
    ):
        await idp.patch(group, operation("add", "members", [{"value": user["id"]}]))
        assert await idp.opens()
        await idp.patch(group, leave)
        assert not await idp.opens(), leave


async def test_a_change_to_a_members_label_does_not_remove_them(idp):
    await idp.badge_holder(groups=[])
    user = await idp.user()
    group = await idp.granting_group(members=[{"value": user["id"]}])
    label = f'members[value eq "{user["id"]}"].display'
    await idp.patch(group, operation("replace", label, "Ode"), operation("remove", label))
    assert await idp.opens()


async def test_a_bad_parameter_does_not_lose_a_revocation(idp):
    await idp.badge_holder(groups=[])
    user = await idp.user()
    group = await idp.granting_group(members=[{"value": user["id"]}])
    await idp.patch(user, operation("replace", "active", False), count="all")
    assert not await idp.opens()
    await idp.patch(user, operation("replace", "active", True))
    await idp.patch(group, operation("remove", "members"), count="all")
    assert not await idp.opens()


async def test_text_that_no_store_holds_finds_nothing(either_store):
    idp = await Provider.of(either_store)
    await idp.granting_group(members=[{"value": (await idp.user())["id"]}])
    for text in (r"\u0000", r"\ud83d"):
        assert await idp.find("Groups", f'members[value eq "{text}"]') == []
        assert await idp.find("Users", f'userName eq "{text}"') == []
    await idp.call("POST", "/Users/.search", b'{"count": 1e99999}', expect=400)


async def test_requests_at_the_same_moment_make_one_account_and_lose_no_removal(either_store):
    idp = await Provider.of(either_store)
    await idp.badge_holder(groups=[])
    sent = (idp.site.post("/scim/v2/Users", {"userName": "ode@corp.local"}, key=idp.key) for _ in range(4))
    made, *others = sorted(await asyncio.gather(*sent), key=lambda answer: answer.status)
    assert [made.status, *(each.status for each in others)] == [201, 409, 409, 409]
    groups = [await idp.granting_group(f"Shift {n}", members=[{"value": made["id"]}]) for n in range(4)]
    assert await idp.opens()
    await asyncio.gather(*(idp.patch(group, operation("remove", "members")) for group in groups))
    assert not await idp.opens()


async def test_of_two_member_lists_sent_at_once_one_holds(idp):
    await idp.badge_holder(groups=[])
    await idp.badge_holder("e8", OTHER, email="ida@corp.local", groups=[])
    users, group = [await idp.user(), await idp.user("ida@corp.local")], await idp.granting_group()
    lists = (operation("replace", "members", [{"value": user["id"]}]) for user in users)
    await asyncio.gather(*(idp.patch(group, each) for each in lists))
    assert sorted([await idp.opens(), await idp.opens(OTHER)]) == [False, True]
