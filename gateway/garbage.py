"""Collecting cyclic garbage by the clock.

A collection stops the whole process, an unlock included. Python starts one whenever many objects have been made, which
in bulk work is all the time, although that work leaves next to no cycles.
"""

import asyncio
import gc
from typing import NoReturn

_PAUSE, _PAUSES_BETWEEN_FULL = 10.0, 60
# Python still steps in by itself if this many objects pile up within one pause.
_MOST_NEW_OBJECTS = 1_000_000


async def collect_now_and_then() -> NoReturn:
    gc.freeze()  # What start-up loaded never becomes garbage.
    gc.set_threshold(_MOST_NEW_OBJECTS)
    while True:
        for _ in range(_PAUSES_BETWEEN_FULL):
            await asyncio.sleep(_PAUSE)
            gc.collect(1)
        gc.collect()
