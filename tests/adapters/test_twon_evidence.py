"""The 2N adapter against what the vendor's manuals say of real units. The people are invented."""

import pytest

from adapters.twon.occurrences import NAMES, Occurrences


@pytest.mark.parametrize("target", ["lobby"])
async def test_an_access_point_that_is_left_out_is_not_opened(site, system):
    off = {"enabled": False}
    uuid = await system.add("Shut Out", access={"card": ["04AABBCC", ""], "accessPoints": [off, off]})
    for points in ([], [off], [None, off]):
        update = {"op": "update", "type": "user", "id": uuid, "values": {"access": {"accessPoints": points}}}
        (result,) = await site.results("lobby", update)
        assert not (await system.only()).active
        assert result["errors"][0]["field"] == "access.accessPoints"


def test_duress_tamper_and_releases_without_a_credential_become_events():
    logged = [
        ("SilentAlarm", {"ap": 0, "session": 1, "uuid": "ab"}),
        ("TamperSwitchActivated", {"state": "in"}),
        ("TamperSwitchActivated", {"state": "out"}),
        ("SwitchStateChanged", {"switch": 2, "state": True, "originator": "dtmf"}),
        ("SwitchStateChanged", {"switch": 2, "state": False, "originator": "dtmf"}),
        ("SwitchStateChanged", {"switch": 1, "state": True, "originator": "api"}),
    ]
    assert {name for name, _ in logged} <= set(NAMES)
    events = Occurrences(1, {}).convert({"id": n, "event": e, "params": p} for n, (e, p) in enumerate(logged))
    assert [(event.type, event.door, event.holder) for event in events] == [
        ("access.duress", "1", "AB"),
        ("door.tampered", "1", None),
        ("door.released", "2", None),
    ]
