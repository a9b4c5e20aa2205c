"""What `check` tries about doors. Nothing here opens or blocks one."""

from collections.abc import Awaitable, Callable, Collection

from gateway.diagnosis.advice import problem
from gateway.model.doors import Door
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.lockdowns import EVERY
from gateway.model.terms import PLAIN, Pass, Terms
from gateway.port import Finding
from gateway.targets import Target

# Gives the disabled test person these terms. None only if the target has confirmed.
Deliver = Callable[[Terms], Awaitable[Failure | None]]

_OPTIONAL = "a site that does not use this can do without it"


async def look_at_passes(target: Target, passes: Collection[Pass]) -> list[Finding]:
    """Whether the target has the doors and schedules that grants name."""
    adapter, findings = target.adapter, list[Finding]()
    if not (passes and adapter.doors and adapter.access_map):
        return [Finding("problem", "grants name doors or a schedule, which it cannot do", "mend them")] * bool(passes)
    known = {name.casefold() for name in await adapter.access_map.schedules()}
    for name in sorted({each.schedule for each in passes} - {""}):
        missing = Finding("problem", f"there is no schedule {name!r}", "make it on the target, or mend the grant")
        findings.append(Finding("ok", f"the schedule {name!r} exists") if name.casefold() in known else missing)
    for door in sorted({door for each in passes for door in each.doors}):
        try:
            await adapter.doors.find(door)
        except TargetError as error:
            findings.append(Finding("problem", error.failure.message, "mend `doors` in the grant"))
    return findings


async def try_doors(target: Target, deliver: Deliver) -> list[Finding]:
    if target.adapter.doors is None:
        return []
    try:
        doors = await target.adapter.doors.list_all()
    except TargetError as error:
        return [await problem(target, error.failure, "the doors were not read: ")]
    findings = [Finding("ok", f"the doors were read: {len(doors)}")]
    try:
        blocks = await target.adapter.blocking.read([EVERY]) if target.adapter.blocking else []
    except TargetError as error:
        findings.append(Finding("warning", f"it is not known which doors are blocked: {error}", _OPTIONAL))
    else:
        findings += [Finding("warning", f"{b.door.name} is blocked", "see `lockdown`") for b in blocks if b.blocked]
        doors = [each.door for each in blocks if not (each.obstacle and each.obstacle.code is Code.UNSUPPORTED)]
    if target.adapter.access_map is None:
        return findings
    try:
        await target.adapter.access_map.read()
        schedules = list(await target.adapter.access_map.schedules())
    except TargetError as error:
        return [*findings, Finding("warning", f"the access map: not read: {error}", _OPTIONAL)]
    findings.append(Finding("ok", "the access map: the rules were read"))
    if target.adapter.rules or not target.adapter.capabilities.door_grants:
        return findings  # Rules are tried in the adapter's experiments, under names that a recording can replay.
    return [*findings, await _try_grant(target, deliver, doors, schedules)]


async def _try_grant(target: Target, deliver: Deliver, doors: list[Door], schedules: list[str]) -> Finding:
    """The only one to have it is the test person, who is disabled and has no credential."""
    what = "a grant by door and schedule"
    if not (doors and schedules):
        return Finding("open", f"{what}: not tried, since the target shows no {'schedule' if doors else 'door'}")
    failure = await deliver(Terms(False, (Pass((doors[0].id,), schedules[0]),)))
    stays = await deliver(PLAIN)
    if stays:
        return Finding("problem", f"{what}: not ended: {stays.message}", "do not rely on it")
    if failure:
        return Finding("warning", f"{what}: not given: {failure.message}", target.adapter.advise(failure) or _OPTIONAL)
    return Finding("ok", f"{what}: given, read back and ended")
