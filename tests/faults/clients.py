"""The callers: each sends one share's writes until they are acknowledged, and tells the witness every reply."""

import asyncio
import random

import aiohttp

from tests.faults.model import Extra, Snag, Twin, Write

_WAITS = (0, 0.1, 0.3)


class _Caller:
    def __init__(self, share, nodes, counts, seed):
        self.share, self._nodes, self._counts, self._pace = share, nodes, counts, random.Random(seed)
        # The writes since the store was last copied.
        self.journal = []

    async def work(self, is_over):
        while not is_over():
            await self.take(self.share.next_steps())

    async def send_again(self):
        for write in self.journal:
            if not write.path.endswith(":check"):
                await self._send(write, 0)

    async def _send(self, write, wait):
        query = {} if write.method == "GET" else {"wait": wait, **write.query}
        for attempt in range(3000):
            try:
                answer = await self._pace.choice(self._nodes).call(write.method, write.path, write.body, **query)
            except aiohttp.ClientError:
                await asyncio.sleep(0.05)
                continue
            # A delete whose answer was lost may have been carried out in full, and an ended lockdown goes by itself.
            may_be_gone = attempt or "force" in write.query
            if answer.status in (200, 202, 207) or (answer.status == 404 and write.method == "DELETE" and may_be_gone):
                return answer.body
            assert answer.status == 503, (write, answer.text)
        raise AssertionError("the gateway did not come back")


class Client(_Caller):
    def __init__(self, share, nodes, world, witness, counts):
        super().__init__(share, nodes, counts, share.number)
        self._world, self._witness = world, witness

    async def take(self, steps):
        for step in steps:
            match step:
                case Twin(way, holder):
                    # Genetec refuses a card that it still has.
                    if way.target != "hq" or self._witness.was_called_closed(way):
                        self._witness.forget({way})
                        await self._world.add_twin(way, holder)
                case Extra(target, person_id):
                    await self._world.add_extra(target, person_id)
                case Snag():
                    await self._world.snag(step, self._pace)
                case Write():
                    together = [step, step.rival] if step.rival else [step]
                    self._witness.forget(set().union(*(write.reopens for write in together)))
                    self.journal += together
                    await asyncio.gather(*map(self._ask, together))
                    self._counts["writes"] += len(together)
        for person_id in self._witness.debtors(self.share.people)[-3:]:
            await self._ask(Write("GET", f"/v1/people/{person_id}", person=person_id))

    async def _ask(self, write):
        earlier = self._witness.owed_by(write.person)
        wait = self._pace.choice(_WAITS) if write.wait is None else write.wait
        self._witness.hear(write, earlier, await self._send(write, wait))


class DoorClient(_Caller):
    """For the tenants and the lockdowns, which hear their own replies."""

    async def take(self, writes):
        for write in writes:
            if write.method == "GET":
                await asyncio.sleep(0.15)
            else:
                self.journal.append(write)
                self._counts["writes"] += 1
            wait = self._pace.choice(_WAITS[1:]) if write.wait is None else write.wait
            self.share.hear(write, await self._send(write, wait))
