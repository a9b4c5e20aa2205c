"""Looking a target over, for `access-gateway check`."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path

import sqlalchemy as sa
from yarl import URL

from gateway.config import Config
from gateway.delivery.claims import Batch, Claim
from gateway.delivery.courier import Courier
from gateway.model.cards import Card
from gateway.model.deliveries import Delivery, person_tag
from gateway.model.errors import CannotStart, Code, Failure, StoreUnavailable, TargetError
from gateway.model.people import Person
from gateway.port import Finding, People
from gateway.port.link import UNTRUSTED_CERTIFICATE
from gateway.port.tls import unverified_context
from gateway.store import groups, state
from gateway.store.database import Database
from gateway.store.store import check_belonging
from gateway.store.vault import Vault
from gateway.targets import Target
from gateway.tasks import failure_of

_TOLERABLE_SKEW = 30
_TRIES = 4
_TEST_PERSON = Person(first_name="Gateway", last_name="Test person", email="test@example.org", active=False)
_NO_STORE_YET = Finding("ok", "is made at the first start; check again once you have groups, to see their grants tried")
_ADVICE = {
    Code.UNREACHABLE: "check url, and that nothing between here and there blocks its port",
    Code.TIMEOUT: "check that url names the API's port, or raise timeout",
    Code.AUTH_FAILED: "check username and password",
    Code.FORBIDDEN: "give the account the missing privilege",
    Code.UPSTREAM_ERROR: "check that url leads to the vendor's API, and look at the target's own log",
}


@dataclass
class Known:
    # By target: the remote groups that grants name.
    granted: dict[str, set[str]] = field(default_factory=dict)
    # The target that each device or address belongs to.
    owners: dict[str, str] = field(default_factory=dict)
    # Targets that the gateway already serves at their present address.
    settled: set[str] = field(default_factory=set)


async def look_at_store(config: Config) -> tuple[list[Finding], Known]:
    """What would stop a start, and what the targets are to be held against. A gateway may be running."""
    url, known = config.database_url, Known()
    granted = known.granted
    if url.get_backend_name() == "sqlite" and not await asyncio.to_thread(Path(url.database or "").exists):
        return [_NO_STORE_YET], known
    database = Database(url, node="check")
    try:
        async with database.reading() as connection:
            if not await connection.run_sync(lambda sync: sa.inspect(sync).has_table("groups")):
                return [_NO_STORE_YET], known
            await check_belonging(connection, config.site, *config.secret_keys)
            stored = await groups.page(connection)
            known.owners |= await state.DEVICES.all(connection)
            for name, standing in (await state.STANDINGS.all(connection)).items():
                if name in config.targets and standing.get("address") == config.targets[name].address:
                    known.owners.setdefault(standing["address"], name)
                    known.settled.add(name)
    except (StoreUnavailable, CannotStart) as error:
        return [Finding("problem", f"cannot be used: {error}", "mend `database`, `site` or `secret_key`")], known
    finally:
        await database.close()
    for grant in (grant for group in stored.values() for grant in group.grants):
        granted.setdefault(grant.target, set()).update(filter(None, [grant.remote_group]))
    absent = sorted(granted.keys() - config.targets.keys())
    findings = [
        Finding("problem", f"groups grant {name}, which no revocation can reach", "put it back in the config")
        for name in absent
    ]
    return findings or [Finding("ok", f"opens, and has {len(stored)} groups")], known


async def diagnose(target: Target, known: Known, *, write: bool) -> list[Finding]:
    findings: list[Finding] = []
    try:
        async for finding in _examine(target, known, write):
            findings.append(finding)
    except StoreUnavailable:
        raise
    except Exception as error:
        findings.append(await _problem(target, failure_of(error)))
    finally:
        await target.close()
    return findings


async def _examine(target: Target, known: Known, write: bool) -> AsyncIterator[Finding]:
    adapter = target.adapter
    await adapter.probe()
    yield Finding("ok", "reached, and the account is accepted")
    if confusion := await _confusion(target, known):
        yield confusion
        return
    for finding in await adapter.inspect():
        yield finding
    if abs(skew := await target.clock_skew() or 0) > _TOLERABLE_SKEW:
        yield Finding("warning", f"its clock is off by {skew:+.0f} s, which shifts validity and events", "set up NTP")
    if adapter.people and adapter.capabilities.remote_groups:
        for name, found in (await adapter.people.find_groups(sorted(known.granted.get(target.name, ())))).items():
            if isinstance(found, Failure):
                yield Finding(
                    "problem", found.message, "create the group on the target, or mend remote_group in the grant"
                )
            else:
                yield Finding("ok", f"the remote group {name!r} exists")
    if write and adapter.people:
        async for finding in _round_trip(target, adapter.people):
            yield finding


async def _confusion(target: Target, known: Known) -> Finding | None:
    """Two targets on one device would remove each other's people."""
    device = target.standing.device = await target.identify(target.link.bulk)
    if not target.adapter.people or (not device and target.name in known.settled):
        return None
    place = device or target.config.address
    if (owner := known.owners.setdefault(place, target.name)) == target.name:
        return None
    what = f"the device {device}" if device else "this address"
    fix = f"mend url; after a renaming run `access-gateway rename {owner} {target.name}`, and after a move `accept`"
    return Finding("problem", f"{what} is that of the target {owner}, so nothing will be written to it", fix)


async def _round_trip(target: Target, people: People) -> AsyncIterator[Finding]:
    # An id that no person can have. Being fixed, it lets a run remove what an earlier one left.
    delivery = Delivery("(check)", target.name, in_doubt=True)
    tag = person_tag(target.site, delivery.person_id)
    courier = Courier(
        target, people, Vault(secrets.token_bytes(32)), lambda _: asyncio.sleep(0), lambda _: asyncio.sleep(0, ())
    )

    async def deliver(person: Person | None) -> Failure | None:
        for attempts in range(_TRIES):
            delivery.queue(time.time(), revokes=True)  # Which has even a create read back.
            delivery.attempts = attempts
            attempt = await courier.deliver(Batch([Claim(delivery, person, tag, _TEST_PERSON)]))
            outcome = attempt.results[0].outcome
            outcome.failure = outcome.failure or attempt.fault
            delivery.settle(delivery.revision, outcome, time.time())
            if delivery.status != "pending":
                break
            await asyncio.sleep(0.3)
        return outcome.failure

    can = target.adapter.capabilities
    credentials: list[tuple[str, bool, dict[str, object]]] = [
        ("a card", bool(can.card_formats), {"cards": (Card(uid=secrets.token_hex(7)),)}),
        ("a PIN with a leading zero", can.pin, {"pin": f"0{secrets.randbelow(10**8):08}"}),
        ("a plate", can.plates, {"plates": (f"T{secrets.token_hex(4).upper()}",)}),
    ]
    try:
        if failure := await deliver(_TEST_PERSON):
            yield await _problem(target, failure, "the test person was not created: ")
            return
        yield Finding("ok", "a disabled test person was created and read back")
        for what, held, fields in credentials:
            if held and (
                failure := await deliver(_TEST_PERSON.model_copy(update=fields)) or await deliver(_TEST_PERSON)
            ):
                yield Finding("warning", f"{what}: {failure.message}", "such people will be reported as failed")
            elif held:
                yield Finding("ok", f"{what}: given, read back and revoked")
        (record,) = await people.read([Claim(delivery, _TEST_PERSON, tag).assignment()])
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
