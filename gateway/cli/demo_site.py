"""An invented site for the demo: doors, groups, people, some comings and goings, and two things to look into."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from gateway.cli.api_client import Api
from simulators.base import Presentation, PresentedCard, Simulator
from simulators.genetec import GenetecSimulator

_FIRST_NAMES = ("Ada", "Ines", "Noor", "Jonas", "Lea", "Pavel", "Sana", "Elif", "Marek", "Yuki", "Omar", "Greta")
_LAST_NAMES = ("Varga", "Lindqvist", "Haddad", "Novak", "Brandt", "Moreau", "Sato", "Kaya")
_PEOPLE, _LAB = 36, 3
_EVENINGS = {"name": "Schedule: Evenings", "access": {"accessPoints": [{"enabled": True, "profiles": "P=3"}] * 2}}
_GROUPS = {
    "lab": ("Lab", [{"target": "hq", "doors": [str(_LAB)]}]),
    "guests": ("Guests", [{"target": "hq", "doors": ["1"]}, {"target": "lobby"}]),
    "cleaners": (
        "Cleaners",
        [{"target": "hq", "doors": ["1", "2"], "schedule": "Evenings"}, {"target": "lobby", "schedule": "Evenings"}],
    ),
}


async def furnish(api: Api, sites: Mapping[str, Simulator[Any]]) -> None:
    """It builds on the group `staff`, which the tour has made."""
    if isinstance(hq := sites["hq"], GenetecSimulator):
        hq.add_door("Lab", _LAB)
    schedule = {"target": "lobby", "op": "create", "type": "user", "values": _EVENINGS}
    await api.call("POST", "/v1/operations", {"operations": [schedule]})
    for group_id, (name, grants) in _GROUPS.items():
        await api.call("PUT", f"/v1/groups/{group_id}", {"name": name, "grants": grants})
    items = [{"op": "put", "id": f"e{1100 + n}", "person": _person(n)} for n in range(_PEOPLE)]
    await api.call("POST", "/v1/people:batch", {"items": items}, wait=30)
    for number, target, door in ((3, "garage", 1), (2, "lobby", 1), (2, "hq", 1), (1, "lobby", 1), (0, "hq", _LAB)):
        sites[target].present(Presentation(door=door, card=PresentedCard(uid=_card(number))))


def _card(number: int) -> str:
    return f"04{0x3D9A51 + number * 0x1F3B7:06X}"


def _person(number: int) -> dict[str, Any]:
    """The first is not in the lab's group, and the second's contract has run out."""
    groups = ["cleaners"] if number % 9 == 8 else ["staff", "lab"] if number % 4 == 3 else ["staff"]
    return {
        "first_name": _FIRST_NAMES[number % len(_FIRST_NAMES)] if number else "Tomas",
        "last_name": _LAST_NAMES[(number + number // len(_FIRST_NAMES)) % len(_LAST_NAMES)],
        "groups": groups,
        "cards": [_card(number)],
        "valid_until": (datetime.now(UTC) - timedelta(days=1)).isoformat() if number == 1 else None,
    }
