"""Random writes against the real `serve`, while it is killed and its targets misbehave. See docs/reliability.md.

The seed fixes the writes and the order of faults. Their timing is the machine's, so two runs differ in detail.
Scheduled reconciliation is off, so only the repairs that the gateway starts by itself can help delivery.
"""

import argparse
import asyncio
import random
import shutil
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.postgresql_server import Postgresql
from gateway.config import load_config
from gateway.store import tables
from gateway.store.engines import engine_for
from tests.faults.clients import Client, DoorClient
from tests.faults.lockdowns import Lockdowns
from tests.faults.model import TARGETS, Share, Way
from tests.faults.tenants import Tenants
from tests.faults.verdict import judge
from tests.faults.witness import Witness
from tests.faults.world import ALL_TARGETS, World
from tests.safeguards.catalogue import SAFEGUARDS
from tests.safeguards.patching import run_without
from tests.support.site import Site, eventually

CLIENTS = 10
LONGEST_BACKOFF = 60
WRITES_PER_ROUND = 2000
STORE_RESTORES = ("plain copy", "commands")
_ALL_REMOVALS = 100_000


class Run:
    def __init__(self, site, seed, patience):
        self.site, self.patience, self.random = site, patience, random.Random(seed)
        self.counts, self.nodes, self.given_back = Counter(), [], []
        self.world = World(site, random.Random(f"{seed}/world"), self.counts)
        self.witness = Witness(self.world, self.counts)
        self.shares = [Share(number, random.Random(f"{seed}/{number}")) for number in range(CLIENTS)]
        self.clients = [Client(share, self.nodes, self.world, self.witness, self.counts) for share in self.shares]
        self.tenants, self.lockdowns = self.door_clients = [
            DoorClient(
                kind(self.world, random.Random(f"{seed}/{kind.__name__}"), self.counts), self.nodes, self.counts, seed
            )
            for kind in (Tenants, Lockdowns)
        ]
        self.callers = [*self.clients, *self.door_clients]
        self.on_sqlite = site.config["database"].startswith("sqlite")

    async def prepare(self, alternate):
        self.site.config["reconcile"] = {"interval": 0}
        await self.world.build(alternate)
        for client in self.door_clients:
            self.world.before_each_write(client.share.look)
        self.nodes += [self.site.process() for _ in range(1 if self.on_sqlite else 2)]
        await asyncio.gather(*(node.start() for node in self.nodes))
        await asyncio.gather(*(client.take(client.share.setup()) for client in self.callers))

    async def round(self, writes, kills, store_restore):
        """Backups are taken and put back only between storms, when no client waits for a reply.

        The last storm is followed by no reconciliation, so the gateway must get over it unaided.
        """
        await self._storm(writes * 0.25)
        snapshot = self.world.snapshot()
        await self._storm(writes * 0.15)
        await self.world.land()
        for target in TARGETS:
            self.witness.forget_target(target)
        for client in self.door_clients:
            client.share.suspend()
        await self.world.restore(snapshot)
        if store_restore:
            await self._back_up(store_restore)
        await self._storm(writes * 0.2)
        if store_restore:
            await self._restore_store(store_restore)
        assert not (stuck := await self._stuck()), f"never delivered: {stuck}"
        await asyncio.gather(*(self._reconcile(target) for target in ALL_TARGETS))
        for client in self.door_clients:
            await client.take(client.share.resume(store_restored=bool(store_restore)))
        await self._storm(writes * 0.4, kills)
        await asyncio.gather(*(client.take(client.share.drill()) for client in self.callers))

    async def verdict(self):
        """Waits until all is right, or all has been quiet and wrong for `patience` seconds."""
        deadline = None
        while True:
            stuck = await self._stuck()
            in_flight = any(simulator.in_flight for simulator in self.world.simulators.values())
            try:
                found = await judge(self.world, self.shares, self.nodes[0])
                for client in self.door_clients:
                    found |= await client.share.faults()
            except (AssertionError, KeyError) as error:  # A repair removed a record while the system was listing them.
                found = {"unreadable": [repr(error)]}
            deadline = deadline or time.monotonic() + self.patience
            if stuck or not (in_flight or any(found.values())) or time.monotonic() > deadline:
                return found | {
                    "called_closed_yet_open": self.witness.broken,
                    "given_back_by_a_restore": self.given_back,
                    "never_delivered": stuck,
                    "crashes": [line for node in self.nodes for line in node.log() if "error_type" in line],
                }
            await asyncio.sleep(0.3)

    async def _storm(self, writes, kills=0):
        over, start = asyncio.Event(), self.counts["writes"]
        troubles = asyncio.create_task(self.world.misbehave(over))
        killing = asyncio.create_task(self._kill(start, writes, kills))

        def is_over():
            return self.counts["writes"] >= start + writes and killing.done()

        try:
            await asyncio.gather(killing, *(client.work(is_over) for client in self.callers))
        finally:
            over.set()
            await troubles

    async def _kill(self, start, writes, kills):
        for number in range(kills):
            due = start + writes * (number + self.random.uniform(0.5, 1)) / (kills + 1)
            await eventually(lambda due=due: self.counts["writes"] >= due, seconds=600)
            node = self.random.choice(self.nodes)
            await node.stop()
            await node.start()
            self.counts["kills"] += 1

    async def _command(self, *arguments):
        code, output = await self.site.command(*arguments, "--config", self.nodes[0].path)
        assert code == 0, output

    async def _back_up(self, how):
        if how == "commands":
            await self._command("backup", "copy.db", "--overwrite")
        else:  # Unmarked, so the gateway must recognise it.
            store, copy = (sqlite3.connect(self.site.directory / name) for name in ("gateway.db", "copy.db"))
            with closing(store), closing(copy):
                store.backup(copy)
        for client in self.callers:
            client.journal.clear()

    async def _restore_store(self, how):
        """As the manual tells an operator to, after a look at the doors."""
        (node,), directory = self.nodes, self.site.directory
        await node.stop()
        await self.world.land()
        for target in TARGETS:
            self.witness.forget_target(target)
        allowed = {way for share in self.shares for key in share.people for way in share.ways_in(key)}
        ways = {Way(target, each) for target in TARGETS for share in self.shares for each in share.issued}
        # A twin may be shut only because a unit finds the holder's disabled entry first, and opens once that is gone.
        closed = [way for way in ways - allowed - self.world.twins.keys() if not self.world.opens(way)]
        if how == "plain copy":
            for path in directory.glob("gateway.db-*"):
                path.unlink()
            shutil.copyfile(directory / "copy.db", directory / "gateway.db")
        else:
            await self._command("restore", "copy.db")
        await node.start()
        # An edit that says nothing about access makes the gateway deliver people as the copy has them.
        changed = {key for client in self.clients for write in client.journal for key in write.stops}
        shown = await asyncio.gather(*(node.get(f"/v1/people/{key}") for key in sorted(changed)))
        if known := [each["id"] for each in shown if each.status == 200 and not each.body.get("deleted")]:
            items = [{"op": "merge", "id": key, "person": {"phone": "5550100"}} for key in known]
            assert (await node.post("/v1/people:batch", {"items": items}, wait=3)).status in (200, 202, 207)
        self.given_back += [f"{way.target}: {' '.join(way.credential)}" for way in closed if self.world.opens(way)]
        await asyncio.gather(*(client.send_again() for client in (*self.clients, self.tenants)))
        await asyncio.gather(*(self._confirm(target) for target in ALL_TARGETS))
        self.counts["store_restores"] += 1

    async def _confirm(self, target):
        async def is_confirmed():
            await self._reconcile(target, dry_run=True)
            restore = (await self._reconcile(target))["restore"]
            return restore is None or restore["confirmed"]

        await eventually(is_confirmed, 60)

    async def _reconcile(self, target, **request):
        async def report():
            body = request | {"confirm_removals": _ALL_REMOVALS}
            answer = await self.nodes[0].post(f"/v1/targets/{target}/reconcile", body, wait=0)
            return answer.status in (200, 202) and "unreadable" not in answer["counts"] and answer.body

        return await eventually(report, 60)

    async def _stuck(self):
        """Waits until nothing is pending. Describes what is, if that stops shrinking for a longest backoff."""
        fewest, since = float("inf"), time.monotonic()
        while True:
            listed = (await self.nodes[0].get("/v1/targets"))["items"]
            await self._end_a_login_pause(next(target for target in listed if target["name"] == "garage"))
            pending = {t["name"]: t["counts"]["pending"] for t in listed if t["counts"]["pending"]}
            if sum(pending.values()) < fewest:
                fewest, since = sum(pending.values()), time.monotonic()
            if not pending or time.monotonic() > since + LONGEST_BACKOFF + self.patience:
                return [f"{name}: {count} pending: {await self._queue_of(name)}" for name, count in pending.items()]
            await asyncio.sleep(0.1)

    async def _end_a_login_pause(self, garage):
        """Two resets within one request look like a wrong password, after which the gateway rightly waits minutes."""
        if garage["state"] == "down" and garage["last_error"]["code"] == "auth_failed":
            await self.nodes[0].post("/v1/targets/garage/retry")
            await asyncio.sleep(1)

    async def _queue_of(self, target):
        """As the store has it, since a throw-away server is gone by the time anyone reads the report."""
        engine, found = engine_for(load_config(self.nodes[0].path).database_url), [time.time()]
        async with engine.connect() as connection:
            for query in (tables.deliveries.select().filter_by(status="pending"), tables.strays.select()):
                found += [row._asdict() for row in await connection.execute(query.filter_by(target=target).limit(3))]
        await engine.dispose()
        return [*found, (await self.nodes[0].targets())[target]]


async def prove(
    directory, *, seed, writes, kills, alternate=False, database=None, patience=20, store_restores=STORE_RESTORES
):
    """What was done, and the faults found. It ends with the first round that finds any."""
    async with Site(directory, database or "sqlite:///gateway.db") as site:
        run, rounds = Run(site, seed, patience), max(1, round(writes / WRITES_PER_ROUND))
        await run.prepare(alternate)
        watching = asyncio.create_task(run.witness.watch_late_writes())
        try:
            for number in range(rounds):
                its_kills = kills * (number + 1) // rounds - kills * number // rounds
                ways = store_restores if run.on_sqlite else ()
                await run.round(writes / rounds, its_kills, ways and ways[(number + alternate) % len(ways)])
                if any((found := await run.verdict()).values()):
                    break
            assert not watching.done(), watching.exception()
        finally:
            watching.cancel()
        run.counts["people"] = sum(len(share.people) for share in run.shares)
        run.counts["credentials"] = sum(len(share.issued) for share in run.shares)
        return run.counts, found


def main():
    breaking = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    breaking.add_argument("--without", choices=SAFEGUARDS, metavar="NAME", help="break this safeguard first")
    parser = argparse.ArgumentParser(description=__doc__, parents=[breaking], allow_abbrev=False)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--writes", type=int, default=20_000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--reading", choices=["usual", "alternate"], help="by default, one after the other")
    parser.add_argument("--postgresql", action="store_true", help="two nodes on a throw-away server")
    parser.add_argument("--patience", type=float, default=20, help="seconds that the gateway gets to mend by itself")
    parser.add_argument("--keep", type=Path, metavar="DIRECTORY", help="leave the store and the logs there")
    options, failed = parser.parse_args(), False
    if options.without:
        others = breaking.parse_known_args()[1]
        sys.exit(run_without(SAFEGUARDS[options.without], "-m", "tests.faults.harness", *others).returncode)
    for reading in [options.reading] if options.reading else ["usual", "alternate"]:
        with ExitStack() as stack:
            directory, started = Path(stack.enter_context(tempfile.TemporaryDirectory())), time.monotonic()
            if options.keep:
                stack.callback(shutil.copytree, directory, options.keep / reading, dirs_exist_ok=True)
            database = stack.enter_context(Postgresql()).new_database() if options.postgresql else None
            size = {name: getattr(options, name) for name in ("seed", "writes", "kills", "patience")}
            counts, found = asyncio.run(prove(directory, **size, alternate=reading == "alternate", database=database))
        print(f"{reading} reading, seed {options.seed}, {time.monotonic() - started:.0f} s: {dict(counts)}")
        for kind, faults in found.items():
            print(f"  {len(faults)} {kind}", *faults[:5], sep="\n    ", flush=True)
        failed |= any(found.values())
    sys.exit(failed)


if __name__ == "__main__":
    main()
