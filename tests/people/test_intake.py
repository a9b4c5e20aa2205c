"""A 2N unit that has been written to before gets a crowd's request ready-made. That must change no outcome."""

import pytest

from adapters.twon.intake import TwoNIntake

CARD = "04C7E21B"


@pytest.fixture
def shipped(monkeypatch):
    """For each ready-made request that was answered, whether it spared the search for its credentials."""
    answers, send = [], TwoNIntake._send

    async def noting(*arguments):
        answer = await send(*arguments)
        answers.append(answer.unshared)
        return answer

    monkeypatch.setattr(TwoNIntake, "_send", noting)
    return answers


async def two_units(site):
    """`annex` goes person by person, and is the measure for `lobby`."""
    units = [await site.add(name, "2n") for name in ("lobby", "annex")]
    await site.start()
    site.server.gateway.targets["annex"].adapter.intake = None
    assert (await site.put("first")).status == 200
    return units


def crowd(**of_the_first):
    people = {f"e{n}": {"last_name": f"N{n}", "groups": ["staff"], "cards": [f"0500000{n}"]} for n in (1, 2, 3)}
    return people | {"e1": people["e1"] | {"cards": [CARD]} | of_the_first}


async def delivered_alike(site, people):
    """The outcomes on `lobby`."""
    await site.batch(people)
    await site.settled()
    shown = [(await site.sync(person_id))["targets"] for person_id in people]
    for targets in shown:
        lobby, annex = (
            (each["status"], each.get("error", {}).get("code"), len(each["warnings"])) for each in targets.values()
        )
        assert lobby == annex
    for card in (card for person in people.values() for card in person["cards"]):
        assert site.systems["lobby"].lets_in(card) == site.systems["annex"].lets_in(card)
    assert await site.systems["lobby"].names() == await site.systems["annex"].names()
    return [targets["lobby"] for targets in shown]


async def test_a_plain_crowd_takes_one_request(site, shipped):
    await two_units(site)
    assert [each["status"] for each in await delivered_alike(site, crowd(pin="480913"))] == ["applied"] * 3
    assert shipped == [True] and site.systems["lobby"].lets_in(CARD)
    assert (await site.revoke(CARD))["verdict"] == "dead" and not site.systems["lobby"].lets_in(CARD)


@pytest.mark.parametrize("seen_before", [False, True])
@pytest.mark.parametrize("theirs", [CARD, f"00AA{CARD}"])
async def test_a_hand_made_record_with_one_of_the_cards_is_named(site, shipped, seen_before, theirs):
    await two_units(site)
    for name, system in site.systems.items():
        await system.add("Caretaker", theirs)
        if seen_before:
            await site.server.gateway.targets[name].adapter.probe()
    first, second, _ = await delivered_alike(site, crowd())
    assert shipped == [False]
    assert "Caretaker" in str(first) and "Caretaker" not in str(second)


@pytest.mark.parametrize(
    ("switches", "fields", "statuses"),
    [
        ({"entry_limit": 3}, {}, ["applied", "applied", "failed"]),
        ({"max_body_bytes": 400}, {}, ["applied"] * 3),
        ({"refuses_empty_treepath": True}, {}, ["applied"] * 3),
        ({"uuid_case": "lower"}, {}, ["applied"] * 3),
        ({}, {"plates": ["KX482TR"]}, ["applied"] * 3),
        ({}, {"cards": [CARD, "06000001", "06000002"]}, ["applied"] * 3),
        ({}, {"valid_from": "2036-01-01T00:00:00Z"}, ["applied"] * 3),
    ],
)
async def test_what_is_out_of_the_ordinary_ends_alike(site, shipped, switches, fields, statuses):
    for unit in await two_units(site):
        for name, value in switches.items():
            setattr(unit.switches, name, value)
    assert [each["status"] for each in await delivered_alike(site, crowd(**fields))] == statuses
    assert shipped


async def test_a_lost_reply_makes_no_twins_and_the_cards_can_be_revoked(site, shipped):
    for unit in await two_units(site):
        unit.inject("drop_reply", writes_only=True, count=1)
    await delivered_alike(site, crowd())
    assert len(await site.systems["lobby"].people()) == 4 and site.systems["lobby"].lets_in(CARD)
    assert (await site.revoke(CARD))["verdict"] == "dead" and not site.systems["lobby"].lets_in(CARD)
