"""The 2N models, and what a directory entry holds on each."""

import re
from dataclasses import dataclass
from typing import Any

_CALLING = frozenset({"virtNumber", "deputy", "buttons", "callPos"})
_DISPLAY = frozenset({"photo", "treepath"})
_STYLE_ONLY = frozenset({"recordType", "highlighting"})
_MOBILE_AND_FINGER = frozenset({"mobkey", "fpt", "pairingExpired"})
_READER = _MOBILE_AND_FINGER | {"card", "virtCard"}
_ACCESS_RULES = frozenset(
    {"pin", "validFrom", "validTo", "licensePlates", "accessPoints", "accessException", "liftFloors"}
)


@dataclass(frozen=True)
class Model:
    name: str
    variant: str
    variant_id: int
    switches: int
    lacks: frozenset[str]

    def has(self, key: str) -> bool:
        return key not in self.lacks

    def template(self) -> dict[str, Any]:
        """An entry with every key of this model at its default."""
        entry: dict[str, Any] = _without(self.lacks, entry_with_every_key(self.switches))
        return entry


def entry_with_every_key(code_slots: int = 4) -> dict[str, Any]:
    return {
        "uuid": "",
        "deleted": False,
        "owner": "",
        "name": "",
        "photo": "",
        "email": "",
        "treepath": "/",
        "virtNumber": "",
        "deputy": "",
        "buttons": "",
        "recordType": 0,
        "highlighting": False,
        "callPos": [{"peer": "", "profiles": "", "grouped": False, "ipEye": ""} for _ in range(3)],
        "access": {
            "validFrom": "0",
            "validTo": "0",
            "accessPoints": [{"enabled": True, "profiles": ""} for _ in range(2)],
            "pairingExpired": False,
            "virtCard": "",
            "card": ["", ""],
            "mobkey": "",
            "fpt": "",
            "pin": "",
            "accessException": False,
            "code": [""] * code_slots,
            "licensePlates": "",
            "liftFloors": "",
        },
        "timestamp": 0,
    }


def _without(keys: frozenset[str], node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without(keys, child) for key, child in node.items() if key not in keys}
    if isinstance(node, list):
        return [_without(keys, child) for child in node]
    return node


# Only the Verso's variant id is a real one.
MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Model("verso", "2N IP Verso", 14, 4, _STYLE_ONLY),
        Model("solo", "2N IP Solo", 101, 4, _STYLE_ONLY),
        Model("style", "2N IP Style", 102, 4, frozenset({"buttons"})),
        Model("vario", "2N IP Vario", 103, 4, _STYLE_ONLY | _MOBILE_AND_FINGER),
        Model("force", "2N IP Force", 104, 4, _STYLE_ONLY | _MOBILE_AND_FINGER),
        Model("safety", "2N IP Safety", 105, 4, _STYLE_ONLY | _MOBILE_AND_FINGER),
        Model("base", "2N IP Base", 106, 2, _STYLE_ONLY | _MOBILE_AND_FINGER | _DISPLAY | {"virtCard"}),
        Model("access-unit", "2N Access Unit", 107, 2, _STYLE_ONLY | _CALLING | _DISPLAY),
        Model("ip-one", "2N IP One", 108, 4, _STYLE_ONLY | _READER | {"treepath"}),
        Model("audio-kit", "2N IP Audio Kit", 109, 4, _STYLE_ONLY | _READER | _DISPLAY | {"ipEye"}),
        Model("video-kit", "2N IP Video Kit", 110, 4, _STYLE_ONLY | _READER | _DISPLAY),
        Model("uni", "2N IP Uni", 111, 1, _STYLE_ONLY | _READER | _DISPLAY | _ACCESS_RULES | {"email", "ipEye"}),
    )
}


def find_model(name: str) -> Model:
    """The model of this name, or of this product name, whatever its case, spaces and hyphens."""
    for model in MODELS.values():
        if _squashed(name) in (_squashed(model.name), _squashed(model.variant)):
            return model
    raise ValueError(f"unknown 2N model {name!r}; choose from {', '.join(MODELS)}")


def _squashed(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
