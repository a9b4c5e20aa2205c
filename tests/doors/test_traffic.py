"""While a target's doors are in use, an unlock must find at most one bulk request ahead of it."""

import asyncio

from gateway.port import Request, traffic
from tests.support.site import eventually


async def most_at_once(site, numbers):
    """Of the requests that deliver these people."""
    simulator, under_way, seen = site.simulators["hq"], [], []
    serve = simulator._serve

    async def counting(request, *rest):
        is_bulk = simulator.is_write(request)
        under_way.extend([request] * is_bulk)
        seen.append(len(under_way))
        await asyncio.sleep(0.01)
        try:
            return await serve(request, *rest)
        finally:
            under_way[:] = [each for each in under_way if each is not request]

    simulator._serve = counting
    assert (await site.batch({f"e{n}": {"last_name": f"N{n}", "groups": ["staff"]} for n in numbers})).status == 200
    simulator._serve = serve
    return max(seen)


async def test_deliveries_go_singly_after_an_unlock(site, monkeypatch):
    monkeypatch.setattr(traffic, "LONGEST_GIVING_WAY", 60)
    monkeypatch.setattr(traffic, "_DOORS_IN_USE", 60)
    await site.add("hq")
    await site.start()
    assert await most_at_once(site, range(100)) > 1
    assert (await site.post("/v1/doors/hq/1/unlock")).status == 200
    assert await most_at_once(site, range(100, 200)) == 1


async def test_a_request_that_hangs_then_holds_up_no_revocation(site):
    simulator = await site.add("hq", timeout=60)
    link = (await site.start()).server.gateway.targets["hq"].link
    await site.put("e1", cards=["05000002"])
    await site.post("/v1/doors/hq/1/unlock")
    simulator.inject("hang", match="entity/exists")
    hanging = asyncio.create_task(link.bulk.send(Request("GET", "/entity/exists/1")))
    await eventually(lambda: link.traffic._bulk_requests)
    assert (await site.patch("e1", cards=[])).status == 200
    assert not (site.systems["hq"].lets_in("05000002") or hanging.done())
    hanging.cancel()
