"""Someone else's adapter, written against release 1b31569. It stands for code that we cannot change: do not edit it."""

import json

from gateway.model.errors import Code, TargetError
from gateway.port import Adapter, Capabilities, Page, Plan, Profile, Record, Request, Secret, TargetConfig, Written


class ToyConfig(TargetConfig):
    tenant: Secret


class ToyPeople:
    def __init__(self, call, site):
        self._call, self._site = call, site

    async def _records(self):
        return [
            Record(
                key,
                Profile({"name": b["name"]}, b["active"], cards=frozenset(b["cards"]), pin=b["pin"]),
                ours=b["site"] == self._site,
                tag=b["tag"],
            )
            for key, b in (await self._call("GET", "/badges")).items()
        ]

    async def read(self, assignments):
        records = await self._records()
        by_id, by_tag = {r.remote_id: r for r in records}, {r.tag: r for r in records if r.ours}
        return [by_id.get(assignment.remote_id) or by_tag.get(assignment.tag) for assignment in assignments]

    def plan(self, assignment, person, record):
        cards = frozenset(card.text for card in person.cards)
        warnings = ("plates: the toy holds none",) if person.plates else ()
        return Plan(Profile({"name": person.name}, person.active, cards=cards, pin=person.pin), warnings)

    async def write(self, changes):
        return [await self._write(*change) for change in changes]

    async def _write(self, assignment, record, profile):
        if profile is None:
            await self._call("DELETE", f"/badges/{record.remote_id}")
            return Written(record.remote_id)
        badge = {"name": profile.text["name"], "active": profile.active, "cards": sorted(profile.cards)}
        badge |= {"pin": profile.pin, "site": self._site, "tag": assignment.tag}
        return Written(await self._call("PUT", f"/badges/{record.remote_id if record else 'new'}", badge))

    async def scan(self, *, cursor=None, key_field=None, ours_only=False):
        yield Page(await self._records())

    async def find_groups(self, names):
        return {}

    async def name_groups(self, ids):
        return {}


class ToyAdapter(Adapter):
    Config = ToyConfig

    def __init__(self, config, link, site):
        self._link, self._headers = link, {"Tenant": config.tenant.get_secret_value()}
        self.people = ToyPeople(self._call, site)

    @property
    def capabilities(self):
        return Capabilities(people=True, card_formats=("uid",), pin=True)

    async def probe(self):
        await self._call("GET", "/badges")

    async def _call(self, method, path, body=None):
        request = Request(method, path, body and json.dumps(body).encode(), self._headers, write=method != "GET")
        reply = await self._link.bulk.send(request)
        if reply.status != 200:
            raise TargetError(Code.UPSTREAM_ERROR, f"the toy answered HTTP {reply.status}")
        return reply.json()
