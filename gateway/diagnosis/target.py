"""Looking a target over."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from gateway.diagnosis.advice import problem
from gateway.diagnosis.doorways import look_at_passes
from gateway.diagnosis.store import Known
from gateway.diagnosis.trial import Trial
from gateway.model.errors import Failure, StoreUnavailable
from gateway.port import Finding
from gateway.targets import Target
from gateway.tasks import failure_of

_TOLERABLE_SKEW = 30


class Scope(NamedTuple):
    """With the same scope and the same replies, a check makes the same requests."""

    write: bool
    # The remote groups to look for. The test person joins the first that exists.
    groups: list[str]
    # For the test person's credentials.
    seed: int


async def diagnose(target: Target, known: Known, scope: Scope) -> list[Finding]:
    findings: list[Finding] = []
    try:
        async for finding in _examine(target, known, scope):
            findings.append(finding)
    except StoreUnavailable:
        raise
    except Exception as error:
        findings.append(await problem(target, failure_of(error)))
    finally:
        await target.close()
    return findings


async def _examine(target: Target, known: Known, scope: Scope) -> AsyncIterator[Finding]:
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
    existing = []
    if adapter.people and adapter.capabilities.remote_groups:
        for name, found in (await adapter.people.find_groups(scope.groups)).items():
            if isinstance(found, Failure):
                yield Finding(
                    "problem", found.message, "create the group on the target, or mend remote_group in the grant"
                )
            else:
                existing.append(name)
                yield Finding("ok", f"the remote group {name!r} exists")
    for finding in await look_at_passes(target, known.passes.get(target.name, ())):
        yield finding
    if scope.write and adapter.people:
        group = min(existing, key=scope.groups.index, default=None)
        async for finding in Trial(target, adapter.people, scope.seed).run(group):
            yield finding


async def _confusion(target: Target, known: Known) -> Finding | None:
    """Two targets on one device would remove each other's people."""
    device = target.standing.device = await target.identify(target.link.bulk)
    if not target.adapter.people or (not device and target.name in known.settled):
        return None
    place = device or target.address
    if (owner := known.owners.setdefault(place, target.name)) == target.name:
        return None
    what = f"the device {device}" if device else "this address"
    fix = f"mend url; after a renaming run `access-gateway rename {owner} {target.name}`, and after a move `accept`"
    return Finding("problem", f"{what} is that of the target {owner}, so nothing will be written to it", fix)
