"""What is particular to each vendor."""

import pytest

from simulators.base import self_signed
from simulators.twon import MODELS
from tests.support.site import TRIBEFIRE_PEOPLE, VENDORS

CARD, OTHER = "04C7E21B", "04A1B2C3D4E5F6"
FORMATS = [
    {"format": "wiegand26", "facility": 255, "number": 65535},
    {"format": "h10306", "facility": 65535, "number": 1},
    {"format": "h10302", "number": 34359738367},
    {"format": "h10304", "facility": 7, "number": 524287},
    {"format": "corporate1000_35", "facility": 4095, "number": 1048575},
    {"format": "csn32", "number": 4294967295},
    {"format": "corporate1000_48", "facility": 4194303, "number": 8388607},
    {"uid": "00A1B2"},
    {"uid": "0123456789ABCDEF0123456789ABCDEF"},
]


@pytest.mark.parametrize("target", ["hq", "records"])
async def test_every_card_format(site, system):
    assert (await site.put("e1", cards=FORMATS)).status == 200
    assert all(map(system.lets_in, FORMATS))
    assert (await site.patch("e1", cards=FORMATS[:1])).status == 200
    assert list(filter(system.lets_in, FORMATS)) == FORMATS[:1]


@pytest.mark.parametrize("target", ["hq"])
async def test_genetec_keeps_a_credential_and_a_description_that_others_added(site, system):
    holder = (await site.put("e1", cards=[{"uid": CARD}])).on("hq")["remote_id"]
    by_hand = await system.give(holder, f"RawCardCredentialFormat({OTHER},56)")
    await system.write(f"entity={holder},Description=Has a bike")
    assert (await site.patch("e1", cards=[])).status == 200
    held = await system.only()
    assert held.cards == {OTHER} and held.raw["Description"].endswith(" Has a bike")
    await site.delete("e1")
    assert [credential["Guid"] for credential in system.simulator.dump()["credentials"]] == [by_hand]
    assert not system.lets_in(OTHER)


@pytest.mark.parametrize("target", ["hq"])
async def test_genetec_does_not_take_a_card_from_someone_elses_cardholder(site, system):
    await system.add("By Hand", card=CARD)
    answer = await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}])
    error = answer.on("hq")["error"]
    assert (answer.status, error["code"], error["field"]) == (207, "conflict", "cards")
    assert {held.name: held.cards for held in await system.people()} == {"By Hand": {CARD}, "Mira e1": {OTHER}}


async def test_genetec_leaves_a_card_blocked_and_says_so(site):
    hq = await site.add("hq")
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    await site.systems["hq"].write(f"entity={hq.dump()['credentials'][0]['Guid']},Status.Stolen()")
    answer = await site.patch("e1", first_name="Ode", pin="1234567890")
    assert [warning.partition(":")[0] for warning in answer.on("hq")["warnings"]] == ["cards"]
    assert not site.systems["hq"].lets_in(CARD)


async def test_genetec_does_not_assign_a_pin_that_lost_its_zero(site):
    (await site.add("hq")).switches.keeps_leading_zeros = False
    await site.start()
    assert (await site.put("e1", pin="0123")).on("hq")["error"]["field"] == "pin"
    assert not site.systems["hq"].lets_in(pin="123")


async def test_genetec_dashes_can_go_bare(site):
    (await site.add("hq", escape_dashes=False)).switches.keeps_dash_escapes = True
    await site.start()
    await site.put("e1", first_name="Anne-Marie")
    assert await site.systems["hq"].names() == ["Anne-Marie e1"]


async def test_mapped_attributes(site, alternate):
    fields = TRIBEFIRE_PEOPLE["fields"] | {"attributes": "extras", "id": "employeeNumber"}
    await site.add("hq", alternate=alternate, attributes={"dept": "Department"})
    await site.add("lobby", alternate=alternate, attributes={"room": "virtNumber"})
    records = await site.add(
        "records", people=TRIBEFIRE_PEOPLE | {"fields": fields, "attributes": {"dept": "department"}}
    )
    await site.start()

    async def held():
        hq, lobby, records = [(await system.only()).raw for system in site.systems.values()]
        return hq["Department"], lobby["virtNumber"], records.get("department"), records.get("extras")

    answer = await site.put("e1", attributes={"dept": "R&D, 100%", "room": "12"})
    assert await held() == ("R&D, 100%", "12", "R&D, 100%", {"room": "12"})
    person = int(answer.on("records")["remote_id"])
    assert records.record("example.Person", person)["employeeNumber"] == "e1"
    records.update("example.Person", person, extras={"room": "12", "theirs": "x"})
    assert (await site.patch("e1", attributes={"dept": None, "room": None})).status == 200
    assert await held() == ("", "", None, {"theirs": "x"})


async def test_2n_follows_each_models_template(site):
    for model in MODELS:
        await site.add(model, "2n", model=model)
    await site.start()
    answer = await site.put("e1", email="m@example.org", cards=[{"uid": CARD}], pin="4321", plates=["AA11"])
    assert answer.status == 200
    for model, system in site.systems.items():
        warned = {warning.partition(":")[0] for warning in answer.on(model)["warnings"]}
        opens = {
            "cards": system.lets_in(CARD),
            "pin": system.lets_in(pin="4321"),
            "plates": system.lets_in(plate="AA11"),
        }
        assert {field for field in opens if not opens[field]} == warned - {"email"}, model
    assert answer.on("verso")["warnings"] == [] and len(answer.on("uni")["warnings"]) == 4
    assert (await site.targets())["ip-one"]["capabilities"]["max_cards"] == 0
    assert (await site.patch("e1", active=False)).status == 200


async def test_2n_names_what_it_cannot_hold_and_takes_the_rest(site):
    await site.add("lobby", wiegand26_as_hex=False, silent_alarm=True)
    await site.start()
    cards = [FORMATS[0], {"uid": CARD}, {"uid": OTHER}, {"uid": "0A0B0C"}]
    answer = await site.put("e1", first_name="ř" * 40, cards=cards, pin="1235", valid_until="2050-01-01T00:00:00Z")
    fields = sorted(warning.partition(":")[0] for warning in answer.on("lobby")["warnings"])
    assert (answer.status, fields) == (200, ["cards", "cards", "name", "pin", "valid_until"])
    held = await site.systems["lobby"].only()
    assert (held.name, held.cards, held.valid_until.year) == ("ř" * 31, {CARD, OTHER}, 2038)


@pytest.mark.parametrize("target", ["lobby"])
async def test_2n_keeps_what_others_set_and_wipes_codes_only_when_disabling(site, system):
    uuid = (await site.put("e1", cards=[{"uid": CARD}])).on("lobby")["remote_id"]
    points = [{"enabled": True, "profiles": "P=1"}, {"enabled": False}]
    await system.update(
        uuid, callPos=[{"peer": "2246"}], access={"fpt": "AAAA", "code": ["9876"], "accessPoints": points}
    )
    before = (await system.only()).raw
    await site.patch("e1", first_name="Ode", cards=[], pin="1111")
    after = (await system.only()).raw
    assert after["callPos"] == before["callPos"]
    assert all(after["access"][key] == before["access"][key] for key in ("fpt", "code", "accessPoints"))
    await site.patch("e1", active=False)
    assert not system.lets_in(pin="9876")
    assert (await system.only()).raw["access"]["accessPoints"][0]["profiles"] == "P=1"


async def test_2n_reports_a_full_directory(site):
    (await site.add("lobby")).switches.entry_limit = 1
    await site.start()
    await site.put("e1")
    error = (await site.put("e2")).on("lobby")["error"]
    assert (error["code"], error["vendor_code"]) == ("capacity", "EDIRLIM_USER")


async def test_2n_adds_nobody_to_a_unit_that_access_commander_manages(site):
    await site.add("lobby")
    await site.systems["lobby"].add("Theirs", owner="ACOM")
    await site.start()
    assert (await site.put("e1")).on("lobby")["error"]["code"] == "forbidden"
    assert await site.systems["lobby"].names() == ["Theirs"]


async def test_2n_sends_basic_only_over_tls(site, tmp_path):
    certificate = self_signed(tmp_path)
    await site.add("clear", "2n")
    await site.add("safe", "2n", tls_context=certificate.server_context(), tls={"fingerprint": certificate.fingerprint})
    for simulator in site.simulators.values():
        simulator.switches.auth = "basic"
    await site.start(ready=False)
    await site.until("safe", state="up")
    assert "only over TLS" in (await site.until("clear", state="down"))["last_error"]["message"]


async def test_tribefire_withholds_cards_when_it_cannot_say_inactive(site):
    await site.add("records", people={"type": "example.Person", "fields": {"name": "name", "cards": "cards"}})
    await site.start()
    await site.put("e1", cards=[{"uid": CARD}])
    assert site.systems["records"].lets_in(CARD)
    await site.patch("e1", active=False)
    assert not site.systems["records"].lets_in(CARD)


async def test_tribefire_never_writes_to_an_id_that_was_given_out_again(site):
    records = await site.add("records", partition="demo")
    await site.start()
    empty = records.snapshot()
    ours = (await site.put("e1")).on("records")["remote_id"]
    records.restore(empty)
    assert await site.systems["records"].add("Someone Else") == ours
    await site.patch("e1", first_name="Ode")
    assert await site.systems["records"].names() == ["Ode e1", "Someone Else"]


@pytest.mark.parametrize("trust", ["ca_file", "fingerprint", "legacy"])
async def test_tls(site, target, tmp_path, trust):
    real, other = self_signed(tmp_path / "real"), self_signed(tmp_path / "other")

    def trusting(certificate):
        pin = {"fingerprint": certificate.fingerprint}
        return {
            "ca_file": {"ca_file": str(certificate.cert_file)},
            "fingerprint": pin,
            "legacy": pin | {"legacy": True},
        }[trust]

    for name, tls in (("right", trusting(real)), ("wrong", trusting(other)), ("none", None)):
        await site.add(name, VENDORS[target], tls_context=real.server_context(), tls=tls)
    await site.start(ready=False)
    await site.group("staff", "right", "wrong", "none")
    answer = await site.put("e1")
    assert answer.on("right")["status"] == "applied" and site.simulators["right"].writes
    for name in ("wrong", "none"):
        assert answer.on(name)["error"]["vendor_code"] == "untrusted_certificate"
        assert site.simulators[name].counters()["requests"] == 0


async def test_2n_is_read_past_discarded_tombstones(site):
    (await site.add("lobby", alternate=True)).switches.entry_limit = 3
    await site.start()
    await site.put("stays")
    for person_id in "abcd":
        await site.put(person_id)
        await site.delete(person_id)
    await site.restart()
    assert (await site.delete("stays")).status == 200


async def test_tribefire_is_not_given_a_map_key_that_it_could_not_give_back(site):
    await site.add(
        "records", people=TRIBEFIRE_PEOPLE | {"fields": TRIBEFIRE_PEOPLE["fields"] | {"attributes": "extras"}}
    )
    await site.start()
    assert (await site.put("e1", attributes={"_ref": "0"})).on("records")["warnings"]
    assert (await site.delete("e1")).status == 200
