"""Collecting cyclic garbage without holding up an unlock.

A collection stops the whole process, for as long as it takes to visit its objects. So Python collects only the newest
few thousand by itself, and those that survive, which in bulk work are very many, wait for a calm moment.
"""

import asyncio
import gc
import time
from typing import NoReturn

_NEWEST, _NEVER = 5000, 2**31 - 1
_PAUSE, _CALM_SHARE = 1.0, 0.5
# For the middle generation and the oldest: the seconds between collections.
_INTERVALS = {1: 60.0, 2: 600.0}


async def collect_now_and_then() -> NoReturn:
    gc.freeze()  # What start-up loaded never becomes garbage.
    gc.set_threshold(_NEWEST, _NEVER, _NEVER)
    collected_at = dict.fromkeys(_INTERVALS, time.monotonic())
    while True:
        spent = time.process_time()
        await asyncio.sleep(_PAUSE)
        # A gateway that is never calm waits twice as long, and no longer.
        patience = 1 if time.process_time() - spent < _CALM_SHARE * _PAUSE else 2
        now = time.monotonic()
        if due := [each for each, interval in _INTERVALS.items() if now - collected_at[each] >= patience * interval]:
            gc.collect(max(due))
            collected_at |= dict.fromkeys(due, now)
