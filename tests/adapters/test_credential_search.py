"""Who has a credential, on each vendor."""

import json
import time
import tracemalloc
import uuid
from contextlib import suppress
from dataclasses import replace

import pytest

from adapters.tribefire import search as tribefire_search
from adapters.twon.holdings import Holdings, _packed
from gateway.model.credentials import Credential
from gateway.model.errors import TargetError
from gateway.port import Change, Question

CARD, OTHER, UNUSED = "04C7E21B", "04A1B2C3", "04FFEE01"


def rewriting(part_of_path, change):
    def tamper(request, reply):
        if part_of_path in request.path and reply.status == 200:
            change(body := json.loads(reply.body))
            return replace(reply, body=json.dumps(body).encode())
        return reply

    return tamper


async def test_a_hand_made_record_is_found_and_loses_only_that_card(bench_for, target):
    bench = await bench_for(target)
    ours = await bench.add(card=OTHER)
    caretaker = await bench.system.add("Care Taker", CARD, pin="246802")
    assert await bench.holders(UNUSED) == set()
    assert await bench.holders(CARD, OTHER, thorough=True) == {caretaker, ours.remote_id}
    before, (record,) = await bench.system.named("Care Taker"), await bench.find(CARD)
    await bench.adapter.search.take_away(record, [Credential("card", CARD)])
    assert replace(await bench.system.named("Care Taker"), raw={}) == replace(before, cards=set(), raw={})
    assert not bench.system.has_pins or await bench.holders("246802", kind="pin") == {caretaker}
    assert await bench.holders(CARD) == set()
    suspects = await bench.adapter.search.find(Question([Credential("card", UNUSED)], 0, suspects=[ours.remote_id]))
    assert [record.remote_id for record in suspects] == [ours.remote_id]


@pytest.mark.parametrize("fault", ["garbage", "error"])
async def test_no_failed_request_reads_as_nobody(bench_for, target, fault):
    bench = await bench_for(target)
    caretaker = await bench.system.add("Care Taker", CARD)
    for skip in range(12):
        bench.simulator.faults.clear()
        bench.simulator.inject(fault, skip=skip)
        try:
            assert await bench.holders(CARD) == {caretaker}
        except TargetError:
            continue
        assert skip
        return
    pytest.fail("never answered")


async def test_genetec_finds_hidden_values_visitors_and_both_spellings(bench_for):
    bench = await bench_for("hq")
    guest = (await bench.system.write("entity=NewEntity(Visitor),Name=Ines Varga,Guid"))["Guid"]
    await bench.system.give(guest, f"WiegandCsn32CredentialFormat({int(CARD, 16)})")
    await bench.system.give(guest, "LicensePlateCredentialFormat(KX482TR)")
    await bench.system.give(guest, "KeypadCredentialFormat(135790)")
    await bench.system.give(guest, "KeypadCredentialFormat(246802)")
    assert await bench.holders(CARD, f"csn32:{int(CARD, 16)}") == {guest}
    assert await bench.holders("AB1", "KX482TR", kind="plate") == {guest}
    (record,) = await bench.find("1111", "135790", "0135790", "123456789012", "246802", kind="pin")
    assert record.pins >= {"135790", "246802"}
    await bench.adapter.search.take_away(record, [Credential("pin", "135790")])
    assert [bool(await bench.find(pin, kind="pin")) for pin in ("135790", "246802")] == [False, True]


async def test_genetec_needs_one_search_when_nobody_else_has_the_values(bench_for):
    bench = await bench_for("hq")
    record = await bench.deliver(bench.assignment(card=CARD))
    bench.sent.clear()
    assert await bench.find(CARD, *(f"05{n:06X}" for n in range(80)), known=[record]) == []
    assert len(bench.sent) == 1


@pytest.mark.parametrize(
    ("path", "answer"),
    [
        ("report/", {"Status": "Fail", "Result": {"SdkErrorCode": "InvalidOperation"}}),
        ("report/", {"Status": "Ok", "Result": {"Columns": ["Guid"], "Body": [["1" * 32]]}}),
        ("report/", {"Status": "Partial", "Result": []}),
        ("CardholderGuid", {"Status": "Ok", "Result": {"Guid": "1" * 32}}),
        ("EntityType", {"Status": "Ok"}),
    ],
)
async def test_genetec_takes_no_odd_answer_for_nobody(bench_for, path, answer):
    bench = await bench_for("hq")
    await bench.system.add("Care Taker", CARD)
    bench.tamper = rewriting(path, lambda body: body.update(Rsp=answer))
    with pytest.raises(TargetError):
        await bench.find(CARD)


async def test_2n_asks_nothing_after_its_own_writes_unless_another_wrote(bench_for):
    bench = await bench_for("lobby")
    await bench.add("First")  # Which shows whether the unit hides entries.
    assignment, since = bench.assignment(card=CARD), time.monotonic()
    bench.sent.clear()
    assert await bench.people.read([assignment]) == [None]
    (written,) = await bench.people.write([Change(assignment, None, bench.plan(assignment, None).profile)])
    assert await bench.find(OTHER, since=since) == [] and len(bench.sent) == 1
    assert await bench.holders(CARD, since=since) == {written.remote_id}

    assignment.remote_id, assignment.person, since = written.remote_id, bench.person(), time.monotonic()
    bench.sent.clear()
    record = await bench.deliver(assignment)
    assert await bench.find(CARD, since=since, known=[record]) == [] and len(bench.sent) == 3

    caretaker = await bench.system.add("Care Taker", CARD[2:])
    assignment.person, since = bench.person(email="mira@example.org"), time.monotonic()
    await bench.deliver(assignment)
    assert await bench.holders(CARD, since=since) == {caretaker}


async def test_2n_notices_a_restore_by_an_update(bench_for):
    bench = await bench_for("lobby")
    assignment = await bench.add()
    caretaker = await bench.system.add("Care Taker", CARD)
    backup = bench.simulator.snapshot()
    await bench.system.remove(caretaker)
    assert await bench.find(CARD) == []
    epoch, series = bench.adapter.epoch, bench.simulator._device.store.series
    bench.simulator.restore(backup)
    bench.simulator._device.store.series = series
    assignment.person, since = bench.person(email="mira@example.org"), time.monotonic()
    await bench.deliver(assignment)
    assert bench.adapter.epoch != epoch
    assert await bench.holders(CARD, since=since) == {caretaker}


async def test_2n_takes_codes_and_plates_away_but_not_from_other_managers(bench_for):
    bench = await bench_for("lobby")
    access = {"code": ["", "4711", "4712", ""], "licensePlates": "AB1,CD2"}
    await bench.system.add("Care Taker", access=access)
    await bench.system.add("From Cloud", CARD, owner="My2N")
    (record,) = await bench.find("4711", kind="pin")
    await bench.adapter.search.take_away(record, [Credential("pin", "4711"), Credential("plate", "AB1")])
    left = (await bench.system.named("Care Taker")).raw["access"]
    assert (left["code"], left["licensePlates"]) == (["", "", "4712", ""], "CD2")
    (record,) = await bench.find(CARD)
    with pytest.raises(TargetError) as refusal:
        await bench.adapter.search.take_away(record, [Credential("card", CARD)])
    assert refusal.value.failure.code == "forbidden" and bench.system.lets_in(CARD)


@pytest.mark.parametrize(
    "change",
    [lambda result: [user.pop("access", 0) for user in result.get("users", ())], lambda result: result.pop("users", 0)],
    ids=["fields", "users"],
)
async def test_2n_takes_nothing_missing_for_empty(bench_for, change):
    bench = await bench_for("lobby")
    caretaker = await bench.system.add("Care Taker", CARD)
    bench.tamper = rewriting("dir/", lambda body: change(body["result"]))
    with pytest.raises(TargetError):
        await bench.find(CARD)
    bench.tamper = lambda *_: None
    assert [await bench.holders(CARD) for _ in range(2)] == [{caretaker}] * 2


async def test_2n_gives_no_answer_from_a_directory_that_it_could_not_read_whole(bench_for):
    bench = await bench_for("lobby")
    uuids = [await bench.system.add(f"Mira Number{n}", f"05{n:06X}") for n in range(6)]
    # The unit answers in pages, and takes no iterator before its last discarded tombstone.
    bench.simulator.switches.query_page_size, bench.simulator._device.store.invalid = 2, 4
    with pytest.raises(TargetError):
        await bench.find("05000002")
    await bench.adapter.probe()
    bench.simulator.switches.query_page_size = None
    with suppress(TargetError):
        await bench.find("05000002")
    assert await bench.holders("05000002") == {uuids[2]}


def test_2n_keeps_a_full_unit_in_half_a_megabyte():
    rows = [(str(uuid.uuid4()), [uuid.uuid4().bytes[:4] for _ in range(2)]) for _ in range(10_000)]
    tracemalloc.start()
    holdings = Holdings()
    for entry, keys in rows:
        holdings.add(entry, keys)
    _packed.cache_clear()  # All units share it.
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used < 500_000
    assert (rows[7][0].upper(), rows[7][1][1]) in holdings.candidates(rows[7][1][1:])


async def test_tribefire_reads_around_our_entities_and_understands_handwriting(bench_for):
    bench = await bench_for("records")
    add = bench.simulator.add
    for n in range(200):
        add("example.Person", globalId=f"gw.north.{n:024x}")
    spellings = ["04c7e21b", "04:c7:e2:1b", "04C7-E21B", "0x04c7e21b"] * 12
    others = {
        str(add("example.Person", globalId=f"{'az'[n % 2]}{n}", cards=[text, OTHER], plates=["kx-482 tr"]))
        for n, text in enumerate(spellings)
    }
    bench.sent.clear()
    assert await bench.find("1234", kind="pin") == [] and not bench.sent
    assert await bench.holders(CARD) == others and len(bench.sent) == 4
    assert await bench.holders("KX482TR", kind="plate") == others
    for record in (await bench.find(CARD))[:8]:
        await bench.adapter.search.take_away(record, [Credential("card", CARD)])
        assert list(bench.simulator.record("example.Person", int(record.remote_id))["cards"]) == [OTHER]


async def test_tribefire_passes_over_nobody_when_entities_go_between_pages(bench_for):
    bench = await bench_for("records")
    ids = [bench.simulator.add("example.Person", cards=[CARD] if n == 503 else []) for n in range(520)]
    doomed = ids[:30]

    def delete_some(*_):
        while doomed:
            bench.simulator.remove("example.Person", doomed.pop())

    bench.tamper = delete_some
    assert await bench.holders(CARD, thorough=True) == {str(ids[503])}


async def test_tribefire_reuses_a_costly_read_and_confirms_by_id(bench_for, monkeypatch):
    monkeypatch.setattr(tribefire_search, "WORTH_AN_INDEX", 30)
    monkeypatch.setattr(tribefire_search, "_REUSE", 1e6)
    bench = await bench_for("records")
    ids = [bench.simulator.add("example.Person", cards=[f"05{n:06X}"]) for n in range(40)]
    assert await bench.holders("05000007") == {str(ids[7])}
    bench.simulator.update("example.Person", ids[7], cards=[])
    bench.sent.clear()
    assert await bench.holders("05000007", "05000008") == {str(ids[8])} and len(bench.sent) == 2
    bench.simulator.update("example.Person", ids[9], cards=[CARD])
    assert await bench.holders(CARD, thorough=True) == {str(ids[9])}
