"""A site that a release left behind, taken over by this commit's gateway.

Every target is paused in the kept store, so that it can be read back before anything moves. The simulators' ports
differ from the release's, so the gateway also sees each target at a new address.
"""

from dataclasses import dataclass

import pytest

from tests.release import kept, records, stores
from tests.release.receiver import Receiver
from tests.support.site import eventually


@dataclass
class Left:
    release: str
    expected: dict
    receiver: Receiver
    # Each simulator's snapshot from before the revocations.
    backups: dict


@pytest.fixture(params=kept.RELEASES)
async def left(request, site):
    """The release's config and its simulators' records, with no store yet."""
    expected, held = kept.read(request.param, "expected"), kept.read(request.param, "records")
    config = expected["config"]
    for name, settings in config["targets"].items():
        settings["url"] = (await site.add(name, settings["vendor"])).url
    await records.load(site, held["at_backup"])
    backups = {name: simulator.snapshot() for name, simulator in site.simulators.items()}
    for simulator in site.simulators.values():
        simulator.reset()
    await records.load(site, held["at_stop"])
    assert await records.summary(site) == expected["held_at_stop"], "the records were not loaded as they were kept"
    async with Receiver() as receiver:
        config["webhooks"]["audit"]["url"] = str(receiver.make_url("/"))
        site.config = config | {"database": f"sqlite:///{site.directory / 'gateway.db'}"}
        yield Left(request.param, expected, receiver, backups)
        await site.stop()


async def upgrade(site, left, request, way):
    elsewhere = way != "sqlite" and request.getfixturevalue("postgresql").new_database()
    if way == "postgresql":
        site.config["database"] = elsewhere
    await stores.load(kept.read(left.release, "store"), site.config["database"])
    if way == "migrate":
        code, output = await site.command("migrate", elsewhere, url="unused")
        assert code == 0, output
        site.config["database"] = elsewhere
    await site.start(ready=False)


async def resume(site):
    for name in site.systems:
        assert (await site.post(f"/v1/targets/{name}/resume")).status == 200
    await site.settled()


async def assert_reads_back(site, shown, ignoring=()):
    for key, person in shown["people"].items():
        for delivery in person["sync"]["targets"].values():
            delivery.pop("next_attempt_at", None)
        released = {name: value for name, value in person.items() if name not in ignoring}
        assert not kept.changed(released, (await site.get(f"/v1/people/{key}")).body, key)
    for key in shown["absent"]:
        answer = await site.get(f"/v1/people/{key}")
        # The release did not notice that a hand-made record has a deleted person's card.
        assert answer.status == 404 or (answer["deleted"] and answer["sync"]["still_open"])
    assert not kept.changed(shown["groups"], (await site.get("/v1/groups"))["items"], "groups")
    assert not kept.changed(shown["events"], (await site.events())[: len(shown["events"])], "events")


async def assert_delivered(site, expected):
    doors = expected["doors"]
    assert not records.opened_by(site, doors["revoked"] + doors["to_revoke"])
    assert not records.shut_to(site, doors["open"] + doors["to_open"])
    assert await records.summary(site) == expected["held_when_delivered"]


async def untouched_records(site, expected):
    """With whatever a vendor changes at each write: 2N's timestamp, and Genetec's ModifiedOn."""
    people = [expected["shown_at_stop"]["people"][key] for key in expected["untouched"]]
    found = {}
    for name, system in site.systems.items():
        held = {record.id: record.raw for record in await system.people()}
        found[name] = [held[person["sync"]["targets"][name]["remote_id"]] for person in people]
        if site.config["targets"][name]["vendor"] == "tribefire":  # The release left an adopted null there.
            found[name] = [{"active": True} | record for record in found[name]]
        if site.config["targets"][name]["vendor"] == "genetec":
            guids = [guid for record in found[name] for guid in (record["Guid"], *record["Credentials"])]
            found[name] += await system.read(guids, "ModifiedOn")
    return found


async def assert_history_goes_on(site, left):
    expected = left.expected
    old = expected["shown_at_stop"]["events"]
    await site.patch("contractor", wait=0, phone="+420 555 0199")
    new = await site.events(1, after=old[-1]["id"], person="contractor", type="person.updated")

    first = expected["kept_reply"]
    again = await site.post(first["path"], first["body"], headers=first["headers"])
    assert (again.status, again.headers.get("Idempotency-Replayed")) == (first["status"], "true")
    assert not kept.changed(first["reply"], again.body)
    assert (await site.get("/v1/people/contractor"))["phone"] == "+420 555 0199"

    owed = [event for event in old if event["id"] > expected["last_event_accepted_by_webhook"]]
    await eventually(lambda: new[0]["id"] in [event["id"] for event in left.receiver.accepted])
    once_each = list({event["id"]: event for event in left.receiver.accepted}.values())  # A restart may repeat one.
    assert owed and not kept.changed(owed, once_each[: len(owed)], "webhook")


async def assert_credentials_have_one_holder(site, doors):
    for kind, value in doors["open"][:1] + [each for each in doors["open"] + doors["to_open"] if each[0] != "card"]:
        claim = {"card": {"cards": [{"uid": value}]}, "pin": {"pin": value}, "plate": {"plates": [value]}}[kind]
        assert (await site.put("rival", wait=0, **claim)).status == 409, (kind, value)


@pytest.mark.parametrize("way", ["sqlite", "postgresql", "migrate"])
async def test_the_store_reads_back_and_its_work_is_finished(site, left, request, way):
    expected, shown = left.expected, left.expected["shown_at_stop"]
    untouched = await untouched_records(site, expected)
    await upgrade(site, left, request, way)
    await assert_reads_back(site, shown)
    assert not kept.changed(shown["targets"], await site.targets(), "targets")
    assert [person["id"] for person in (await site.get("/v1/people", q="dvorak"))["items"]] == ["steady"]
    assert [person["id"] for person in (await site.get("/v1/people", group="lab"))["items"]] == ["steady"]
    await assert_credentials_have_one_holder(site, expected["doors"])
    assert await records.summary(site) == expected["held_at_stop"]

    await resume(site)
    await assert_delivered(site, expected)
    assert (await site.get("/v1/people/leaving")).status == 404

    workshop = await site.systems["hq"].add_group("Workshop")
    await site.post("/v1/targets/hq/retry")
    await site.settled()
    assert workshop in (await site.systems["hq"].named("Farid Nakamura")).groups

    for name, simulator in site.simulators.items():
        simulator.reset_counters()
        assert ((await site.reconcile(name))["differences"], simulator.writes) == ([], 0)
    assert await untouched_records(site, expected) == untouched
    await assert_history_goes_on(site, left)

    for key in ("steady", "adopted"):
        assert (await site.patch(key, cards=[], pin=None, plates=[])).status == 200
    theirs = [("card", "04A00002"), ("pin", "710002"), ("plate", "KX482TR"), ("card", "04A0000A"), ("pin", "710010")]
    assert not records.opened_by(site, theirs)


@pytest.mark.parametrize("way", ["sqlite", "postgresql"])
async def test_what_the_release_took_away_is_taken_from_restored_targets_again(site, left, request, way):
    await upgrade(site, left, request, way)
    await resume(site)
    for name, simulator in site.simulators.items():
        await site.post(f"/v1/targets/{name}/pause")
        simulator.restore(left.backups[name])
    assert not records.shut_to(site, left.expected["doors"]["revoked"])
    await resume(site)
    for name in site.systems:
        await site.reconcile(name, confirm_removals=3)
    await site.settled()
    await assert_delivered(site, left.expected)


async def test_a_backup_opens_and_is_known_to_be_old(site, left):
    """It was made before the revocations, and the targets have moved on."""
    await stores.load(kept.read(left.release, "backup"), site.config["database"])
    await site.start(ready=False)
    await assert_reads_back(site, left.expected["shown_at_backup"], ignoring=["sync"])

    async def repairs_are_held():
        return all((t["last_reconciliation"] or {}).get("repairs_held") for t in (await site.targets()).values())

    await eventually(repairs_are_held)
    await site.settled()
    assert not records.opened_by(site, left.expected["doors"]["revoked"])
    for system in site.systems.values():
        assert "Farid Nakamura" in await system.names()
