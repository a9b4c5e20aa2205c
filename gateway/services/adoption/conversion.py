"""A gateway person, and the groups they need, from what a target holds."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from gateway.model.cards import Card
from gateway.model.credentials import Credential
from gateway.model.errors import Rejection
from gateway.model.fields import is_id, validated
from gateway.model.groups import Grant, Group
from gateway.model.people import Person, normal_plate
from gateway.port import Record
from gateway.store.credentials import Keys, keys_of
from gateway.store.vault import Vault


def readable_cards(texts: Iterable[str]) -> list[Card]:
    """The cards that the gateway has a form for."""
    return list(filter(None, (Credential("card", text).card for text in sorted(texts))))


def credentials_on(record: Record) -> dict[str, Any]:
    """As a person's fields. Those that the target's operators have blocked are left out."""
    profile = record.profile
    return {
        "cards": readable_cards(profile.cards - record.suspended),
        "pin": profile.pin if profile.pin and "pin" not in record.suspended else None,
        "plates": [normal_plate(plate) for plate in sorted(profile.plates - record.suspended) if _is_plate(plate)],
    }


def credential_keys(record: Record, vault: Vault) -> Keys:
    return keys_of(Person.model_construct(**credentials_on(record)), vault)


def person_from(record: Record, groups: list[str]) -> Person:
    """Raises `Rejection`."""
    profile = record.profile
    if profile.undecided:  # Either guess could let someone in, or lock them out.
        message = "the record says neither yes nor no; set it there, or import the person and match them"
        raise Rejection.invalid({"field": "active", "message": message})
    text = {name: value for name, value in profile.text.items() if value}
    fields: dict[str, Any] = {
        name: text[name] for name in ("first_name", "last_name", "email", "phone") if name in text
    }
    if not fields.keys() & {"first_name", "last_name"}:
        first, _, fields["last_name"] = text.get("name", "").strip().rpartition(" ")
        fields["first_name"] = first or None
    return validated(
        Person,
        fields
        | {
            "active": profile.active,
            "valid_from": profile.valid_from,
            "valid_until": profile.valid_until,
            "groups": groups,
            **credentials_on(record),
            "attributes": {name.partition(".")[2]: text[name] for name in text if name.startswith("attributes.")},
        },
    )


def _is_plate(text: str) -> bool:
    try:
        return bool(normal_plate(text))
    except ValueError:
        return False


def new_person_id(target: str, record: Record) -> str:
    key = (record.key or "").strip()
    return key if is_id(key) else f"{target}-{hashlib.sha256(record.remote_id.encode()).hexdigest()[:10]}"


def _is_plain(grant: Grant, target: str) -> bool:
    return grant.target == target and not (grant.is_limited or grant.call)


class MirrorGroups:
    """Gateway groups that grant one target, or one remote group on it, and nothing else.

    A group that grants more is never used: joining it would open doors that the record did not.
    """

    def __init__(self, target: str, existing: Mapping[str, Group], remote_ids: Mapping[str, str]) -> None:
        """`remote_ids` has the id of each remote group that an existing grant names."""
        self._target, self._taken = target, set(existing)
        self.created: dict[str, Group] = {}
        self._for_remote: dict[str | None, str] = {}
        for group_id, group in existing.items():
            match group.grants:
                case (grant,) if _is_plain(grant, target) and grant.remote_group in (None, *remote_ids):
                    self._for_remote.setdefault(remote_ids.get(grant.remote_group or ""), group_id)

    def granting_all(self, remote_groups: Mapping[str, str]) -> list[str]:
        """For each remote group's id, how a grant should name it: by its name if that is unique, else by the id."""
        return sorted(self._granting(*group) for group in remote_groups.items()) or [self._granting(None, None)]

    def _granting(self, remote_id: str | None, remote_name: str | None) -> str:
        if remote_id not in self._for_remote:
            stem = re.sub(r"[^a-z0-9]+", "-", (remote_name or "adopted").lower()).strip("-")[:50]
            candidates = (f"{self._target}-{stem}" + (f"-{n}" if n > 1 else "") for n in range(1, len(self._taken) + 2))
            group_id = next(candidate for candidate in candidates if candidate not in self._taken)
            grant = Grant(target=self._target, remote_group=remote_name)
            self.created[group_id] = Group(name=remote_name or f"Adopted from {self._target}", grants=(grant,))
            self._for_remote[remote_id] = group_id
            self._taken.add(group_id)
        return self._for_remote[remote_id]
