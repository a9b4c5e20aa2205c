"""PostgreSQL did it, or may have, and the gateway did not hear."""

import asyncio

import pytest

from gateway.model.errors import StoreUnavailable
from gateway.server import serving
from gateway.store import replays
from tests.support.site import Client, eventually

CARD, ONCE = "04C7E21B", {"Idempotency-Key": "k"}


@pytest.fixture
async def other(site, proxy):
    """A second node, which knows that the first is alive."""
    async with serving(site.server.gateway.config) as server:
        yield Client(site.session, server.url)


def openings(site):
    return site.simulators["lobby"].dump()["switches"][0]["activations"]


async def test_a_revocation_whose_commit_went_unanswered_is_delivered(site, proxy):
    await site.put("e1", cards=[{"uid": CARD}])
    await eventually(lambda: site.server.gateway.targets["lobby"].standing.reconciled)
    await asyncio.sleep(0.2)  # The worker must be asleep, or it would find the revocation by chance.
    proxy.after = b"Leaver"
    assert ((await site.patch("e1", first_name="Leaver", cards=[])).status, proxy.cuts) == (503, 1)
    await eventually(lambda: not site.systems["lobby"].lets_in(CARD), seconds=5)


async def test_a_key_is_free_on_the_other_node_after_a_502(site, other):
    site.simulators["lobby"].inject("error", status=500)
    for node in (site, other):
        assert (await node.post("/v1/targets/lobby/adopt", headers=ONCE)).status == 502


async def test_a_key_whose_taking_went_unanswered_is_freed(site, proxy, other):
    proxy.after = b"cut-key"
    request = ("/v1/operations", {"operations": []})
    assert ((await site.post(*request, headers={"Idempotency-Key": "cut-key"})).status, proxy.cuts) == (503, 1)
    assert (await other.post(*request, headers={"Idempotency-Key": "cut-key"})).status == 200


@pytest.mark.parametrize(("door", "status"), [("1", 200), ("9", 404)])
async def test_an_end_that_the_store_did_not_take_is_told_again(site, other, monkeypatch, door, status):
    async def refuse(*_):
        raise OSError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(replays, "settle", refuse)
        for _ in range(2):
            assert (await site.post(f"/v1/doors/lobby/{door}/unlock", headers=ONCE)).status == status

    async def is_answered_alike():
        return (await other.post(f"/v1/doors/lobby/{door}/unlock", headers=ONCE)).status == status

    await eventually(is_answered_alike)
    assert openings(site) == (status == 200)


async def test_a_request_that_broke_off_is_unknown_on_both_nodes(site, other, monkeypatch):
    async def break_off(*_):
        raise StoreUnavailable("gone")

    monkeypatch.setattr(site.server.gateway.operations, "run", break_off)
    codes = [
        (await node.post("/v1/operations", {"operations": []}, headers=ONCE))["code"] for node in (site, other, site)
    ]
    assert codes == ["store_unavailable", "unknown_outcome", "unknown_outcome"]


async def test_doors_open_once_while_the_store_hangs(site, proxy):
    await site.post("/v1/doors/lobby/1/unlock", headers={"Idempotency-Key": "earlier"})
    proxy.flowing.clear()
    for key in ("earlier", "k", "k"):
        assert (await site.post("/v1/doors/lobby/1/unlock", headers={"Idempotency-Key": key})).status == 200
    assert openings(site) == 2
