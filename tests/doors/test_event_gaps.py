"""Whoever asks the log about some hours learns whether it has all of them."""

import time

from gateway.model.fields import iso
from tests.support.site import eventually

CARD = "04C7E21B"


async def reasons(site, **query):
    page = await site.get("/v1/events", type="access.granted", gaps="true", **query)
    return [(gap["target"], gap["reason"]) for gap in page["gaps"]]


async def test_a_gap_is_reported_whatever_the_filter_if_it_touches_the_hours(site):
    lobby = await site.add("lobby", events=True)
    await site.add("garage", "2n", events=True)
    await site.add("shed", "2n")
    await site.add("records")
    porter = site.add_key("porter", "events:read", doors=["garage/1"])
    await site.start()
    now = time.time()
    assert await reasons(site) == [("shed", "not_collected")]
    assert await reasons(site, door="garage/1", since=iso(now - 91 * 86400)) == [(None, "retention")]
    assert "gaps" not in (await site.get("/v1/events")).body

    lobby.reboot()
    restarted = [("lobby", "device_restarted")]
    assert await eventually(lambda: reasons(site, door="lobby/1", since=iso(now - 60))) == restarted
    assert await reasons(site, target="lobby", since=iso(now + 3600)) == []
    assert await reasons(site, target="lobby", until=iso(now - 3600)) == []
    assert await reasons(site, target="garage") == await reasons(site, key=porter) == []


async def test_a_restore_leaves_a_gap_from_the_last_event_of_the_copy(site):
    await site.add("lobby", events=True)
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    site.copy_store()
    copied = time.time()
    await site.restore_store()
    assert (None, "restored") in await reasons(site, since=iso(copied - 60), until=iso(copied + 0.001))
    assert await reasons(site, until=iso(copied - 3600)) == []
