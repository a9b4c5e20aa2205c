"""An adapter that knows only the released interface keeps working, without implementing anything new."""

from copy import deepcopy
from itertools import count

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

CARD, OTHER = "04C7E21B", "04A1B2C3"
HAND_MADE = {"name": "Caretaker", "active": True, "cards": ["04FFEEDD"], "pin": None, "site": None, "tag": None}


class Toy(RawTestServer):
    """The vendor's server."""

    def __init__(self):
        super().__init__(self._answer, host="127.0.0.1")
        self.badges, self._ids, self.replies_to_lose = {"0": dict(HAND_MADE)}, count(1), 0

    async def _answer(self, request):
        key = request.path.removeprefix("/badges/")
        if request.headers.get("Tenant") != "north":
            return web.Response(status=401)
        if request.method == "GET":
            return web.json_response(self.badges)
        if request.method == "DELETE":
            self.badges.pop(key, None)
        else:
            key = str(next(self._ids)) if key == "new" else key
            self.badges[key] = await request.json()
        if self.replies_to_lose:
            self.replies_to_lose -= 1
            request.transport.abort()
        return web.json_response(key)

    def lets_in(self, credential):
        return any(b["active"] and credential in (*b["cards"], b["pin"]) for b in self.badges.values())

    def names(self):
        return sorted(badge["name"] for badge in self.badges.values())


@pytest.fixture
async def toy(site, tmp_path, monkeypatch):
    installed = tmp_path / "packages" / "toy-1.0.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n")
    entry = "[access_gateway.adapters]\ntoy = tests.release.toy_adapter:ToyAdapter\n"
    (installed / "entry_points.txt").write_text(entry)
    monkeypatch.syspath_prepend(installed.parent)
    async with Toy() as server:
        login = {"username": "demo", "password": "demo", "tenant": "north", "probe_interval": 0.2}
        site.config["targets"]["shed"] = {"vendor": "toy", "url": f"http://127.0.0.1:{server.port}", **login}
        await site.start()
        await site.until("shed", state="up")
        await site.group("staff", "shed")
        yield server
        await site.stop()


async def test_it_delivers_revokes_and_removes(site, toy):
    answer = await site.put("e1", cards=[{"uid": CARD}, {"uid": OTHER}], pin="4321", plates=["KX482TR"])
    assert (answer.status, answer.on("shed")["warnings"]) == (200, ["plates: the toy holds none"])
    assert toy.lets_in(CARD) and toy.lets_in(OTHER) and toy.lets_in("4321")
    assert (await site.patch("e1", cards=[{"uid": OTHER}], pin="8765")).status == 200
    assert [toy.lets_in(each) for each in (CARD, "4321", OTHER, "8765")] == [False, False, True, True]
    assert (await site.patch("e1", active=False)).status == 200
    assert not toy.lets_in(OTHER)
    assert (await site.patch("e1", active=True)).status == 200
    assert toy.lets_in(OTHER)
    assert (await site.patch("e1", groups=[])).status == 200
    assert not toy.lets_in(OTHER) and not toy.lets_in("8765")
    assert (await site.patch("e1", groups=["staff"])).status == 200
    assert toy.lets_in(OTHER) and toy.names() == ["Caretaker", "Mira e1"]
    assert (await site.delete("e1")).status == 200
    assert toy.badges == {"0": HAND_MADE}


async def test_a_lost_reply_doubles_nobody(site, toy):
    toy.replies_to_lose = 1
    await site.put("e1", wait=0, cards=[{"uid": CARD}])
    await site.settled()
    assert (toy.replies_to_lose, toy.names()) == (0, ["Caretaker", "Mira e1"])


async def test_it_is_reconciled(site, toy):
    await site.put("edited", cards=[{"uid": CARD}])
    await site.put("stray", cards=[{"uid": OTHER}])
    backup = deepcopy(toy.badges)
    await site.patch("edited", cards=[])
    await site.delete("stray")
    await site.put("missing", pin="4321")
    toy.badges = backup
    counts = (await site.reconcile("shed"))["counts"]
    assert [counts[kind] for kind in ("edited", "stray", "missing")] == [1, 1, 1]
    await site.settled()
    assert [toy.lets_in(each) for each in (CARD, OTHER, "4321")] == [False, False, True]
    assert (toy.names(), toy.badges["0"]) == (["Caretaker", "Mira edited", "Mira missing"], HAND_MADE)
