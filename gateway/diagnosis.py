"""Looking a target over, for `access-gateway check`."""

import asyncio
import hashlib
import secrets
from collections.abc import AsyncIterator, Collection
from pathlib import Path

import sqlalchemy as sa
from yarl import URL

from gateway.delivery.courier import Courier, assignment_of
from gateway.model.cards import Card
from gateway.model.deliveries import Delivery
from gateway.model.errors import Code, Failure, StoreUnavailable, TargetError
from gateway.model.people import Person
from gateway.port import Finding, People
from gateway.port.link import UNTRUSTED_CERTIFICATE
from gateway.port.tls import unverified_context
from gateway.store import groups
from gateway.store.database import Database
from gateway.store.queue import Claim
from gateway.targets import Target
from gateway.tasks import failure_of

_TOLERABLE_SKEW = 30
_TEST_PERSON = Person(first_name="Gateway", last_name="Test person", email="test@example.org", active=False)
_ADVICE = {
    Code.UNREACHABLE: "check url, and that nothing between here and there blocks its port",
    Code.TIMEOUT: "check that url names the API's port, or raise timeout",
    Code.AUTH_FAILED: "check username and password",
    Code.FORBIDDEN: "give the account the missing privilege",
    Code.UPSTREAM_ERROR: "check that url leads to the vendor's API, and look at the target's own log",
}


async def granted_groups(url: sa.URL) -> dict[str, set[str]]:
    """The remote groups that grants name, by target. It takes no lock, so a gateway may be running.

    Raises `StoreUnavailable`.
    """
    if url.get_backend_name() == "sqlite" and not await asyncio.to_thread(Path(url.database or "").exists):
        return {}
    database, found = Database(url, node="check"), dict[str, set[str]]()
    try:
        async with database.reading() as connection:
            is_set_up = await connection.run_sync(lambda sync: sa.inspect(sync).has_table("groups"))
            stored = await groups.page(connection) if is_set_up else {}
    finally:
        await database.close()
    for grant in (grant for group in stored.values() for grant in group.grants):
        found.setdefault(grant.target, set()).update(filter(None, [grant.remote_group]))
    return found


async def diagnose(target: Target, remote_groups: Collection[str], *, write: bool) -> list[Finding]:
    findings: list[Finding] = []
    try:
        async for finding in _examine(target, remote_groups, write):
            findings.append(finding)
    except StoreUnavailable:
        raise
    except Exception as error:
        findings.append(await _problem(target, failure_of(error)))
    finally:
        await target.link.close()
    return findings


async def _examine(target: Target, remote_groups: Collection[str], write: bool) -> AsyncIterator[Finding]:
    adapter = target.adapter
    await adapter.probe()
    yield Finding("ok", "reached, and the account is accepted")
    if abs(skew := target.link.clock_skew or 0) > _TOLERABLE_SKEW:
        yield Finding("warning", f"its clock is off by {skew:+.0f} s, which shifts validity and events", "set up NTP")
    for finding in await adapter.inspect():
        yield finding
    if adapter.people and adapter.capabilities.remote_groups:
        for name, found in (await adapter.people.find_groups(sorted(remote_groups))).items():
            if isinstance(found, Failure):
                yield Finding(
                    "problem", found.message, "create the group on the target, or mend remote_group in the grant"
                )
            else:
                yield Finding("ok", f"the remote group {name!r} exists")
    if write and adapter.people:
        async for finding in _round_trip(target, adapter.people):
            yield finding


async def _round_trip(target: Target, people: People) -> AsyncIterator[Finding]:
    # An id that no person can have. Being fixed, it lets a run remove what an earlier one left.
    delivery = Delivery("(check)", target.name, in_doubt=True)

    async def deliver(person: Person | None) -> Failure | None:
        for attempt in range(2, 5):
            # Posing as a revocation gets each step read back.
            delivery.revoked_at, delivery.attempts = 1.0, 0 if person else attempt
            claim = Claim(delivery, person)
            await Courier(people, target.site).deliver([claim], thorough=True)
            delivery.remote_id, delivery.memo = claim.outcome.remote_id, claim.outcome.memo or {}
            if claim.outcome.confirmed or not (claim.outcome.failure and claim.outcome.failure.passing):
                break
            await asyncio.sleep(0.3)
        return claim.outcome.failure

    credentials: dict[str, dict[str, object]] = {
        "a card": {"cards": (Card(uid=secrets.token_hex(7)),)},
        "a PIN with a leading zero": {"pin": f"0{secrets.randbelow(10**8):08}"},
        "a plate": {"plates": (f"T{secrets.token_hex(4).upper()}",)},
    }
    capabilities = target.adapter.capabilities
    try:
        if failure := await deliver(_TEST_PERSON):
            yield await _problem(target, failure, "the test person was not created: ")
            return
        yield Finding("ok", "a disabled test person was created and read back")
        for (what, fields), held in zip(
            credentials.items(), (capabilities.card_formats, capabilities.pin, capabilities.plates), strict=True
        ):
            if held and (
                failure := await deliver(_TEST_PERSON.model_copy(update=fields)) or await deliver(_TEST_PERSON)
            ):
                yield Finding("warning", f"{what}: {failure.message}", "such people will be reported as failed")
            elif held:
                yield Finding("ok", f"{what}: given, read back and revoked")
        (record,) = await people.read([assignment_of(Claim(delivery, _TEST_PERSON), target.site)])
        for finding in await target.adapter.experiment(record) if record and not record.profile.cards else ():
            yield finding
    finally:
        left_behind = await deliver(None)
    if left_behind:
        yield Finding("problem", f"the test person was not removed: {left_behind.message}", "delete it by hand")
    else:
        yield Finding("ok", "the test person was removed")


async def _problem(target: Target, failure: Failure, context: str = "") -> Finding:
    fix = target.adapter.advise(failure) or _ADVICE.get(failure.code, "")
    if failure.vendor_code == UNTRUSTED_CERTIFICATE:
        try:
            pin = await _fingerprint(target)
            fix = f'if the device shows the same fingerprint, set tls = {{ fingerprint = "sha256:{pin}" }}'
        except TargetError:
            fix = "set tls.ca_file, or tls.fingerprint"
    return Finding("problem", f"{context}{failure.code}: {failure.message}", fix)


async def _fingerprint(target: Target) -> str:
    url, context = URL(target.config.url), unverified_context(legacy=target.config.tls.legacy)
    with target.link.translated(5):
        _, writer = await asyncio.wait_for(asyncio.open_connection(url.host, url.port, ssl=context), 5)
    certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    writer.transport.abort()
    return hashlib.sha256(certificate).hexdigest()
