"""`check --write`: a disabled test person goes through all that real people do. Only what was read back counts."""

import asyncio
import random
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import NamedTuple

from gateway.delivery.claims import Batch, Claim
from gateway.delivery.courier import Courier
from gateway.diagnosis.advice import problem
from gateway.diagnosis.doorways import try_doors
from gateway.model.cards import Card
from gateway.model.credentials import credentials_of
from gateway.model.deliveries import Delivery, person_tag
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.people import Person
from gateway.model.terms import PLAIN, Terms
from gateway.port import Finding, People, Question, Record
from gateway.proof.asking import search_of
from gateway.store.credentials import keys_of
from gateway.store.vault import Vault
from gateway.store.withdrawals import Withdrawal
from gateway.targets import Target

# An id that no person can have. Being fixed, it lets a run remove what an earlier one left.
PERSON_ID = "(check)"
_PERSON = Person(first_name="Gateway", last_name="Test person", email="test@example.org", active=False)
_TRIES, _PIN_DIGITS = 4, 8
_LONGEST_SEARCH_LAG = 10
_UNCONFIRMED = Failure(Code.UPSTREAM_ERROR, "the target never confirmed it")
_WILL_FAIL = "people who have one will be reported as failed"


class _Step(NamedTuple):
    what: str
    is_held: bool
    make_up: Callable[[], dict[str, object]]
    # A site can do without it.
    optional: bool = False


class Trial:
    def __init__(self, target: Target, people: People, seed: int) -> None:
        self._target, self._people, self._random = target, people, random.Random(seed)
        self._delivery, self._tag = Delivery(PERSON_ID, target.name, in_doubt=True), person_tag(target.site, PERSON_ID)
        self._vault = Vault(secrets.token_bytes(32))
        self._courier = Courier(target, people, self._vault, lambda _: asyncio.sleep(0), lambda _: asyncio.sleep(0, ()))
        self._given: set[str] = set()

    async def run(self, group: str | None) -> AsyncIterator[Finding]:
        findings: list[Finding] = []
        try:
            if failure := await self._deliver(_PERSON):
                findings.append(await problem(self._target, failure, "the test person was not created: "))
            else:
                findings.append(Finding("ok", "a disabled test person was created and read back"))
                for step in self._steps():
                    findings.append(await self._try_credential(step))
                findings += [*await self._try_membership(group), *await try_doors(self._target, self._deliver_on)]
                findings += await self._experiment()
        except TargetError as error:
            findings.append(await problem(self._target, error.failure, "the trial was cut short: "))
        finally:
            self._delivery.set_terms(PLAIN)
            left_behind = await self._deliver(None)
        for finding in (*findings, *self._unanswered(findings)):
            yield finding
        if left_behind:
            yield Finding("problem", f"the test person was not removed: {left_behind.message}", "delete it by hand")
        else:
            yield Finding("ok", "the test person was removed")

    def _steps(self) -> list[_Step]:
        can, bits, between = self._target.adapter.capabilities, self._random.getrandbits, self._random.randrange

        def wiegand() -> dict[str, object]:
            return {"cards": (Card(format="wiegand26", facility=between(1, 256), number=between(1, 65536)),)}

        def pin() -> str:
            """An even one, which is nobody's duress code."""
            lowest = 10 ** (max(_PIN_DIGITS, can.pin_digits[0]) - 1)
            return str(2 * between(lowest, 4 * lowest))

        return [
            _Step("a card", "uid" in can.card_formats, lambda: {"cards": (Card(uid=f"04{bits(48):012X}"),)}),
            _Step("a Wiegand card", "wiegand26" in can.card_formats, wiegand),
            _Step("a PIN", can.pin, lambda: {"pin": pin()}),
            _Step("a PIN with a leading zero", can.pin, lambda: {"pin": f"0{pin()}"[: can.pin_digits[1]]}, True),
            _Step("a plate", can.plates, lambda: {"plates": (f"T{bits(32):08X}",)}),
        ]

    async def _try_credential(self, step: _Step) -> Finding:
        if not step.is_held:
            return Finding("open", f"{step.what}: not tried, since this target is not set up to hold one")
        if (person := await self._with_unused(step)) is None:
            return Finding("open", f"{step.what}: not tried, since each value that was made up is in use")
        self._given.update(keys_of(person, self._vault))
        failure = await self._deliver(person)
        arrived, remarks = not failure and _has_credential(await self._read(person)), self._delivery.warnings
        is_found = not arrived or await self._is_found(person)
        if stays := await self._deliver(_PERSON) or (_has_credential(await self._read(person)) and _UNCONFIRMED):
            return Finding("problem", f"{step.what}: not revoked: {stays.message}", "do not rely on this target")
        if failure:
            fix = self._target.adapter.advise(failure) or _WILL_FAIL
            return Finding("warning" if step.optional else "problem", f"{step.what}: not given: {failure.message}", fix)
        if not arrived:
            why = "; ".join(remarks) or "this target gets none for a disabled person"
            return Finding("open", f"{step.what}: not tried, since it was not sent: {why}")
        if not is_found:
            fix = "do not rely on `dead` for this target"
            return Finding("problem", f"{step.what}: given, but a search does not find it", fix)
        return Finding("ok", f"{step.what}: given, read back and revoked")

    async def _is_found(self, person: Person) -> bool:
        """`dead` rests on a search that finds nothing. One that is not cheap is a plain read of every record."""
        search, (credential,) = search_of(self._target), credentials_of(person)
        deadline = time.monotonic() + min(self._target.config.timeout, _LONGEST_SEARCH_LAG)
        while search.cheap:
            records = await search.find(Question([credential], time.monotonic(), thorough=True))
            if any(record.remote_id == self._delivery.remote_id for record in records):
                break
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.5)
        return True

    async def _with_unused(self, step: _Step) -> Person | None:
        """A second record with someone's card could lock them out for a moment."""
        for _ in range(_TRIES):
            person = _PERSON.model_copy(update=step.make_up())
            (credential,) = credentials_of(person)
            records = await search_of(self._target).find(Question([credential], time.monotonic()))
            if not any(credential.ending == each.ending for record in records for each in record.credentials()):
                return person
        return None

    async def _try_membership(self, group: str | None) -> list[Finding]:
        if not self._target.adapter.capabilities.remote_groups:
            return []
        if group is None:
            return [Finding("open", "a membership: not tried, since no grant names a remote group; pass --group NAME")]
        before = await self._groups()
        failure = await self._deliver(_PERSON, group)
        joined = await self._groups() - before
        if stays := await self._deliver(_PERSON) or (bool(joined & await self._groups()) and _UNCONFIRMED):
            return [Finding("problem", f"a membership of {group!r}: not ended: {stays.message}", "do not rely on it")]
        if not (failure or joined):
            return [
                Finding("open", f"a membership of {group!r}: not tried, since everyone is in it; pass --group NAME")
            ]
        if failure:
            fix = self._target.adapter.advise(failure) or "members of this group will be reported as failed"
            return [Finding("problem", f"a membership of {group!r}: not given: {failure.message}", fix)]
        return [Finding("ok", f"a membership of {group!r}: given, read back and ended")]

    async def _experiment(self) -> list[Finding]:
        """An adapter may switch the record on for a moment, so it must hold nothing that opens a door."""
        record = await self._read(_PERSON)
        if record is None or _has_credential(record) or record.profile.groups:
            return []
        return await self._target.adapter.experiment(record)

    def _unanswered(self, findings: list[Finding]) -> list[Finding]:
        return [
            Finding("open", f"{question}: could not be answered; {why}")
            for question, why in self._target.adapter.unconfirmed.items()
            if not any(finding.message.startswith(f"{question}: ") for finding in findings)
        ]

    async def _groups(self) -> frozenset[str]:
        record = await self._read(_PERSON)
        return record.profile.groups if record else frozenset()

    async def _read(self, person: Person) -> Record | None:
        (record,) = await self._people.read([self._claim(person).assignment()])
        return record

    def _claim(self, person: Person | None) -> Claim:
        withdrawn = [Withdrawal(self._target.name, self._tag, "credential", key) for key in sorted(self._given)]
        held = keys_of(person, self._vault)
        return Claim(self._delivery, person, self._tag, _PERSON, withdrawn=withdrawn, held_keys=held)

    async def _deliver_on(self, terms: Terms) -> Failure | None:
        self._delivery.set_terms(terms)
        return await self._deliver(_PERSON)

    async def _deliver(self, person: Person | None, *groups: str) -> Failure | None:
        """None only if the target has confirmed."""
        delivery, failure = self._delivery, None
        delivery.groups = groups
        for attempts in range(_TRIES):
            delivery.queue(time.time(), revokes=True)  # Which has even a create read back.
            delivery.attempts = attempts
            attempt = await self._courier.deliver(Batch([self._claim(person)]))
            outcome = attempt.results[0].outcome
            outcome.failure = outcome.failure or attempt.fault
            delivery.settle(delivery.revision, outcome, time.time())
            if outcome.confirmed:
                return None
            failure = outcome.failure or failure
            if delivery.status == "failed":
                break
            await asyncio.sleep(0.3 if outcome.failure else 0)
        return failure or _UNCONFIRMED


def _has_credential(record: Record | None) -> bool:
    return bool(record and (record.profile.cards or record.profile.plates or record.profile.pin is not None))
