"""Random writes against the real `serve`, while it is killed and its targets misbehave. See docs/reliability.md.

The seed fixes the writes and the order of faults. Their timing is the machine's, so two runs differ in detail.
Scheduled reconciliation is off, so only the repairs that the gateway starts by itself can help delivery.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import aiohttp

from tests.faults.model import TARGETS, Share
from tests.faults.verdict import judge
from tests.support.postgresql import Postgresql
from tests.support.site import Site, eventually

CLIENTS = 8
LONGEST_BACKOFF = 60
FAULTS = ("down", "unplugged", "drop_reply", "drop_reply", "garbage", "error", "expire", "reset")
# Each takes one safeguard out of the gateway, to show that the harness notices.
SABOTAGE = {
    "looking-before-creating": "from gateway.store import queue; queue._DOUBT = queue._DOUBT.values(in_doubt=False)",
}


class Run:
    def __init__(self, site, seed, writes, kills):
        self.site, self.writes, self.kills = site, writes, kills
        self.random = random.Random(seed)
        self.shares = [Share(number, random.Random(f"{seed}/{number}")) for number in range(CLIENTS)]
        self.counts = Counter()
        self.false_confirmations = []

    async def prepare(self, alternate, nodes, sabotage):
        site, self.foreign, self.group_ids = self.site, {}, {}
        site.config["reconcile"] = {"interval": 0}
        for name, vendor in TARGETS.items():
            await site.add(name, vendor, alternate=alternate, latency_ms=2, events=True, batch_size=20)
            desk = site.desks[name]
            if desk.has_groups:
                self.group_ids[name] = {"Employees": desk.employees, "Night": await desk.add_group("Night")}
            for number in range(0 if name == "garage" else 5):  # The garage is the unit that gets reset.
                await desk.add(f"Foreign Person{number}", card=f"FFFFFFF{number}", pin=f"99{number}")
            self.foreign[name] = await desk.people()
        self.nodes = [site.process() for _ in range(nodes)]
        for node in self.nodes if sabotage else ():
            node.command = (sys.executable, "-c", f"{SABOTAGE[sabotage]}; from gateway.cli import main; main()")
        await asyncio.gather(*(node.start() for node in self.nodes))

    async def storm(self):
        over = asyncio.Event()
        troubles = asyncio.create_task(self._trouble(over))
        await asyncio.gather(self._kill(), *map(self._client, self.shares))
        over.set()
        await troubles

    async def verdict(self, patience):
        """Waits until all is right, or all has been quiet and wrong for `patience` seconds."""
        deadline = None
        while True:
            stuck = await self._stuck(patience)
            found = {
                "never_delivered": [f"{name}: {count} pending" for name, count in stuck.items()],
                "lost": [],
                "duplicated": [],
                "revoked_accepted": list(self.false_confirmations),
                "foreign_changed": [],
            }
            for name, desk in self.site.desks.items():
                for kind, faults in (
                    await judge(name, desk, self.shares, self.foreign[name], self.group_ids.get(name))
                ).items():
                    found[kind] += [f"{name}: {fault}" for fault in faults]
            deadline = deadline or time.monotonic() + patience
            if stuck or not any(found.values()) or time.monotonic() > deadline:
                return found | {"crashes": [line for node in self.nodes for line in node.log() if "error_type" in line]}
            await asyncio.sleep(1)

    async def _stuck(self, patience):
        """Waits until nothing is pending. Gives what is, by target, if that stops shrinking for a longest backoff."""
        fewest, since = float("inf"), time.monotonic()
        while True:
            listed = (await self.nodes[0].get("/v1/targets"))["items"]
            pending = {t["name"]: t["counts"]["pending"] for t in listed if t["counts"]["pending"]}
            if sum(pending.values()) < fewest:
                fewest, since = sum(pending.values()), time.monotonic()
            if not pending or time.monotonic() > since + LONGEST_BACKOFF + patience:
                return pending
            await asyncio.sleep(0.1)

    async def _client(self, share):
        pace, writes = random.Random(share.number), share.setup()
        while writes:
            for write in writes:
                await self._send(write, pace)
            unfinished = self.counts["writes"] < self.writes or self.counts["kills"] < self.kills
            writes = share.next_writes() if unfinished else []

    async def _send(self, write, pace):
        for attempt in range(3000):
            try:
                node = pace.choice(self.nodes)
                answer = await node.call(write.method, write.path, write.body, wait=pace.choice([0, 0, 0.1]))
            except aiohttp.ClientError:
                await asyncio.sleep(0.05)
                continue
            # A delete whose answer was lost may have been carried out in full.
            if answer.status in (200, 202, 207) or (answer.status == 404 and attempt and write.method == "DELETE"):
                self.counts["writes"] += 1
                statuses = answer.body.get("sync", {}).get("targets", {})
                still_open = [
                    (name, card)
                    for name, there in statuses.items()
                    for card in write.revokes
                    if there["status"] == "applied" and self.site.desks[name].lets_in(card)
                ]
                for name, card in still_open:
                    if await self._pending_for_earlier_holder(node, name, card, write):
                        self.counts["open_while_pending_for_earlier_holder"] += 1
                    else:
                        self.false_confirmations.append(f"{name}: applied, yet {card} is open after {write.path}")
                return
            assert answer.status == 503, (write, answer.text)
        raise AssertionError("the gateway did not come back")

    async def _pending_for_earlier_holder(self, node, target, card, write):
        """A moved card can still be in its earlier holder's record. That is truthful only if the gateway says so."""
        for path in {path for share in self.shares for path in share.moved_from.get(card, ())} - {write.path}:
            with suppress(aiohttp.ClientError):
                statuses = (await node.get(path)).body.get("sync", {}).get("targets", {})
                if "revocation_pending_since" in statuses.get(target, {}):
                    return True
        return False

    async def _kill(self):
        pick = random.Random(self.random.random())
        while self.counts["kills"] < self.kills:
            due = self.counts["writes"] + self.writes / (self.kills + 1) * pick.uniform(0.5, 1.5)
            await eventually(lambda due=due: self.counts["writes"] >= due, seconds=600)
            node = pick.choice(self.nodes)
            await node.stop()
            await node.start()
            self.counts["kills"] += 1

    async def _trouble(self, over):
        while not over.is_set():
            fault = self.random.choice(FAULTS)
            simulator = self.site.simulators["garage" if fault == "reset" else self.random.choice(sorted(TARGETS))]
            if fault == "unplugged":
                await simulator.stop()
            elif fault in ("expire", "reset"):
                getattr(simulator, fault)()
            elif fault == "down":
                simulator.inject(fault)
            else:  # Left in place until it has struck.
                writes_only = fault == "drop_reply" or self.random.random() < 0.5
                simulator.inject(
                    fault, count=self.random.randint(1, 3), skip=self.random.randint(0, 3), writes_only=writes_only
                )
            self.counts[fault] += 1
            await asyncio.sleep(self.random.uniform(0.05, 0.4))
            simulator.faults[:] = [each for each in simulator.faults if each.count][-3:]
            if fault == "unplugged":
                await simulator.start()
        for simulator in self.site.simulators.values():
            simulator.faults.clear()


async def prove(directory, *, seed, writes, kills, alternate=False, database=None, sabotage=None, patience=20):
    """What was done, and the faults found."""
    async with Site(directory, database or "sqlite:///gateway.db") as site:
        run = Run(site, seed, writes, kills)
        await run.prepare(alternate, 2 if database else 1, sabotage)
        await run.storm()
        found = await run.verdict(patience)
        run.counts["people"] = sum(len(share.people) for share in run.shares)
        run.counts["credentials"] = sum(len(share.cards) + len(share.pins) for share in run.shares)
        return run.counts, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--writes", type=int, default=20_000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--reading", choices=["usual", "alternate"], help="by default, one after the other")
    parser.add_argument("--postgresql", action="store_true", help="two nodes on a throw-away server")
    parser.add_argument("--without", choices=SABOTAGE, help="take this safeguard out")
    options, failed = parser.parse_args(), False
    for reading in [options.reading] if options.reading else ["usual", "alternate"]:
        with ExitStack() as stack:
            directory, started = Path(stack.enter_context(tempfile.TemporaryDirectory())), time.monotonic()
            database = stack.enter_context(Postgresql()).new_database() if options.postgresql else None
            size = {"seed": options.seed, "writes": options.writes, "kills": options.kills}
            run = prove(
                directory, **size, alternate=reading == "alternate", database=database, sabotage=options.without
            )
            counts, found = asyncio.run(run)
        print(f"{reading} reading, seed {options.seed}, {time.monotonic() - started:.0f} s: {dict(counts)}")
        for kind, faults in found.items():
            print(f"  {len(faults)} {kind}", *faults[:5], sep="\n    ", flush=True)
        failed |= any(found.values())
    sys.exit(failed)


if __name__ == "__main__":
    main()
