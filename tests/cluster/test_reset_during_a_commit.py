"""A unit is reset or restored, and reconciled, while the COMMIT that confirms a batch is on its way to PostgreSQL."""

import asyncio

from tests.support.site import eventually

CARD = "04C7E21B"


async def overtaken(site, proxy, write, mishap):
    """The mishap and a reconciliation come between the judging of the write's batch and its commit."""
    unit = site.simulators["lobby"]
    serve = unit._serve

    async def serving(request, *rest):
        if unit.is_write(request):  # The batch is claimed, so the next to name it is its settlement.
            unit._serve, proxy.slow_after = serve, b"lobby/0"
        return await serve(request, *rest)

    unit._serve = serving
    await write
    await eventually(proxy.held.is_set)
    mishap()
    reconciling = asyncio.create_task(site.post("/v1/targets/lobby/reconcile", {}, wait=0))
    await asyncio.wait([reconciling], timeout=0.5)  # It should wait for the commit.
    proxy.released.set()
    assert (await reconciling).status == 200
    await site.settled()


async def test_a_newcomer_whom_the_unit_has_lost_is_sent_again(site, proxy):
    await overtaken(site, proxy, site.put("e1", cards=[CARD], wait=0), site.simulators["lobby"].reset)
    await eventually(lambda: site.systems["lobby"].lets_in(CARD))


async def test_someone_whom_the_restore_lets_in_again_is_switched_off_again(site, proxy):
    unit = site.simulators["lobby"]
    await site.put("e1", cards=[CARD])
    backup = unit.snapshot()
    await overtaken(site, proxy, site.patch("e1", active=False, wait=0), lambda: unit.restore(backup))
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD))
