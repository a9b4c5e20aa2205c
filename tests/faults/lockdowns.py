"""Lockdowns that start, overlap and end. A door reported `applied` refuses entry, and the way out is always free."""

from datetime import UTC, datetime

from tests.faults.model import Write
from tests.faults.world import LOCKED_DOORS

_LOOK = Write("GET", "/v1/lockdowns")
_PATHS = ("/v1/lockdowns/one", "/v1/lockdowns/other")


class Lockdowns:
    def __init__(self, world, random, counts):
        self._world, self._random, self._counts = world, random, counts
        # For each lockdown in force, the doors that a reply has called shut.
        self._shut, self._listed = {}, []
        self._is_restored, self._broken = False, {}

    def setup(self):
        yield self._start(_PATHS[0], LOCKED_DOORS[1:])

    def next_steps(self):
        pick = self._random
        if not all(self._shut.values()) and pick.random() < 0.8:
            yield _LOOK
        elif (path := pick.choice(_PATHS)) in self._shut and pick.random() < 0.7:
            yield self._end(path)
        else:
            yield self._start(path, pick.sample(LOCKED_DOORS, pick.randint(1, len(LOCKED_DOORS))))

    def drill(self):
        """Two overlap and end apart, which leaves none in force for the verdict."""
        yield self._start(_PATHS[0], LOCKED_DOORS, 0)
        yield self._start(_PATHS[1], LOCKED_DOORS[1:])
        for _ in range(500):
            if self._shut[_PATHS[1]]:
                break
            yield _LOOK
        yield from map(self._end, _PATHS)

    def hear(self, write, reply):
        if write.method == "GET":
            self._listed = [f"/v1/lockdowns/{report['id']}" for report in reply["items"]]
        for report in {"GET": reply.get("items"), "PUT": [reply], "DELETE": []}[write.method]:
            if (known := self._shut.get(f"/v1/lockdowns/{report['id']}")) is not None:
                shut = {key for key, d in report["doors"].items() if d["status"] == "applied" and not d.get("lifted")}
                self._counts["doors_called_shut"] += len(shut - known)
                known |= shut
        for target in ("hq", "annex"):
            self.look(target, f"at the reply to {write.method} {write.path} {write.body}")

    def look(self, target, when):
        shut = set() if self._is_restored else set().union(*self._shut.values())
        for door in (door for door in LOCKED_DOORS if door.startswith(f"{target}/")):
            if door in shut and self._world.lets_through(door, "In"):
                self._broken.setdefault(f"{door} lets people in", f"{when} at {datetime.now(UTC):%T.%f}")
            if not self._world.lets_through(door, "Out"):
                self._broken.setdefault(f"{door} lets nobody out", when)

    def suspend(self):
        self._is_restored = True

    def resume(self, *, store_restored):
        """The manual's advice for a restored store, which may have forgotten a lockdown or brought one back."""
        self._shut, self._is_restored = {path: set() for path in self._shut}, False
        if store_restored:
            yield _LOOK
            self._shut = {}
            yield from (Write("DELETE", path, query={"force": "true"}) for path in self._listed)

    async def faults(self):
        left = [f"{door} is still shut" for door in LOCKED_DOORS if not self._world.lets_through(door, "In")]
        # One rule stays between lockdowns, attached to nothing.
        spare = [f"a second rule {rule['Name']}" for rule in await self._world.our_rules(denying=True)][1:]
        return {
            "lockdown_broken": [f"{what} {when}" for what, when in self._broken.items()],
            "blocks_left": left + spare,
        }

    def _start(self, path, doors, wait=None):
        self._shut[path] = self._shut.get(path, set()) & set(doors)
        self._counts["lockdowns"] += 1
        return Write("PUT", path, {"doors": doors}, wait=wait)

    def _end(self, path):
        del self._shut[path]
        return Write("DELETE", path)
