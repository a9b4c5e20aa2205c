"""One adapter before its simulator, driven as the gateway drives it. All people here are invented."""

import hashlib
import time

import pytest

from adapters.genetec import GenetecAdapter
from adapters.tribefire import TribefireAdapter
from adapters.twon import TwoNAdapter
from gateway.model.credentials import Credential
from gateway.model.people import Person
from gateway.port import Assignment, Change, Link, Question

ADAPTERS = {"hq": GenetecAdapter, "lobby": TwoNAdapter, "records": TribefireAdapter}


class Bench:
    def __init__(self, site, target):
        self.simulator, self.system = site.simulators[target], site.systems[target]
        config = ADAPTERS[target].Config.model_validate(site.config["targets"][target])
        self.link, self.sent = Link(config), []
        exchange = self.link.exchange

        async def noting(pool, request):
            reply = await exchange(pool, request)
            self.sent += [request] * (reply.status != 401)
            return self.tamper(request, reply) or reply

        self.link.exchange, self.tamper = noting, lambda *_: None
        self.adapter = ADAPTERS[target](config, self.link, "north")
        self.people = self.adapter.people

    def assignment(self, name="Holt", **fields):
        tag, groups = hashlib.sha256(name.encode()).hexdigest()[:24], ("Employees",) * self.system.has_groups
        return Assignment(tag, self.person(name, **fields), groups=groups, person_id=name)

    def person(self, name="Holt", card=None, **fields):
        return Person.model_validate(
            {"first_name": "Mira", "last_name": name, "cards": [{"uid": card}] if card else []} | fields
        )

    def plan(self, assignment, record):
        if assignment.person:
            return self.people.plan(assignment, assignment.person, record)
        return self.adapter.parking.plan(assignment, record) if assignment.may_return and record else None

    async def deliver(self, assignment):
        """Read, write and read back, which must show what is planned."""
        (record,) = await self.people.read([assignment])
        plan = self.plan(assignment, record)
        (written,) = await self.people.write([Change(assignment, record, plan and plan.profile)])
        assert written.failure is None
        assignment.remote_id = written.remote_id
        (record,) = await self.people.read([assignment])
        assert (record is None) == (plan is None)
        assert record is None or not record.profile.differences(self.plan(assignment, record).profile)
        if assignment.person:
            assignment.set_aside.clear()
        return record

    async def add(self, name="Holt", **fields):
        await self.deliver(assignment := self.assignment(name, **fields))
        return assignment

    async def park(self, assignment):
        given = [f"card:{card.key}" for card in assignment.person.cards] + [f"group:{g}" for g in assignment.groups]
        assignment.person, assignment.groups, assignment.retired, assignment.may_return = None, (), tuple(given), True
        return await self.deliver(assignment)

    async def bring_back(self, assignment, **fields):
        assignment.person, assignment.may_return, assignment.retired = self.person(**fields), False, ()
        assignment.groups = ("Employees",) * self.system.has_groups
        return await self.deliver(assignment)

    async def find(self, *values, kind="card", since=None, **more):
        """The records that show one of the values."""
        asked = [Credential(kind, value) for value in values]
        records = await self.adapter.search.find(Question(asked, since or time.monotonic(), **more))
        by_ending = bool(self.adapter.capabilities.cards_matched_by_ending)
        return [r for r in records if any(c.opens_as(a, by_ending=by_ending) for c in r.credentials() for a in asked)]

    async def holders(self, *values, **more):
        return {record.remote_id for record in await self.find(*values, **more)}

    async def scan(self):
        pages = [page async for page in self.people.scan()]
        return [record for page in pages for record in page.records], [i for page in pages for i in page.unreadable]


@pytest.fixture
async def bench_for(site, alternate):
    benches = []

    async def make(target, **settings):
        await site.add(target, alternate=alternate, **settings)
        benches.append(bench := Bench(site, target))
        await bench.adapter.probe()
        return bench

    yield make
    for bench in benches:
        await bench.link.close()
