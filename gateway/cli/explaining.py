"""Why someone cannot get in, and what would mend it."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from gateway.cli.outcomes import some_of
from gateway.cli.times import local

_NO_REASON, _UNKNOWN = "the door gave no reason", "the door does not know the credential"
ALLOWED = {True: "yes", False: "NO", None: "cannot tell"}
_REFUSALS = {
    "invalidCredential": _UNKNOWN,
    "apLocked": "the way in is blocked, or switched off for them",
    "invalidTime": "they are expired, or not yet valid",
    "invalidProfile": "it was outside their hours, or they were switched off",
    "switchDisabled": "the door's switch is disabled or locked",
    "AccessRefused": _NO_REASON,
}


def refusal(data: dict[str, Any]) -> str:
    """Genetec says why by the name of its event, such as `AccessOutOfSchedule`, and 2N by a word of its own."""
    if data.get("revoked"):
        return "a revoked card"
    name = data.get("reason") or data.get("vendor_event") or ""
    if not (data.get("reason") or name.startswith("Access")):
        return _NO_REASON if data.get("remote_id") else _UNKNOWN
    return _REFUSALS.get(name) or re.sub("(?<=[a-z])(?=[A-Z])|_", " ", name.removeprefix("Access")).lower()


def lapsed(person: dict[str, Any]) -> dict[str, str]:
    """For each of their memberships that does not count now, a sentence on why and what to do."""
    found, now = {}, datetime.now(UTC)
    for group, dates in person["group_validity"].items():
        start, end = dates.get("valid_from"), dates.get("valid_until")
        if end and datetime.fromisoformat(end) <= now:
            why = f"ended on {local(end)}"
        elif start and datetime.fromisoformat(start) > now:
            why = f"begins on {local(start)}"
        else:
            continue
        mend = f"access-gateway people edit {person['id']} --renew {group}"
        found[group] = f"Their membership of {group} {why}. To let them in from now on: {mend}"
    return found


def obstacles(person: dict[str, Any]) -> list[str]:
    """What keeps them out at every door, each with what mends it."""
    edit, now = f"access-gateway people edit {person['id']}", datetime.now(UTC)
    start, end = (person[name] and datetime.fromisoformat(person[name]) for name in ("valid_from", "valid_until"))
    is_held = person["scim"] and not person["scim"]["active"]
    found = [
        person["blocked"] and f"To lift the block: access-gateway people unblock {person['id']}",
        is_held and "Only the identity provider can switch them on.",
        not (person["active"] or is_held) and f"To switch them on: {edit} --active",
        start and start > now and f"To let them in from now on: {edit} --from now",
        end and end <= now and f"To give them a later end: {edit} --until DAY",
        not (person["cards"] or person["has_pin"] or person["plates"])
        and f"To give them a card: access-gateway cards enrol {person['id']}",
    ]
    return [] if person["deleted"] else [text for text in found if text]


def advice(person: dict[str, Any], doors: list[Any], groups: list[Any], targets: list[Any]) -> Iterator[str]:
    """Each door has the fields of both their access and the list of doors."""
    yield from lapsed(person).values()
    for name in sorted({name for door in doors for name in door.get("lockdowns", ())}):
        yield f"The lockdown {name} is on. No group opens its doors until it is ended."
    by_name, mended = {target["name"]: target for target in targets}, dict[str, list[str]]()
    for door in (each for each in doors if each["ever"] is False and not each.get("lockdowns")):
        target = by_name.get(door["target"])
        granting = [g["id"] for g in groups if target and any(_opens(grant, target, door) for grant in g["grants"])]
        if not {*granting} & {*person["groups"]}:
            own = (g["id"] for g in groups if g["id"] in granting and not g.get("scim"))
            if group := next(own, None):
                how = f"access-gateway people edit {person['id']} --group {group}"
            elif granting:
                how = f"have the identity provider put them in {granting[0]}"
            elif through := _through_remote_group(person, door["target"], groups):
                how = through
            else:
                how = "no group names it, so make one with `groups set`, and add them with `people edit --group`"
            mended.setdefault(how, []).append(f"{door['target']}/{door.get('alias') or door['door']}")
    for how, names in sorted(mended.items(), key=lambda each: -len(each[1]))[:5]:
        yield f"To grant {some_of(names, 'doors')}: {how}"
    if len(mended) > 5:
        yield "For the other doors, see `access-gateway groups list`."


def _through_remote_group(person: dict[str, Any], target: str, groups: list[Any]) -> str | None:
    """Only the target knows which doors its own groups open, so this is a lead and no promise."""
    for group in (each for each in groups if each["id"] not in person["groups"] and not each.get("scim")):
        for grant in group["grants"]:
            if grant.get("target") == target and grant.get("remote_group"):
                command = f"access-gateway people edit {person['id']} --group {group['id']}"
                return f"if {target} lets its group {grant['remote_group']} in there, {command}"
    return None


def _opens(grant: dict[str, Any], target: dict[str, Any], door: dict[str, Any]) -> bool:
    if grant.get("access") is False or not (
        grant.get("target") == target["name"] or grant.get("tag") in target["tags"]
    ):
        return False
    if grant.get("doors"):
        return door["door"] in grant["doors"] or door.get("alias") in grant["doors"]
    return bool(target["capabilities"]["is_one_door"])
