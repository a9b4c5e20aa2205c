"""Making up a PIN for someone."""

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import NotRequired

import segno
from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.config import Config
from gateway.model.credentials import Credential
from gateway.model.errors import Rejection, TargetError
from gateway.model.people import Person
from gateway.port import Question
from gateway.proof.asking import search_of
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService, existing_person
from gateway.services.reports import Report
from gateway.services.sync import with_warnings
from gateway.store import credentials, grants
from gateway.store.store import Store
from gateway.targets import Target

_CANDIDATES = 10
_PATIENCE = 3.0
# Ten digits, and no more than a unit in hexadecimal mode can read.
_QR_DIGITS, _QR_BELOW = 10, 2**32


class NewPin(TypedDict):
    pin: str
    qr: NotRequired[str]


class PinService:
    def __init__(
        self, store: Store, targets: Mapping[str, Target], people: PeopleService, config: Callable[[], Config]
    ) -> None:
        self._store, self._targets, self._people, self._config = store, targets, people, config

    async def generate(self, caller: Caller, person_id: str, wait: float, *, qr: bool) -> tuple[NewPin, Report]:
        caller.require("people:write")
        async with self._store.database.reading() as connection:
            stored = await existing_person(connection, self._store.vault, person_id)
        return await self.issue(caller, stored.person, lambda pin: Edit(person_id, {"pin": pin}), wait, qr=qr)

    async def issue(
        self, caller: Caller, person: Person, edit: Callable[[str], Edit], wait: float, *, qr: bool
    ) -> tuple[NewPin, Report]:
        """Make the edit with a PIN that suits all the targets of the person's groups."""
        async with self._store.database.reading() as connection:
            granted = (await grants.load(connection, person.groups)).of_groups(person.groups)
        # A door goes by the PIN, so one that a record on any target has would open that record's doors.
        asked = [t for t in self._targets.values() if t.adapter.people and t.adapter.capabilities.pin]
        targets = [target for target in asked if target.name in granted]
        digits, form = self._digits(targets, qr=qr), _qr_form(targets) if qr else None
        candidates = [_random_pin(digits, _QR_BELOW if qr else 10**digits) for _ in range(_CANDIDATES)]
        nearby = [Credential("pin", pin) for candidate in candidates for pin in _with_neighbours(candidate)]
        on_targets = await asyncio.gather(*(_in_use(target, nearby) for target in asked))
        in_use, chosen = set[str]().union(*filter(None, on_targets)), list[str]()

        async def edits(connection: AsyncConnection) -> list[Edit]:
            keys = {credentials.pin_key(each.value, self._store.vault): each.value for each in nearby}
            taken = in_use | {keys[key] for key in await credentials.holdings(connection, keys)}
            chosen[:] = [pin for pin in candidates if taken.isdisjoint(_with_neighbours(pin))]
            if not chosen:
                raise Rejection(409, "conflict", "few PINs of this length are left; try again, or raise pin_digits")
            return [edit(chosen[0])]

        report = await self._people.write_together(caller, edits, wait)
        unasked = [target.name for target, found in zip(asked, on_targets, strict=True) if found is None]
        warnings = [f"pin: {name} could not be asked whether a hand-made record has it" for name in unasked]
        warnings += ["qr: none of the person's targets has qr_codes in its config"] * (qr and form is None)
        with_warnings(report.sync, warnings)
        return NewPin(pin=chosen[0], qr=_qr_image(chosen[0], form)) if qr else NewPin(pin=chosen[0]), report

    def _digits(self, targets: Collection[Target], *, qr: bool) -> int:
        """As near to `pin_digits` as they all allow."""
        ranges = {target.name: target.adapter.capabilities.pin_digits for target in targets}
        ranges |= {"a QR code": (_QR_DIGITS, _QR_DIGITS)} if qr else {}
        fewest = max((low for low, _ in ranges.values()), default=0)
        most = min((high for _, high in ranges.values()), default=16)
        if fewest > most:
            takes = (f"{name} takes {a} to {b} digits" for name, (a, b) in ranges.items() if a == fewest or b == most)
            raise Rejection(409, "conflict", f"no PIN suits all: {'; '.join(list(takes)[:6])}")
        return min(max(self._config().pin_digits, fewest), most)


async def _in_use(target: Target, pins: list[Credential]) -> set[str] | None:
    """In hand-made records. None if the target cannot say now."""
    if target.standing.state != "down":
        with suppress(TargetError, TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                records = await search_of(target).find(Question(pins, time.monotonic()))
            return {each.value for record in records for each in record.credentials() if each.kind == "pin"}
    return None


def _qr_form(targets: Collection[Target]) -> str | None:
    forms = {form: target.name for target in targets if (form := target.adapter.capabilities.qr_codes)}
    if len(forms) > 1:
        raise Rejection(409, "conflict", f"no QR code suits both {forms['decimal']} (decimal) and {forms['hex']} (hex)")
    return next(iter(forms), None)


def _qr_image(pin: str, form: str | None) -> str:
    return str(segno.make_qr(f"{int(pin):X}" if form == "hex" else pin, error="q").png_data_uri(scale=10))


def _random_pin(digits: int, below: int) -> str:
    """Some controllers refuse a leading zero, and an odd PIN may be another's duress code."""
    lowest = 10 ** (digits - 1)
    return str(lowest + 2 * secrets.randbelow((below - lowest) // 2))


def _with_neighbours(pin: str) -> list[str]:
    """A PIN plus one is its duress code."""
    return [str(int(pin) + step).zfill(len(pin)) for step in (-1, 0, 1)]
