"""The target routes: health and backlog, and what an administrator can do about them."""

from typing import NotRequired

from aiohttp import web
from pydantic import Field, StrictBool, StrictInt
from typing_extensions import TypedDict

from gateway.api.replies import reply
from gateway.api.routing import Call, Routes, Waiting
from gateway.model.errors import Rejection, TargetFailure
from gateway.model.fields import Input, checked_id, iso
from gateway.port import Capabilities
from gateway.reconcile.reconciler import ReconcileReport
from gateway.services.adoption.run import Adoption, AdoptReport, AdoptRequest
from gateway.services.targets import forget_target, retry_target, set_paused
from gateway.store import deliveries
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


class ShownTarget(TypedDict):
    name: str
    vendor: str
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
    retried: NotRequired[int]


class Targets(TypedDict):
    items: list[ShownTarget]
    # Targets that left the config while they held people, with the number of those.
    unconfigured: dict[str, int]


class Forgotten(TypedDict):
    name: str
    forgotten: int


class ReconcileRequest(Input):
    dry_run: StrictBool = False
    confirm_removals: StrictInt = Field(
        0, ge=0, description="Remove strays in spite of the brake, if at most this many"
    )


@routes.add("GET", "/v1/targets", None, {200: Targets})
async def list_targets(call: Call) -> web.Response:
    """Each target's health and backlog."""
    return reply(await _overview(call))


@routes.add("GET", "/v1/targets/{name}", None, {200: ShownTarget})
async def get_target(call: Call) -> web.Response:
    """One target's health and backlog."""
    return reply(await _one(call, call.target()))


@routes.add("POST", "/v1/targets/{name}/retry", "admin", {200: ShownTarget}, repeatable=True)
async def retry(call: Call) -> web.Response:
    """Queue the failed deliveries again, end every backoff, and try the target's login at once."""
    target = call.target()
    retried = await retry_target(call.gateway.store, target.name, call.caller.name, call.request_id)
    return reply({**await _one(call, target), "retried": retried})


@routes.add("POST", "/v1/targets/{name}/pause", "admin", {200: ShownTarget}, repeatable=True)
async def pause(call: Call) -> web.Response:
    """Hold back deliveries, revocations included. Doors, events and operations go on."""
    await set_paused(call.gateway.database, target := call.target(), True, call.caller.name)
    return reply(await _one(call, target))


@routes.add("POST", "/v1/targets/{name}/resume", "admin", {200: ShownTarget}, repeatable=True)
async def resume(call: Call) -> web.Response:
    """Deliver again after a pause."""
    await set_paused(call.gateway.database, target := call.target(), False, call.caller.name)
    return reply(await _one(call, target))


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
    target, asked = call.target(), call.parsed(ReconcileRequest)
    report = await call.gateway.reconciler.run(
        target,
        dry_run=asked.dry_run,
        confirmed_removals=asked.confirm_removals,
        wait=call.query(Waiting).wait,
        actor=call.caller.name,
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
    adoption = Adoption(call.target(), gateway.store, (gateway.people, gateway.groups), call.parsed(AdoptRequest))
    return reply(await adoption.run(call.caller))


@routes.add("DELETE", "/v1/targets/{name}", "admin", {200: Forgotten})
async def forget(call: Call) -> web.Response:
    """Forget a target that has left the config and that no group grants. Nothing is removed from it."""
    name = checked_id(call.request.match_info["name"])
    call.caller.require("people:write")
    if name in call.gateway.targets:
        raise Rejection(409, "conflict", f"{name} is still in the config")
    return reply(Forgotten(name=name, forgotten=await forget_target(call.gateway.database, name, call.caller.name)))


async def _one(call: Call, target: Target) -> ShownTarget:
    return (await _overview(call, target))["items"][0]


async def _overview(call: Call, only: Target | None = None) -> Targets:
    async with call.gateway.database.reading() as connection:
        totals, revocations = await deliveries.totals(connection), await deliveries.oldest_revocations(connection)
    configured = call.gateway.targets
    shown = [only] if only else [target for name, target in configured.items() if call.caller.reaches(name)]
    return {
        "items": [_shown(target, totals.get(target.name, {}), revocations.get(target.name)) for target in shown],
        "unconfigured": {
            n: sum(t.values()) for n, t in totals.items() if n not in configured and call.caller.reaches(n)
        },
    }


def _shown(target: Target, totals: dict[str, int], oldest_revocation: float | None) -> ShownTarget:
    standing, last = target.standing, target.standing.reconciled
    return {
        "name": target.name,
        "vendor": target.config.vendor,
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
        "last_reconciliation": (
            {"at": iso(last["at"]), "foreign_cards": last["foreign_cards"], "repairs_held": last["repairs_held"]}
            if "foreign_cards" in last
            else None
        ),
    }
