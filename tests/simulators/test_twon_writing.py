"""The 2N simulator's templates, and dir/create, dir/update and dir/delete."""

from typing import Any
from unittest.mock import ANY

import pytest

from simulators.twon import MODELS, TwoNSimulator
from tests.simulators.test_twon_support import MIRA, NOBODY, ODE, running


def value_error(field: str) -> dict[str, str]:
    return {"code": "EDIR_FIELD_VALUE_ERROR", "field": field}


def test_model_names_are_looked_up_loosely() -> None:
    assert TwoNSimulator(model="Access Unit").model is MODELS["access-unit"]
    assert TwoNSimulator(model="IPONE").model is MODELS["ip-one"]
    with pytest.raises(ValueError, match="verso, solo"):
        TwoNSimulator(model="doorbell")


@pytest.mark.parametrize(
    ("model", "codes", "has", "lacks"),
    [
        ("verso", 4, "card virtCard callPos photo treepath mobkey buttons", "recordType"),
        ("style", 4, "recordType highlighting fpt", "buttons"),
        ("force", 4, "card virtCard photo treepath", "mobkey fpt pairingExpired"),
        ("access-unit", 2, "card virtCard mobkey", "callPos photo treepath virtNumber deputy buttons"),
        ("base", 2, "card callPos", "virtCard photo treepath"),
        ("ip-one", 4, "pin photo licensePlates", "card virtCard treepath"),
        ("audio-kit", 4, "pin accessPoints", "card photo"),
        ("uni", 1, "callPos", "card pin email validTo licensePlates accessPoints"),
    ],
)
async def test_templates_differ_by_model(model: str, codes: int, has: str, lacks: str) -> None:
    async with running(model) as unit:
        (template,) = (await unit.result("dir/template"))["users"]
    keys = {*template, *template["access"]}
    assert template["access"]["code"] == [""] * codes
    assert keys.issuperset(has.split())
    assert keys.isdisjoint(lacks.split())


async def test_the_vendors_first_example() -> None:
    uuid = "01234567-89AB-CDEF-0123-456789ABCDEF"
    bad = {"uuid": uuid, "name": "Fridrich Dairy", "email": "mycountry", "access": {"pin": "5678"}}
    async with running() as unit:
        replies = await unit.write(
            "create?force=1",
            {"uuid": uuid, "name": "Julius Thompson", "email": "Julius@snlsa.com", "access": {"pin": "1234"}},
            {"name": "Carlos Inpiers", "owner": "My2N", "email": "Carlos_Inpieros@emailos.cz"},
            bad | {"test": "something", "albert": "einstein"},
            {},
            {},
        )
        unknown = [{"code": "EDIR_FIELD_NAME_UNKNOWN", "field": field} for field in ("test", "albert")]
        assert replies == [
            {"uuid": uuid, "timestamp": 1},
            {"uuid": ANY, "timestamp": 2},
            {"errors": [value_error("email"), *unknown]},
            {"uuid": ANY, "timestamp": 3},
            {"uuid": ANY, "timestamp": 4},
        ]
        assert (await unit.get(uuid))["access"] == {"pin": "1234"}


async def test_the_vendors_second_example() -> None:
    calling = [{"peer": "2246", "profiles": "", "grouped": False}]
    emails = ["user1gmail.com", "user2@gmail.com", "user3@gmail.com"]
    async with running() as unit:
        assert await unit.write("create", *({"name": "user", "email": e, "callPos": calling} for e in emails)) == [
            {"uuid": ANY, "errors": [value_error("email")]},
            {"uuid": ANY, "timestamp": 1},
            {"uuid": ANY, "timestamp": 2},
        ]
        assert await unit.result("dir/create", "PUT", json={"users": []}) == {"series": unit.sim.dump()["series"]}


@pytest.mark.parametrize("legacy", [False, True])
async def test_force_resets_what_is_left_out(legacy: bool) -> None:
    exists = [{"uuid": MIRA, "errors": [{"code": "EDIR_UUID_ALREADY_EXISTS"}]}]
    async with running(legacy_force=legacy) as unit:
        await unit.write("create", {"uuid": MIRA, "name": "Mira"})
        assert await unit.write("create", {"uuid": MIRA}) == exists
        assert (await unit.write("create?force=1", {"uuid": MIRA}) == exists) is legacy
        await unit.result("dir/create", "PUT", json={"force": True, "users": [{"uuid": MIRA}]})
        assert await unit.get(MIRA) == {"uuid": MIRA, "timestamp": ANY}


async def test_every_fault_of_an_item_is_told() -> None:
    access = {"card": ["12345"], "pin": "1", "code": ["12ab"], "licensePlates": "kx 1", "virtCard": "ABCDEF"}
    async with running("base") as unit:
        (reply,) = await unit.write(
            "create", {"name": "é" * 32, "access": access | {"validFrom": "9", "validTo": "9", "doors": []}}
        )
        assert reply["errors"] == [
            *map(value_error, ["name", "access.card", "access.pin", "access.code", "access.licensePlates"]),
            {"code": "EDIR_FIELD_NOT_AVAILABLE", "field": "access.virtCard"},
            {"code": "EDIR_FIELD_NAME_UNKNOWN", "field": "access.doors"},
            {"code": "EINCONSISTENT"},
        ]
        assert unit.sim.dump()["users"] == []


@pytest.mark.parametrize(
    ("item", "strict", "lenient"),
    [
        ({"name": "é" * 63}, {}, {"text_limit_in": "characters"}),
        ({"email": "a@b.cz,c@d.cz"}, {"email_lists": False}, {}),
        ({"access": {"validTo": 1900000000}}, {}, {"numeric_validity": True}),
        ({"access": {"validTo": "2147483648"}}, {}, {"validity_after_2038": True}),
        ({"access": {"licensePlates": "AB1,no good"}}, {}, {"bad_plates": "drop"}),
        ({"access": {"card": ["", "abcdef"]}}, {"duplicate_credentials": "refuse"}, {}),
    ],
)
async def test_both_readings_of_a_value(item: Any, strict: dict[str, Any], lenient: dict[str, Any]) -> None:
    for switches, is_refused in ((strict, True), (lenient, False)):
        async with running(**switches) as unit:
            _, reply = await unit.write("create", {"access": {"card": ["ABCDEF"]}}, item)
            assert ("errors" in reply) is is_refused


async def test_a_released_credential_is_no_duplicate() -> None:
    async with running(duplicate_credentials="refuse") as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "1234"}}, {"uuid": ODE})
        moves = [(MIRA, "1234"), (ODE, "1234"), (MIRA, ""), (ODE, "1234")]
        replies = await unit.write("update", *({"uuid": uuid, "access": {"pin": pin}} for uuid, pin in moves))
        assert ["errors" in reply for reply in replies] == [False, True, False, False]


@pytest.mark.parametrize("item", [{"name": None}, {"access": {"card": [""] * 3}}, {"access.pin": "12"}, "text"])
async def test_a_bad_shape_fails_its_item_or_the_request(item: Any) -> None:
    async with running() as unit:
        assert ["errors" in reply for reply in await unit.write("create", {}, item)] == [False, True]
        unit.sim.switches.bad_shapes = "request_error"
        assert await unit.error("dir/create", "PUT", json={"users": [{}, item]}) == (12, "blob-dir_new")
        assert len(unit.sim.dump()["users"]) == 1


async def test_uuid_errors() -> None:
    zeros = "00000000-0000-0000-0000-000000000000"
    async with running() as unit:
        assert await unit.write("create", {"uuid": "x"}, {"uuid": zeros}) == [{"errors": [value_error("uuid")]}] * 2
        for action in ("update", "delete"):
            assert await unit.write(action, {}, {"uuid": 7}, {"uuid": NOBODY}) == [
                {"errors": [{"code": "EDIR_UUID_IS_MISSING"}]},
                {"errors": [{"code": "EDIR_UUID_INVALID_FORMAT"}]},
                {"uuid": NOBODY, "errors": [{"code": "EDIR_UUID_DOES_NOT_EXIST"}]},
            ]


@pytest.mark.parametrize(("reading", "second_card"), [("keep", "BBBBBB"), ("clear", "")])
async def test_update_merges_and_a_short_array_has_two_readings(reading: str, second_card: str) -> None:
    async with running(short_arrays=reading) as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"pin": "0042", "card": ["AAAAAA", "BBBBBB"]}})
        await unit.write("update", {"uuid": MIRA.lower(), "access": {"card": ["CCCCCC"]}})
        assert (await unit.get(MIRA))["access"] == {"pin": "0042", "card": ["CCCCCC", second_card]}


async def test_validity_is_checked_against_what_is_stored() -> None:
    async with running() as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"validTo": "100"}})
        (reply,) = await unit.write("update", {"uuid": MIRA, "name": "Mira", "access": {"validFrom": "200"}})
        assert reply == {"uuid": MIRA, "errors": [{"code": "EINCONSISTENT"}]}
        assert "name" not in await unit.get(MIRA)


@pytest.mark.parametrize(("takes_one", "timestamp"), [(True, 2), (False, 1)])
async def test_a_whole_entry_can_be_written_back(takes_one: bool, timestamp: int) -> None:
    async with running(idle_update_takes_timestamp=takes_one) as unit:
        await unit.write("create", {"uuid": MIRA, "name": "Mira"})
        assert await unit.write("update", await unit.get(MIRA, fields=[])) == [{"uuid": MIRA, "timestamp": timestamp}]


async def test_limits() -> None:
    heavy = {"photo": "AAAA", "access": {"fpt": "x"}}
    async with running(entry_limit=2, photo_limit=1, fingerprint_limit=1, max_body_bytes=500) as unit:
        replies = await unit.write("create", heavy, heavy, {"uuid": MIRA}, {})
        codes = [[error["code"] for error in reply.get("errors", [])] for reply in replies]
        assert codes == [[], ["EDIRLIM_PHOTO", "EDIRLIM_FPT"], [], ["EDIRLIM_USER"]]
        assert await unit.write("create?force=1", {"uuid": MIRA}) == [{"uuid": MIRA, "timestamp": 3}]
        assert await unit.error("dir/create", "PUT", json={"users": [{}] * 200}) == (13, "blob-dir_new")


async def test_delete_takes_one_selector() -> None:
    async def delete(owner: str) -> list[str]:
        return [user["uuid"] for user in (await unit.result("dir/delete", "PUT", json={"owner": owner}))["users"]]

    async with running() as unit:
        await unit.write("create", {"uuid": MIRA, "owner": "gw"}, {"uuid": ODE}, {"owner": "gw2"})
        assert await unit.error("dir/delete", "PUT", json={}) == (11, "users")
        assert await unit.error("dir/delete", "PUT", json={"owner": "gw", "users": []}) == (17, "owner")
        assert "errors" in (await unit.write("delete", {"uuid": MIRA, "name": ""}))[0]
        assert [await delete(owner) for owner in ("GW", "gw", "")] == [[], [MIRA], [ODE]]
        assert [user["owner"] for user in unit.sim.dump()["users"]] == ["gw2"]


@pytest.mark.parametrize("needs_force", [False, True])
async def test_creating_over_a_tombstone(needs_force: bool) -> None:
    async with running(recreate_needs_force=needs_force) as unit:
        await unit.write("create", {"uuid": MIRA})
        await unit.write("delete", {"uuid": MIRA})
        assert (await unit.get(MIRA))["errors"] == [{"code": "EDIR_UUID_DOES_NOT_EXIST"}]
        assert ("errors" in (await unit.write("create", {"uuid": MIRA}))[0]) is needs_force
        await unit.write("create?force=1", {"uuid": MIRA})
        assert (await unit.query())["users"] == [{"uuid": MIRA, "timestamp": ANY}]
