"""Genetec Security Center, through its Web SDK."""

from adapters.genetec import checks, experiments
from adapters.genetec.access_map import GenetecAccessMap
from adapters.genetec.blocking import GenetecBlocking
from adapters.genetec.client import Client, Server
from adapters.genetec.config import GenetecConfig
from adapters.genetec.doors import GenetecDoors
from adapters.genetec.events import GenetecEvents
from adapters.genetec.operations import GenetecOperations
from adapters.genetec.parking import GenetecParking
from adapters.genetec.people import GenetecPeople
from adapters.genetec.rules import GenetecRules
from adapters.genetec.search import GenetecSearch
from adapters.genetec.translation import CREATABLE
from gateway.model.cards import FORMAT_BITS
from gateway.model.errors import Failure
from gateway.model.operations import OPS
from gateway.port import Adapter, Capabilities, Finding, Link, Record


class GenetecAdapter(Adapter):
    Config = GenetecConfig
    unconfirmed, impersonal_keys = experiments.UNCONFIRMED, checks.IMPERSONAL_KEYS

    def __init__(self, config: GenetecConfig, link: Link, site: str) -> None:
        server = Server(config, None if config.escape_dashes else False)
        self._client = Client(server, link.bulk)
        self._site, self.rules = site, (rules := GenetecRules(self._client, site))
        self.people = people = GenetecPeople(self._client, site, rules)
        self.access_map = GenetecAccessMap(Client(server, link.direct))
        self.blocking = GenetecBlocking(Client(server, link.side_channel()), site)
        self.search, self.parking = GenetecSearch(self._client, site), GenetecParking(people.groups, rules)
        self.operations = GenetecOperations(Client(server, link.direct))
        self.doors = GenetecDoors(Client(server, link.door), Client(server, link.direct))
        self.events = GenetecEvents(Client(server, link.listen)) if config.events else None
        self._capabilities = Capabilities(
            people=True,
            remote_groups=True,
            card_formats=("uid", *FORMAT_BITS),
            pin=True,
            plates=True,
            operations=OPS,
            creatable_types=CREATABLE,
            doors=True,
            events=config.events,
            door_grants=True,
            pin_digits=(config.shortest_pin, 16),
        )

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    async def probe(self) -> None:
        await self._client.call("GET", "")

    def advise(self, failure: Failure) -> str | None:
        return checks.advise(failure)

    async def inspect(self) -> list[Finding]:
        return await checks.inspect(self._client)

    async def experiment(self, record: Record) -> list[Finding]:
        return await experiments.run(self._client, record, self._site)
