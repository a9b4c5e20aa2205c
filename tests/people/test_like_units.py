"""Work that is shared among like targets must not carry one person's or one unit's state over to another."""

from simulators.twon.api import dispatch
from tests.support.site import eventually

CARD, OTHER = "04C7E21B", "04A1B2C3"


async def test_half_an_emoji_in_an_entry_holds_up_no_revocation(site, monkeypatch):
    def with_the_name_cut(*arguments, whole=dispatch._json_response, **options):
        response = whole(*arguments, **options)
        response.body = response.body.replace("😀".encode(), rb"\ud83d")
        return response

    await site.add("lobby")
    await site.start()
    lobby = site.systems["lobby"]
    await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}])
    monkeypatch.setattr(dispatch, "_json_response", with_the_name_cut)
    await lobby.update((await lobby.only()).id, name="Mira 😀")
    answer = await site.patch("e1", cards=[{"uid": OTHER}])
    assert (answer.status, lobby.lets_in(CARD), lobby.lets_in(OTHER)) == (200, False, True)


async def test_someone_who_is_made_anew_is_not_sent_as_they_were(site):
    for name in ("lobby", "garage"):
        await site.add(name, "2n")
    await site.start()
    await site.put("e1", cards=[CARD])
    await site.delete("e1")
    assert (await site.put("e1", cards=["05000002"]))["version"] == 1
    assert all(unit.lets_in("05000002") and not unit.lets_in(CARD) for unit in site.systems.values())


async def test_like_units_with_unlike_entries_each_get_their_own_plan(site):
    for name in ("lobby", "garage"):
        await site.add(name, "2n")
    lobby, garage = (await site.start()).systems.values()
    uuid = (await site.put("e1", cards=[CARD])).on("garage")["remote_id"]
    await garage.update(uuid, access={"card": [CARD, "05000002"], "code": ["7351"]})
    assert (await site.patch("e1", cards=["05000003"])).status == 200
    assert all(unit.lets_in("05000003") and not unit.lets_in(CARD) for unit in (lobby, garage))
    assert garage.lets_in(pin="7351") and not (lobby.lets_in(pin="7351") or garage.lets_in("05000002"))
    await site.patch("e1", active=False)
    await eventually(lambda: not garage.lets_in(pin="7351"))
