import asyncio
import gc
import weakref

import pytest

from gateway import garbage, tasks


class Ring:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize("calm_share", [1000, 0], ids=["calm", "never calm"])
async def test_a_cycle_that_has_grown_old_is_collected(monkeypatch, calm_share):
    monkeypatch.setattr(garbage, "_PAUSE", 0.01)
    monkeypatch.setattr(garbage, "_CALM_SHARE", calm_share)
    monkeypatch.setattr(garbage, "_INTERVALS", {1: 0.02, 2: 0.1})
    thresholds, collected = gc.get_threshold(), asyncio.Event()
    collector = tasks.spawn(garbage.collect_now_and_then())
    try:
        await asyncio.sleep(0)
        ring = Ring()
        weakref.finalize(ring, collected.set)
        gc.collect()
        del ring
        assert await tasks.wait_for(collected, 10)
    finally:
        await tasks.cancel(collector)
        gc.set_threshold(*thresholds)
        gc.unfreeze()
