"""Cards and plates by themselves: revoking one wherever it is, and saying whether it is dead."""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence
from typing import Literal, NotRequired

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.model.credentials import Credential, Kind
from gateway.model.errors import Code, Failure, Rejection, StoreUnavailable
from gateway.model.events import Event
from gateway.model.fields import iso
from gateway.proof import findings, verdicts
from gateway.proof.asking import ask
from gateway.proof.verdicts import TargetVerdict, Verdict
from gateway.services.caller import Caller
from gateway.services.edits import Edit
from gateway.services.people import PeopleService
from gateway.store import card_search, credential_search, credentials, people, revocations, withdrawals
from gateway.store.credential_search import CredentialFilter, Progress
from gateway.store.credentials import CredentialIndex, Holding
from gateway.store.revocations import BARRING, Revocation
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.targets import UNCONFIGURED, Target, matched_by_ending
from gateway.tasks import failure_of


class CredentialReport(TypedDict):
    kind: Kind
    # Null for a PIN.
    value: str | None
    state: Literal["held", "revoked", "unknown"]
    reason: str | None
    # Writes that name it are stored without it.
    barred: bool
    revoked_at: str | None
    holder: str | None
    last_holder: str | None
    # Null for one that is held, unless the targets were asked, or it is live although its holder may not enter.
    verdict: Verdict | None
    targets: dict[str, TargetVerdict]
    warnings: NotRequired[list[str]]


class CredentialService:
    def __init__(self, store: Store, targets: Mapping[str, Target], people: PeopleService) -> None:
        self._store, self._targets, self._people = store, targets, people

    async def revoke(
        self, caller: Caller, credential: Credential, reason: str | None, *, remove_foreign: bool, wait: float
    ) -> CredentialReport:
        caller.require("people:write")
        if remove_foreign:
            caller.require("admin")

        async def job(transaction: Transaction) -> tuple[Revocation, set[str]]:
            revocation = await self._revoke(transaction, caller, credential, reason, remove_foreign)
            leaving = await withdrawals.pending(transaction.connection, [revocation.key])
            return revocation, {each.pending_for or "" for each in leaving}

        revocation, holders = await self._store.database.write(job)
        deadline = time.monotonic() + wait
        while True:  # Asking may turn up another record of ours, which a delivery then mends.
            await self._people.wait_for(holders, deadline - time.monotonic(), revocation.serial, proof=True)
            async with self._store.database.reading() as connection:
                leaving = {each.pending_for or "" for each in await withdrawals.pending(connection, [revocation.key])}
            if leaving <= holders:
                break
            holders |= leaving
        await verdicts.announce_the_dead(self._store.database, self._targets)
        return await self._with_other_readings(await self._report(revocation.key))

    async def release(self, caller: Caller, credential: Credential, *, forget: bool) -> CredentialReport:
        """Let it be issued again. With `forget`, the gateway also stops caring where it works."""
        caller.require("people:write")
        if forget:
            caller.require("admin")

        async def job(transaction: Transaction) -> str:
            connection = transaction.connection
            key = (await self._known_as(connection, credential)).key
            if revocation := (await revocations.load(connection, [key])).get(key):
                if forget:
                    await credentials.forget(connection, key)
                else:
                    await revocations.save(connection, [revocation._replace(reason=None, remove_foreign=False)])
                transaction.events.append(_event("credential.released", revocation, caller, forgotten=forget))
            elif not await credentials.holdings(connection, [key]):
                raise Rejection.missing(f"revoked {credential.kind}", credential.value)
            return key

        return await self._report(await self._store.database.write(job))

    async def check(self, caller: Caller, credential: Credential, wait: float) -> CredentialReport:
        """Ask every target now, and store nothing."""
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            key = (await self._known_as(connection, credential)).key
            asked = await verdicts.concerned(connection, self._targets)
            doubts = await verdicts.unconfirmed(connection, [key])
        answers = await asyncio.gather(*(self._ask(t, key, doubts.get((key, n)), wait) for n, t in asked.items()))
        report = await self._report(key)
        report["targets"], report["verdict"] = dict(zip(asked, answers, strict=True)), verdicts.worst(answers)
        return _as_seen_by(caller, await self._with_other_readings(report))

    async def get(self, caller: Caller, credential: Credential) -> CredentialReport:
        """What is known already."""
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            key = (await self._known_as(connection, credential)).key
        return _as_seen_by(caller, await self._report(key))

    async def page(
        self, caller: Caller, wanted: CredentialFilter, after: str, limit: int
    ) -> tuple[list[CredentialReport], str | None]:
        caller.require("people:read")
        async with self._store.database.reading() as connection:
            asked = (await verdicts.concerned(connection, self._targets)).values()
            through = min((target.checked_through if target else 0 for target in asked), default=None)
            progress = Progress(through, {key for target in asked if target for key in target.standing.unchecked})
            keys = await credential_search.page(connection, self._store.vault, wanted, progress, after, limit + 1)
            reports = await self._reports(connection, keys[:limit])
        return [_as_seen_by(caller, report) for report in reports], keys[limit - 1] if len(keys) > limit else None

    async def _known_as(self, connection: AsyncConnection, credential: Credential) -> Holding:
        """What the store has for this very credential, under whichever spelling; a held one first."""
        key, ending = credentials.key_for(credential, self._store.vault) or ("", None)
        index = await CredentialIndex.load(connection, {key: ending}, matched_by_ending(self._targets.values()))
        return max(index.same(key, ending), key=lambda holding: holding.held, default=Holding(key, "", False, ending))

    async def _revoke(
        self, transaction: Transaction, caller: Caller, credential: Credential, reason: str | None, remove_foreign: bool
    ) -> Revocation:
        connection, now = transaction.connection, time.time()
        holding = await self._known_as(connection, credential)
        holders = await people.load(connection, self._store.vault, [holding.person_id])
        for holder in holders.values():
            await self._people.apply_all(transaction, caller, [Edit.taking_away(holder, holding.key)])
        await credentials.note_revoked(connection, holding)
        earlier = (await revocations.load(connection, [holding.key])).get(holding.key, Revocation(holding.key, 0, now))
        # Only a release lifts a bar.
        keeps_reason = reason is None or (earlier.reason in BARRING and reason not in BARRING)
        revocation = earlier._replace(
            serial=await revocations.next_serial(transaction),
            reason=earlier.reason if keeps_reason else reason,
            named_at=earlier.revoked_at if holders else max(now, math.nextafter(earlier.revoked_at, math.inf)),
            remove_foreign=earlier.remove_foreign or remove_foreign,
            followed_as=earlier.followed_as or "unproven",
        )
        await revocations.save(connection, [revocation])
        details = {"reason": revocation.reason, "foreign": "remove" if revocation.remove_foreign else "report"}
        transaction.events.append(_event("credential.revoked", revocation, caller, **details))
        return revocation

    async def _ask(self, target: Target | None, key: str, doubt: Failure | None, wait: float) -> TargetVerdict:
        if target is None:
            return verdicts.judged((), UNCONFIGURED, 0)
        if target.wrong_device:
            return verdicts.judged((), target.wrong_device, 0)
        async with self._store.database.reading() as connection:
            asked = await credentials.values(connection, self._store.vault, [key])
            suspects = await findings.suspects_for(connection, target.name, [key])
        try:
            async with asyncio.timeout(wait):
                answer = await ask(target, self._store.vault, asked, suspects=suspects, thorough=True)
        except TimeoutError:
            return verdicts.judged((), Failure(Code.TIMEOUT, f"the target was not read within {wait:g} s"), 0)
        except StoreUnavailable:
            raise
        except Exception as error:
            return verdicts.judged((), failure_of(error), 0)
        async with self._store.database.reading() as connection:
            located = await findings.locate(connection, target, answer.found)
        seen = {each.found.record.remote_id: each.sighting(target.name, answer.asked_at) for each in located}
        return verdicts.judged(list(seen.values()), doubt, answer.asked_at)

    async def _with_other_readings(self, report: CredentialReport) -> CredentialReport:
        """The number that is printed on a card reads as another card, which is dead since nobody has it."""
        if report["kind"] == "card" and not report["holder"]:
            async with self._store.database.reading() as connection:
                found = await card_search.holders(connection, report["value"] or "")
            # Someone who had it may have been given it misspelled, and have the right spelling by now.
            if whose := ", ".join(sorted(each for each in found if report["last_holder"] in (None, each))):
                doubt = f"{report['value']} may be another spelling of a card of {whose}"
                report["warnings"] = [f"card: {doubt}, and this verdict is not about that card"]
        return report

    async def _report(self, key: str) -> CredentialReport:
        async with self._store.database.reading() as connection:
            return (await self._reports(connection, [key]))[0]

    async def _reports(self, connection: AsyncConnection, keys: Sequence[str]) -> list[CredentialReport]:
        holdings, revoked = await credentials.holdings(connection, keys), await revocations.load(connection, keys)
        judged = await verdicts.of_revoked(connection, self._targets, list(revoked.values()))
        judged |= await verdicts.of_shut_out(connection, [key for key in keys if key not in revoked])
        reports = []
        for key in keys:
            holder, revocation = holdings[key].person_id if key in holdings else None, revoked.get(key)
            reports.append(
                CredentialReport(
                    kind=credentials.kind_of(key),
                    value=credentials.shown_value(key),
                    state="revoked" if revocation else "held" if holder else "unknown",
                    reason=revocation.reason if revocation else None,
                    barred=bool(revocation and revocation.reason in BARRING),
                    revoked_at=iso(revocation.revoked_at) if revocation else None,
                    holder=holder or None,
                    last_holder=revocation.last_holder if revocation else None,
                    verdict=verdicts.worst(judged[key].values()) if key in judged else None,
                    targets=judged.get(key, {}),
                )
            )
        return reports


def _as_seen_by(caller: Caller, report: CredentialReport) -> CredentialReport:
    """A confined key learns each target's verdict, but not who is in the records of the others."""
    for name, verdict in report["targets"].items():
        if not caller.reaches(name):
            verdict.pop("records", None)
    return report


def _event(
    kind: Literal["credential.revoked", "credential.released"], revocation: Revocation, caller: Caller, **more: object
) -> Event:
    data = {"kind": credentials.kind_of(revocation.key), "value": credentials.shown_value(revocation.key), **more}
    return Event(kind, person=revocation.last_holder, actor=caller.name, data=data | {"request_id": caller.request_id})
