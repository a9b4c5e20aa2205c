"""Visitors: people with a PIN and an end, who are deleted by themselves."""

import asyncio
import secrets
import time
from collections.abc import Callable

from pydantic import Field

from gateway.config import Config
from gateway.model.errors import Rejection
from gateway.model.fields import Id, Input, validated
from gateway.model.people import Moment, OptionalText, Person, has_expired
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService
from gateway.services.pins import NewPin, PinService
from gateway.services.reports import Report
from gateway.store import people
from gateway.store.store import Store
from gateway.store.transaction import Transaction

_AT_ONCE = 50
_LONGEST_PAUSE = 600.0


class Visit(Input):
    first_name: OptionalText = Field(None, description="One of the two names is needed")
    last_name: OptionalText = Field(None, description="One of the two names is needed")
    groups: tuple[Id, ...] = Field(min_length=1, max_length=200, description="The groups whose doors they may open")
    valid_from: Moment | None = Field(None, description="Left out: from now")
    valid_until: Moment = Field(description="When the PIN stops working")
    host: OptionalText = Field(None, description="Whom they visit. It is kept as the attribute `host`")


class VisitorService:
    def __init__(self, store: Store, people: PeopleService, pins: PinService, config: Callable[[], Config]) -> None:
        self._database, self._people, self._pins, self._config = store.database, people, pins, config

    async def add(self, caller: Caller, visit: Visit, wait: float, *, qr: bool) -> tuple[NewPin, Report]:
        caller.require("people:write")
        fields = visit.model_dump(exclude={"host"}) | {"attributes": {"host": visit.host or ""}}
        person, person_id = validated(Person, fields), f"visitor-{secrets.token_hex(6)}"
        if has_expired(person, time.time()):
            raise Rejection.invalid({"field": "valid_until", "message": "has passed"})

        def edit(pin: str) -> Edit:
            return Edit(person_id, validated(Person, fields | {"pin": pin}), visitor=True)

        return await self._pins.issue(caller, person, edit, wait, qr=qr)

    async def clear_away(self) -> None:
        """Delete those whose days are up, then wait for more."""
        kept_for = self._config().visitors.keep_days * 86400

        async def job(transaction: Transaction) -> None:
            ids = await people.visitors_gone_before(transaction.connection, time.time() - kept_for, _AT_ONCE)
            await self._people.apply_all(transaction, Caller.the_gateway(), [Edit(each, None) for each in ids])

        async with self._database.reading() as connection:
            any_due = await people.visitors_gone_before(connection, time.time() - kept_for, 1)
        if any_due:
            await self._database.write(job, background=True)
        else:
            await asyncio.sleep(min(max(kept_for / 2, 1), _LONGEST_PAUSE))
