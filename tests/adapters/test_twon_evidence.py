"""The 2N adapter against what the vendor's manuals say of real units. The people are invented."""

import pytest


@pytest.mark.parametrize("target", ["lobby"])
async def test_an_access_point_that_is_left_out_is_not_opened(site, system):
    off = {"enabled": False}
    uuid = await system.add("Shut Out", access={"card": ["04AABBCC", ""], "accessPoints": [off, off]})
    for points in ([], [off], [None, off]):
        update = {"op": "update", "type": "user", "id": uuid, "values": {"access": {"accessPoints": points}}}
        (result,) = await site.results("lobby", update)
        assert not (await system.only()).active
        assert result["errors"][0]["field"] == "access.accessPoints"
