"""tribefire (Hiconic), through REST v2."""

from adapters.tribefire import checks
from adapters.tribefire.client import Client, Session
from adapters.tribefire.config import Fields, TribefireConfig
from adapters.tribefire.operations import SUPPORTED, TribefireOperations
from adapters.tribefire.parking import TribefireParking
from adapters.tribefire.people import TribefirePeople
from adapters.tribefire.search import TribefireSearch
from gateway.model.cards import FORMAT_BITS
from gateway.model.errors import Failure
from gateway.port import Adapter, Capabilities, Finding, Link, Record


class TribefireAdapter(Adapter):
    Config = TribefireConfig
    unconfirmed, impersonal_keys = checks.UNCONFIRMED, checks.IMPERSONAL_KEYS

    def __init__(self, config: TribefireConfig, link: Link, site: str) -> None:
        session = Session(config)
        self._client = Client(config, session, link.bulk)
        if config.people:
            self.people = people = TribefirePeople(self._client, config.people, site)
            self.search = TribefireSearch(self._client, config.people, site)
            self.parking = TribefireParking(config.people, site, people.groups)
        self.operations = TribefireOperations(Client(config, session, link.direct))
        fields = config.people.fields if config.people else Fields()
        self._capabilities = Capabilities(
            people=config.people is not None,
            remote_groups=bool(fields.groups),
            card_formats=("uid", *FORMAT_BITS) if fields.cards else (),
            plates=bool(fields.plates),
            operations=SUPPORTED,
            create_with_id=True,
            positions=True,
        )

    @property
    def capabilities(self) -> Capabilities:
        return self._capabilities

    async def probe(self) -> None:
        await checks.probe(self._client)

    async def close(self) -> None:
        await self._client.session.end(self._client.channel)

    def advise(self, failure: Failure) -> str | None:
        return checks.advise(failure)

    async def inspect(self) -> list[Finding]:
        return await checks.inspect(self._client)

    async def experiment(self, record: Record) -> list[Finding]:
        return await checks.experiment(self._client, record.remote_id)
