"""The right device, the right time, late writes and records that cannot be read."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from yarl import URL

from adapters.genetec import cardholders, writer
from adapters.tribefire.config import TribefireConfig
from adapters.twon.config import TwoNConfig
from gateway.model.errors import TargetError
from gateway.port import Assignment, Change

CARD = "04C7E21B"
LOGIN = {"vendor": "v", "username": "demo", "password": "demo"}


async def test_2n_doubts_a_replaced_unit_before_it_writes(bench_for):
    bench = await bench_for("lobby")
    link, identify = bench.link, bench.adapter.identify
    serial = await identify(link.bulk)
    doubts = []
    link.doubt_identity = lambda: doubts.append(bench.simulator.writes)
    await bench.add()
    bench.simulator.replace()
    bench.simulator.reset_counters()
    assert await identify(link.bulk) not in (serial, None) and doubts == []
    assignment = bench.assignment("Larsen")
    await bench.people.write([Change(assignment, None, bench.plan(assignment, None).profile)])
    assert doubts == [1, 2]  # For the refused challenge, before the write is sent again; then for the other series.
    bench.tamper = lambda _, reply: replace(reply, body=b'{"success": true, "result": {}}')
    with pytest.raises(TargetError):
        await identify(link.bulk)


async def test_2n_reads_its_clock_aside(bench_for):
    bench = await bench_for("lobby", keep_expired_days=7)
    assert bench.adapter.capabilities.keeps_expired_days == 7
    channels = len(bench.link._side_channels)
    assert abs(await bench.adapter.clock_skew()) < 60
    bench.simulator.inject("error", status=401, match="system/status")
    assert await bench.adapter.clock_skew() is None
    assert len(bench.link._side_channels) == channels
    assert await bench.deliver(bench.assignment())


def test_addresses_tell_which_configs_lead_to_the_same_records():
    unit = [TwoNConfig(url=f"http://{rest}", **LOGIN).address for rest in ("a.example", "a.example/api/", "b.example")]
    assert unit[0] == unit[1] != unit[2]
    places = [{"access": "a"}, {"access": "b"}, {"access": "a", "partition": "p"}]
    places += [{"access": "a", "people": {"type": kind, "fields": {}}} for kind in ("x.A", "x.B")]
    assert len({TribefireConfig(url="http://a.example", **LOGIN, **place).address for place in places}) == len(places)


async def test_genetec_switches_off_whoever_has_expired(bench_for, monkeypatch):
    bench = await bench_for("hq")
    end = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)
    assignment = await bench.add(card=CARD, valid_until=end)

    class Later(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=2)

    def set_server_clock(days):
        bench.simulator.switches.clock_offset_seconds = days * 86400

    for module in (cardholders, writer):
        monkeypatch.setattr(module, "datetime", Later)
    set_server_clock(2)
    assert not bench.system.lets_in(CARD)
    await bench.bring_back(assignment, card=CARD, valid_until=end, active=False)
    set_server_clock(0)
    assert not bench.system.lets_in(CARD)
    set_server_clock(2)
    await bench.bring_back(assignment, card=CARD, valid_until=end + timedelta(days=5))
    assert bench.system.lets_in(CARD)
    set_server_clock(7)
    assert not bench.system.lets_in(CARD)


async def test_only_writes_that_give_may_grant(bench_for, target):
    bench = await bench_for(target)

    def granting():
        writes, bench.sent = [request.may_grant for request in bench.sent if request.write], []
        return writes

    await bench.add("First")  # Which shows whether a 2N unit hides entries.
    granting()
    assignment = await bench.add(card=CARD)
    assert granting() == ([False, False, True] if target == "hq" else [True])
    await bench.bring_back(assignment)
    assert set(granting()) == {target != "hq"}
    assignment.person = None
    await bench.deliver(assignment)
    assert granting()[-1] is False


async def test_tribefire_verifies_more_than_the_id(bench_for):
    bench = await bench_for("records")
    ours = await bench.add()
    ours.memo.clear()
    adopted = Assignment("a" * 24, bench.person(), await bench.system.add("Care Taker"))
    assert [record.verified for record in await bench.people.read([ours, adopted])] == [True, False]
    (record,) = await bench.people.read([adopted])
    assert not record.verified  # Reading it twice must not make a stranger theirs.
    bench.plan(adopted, record)
    assert [record.verified for record in await bench.people.read([adopted])] == [True]


def break_reads_of(bench, target, broken, kind):
    if target == "hq":
        bench.simulator.inject(kind, status=500, method="GET", match=f"entity={broken}")
        return
    exchange = bench.link.exchange

    async def strike(pool, request):
        query = URL(request.path).query
        ids = [str(record["id"]) for record in bench.simulator.records("example.Person")]
        start = int(query.get("start-index", 0))
        covered = ids[start : start + int(query["max-results"])] if "max-results" in query else [URL(request.path).name]
        if query.get("depth") == "1" and broken in covered:
            bench.simulator.inject(kind, status=500, match=URL(request.path).path_qs, count=1)
        return await exchange(pool, request)

    bench.link.exchange = strike


@pytest.mark.parametrize("kind", ["error", "hang"])
@pytest.mark.parametrize("target", ["hq", "records"])
async def test_one_unreadable_record_does_not_end_a_scan(bench_for, target, kind):
    bench = await bench_for(target, timeout=0.5)
    ids = [await bench.system.add(f"Mira Number{n}") for n in range(16)]
    unanswered = []
    bench.link._observe = lambda answered, seconds: unanswered.extend([seconds] * (not answered))
    break_reads_of(bench, target, ids[5], kind)
    records, unreadable = await bench.scan()
    assert unreadable == [ids[5]] and sorted(r.remote_id for r in records) == sorted(ids[:5] + ids[6:])
    assert len(unanswered) == (2 if kind == "hang" else 0)

    bench.simulator.faults.clear()
    bench.simulator.inject("error", status=500, match="entity?" if target == "hq" else "depth=1")
    bench.link.exchange = type(bench.link).exchange.__get__(bench.link)
    with pytest.raises(TargetError):
        await bench.scan()
