"""What an attempt has read is as old as the read, however long the rest of it takes."""

import time
from types import SimpleNamespace

from gateway.delivery import courier, parcels
from gateway.delivery.courier import Courier
from tests.support.site import eventually

CARD = "04C7E21B"


async def test_a_read_from_before_a_late_write_was_due_confirms_nothing(site, monkeypatch):
    lobby, ask_around = await site.add("lobby", timeout=30), Courier._ask_around
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}], active=False)
    lobby.inject("late", answer="504", writes_only=True, count=1)
    await site.patch("e1", active=True, wait=0)
    await eventually(lambda: lobby.in_flight)
    await site.settled()

    async def slowly(*arguments):
        """After the read-back, the write lands and its time runs out."""
        await lobby.land()
        for module in (courier, parcels):
            monkeypatch.setattr(
                module, "time", SimpleNamespace(time=lambda: time.time() + 30, monotonic=time.monotonic)
            )
        return await ask_around(*arguments)

    monkeypatch.setattr(Courier, "_ask_around", slowly)
    assert (await site.patch("e1", active=False)).status == 200
    assert not site.systems["lobby"].lets_in(CARD)
