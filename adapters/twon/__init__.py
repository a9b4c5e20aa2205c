"""2N intercoms and Access Units, through their HTTP API."""

from adapters.twon import checks
from adapters.twon.access_map import TwoNAccessMap
from adapters.twon.anchor import Change
from adapters.twon.blocking import TwoNBlocking
from adapters.twon.client import Client
from adapters.twon.config import TwoNConfig
from adapters.twon.directory import Directory, Unit
from adapters.twon.doors import TwoNDoors
from adapters.twon.entries import Entry
from adapters.twon.events import TwoNEvents
from adapters.twon.intake import TwoNIntake
from adapters.twon.operations import SUPPORTED, TwoNOperations
from adapters.twon.parking import TwoNParking
from adapters.twon.people import TwoNPeople
from adapters.twon.search import TwoNSearch
from gateway.model.errors import Failure
from gateway.port import Adapter, Capabilities, Channel, Finding, Link, Record

# What to promise until the unit's own template has been read.
_USUAL_ACCESS = {"card": ["", ""], "pin": "", "licensePlates": ""}


class TwoNAdapter(Adapter):
    Config = TwoNConfig
    unconfirmed = checks.UNCONFIRMED
    impersonal_keys = checks.IMPERSONAL_KEYS

    def __init__(self, config: TwoNConfig, link: Link, site: str) -> None:
        self._config, self._unit = config, Unit(most_entries=config.batch_size)
        self._directory = Directory(Client(config, link.bulk), self._unit)
        self._able: tuple[Entry | None, Capabilities] | None = None
        contacts: dict[int, bool] = {}
        self.people = people = TwoNPeople(self._directory, site)
        self.search, self.parking = TwoNSearch(self._directory, people), TwoNParking(people)
        self.intake = TwoNIntake(self._directory, people)
        self._clock = Client(config, link.side_channel())
        self.operations = TwoNOperations(Directory(Client(config, link.direct), self._unit))
        self.doors = TwoNDoors(config, link, contacts)
        self.access_map = TwoNAccessMap(Directory(Client(config, link.direct), self._unit), link)
        self.blocking = self._blocking = TwoNBlocking(config, link, self._unit)
        self.events = TwoNEvents(Client(config, link.listen), contacts) if config.events else None

    @property
    def capabilities(self) -> Capabilities:
        if self._able is None or self._able[0] is not self._unit.template:
            self._able = self._unit.template, self._capabilities_by(self._unit.template)
        return self._able[1]

    def _capabilities_by(self, template: Entry | None) -> Capabilities:
        access = template.get("access", {}) if template else _USUAL_ACCESS
        slots = len(access.get("card", ()))
        formats = self._config.card_formats if slots else ()
        return Capabilities(
            people=True,
            card_formats=formats,
            cards_matched_by_ending=formats,
            max_cards=slots,
            pin="pin" in access,
            plates="licensePlates" in access,
            operations=SUPPORTED,
            create_with_id=True,
            overwrite=True,
            positions=True,
            doors=True,
            events=self._config.events,
            keeps_expired_days=self._config.keep_expired_days,
            door_grants=True,
            is_one_door=True,
            calling=True,
            pin_digits=(4, 15),
            qr_codes=self._config.qr_codes,
        )

    @property
    def epoch(self) -> str:
        """A changed schedule, like a reset, means that every entry has to be looked at."""
        return f"{self._unit.era}{self._unit.landmarks.digest}"

    @property
    def bookmark(self) -> str | None:
        unit = self._unit
        return unit.series and " ".join(
            map(str, (unit.series, unit.highest, unit.rewound_at, *(unit.anchor.latest or ())))
        )

    def recall(self, bookmark: str) -> None:
        unit, (series, highest, rewound_at, *anchor) = self._unit, bookmark.split(" ")
        if unit.series in (None, series):
            unit.series, unit.highest, unit.rewound_at = series, max(unit.highest, int(highest)), rewound_at
            if anchor:  # A write may have been under way when it was last served.
                unit.anchor.latest = Change(int(anchor[0]), anchor[1])
                unit.anchor.doubt(may_yet_land=False)

    async def probe(self) -> None:
        try:
            await self._directory.catch_up()
        except Exception:
            self._unit.template = None  # It may come back with other firmware, or as another unit.
            raise

    async def identify(self, channel: Channel) -> str:
        # A client without a challenge, so that asking raises no new doubt.
        return await checks.serial_number(Client(self._config, channel))

    def advise(self, failure: Failure) -> str | None:
        return checks.advise(failure)

    async def inspect(self) -> list[Finding]:
        return await checks.inspect(self._directory)

    async def clock_skew(self) -> float | None:
        return await checks.clock_skew(self._clock)

    async def experiment(self, record: Record) -> list[Finding]:
        return [*await checks.experiment(self._directory, record.remote_id), *await self._blocking.rehearse()]
