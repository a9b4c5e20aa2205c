"""The 2N simulator's dir/get and dir/query."""

from typing import Any

import pytest

from tests.simulators.test_twon_support import MIRA, ODE, running

ENTRY = {"uuid": MIRA, "name": "Mira", "callPos": [{}, {"peer": "7"}], "access": {"card": ["04c7e21b"]}}


def timestamps(result: Any) -> list[int]:
    return [user["timestamp"] for user in result["users"]]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (["name", "owner", "nonsense"], {"name": "Mira", "owner": ""}),
        (["callPos.peer"], {"callPos": [{"peer": ""}, {"peer": "7"}, {"peer": ""}]}),
        (["callPos[1].grouped"], {"callPos": [{}, {"grouped": False}, {}]}),
        (["access.card"], {"access": {"card": ["04c7e21b", ""]}}),
        (["nonsense"], {}),
    ],
)
async def test_named_fields(fields: list[str], expected: dict[str, Any]) -> None:
    async with running() as unit:
        await unit.write("create", ENTRY)
        assert await unit.get(MIRA, fields=fields) == {"uuid": MIRA, "timestamp": 1} | expected


async def test_empty_fields_give_everything_and_a_parent_its_subtree() -> None:
    async with running() as unit:
        await unit.write("create", ENTRY)
        (template,) = (await unit.result("dir/template"))["users"]
        full = await unit.get(MIRA, fields=[])
        assert full.keys() == template.keys()
        assert full["access"] == template["access"] | {"card": ["04c7e21b", ""]}
        assert (await unit.get(MIRA, fields=["access"]))["access"] == full["access"]
        assert unit.sim.dump()["users"] == [full]


async def test_without_fields_defaults_are_left_out() -> None:
    async with running() as unit:
        await unit.write("create", ENTRY)
        padded = {"callPos": [{}, {"peer": "7"}, {}], "access": {"card": ["04c7e21b", ""]}}
        assert await unit.get(MIRA) == ENTRY | padded | {"timestamp": 1}
        unit.sim.switches.abbreviated_arrays = "trimmed"
        assert await unit.get(MIRA) == ENTRY | {"timestamp": 1}


@pytest.mark.parametrize(("case", "shown"), [("as_given", MIRA.lower()), ("upper", MIRA)])
async def test_uuid_case(case: str, shown: str) -> None:
    async with running(uuid_case=case) as unit:
        assert (await unit.write("create", {"uuid": MIRA.lower()}))[0]["uuid"] == shown
        assert (await unit.get(MIRA))["uuid"] == shown


async def test_the_iterator_gives_changes_and_tombstones() -> None:
    async with running() as unit:
        await unit.write("create", {"uuid": MIRA, "name": "Mira"}, {}, {"uuid": ODE, "name": "Ode"})
        await unit.write("delete", {"uuid": MIRA})
        series = unit.sim.dump()["series"]
        assert (await unit.query(2, series=series, fields=["name", "deleted"]))["users"] == [
            {"uuid": ODE, "deleted": False, "name": "Ode", "timestamp": 3},
            {"uuid": MIRA, "deleted": True, "timestamp": 4},
        ]
        assert (await unit.query(3, fields=["name"]))["users"] == [{"uuid": MIRA, "timestamp": 4}]
        assert timestamps(await unit.query(0)) == [2, 3, 4]
        assert await unit.query(4) == {"series": series, "timestamp": 4}
        assert await unit.query(0, series="1") == {"series": series, "timestamp": 4, "invalid": 0}

        others = {"iterator_inclusive": True, "empty_users_key": True, "deleted_unasked": True}
        await unit.control("switches", tombstones_at_zero=False, **others)
        assert timestamps(await unit.query(0)) == [2, 3]
        assert timestamps(await unit.query(3)) == [3, 4]
        assert (await unit.query(3, fields=["name"]))["users"][1]["deleted"]
        assert (await unit.query(4))["users"] == []


async def test_order_and_pages() -> None:
    async with running(query_order="uuid", query_page_size=2) as unit:
        await unit.write("create", {"uuid": ODE}, {"uuid": MIRA}, {})
        assert timestamps(await unit.query()) == [2, 1]
        assert timestamps(await unit.query(2)) == [3]


async def test_a_full_directory_discards_tombstones() -> None:
    async with running(entry_limit=2) as unit:
        await unit.write("create", {"uuid": MIRA}, {"uuid": ODE})
        await unit.write("delete", {"uuid": MIRA})
        await unit.write("create", {})
        assert await unit.query(2) == {"series": unit.sim.dump()["series"], "timestamp": 4, "invalid": 3}
        assert timestamps(await unit.query(3)) == [4]
        assert timestamps(await unit.query(0)) == [2, 4]


@pytest.mark.parametrize("new_series", [True, False])
async def test_restore_and_reset(new_series: bool) -> None:
    async with running(restore_starts_new_series=new_series) as unit:
        await unit.write("create", {"uuid": MIRA})
        before = await unit.query()
        await unit.control("snapshot")
        await unit.write("delete", {"uuid": MIRA})
        await unit.control("restore")
        restored = await unit.query()
        assert restored["users"] == before["users"]
        assert (restored["series"] != before["series"]) is new_series
        await unit.control("reset")
        fresh = await unit.query()
        assert fresh["users"] == []
        assert fresh["series"] != restored["series"]


async def test_the_device_can_delete_the_expired_itself() -> None:
    async with running(delete_expired=True) as unit:
        await unit.write("create", {"uuid": MIRA, "access": {"validTo": "100"}})
        assert (await unit.query())["users"] == [{"uuid": MIRA, "deleted": True, "timestamp": 2}]


async def test_ten_thousand_entries_fit_and_no_more() -> None:
    async with running() as unit:
        replies = await unit.write("create", *({"access": {"card": [f"{n:08X}"]}} for n in range(10_001)))
        assert replies[-1]["errors"] == [{"code": "EDIRLIM_USER"}]
        assert timestamps(await unit.query()) == list(range(1, 10_001))
        assert await unit.present(card={"uid": f"{9999:08X}"})
