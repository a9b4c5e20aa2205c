"""The target routes: health and backlog, and what an administrator can do about them."""

from typing import Any, NotRequired

from aiohttp import web
from pydantic import Field, StrictBool, StrictInt
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.errors import TargetFailure
from gateway.model.fields import Id, Input, checked_id, iso
from gateway.port import Capabilities
from gateway.reconcile.reconciler import ReconcileReport
from gateway.services.adoption.run import Adoption, AdoptReport, AdoptRequest
from gateway.services.targets import Backlog, target_for
from gateway.targets import State, Target

routes = Routes()


class Counts(TypedDict):
    applied: int
    pending: int
    failed: int


class LastReconciliation(TypedDict):
    at: str
    foreign_cards: int
    repairs_held: int
    unreadable: int


class ShownTarget(TypedDict):
    name: str
    vendor: str
    tags: list[str]
    state: State
    since: str | None
    paused: bool
    capabilities: Capabilities
    counts: Counts
    oldest_pending_revocation: str | None
    last_error: TargetFailure | None
    last_error_at: str | None
    # Null where events are off.
    listening: bool | None
    listening_error: TargetFailure | None
    last_reconciliation: LastReconciliation | None
    # Why the last reconciliation could not be finished.
    reconciliation_error: TargetFailure | None
    # Revoked credentials that are known to work there, and why the target cannot be asked or made to drop one.
    revoked_live: int
    check_error: TargetFailure | None
    # Its serial number, where the vendor gives one.
    device: str | None
    clock_skew_seconds: float | None
    # The store was restored then, and no operator has confirmed this target since.
    restored_at: str | None
    retried: NotRequired[int]


class Targets(TypedDict):
    items: list[ShownTarget]
    # Targets that left the config while they held people, with the number of those.
    unconfigured: dict[str, int]
    config_error: str | None


class Forgotten(TypedDict):
    name: str
    forgotten: int


class Rename(Input):
    to: Id = Field(description="Its name in the config now")


class Renamed(TypedDict):
    name: str
    people: int


class ReconcileRequest(Input):
    dry_run: StrictBool = False
    confirm_removals: StrictInt = Field(
        0, ge=0, description="Remove strays in spite of the brake, if at most this many"
    )


@routes.add("GET", "/v1/targets", None, {200: Targets})
async def list_targets(call: Call) -> web.Response:
    """Each target's health and backlog."""
    targets, backlog = await call.gateway.administration.overview(call.caller)
    left = {name: sum(totals.values()) for name, totals in backlog.totals.items() if name not in call.gateway.targets}
    error = call.gateway.config_error
    if error and not ("admin" in call.caller.key.scopes and call.caller.reaches_every_door):
        error = "an administrator's key is shown why"
    return reply(Targets(items=[_shown(target, backlog) for target in targets], unconfigured=left, config_error=error))


@routes.add("GET", "/v1/targets/{name}", None, {200: ShownTarget})
async def get_target(call: Call) -> web.Response:
    """One target's health and backlog."""
    return reply(await _one(call))


@routes.add("POST", "/v1/targets/{name}/retry", "admin", {200: ShownTarget}, repeatable=True)
async def retry(call: Call) -> web.Response:
    """Queue the failed deliveries again, end every backoff, and try the target's login at once."""
    retried = await call.gateway.administration.retry(call.caller, _name(call))
    return reply({**await _one(call), "retried": retried})


@routes.add("POST", "/v1/targets/{name}/pause", "admin", {200: ShownTarget}, repeatable=True)
async def pause(call: Call) -> web.Response:
    """Hold back deliveries, revocations included. Doors, events and operations go on."""
    await call.gateway.administration.set_paused(call.caller, _name(call), True)
    return reply(await _one(call))


@routes.add("POST", "/v1/targets/{name}/resume", "admin", {200: ShownTarget}, repeatable=True)
async def resume(call: Call) -> web.Response:
    """Deliver again after a pause."""
    await call.gateway.administration.set_paused(call.caller, _name(call), False)
    return reply(await _one(call))


@routes.add(
    "POST",
    "/v1/targets/{name}/reconcile",
    "admin",
    {200: ReconcileReport},
    query=Waiting,
    body=ReconcileRequest,
    body_required=False,
    repeatable=True,
)
async def reconcile(call: Call) -> web.Response:
    """Compare the target with the store, and mend what differs."""
    asked, wait = call.parsed(ReconcileRequest), call.query(Waiting).wait
    report = await call.gateway.administration.reconcile(
        call.caller, _name(call), dry_run=asked.dry_run, confirmed_removals=asked.confirm_removals, wait=wait
    )
    return reply(report)


@routes.add(
    "POST",
    "/v1/targets/{name}/adopt",
    "admin",
    {200: AdoptReport},
    body=AdoptRequest,
    body_required=False,
    repeatable=True,
)
async def adopt(call: Call) -> web.Response:
    """Link the target's unmanaged people to gateway people. A preview, unless `dry_run` is false."""
    gateway = call.gateway
    target = target_for(call.caller, gateway.targets, _name(call))
    adoption = Adoption(call.caller, target, gateway.store, (gateway.people, gateway.groups), call.parsed(AdoptRequest))
    return reply(await adoption.run())


@routes.add("POST", "/v1/targets/{name}/accept", "admin", {200: ShownTarget}, repeatable=True)
async def accept(call: Call) -> web.Response:
    """Take the device that now answers for this target, although it is known as another or is not blank."""
    await call.gateway.administration.accept(call.caller, _name(call))
    return reply(await _one(call))


@routes.add("POST", "/v1/targets/{name}/rename", "admin", {200: Renamed}, body=Rename)
async def rename(call: Call) -> web.Response:
    """Tell the gateway that a target which has left the config is in it under another name. Grants follow."""
    new = call.parsed(Rename).to
    return reply(
        Renamed(name=new, people=await call.gateway.administration.rename(call.caller, checked_id(_name(call)), new))
    )


@routes.add("DELETE", "/v1/targets/{name}", "admin", {200: Forgotten})
async def forget(call: Call) -> web.Response:
    """Forget a target that has left the config and that no group grants. Nothing is removed from it."""
    name = checked_id(_name(call))
    return reply(Forgotten(name=name, forgotten=await call.gateway.administration.forget(call.caller, name)))


def _name(call: Call) -> str:
    return call.request.match_info["name"]


async def _one(call: Call) -> ShownTarget:
    (target,), backlog = await call.gateway.administration.overview(call.caller, _name(call))
    return _shown(target, backlog)


def _shown(target: Target, backlog: Backlog) -> ShownTarget:
    standing, last = target.standing, target.standing.reconciled
    totals, oldest_revocation = backlog.totals.get(target.name, {}), backlog.oldest_revocations.get(target.name)
    return {
        "name": target.name,
        "vendor": target.config.vendor,
        "tags": list(target.config.tags),
        "state": standing.state,
        "since": iso(standing.since) if standing.since else None,
        "paused": target.paused,
        "capabilities": target.adapter.capabilities,
        "counts": {
            "applied": totals.get("applied", 0),
            "pending": totals.get("pending", 0),
            "failed": totals.get("failed", 0),
        },
        "oldest_pending_revocation": iso(oldest_revocation) if oldest_revocation else None,
        "last_error": standing.last_error,
        "last_error_at": iso(standing.last_error_at) if standing.last_error_at else None,
        "listening": standing.listening if target.adapter.events else None,
        "listening_error": standing.listening_error,
        "last_reconciliation": _last_reconciliation(last) if "foreign_cards" in last else None,
        "reconciliation_error": standing.reconcile_error,
        "revoked_live": backlog.revoked_live.get(target.name, 0),
        "check_error": standing.check_error,
        "device": standing.device and standing.device.partition(" ")[2],
        "clock_skew_seconds": standing.clock_skew,
        "restored_at": iso(standing.restored_at) if standing.restored_at else None,
    }


def _last_reconciliation(last: dict[str, Any]) -> LastReconciliation:
    return {
        "at": iso(last["at"]),
        "foreign_cards": last["foreign_cards"],
        "repairs_held": last["repairs_held"],
        "unreadable": last.get("unreadable", 0),
    }
