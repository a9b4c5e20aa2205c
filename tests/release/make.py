"""Keep a release: its store, a backup, its simulators' records and its surface. All people here are invented.

At the release's commit, run `.venv/bin/python -m tests.release.make` and commit the new folder under `releases/`.
The tests take up every folder. One that is there is never made again or edited.
"""

import asyncio
import subprocess
import sys
import tempfile
from pathlib import Path

from gateway import logs
from tests.release import kept, records, stores, surface
from tests.release.receiver import Receiver
from tests.support.site import VENDORS, Site, eventually

WIEGAND = {"format": "wiegand26", "facility": 42, "number": 31007}
WEBHOOK_SECRET = "whsec_" + "aW52ZW50ZWQtZm9yLXRlc3Rz" * 2


def person(name, card, **more):
    first, last = name.split()
    return {"first_name": first, "last_name": last, "cards": [{"uid": card}], "groups": ["staff"]} | more


PEOPLE = {
    "gone": person("Goran Vesely", "04A00001", pin="710001"),
    "steady": person("Žofie Dvořáková", "04A00002", pin="710002", plates=["KX482TR"], groups=["staff", "lab"])
    | {"email": "zofie@example.org", "phone": "+420 555 0100", "attributes": {"dept": "R&D"}},
    "contractor": person("Tomas Ferreira", "04A00003", valid_until="2037-06-30T18:00:00Z"),
    "careless": person("Cora Lindqvist", "04A00004", pin="710004", plates=["LOST1"]),
    "moved": person("Milo Adeyemi", "04A00005", groups=["staff", "lab"]),
    "inactive": person("Ines Marchetti", "04A00006", pin="710006"),
    "stray": person("Sten Halloran", "04A00007"),
    "revoking": person("Rhea Castellan", "04A00008", pin="710008", groups=["staff", "lab"]),
    "leaving": person("Lev Brandvold", "04A00009", pin="710009"),
}
ADOPTED = person("Ada Okonkwo", "04A0000A", pin="710010")
HAND_MADE = ("Hanne Caretaker", "04A0000B")
DOORS = {
    # Of people for whom nothing is pending, and of the record that the gateway does not manage.
    "open": [
        *(("card", card) for card in ("04A00002", "04A00003", WIEGAND, "04A00005", "04A0000A", HAND_MADE[1])),
        *(("pin", "710002"), ("pin", "720004"), ("pin", "710010"), ("plate", "KX482TR")),
    ],
    "revoked": [
        *(("card", card) for card in ("04A00001", "04A00004", "04A00006")),
        *(("pin", "710001"), ("pin", "710004"), ("pin", "710006"), ("plate", "LOST1")),
    ],
    "to_open": [("card", "04A0000C"), ("pin", "710012"), ("card", "04A0000D"), ("pin", "720008")],
    "to_revoke": [("card", "04A00007"), ("card", "04A00008"), ("pin", "710008"), ("card", "04A00009")],
}
KEPT_REQUEST = {
    "path": "/v1/people:batch",
    "headers": {"Idempotency-Key": "nightly-import-1"},
    "body": {"items": [{"op": "patch", "id": "contractor", "person": {"phone": "+420 555 0101"}}]},
}


async def each_target(site, action, body=None):
    for name in VENDORS:
        answer = await site.post(f"/v1/targets/{name}/{action}", body)
        assert answer.status == 200, answer.text


async def move_in(site):
    for name in ("hq", "records"):
        await site.systems[name].add_group("Laboratory")
    await site.group("lab", ("hq", "Laboratory"), ("records", "Laboratory"))
    assert (await site.batch(PEOPLE)).status == 200
    await each_target(site, "pause")
    for system in site.systems.values():
        await system.add(*HAND_MADE)
        record = await system.add("Ada Okonkwo", "04A0000A", pin="710010")
        if system.has_groups:
            await system.join(record, await system.add_group("First aiders"))
    await site.put("adopted", **ADOPTED)
    await each_target(site, "adopt", {"dry_run": False})
    await each_target(site, "resume")
    await site.settled()
    assert not records.shut_to(site, DOORS["revoked"] + DOORS["to_revoke"])
    await site.events(2, type="access.granted")


async def revoke(site):
    answers = [
        await site.delete("gone"),
        await site.patch("careless", cards=[WIEGAND], pin="720004", plates=[]),
        await site.patch("moved", groups=["staff"]),
        await site.patch("inactive", active=False),
        await site.delete("stray"),
        await site.post("/v1/doors/lobby/1/unlock"),
    ]
    assert {answer.status for answer in answers} == {200}


async def leave_work_undone(site, earlier):
    await site.group("workshop", ("hq", "Workshop"))
    refused = await site.put("failed", **person("Farid Nakamura", "04A0000E", groups=["staff", "workshop"]))
    assert refused.on("hq")["status"] == "failed"

    # Each target makes the record, and is paused before the gateway finds its reply lost.
    for simulator in site.simulators.values():
        simulator.inject("drop_reply", writes_only=True, latency_ms=1500)
        simulator.reset_counters()
    await site.put("doubtful", wait=0, **person("Dara Whitlock", "04A0000D"))
    await eventually(lambda: all(simulator.writes for simulator in site.simulators.values()))
    await each_target(site, "pause")
    await asyncio.sleep(4)
    for name, simulator in site.simulators.items():
        simulator.faults.clear()
        assert "Dara Whitlock" in await site.systems[name].names()
        assert (await site.get("/v1/people/doubtful")).on(name)["status"] == "pending"

    # Not on hq, where a reconciliation would queue the failed delivery again.
    for name in ("lobby", "records"):
        await records.load(site, {name: {"records": [r for r in earlier[name]["records"] if "Halloran" in str(r)]}})
        assert (await site.post(f"/v1/targets/{name}/reconcile", wait=0))["counts"]["stray"] == 1

    await site.put("newcomer", wait=0, **person("Noor Eklund", "04A0000C", pin="710012"))
    await site.patch("revoking", wait=0, cards=[], pin="720008", groups=["staff"])
    await site.delete("leaving", wait=0)


async def shown(site):
    ids = [*PEOPLE, "adopted", "failed", "doubtful", "newcomer"]
    people = {key: await site.get(f"/v1/people/{key}") for key in ids}
    return {
        "people": {key: answer.body for key, answer in people.items() if answer.status == 200},
        "absent": [key for key, answer in people.items() if answer.status == 404],
        "groups": (await site.get("/v1/groups"))["items"],
        "events": await site.events(),
        "targets": {
            name: {key: target[key] for key in ("vendor", "paused", "counts", "oldest_pending_revocation")}
            for name, target in (await site.targets()).items()
        },
    }


async def make_site(site, receiver):
    for name in VENDORS:
        await site.add(name, events=name != "records")
    site.config["events"] = {"retention_days": 36500}
    site.config["webhooks"] = {"audit": {"url": str(receiver.make_url("/")), "secret": WEBHOOK_SECRET}}
    await site.start()
    await move_in(site)
    earlier, before_backup = records.read(site), await shown(site)
    assert (await site.command("backup", "backup.db"))[0] == 0
    await revoke(site)
    request = KEPT_REQUEST
    reply = await site.post(request["path"], request["body"], headers=request["headers"])
    assert reply.status == 200
    receiver.accepting = False
    await leave_work_undone(site, earlier)
    at_stop = await shown(site)
    await site.stop()
    files = {
        "store": stores.dump(site.directory / "gateway.db"),
        "backup": stores.dump(site.directory / "backup.db"),
        "records": {"at_backup": earlier, "at_stop": records.read(site)},
    }
    expected = {
        "note": "All people, cards, PINs, plates and keys in this folder are invented.",
        "config": site.config,
        "doors": DOORS,
        "untouched": ["steady", "contractor", "careless", "moved", "inactive", "adopted"],
        "kept_reply": request | {"status": reply.status, "reply": reply.body},
        "last_event_accepted_by_webhook": receiver.accepted[-1]["id"],
        "shown_at_backup": before_backup,
        "shown_at_stop": at_stop,
        "held_at_stop": await records.summary(site),
    }

    # What the release itself makes of the work that it left.
    await site.start(ready=False)
    await each_target(site, "resume")
    await site.settled()
    assert not records.shut_to(site, DOORS["open"] + DOORS["to_open"])
    assert not records.opened_by(site, DOORS["revoked"] + DOORS["to_revoke"])
    return files | {"expected": expected | {"held_when_delivered": await records.summary(site)}}


async def main(release):
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        async with Receiver() as receiver, Site(Path(first)) as site:
            files = await make_site(site, receiver)
        async with Site(Path(second)) as site:
            files["surface"] = await surface.describe(site)
    for name, content in files.items():
        kept.write(release, name, content)


if __name__ == "__main__":
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], text=True).strip()
    if commit in kept.RELEASES:
        sys.exit(f"{commit} is kept already")
    logs.configure("error")
    asyncio.run(main(commit))
