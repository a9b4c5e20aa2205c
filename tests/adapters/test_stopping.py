"""A stop or a reload cancels a target's work once. Work that overlooked it would run on, and hold up both."""

import asyncio

import pytest

pytestmark = pytest.mark.one_reading


async def test_work_that_is_stopped_just_as_a_door_command_makes_way_for_it_ends(bench_for, target):
    bench = await bench_for(target)
    for turns_later in range(5):
        with bench.link.right_of_way():
            probe = asyncio.create_task(bench.adapter.probe())
            await asyncio.sleep(0.01)
        for _ in range(turns_later):
            await asyncio.sleep(0)
        was_running = probe.cancel()
        await asyncio.wait([probe])
        assert probe.cancelled() == was_running, f"{turns_later} turns later"
