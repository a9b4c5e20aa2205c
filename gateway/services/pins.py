"""Making up a PIN for someone."""

import asyncio
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.config import Config
from gateway.model.credentials import Credential
from gateway.model.errors import Rejection, TargetError
from gateway.port import Question
from gateway.proof.asking import search_of
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService
from gateway.services.reports import Report
from gateway.store import credentials, deliveries
from gateway.store.store import Store
from gateway.targets import Target

_CANDIDATES = 10
_PATIENCE = 3.0


class PinService:
    def __init__(
        self, store: Store, targets: Mapping[str, Target], people: PeopleService, config: Callable[[], Config]
    ) -> None:
        self._store, self._targets, self._people, self._config = store, targets, people, config

    async def generate(self, caller: Caller, person_id: str, wait: float) -> tuple[str, Report]:
        caller.require("people:write")
        candidates = [_random_pin(self._config().pin_digits) for _ in range(_CANDIDATES)]
        async with self._store.database.reading() as connection:
            names = [delivery.target for delivery in await deliveries.of_people(connection, [person_id])]
        nearby = [Credential("pin", pin) for candidate in candidates for pin in _with_neighbours(candidate)]
        on_targets = await asyncio.gather(*(self._in_use(self._targets.get(name), nearby) for name in names))
        in_use, chosen = set[str]().union(*on_targets), list[str]()

        async def edits(connection: AsyncConnection) -> list[Edit]:
            keys = {credentials.pin_key(each.value, self._store.vault): each.value for each in nearby}
            taken = in_use | {keys[key] for key in await credentials.holdings(connection, keys)}
            chosen[:] = [pin for pin in candidates if taken.isdisjoint(_with_neighbours(pin))]
            if not chosen:
                raise Rejection(409, "conflict", "few PINs of this length are left; try again, or raise pin_digits")
            return [Edit(person_id, {"pin": chosen[0]})]

        report = await self._people.write_together(caller, edits, wait)
        return chosen[0], report

    async def _in_use(self, target: Target | None, pins: list[Credential]) -> set[str]:
        """In hand-made records. If the target cannot say now, the delivery will."""
        if target and target.adapter.capabilities.pin and target.standing.state != "down":
            with suppress(TargetError, TimeoutError):
                records = await asyncio.wait_for(search_of(target).find(Question(pins, time.monotonic())), _PATIENCE)
                return {each.value for record in records for each in record.credentials() if each.kind == "pin"}
        return set()


def _random_pin(digits: int) -> str:
    """Some controllers refuse a leading zero, and an odd PIN may be another's duress code."""
    lowest = 10 ** (digits - 1)
    return str(lowest + 2 * secrets.randbelow(9 * lowest // 2))


def _with_neighbours(pin: str) -> list[str]:
    """A PIN plus one is its duress code."""
    return [str(int(pin) + step).zfill(len(pin)) for step in (-1, 0, 1)]
