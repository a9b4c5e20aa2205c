"""`access-gateway check` tells causes apart, and says how to fix each."""

import json
import re

from simulators.base import self_signed
from tests.support.site import TRIBEFIRE_PEOPLE, VENDORS


def sections(output):
    return {part.split()[0]: part for part in re.split(r"\n\n", output)[2:-1]}


async def test_each_cause_has_its_own_words(site, tmp_path):
    certificate = self_signed(tmp_path)
    expected = {}

    async def case(name, vendor, words, switches=None, **settings):
        simulator = await site.add(name, vendor, **settings)
        for switch, value in (switches or {}).items():
            setattr(simulator.switches, switch, value)
        expected[name] = words

    await case("gone", "2n", "unreachable: cannot connect")
    await case("untrusted", "2n", certificate.fingerprint, tls_context=certificate.server_context())
    for vendor in VENDORS.values():
        await case(f"password-{vendor}", vendor, "username and password", password="wrong-password")
        await case(f"clock-{vendor}", vendor, "clock is off by +", {"clock_offset_seconds": 600}, events=True)
    await case("privilege", "2n", "lacks a privilege", {"privileges": []})
    await case("disabled", "2n", "service is disabled", {"disabled_services": ["switch"]})
    await case("https", "2n", "HTTPS only", {"https_only_services": ["system"]})
    await case("licence", "genetec", "unlicensed", {"application_licensed": False})
    await case("custom", "genetec", "no custom field Nope", attributes={"a": "Nope"})
    await case("group", "genetec", "no group 'Nights'")
    await case("access", "tribefire", "there is no access nope", access="nope")
    await case("type", "tribefire", "no type example.Nope", people=TRIBEFIRE_PEOPLE | {"type": "example.Nope"})
    await case(
        "property",
        "tribefire",
        "no property surname",
        people={"type": "example.Person", "fields": {"last_name": "surname"}},
    )
    await site.simulators["gone"].stop()
    await site.start(ready=False)
    await site.group("g", ("group", "Nights"))
    code, output = await site.command("check", "--config", site.config_path)
    report = sections(output)
    assert {
        name: report[name]
        for name, words in expected.items()
        if words not in report[name] or "Fix:" not in report[name]
    } == {}
    assert code == 1 and "wrong-password" not in output and not any(s.writes for s in site.simulators.values())


async def test_write_settles_the_unconfirmed_facts_and_leaves_nothing(site):
    for vendor in VENDORS.values():
        await site.add(f"usual-{vendor}", vendor)
        await site.add(f"other-{vendor}", vendor, alternate=True)
    code, output = await site.command("check", "--config", site.config_path, "--write")
    report = sections(output)
    assert code == 0 and output.count("the test person was removed") == 6, output
    for vendor, fact, usual, other in [
        ("genetec", "a failed request is undone as a whole", "yes", "no"),
        ("genetec", "dates in the past are accepted", "yes", "no"),
        ("2n", "a short array clears the other slots", "no", "yes"),
        ("tribefire", "reading a property needs a partition", "no", "yes"),
    ]:
        assert f"{fact}: {usual}" in report[f"usual-{vendor}"] and f"{fact}: {other}" in report[f"other-{vendor}"]
    for system in site.systems.values():
        assert await system.people() == [] and not system.simulator.dump().get("credentials")


async def test_write_finds_a_missing_write_privilege(site):
    (await site.add("hq")).switches.may_write = False
    (await site.add("records")).switches.read_only = True
    code, output = await site.command("check", "--config", site.config_path, "--write")
    assert code == 1 and all("privilege" in part for part in sections(output).values())


async def test_status(site):
    lobby = await site.add("lobby")
    await site.start()
    await site.put("e1", pin="1234")
    await lobby.stop()
    await site.patch("e1", pin=None)
    row = (await site.command("status"))[1].splitlines()[1]
    assert row.split()[:6] == ["lobby", "2n", "down", "0", "1", "0"] and "a revocation has waited" in row
    assert json.loads((await site.command("status", "--json"))[1])["items"][0]["counts"]["pending"] == 1


async def test_what_would_stop_a_start_is_found(site):
    await site.start()
    site.config["secret_key"] = "x" * 32
    code, output = await site.command("check", "--config", site.config_path)
    assert code == 1 and "secret_key is not the one" in output
