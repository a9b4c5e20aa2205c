"""Health checks and the metrics scrape."""

from aiohttp import web
from prometheus_client import generate_latest
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.api.replies import reply
from gateway.api.routing import GATEWAY
from gateway.model.errors import StoreUnavailable
from gateway.runtime import Gateway
from gateway.services.targets import backlog

routes = web.RouteTableDef()


@routes.get("/healthz")
async def healthz(_: web.Request) -> web.Response:
    return reply({"status": "ok"})


@routes.get("/readyz")
async def readyz(request: web.Request) -> web.Response:
    """Ready means that the store takes writes. Those for a dead target are still taken, so targets do not count."""
    await request.app[GATEWAY].database.check_health()
    return reply({"status": "ready"})


@routes.get("/metrics")
async def scrape(request: web.Request) -> web.Response:
    gateway = request.app[GATEWAY]
    try:
        await gateway.database.check_health()
        async with gateway.database.reading() as connection:
            await _refresh(gateway, connection)
        gateway.metrics.store_up.set(1)
    except StoreUnavailable:
        gateway.metrics.store_up.set(0)
    content_type = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest(gateway.metrics.registry), headers=content_type)


async def _refresh(gateway: Gateway, connection: AsyncConnection) -> None:
    waiting = await backlog(connection)
    totals, revocations = waiting.totals, waiting.oldest_revocations
    webhooks = await gateway.webhooks.standings(connection)
    metrics, lockdowns = gateway.metrics, await gateway.lockdowns.reports(connection)
    for gauge in metrics.per_scrape:
        gauge.clear()
    # A target that left the config with people on it shows as down: nothing reaches it.
    for name in totals.keys() | gateway.targets.keys():
        for status, gauge in (("applied", metrics.applied), ("pending", metrics.pending), ("failed", metrics.failed)):
            gauge.labels(name).set(totals.get(name, {}).get(status, 0))
        metrics.oldest_revocation.labels(name).set(revocations.get(name, 0))
        metrics.revoked_live.labels(name).set(waiting.revoked_live.get(name, 0))
        metrics.target_up.labels(name).set(name in gateway.targets and gateway.targets[name].standing.state == "up")
    for name, target in gateway.targets.items():
        reconciled = target.standing.reconciled
        metrics.target_paused.labels(name).set(target.paused)
        metrics.reconciled_at.labels(name).set(reconciled.get("at", 0))
        metrics.foreign_cards.labels(name).set(reconciled.get("foreign_cards", 0))
        metrics.repairs_held.labels(name).set(reconciled.get("repairs_held", 0))
        metrics.unreadable.labels(name).set(reconciled.get("unreadable", 0))
        metrics.reconciliation_failing.labels(name).set(bool(target.standing.reconcile_error))
        metrics.check_failing.labels(name).set(bool(target.standing.check_error))
        metrics.restored.labels(name).set(bool(target.standing.restored_at))
        metrics.clock_skew.labels(name).set(target.standing.clock_skew or 0)
        if target.adapter.events:
            metrics.listening.labels(name).set(target.standing.listening)
    for report in lockdowns:
        metrics.lockdown.labels(report["id"]).set(not report["ended"])
        unconfirmed = sum(door["status"] != "applied" for door in report["doors"].values())
        metrics.lockdown_unconfirmed.labels(report["id"]).set(unconfirmed)
    for webhook in webhooks:
        metrics.webhook_backlog.labels(webhook["name"]).set(webhook["backlog"])
