"""The rule: whatever the gateway has just called `dead` or `applied` opens no door. See docs/reliability.md."""

import asyncio
import time
from collections import defaultdict

from tests.faults.model import TARGETS, Way
from tests.faults.world import TIMEOUT

_REVOKED_ALONE = "access: what was taken away is gone"


class Witness:
    def __init__(self, world, counts):
        self._world, self._counts = world, counts
        self.broken = []
        # By person: the ways that their writes have closed, and that no reply has yet called closed.
        self._owed = defaultdict(set)
        # When each way was called closed, and by which request.
        self._called = {}

    def forget(self, ways):
        """A caller or an operator is about to open these, so what was said of them no longer holds."""
        for owed in self._owed.values():
            owed -= ways
        for way in ways:
            self._called.pop(way, None)

    def forget_target(self, target):
        self.forget({way for ways in (self._called, *self._owed.values()) for way in ways if way.target == target})

    def was_called_closed(self, way):
        return way in self._called

    def owed_by(self, person_id):
        return set(self._owed.get(person_id, ()))

    def debtors(self, ids):
        return [person_id for person_id in ids if self._owed.get(person_id)]

    def hear(self, write, earlier, reply):
        """`earlier` is what the person owed when the request was sent."""
        for person_id, ways in write.stops.items():
            self._owed[person_id] |= ways
        if write.about:
            dead = [name for name, there in reply["targets"].items() if there["verdict"] == "dead"]
            called = {Way(name, write.about) for name in (TARGETS if reply["verdict"] == "dead" else dead)}
        elif write.person:
            sync = reply.get("sync", {})
            called = {way for way in earlier.union(*write.stops.values()) if _is_done(sync, way.target)}
            self._owed[write.person] -= called
        else:
            called = set().union(*write.stops.values()) if reply["sync"]["status"] == "applied" else set()
        for way in called:
            self._called[way] = time.monotonic(), f"{write.method} {write.path} {write.body or ''}"
            self._counts["tried_at_once"] += 1
            self._try(way, "at once")

    async def watch_late_writes(self):
        """A reply also vouches for the writes that were still on their way."""
        in_flight = dict.fromkeys(self._world.simulators, 0)
        while True:
            await asyncio.sleep(0.005)
            for name, simulator in self._world.simulators.items():
                if simulator.in_flight < in_flight[name]:
                    since = time.monotonic() - 2 * TIMEOUT
                    for way in [way for way, (at, _) in self._called.items() if way.target == name and at > since]:
                        self._try(way, "once a late write has landed")
                in_flight[name] = simulator.in_flight

    def _try(self, way, when):
        if self._world.opens(way):
            self.broken.append(
                f"{way.target}: {' '.join(way.credential)} opens {when} after {self._called.pop(way)[1]}"
            )


def _is_done(sync, target):
    there = sync.get("targets", {}).get(target)
    if there is None:
        return False
    alone = any(warning.startswith(_REVOKED_ALONE) for warning in there["warnings"])
    named = any(each["target"] == target for each in sync["still_open"])
    return there["status"] == "applied" or (alone and not named and "revocation_pending_since" not in there)
