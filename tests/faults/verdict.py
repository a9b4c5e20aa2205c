"""Each simulator, read through its vendor's protocol and tried at its door, against the model."""

from collections import Counter
from datetime import datetime

from tests.faults.model import may_enter


async def judge(target, desk, shares, foreign, group_ids):
    """The faults found, as lists by kind."""
    faults = {"lost": [], "duplicated": [], "revoked_accepted": [], "foreign_changed": []}
    everyone = await desk.people()
    faults["foreign_changed"] += [held.name for held in foreign if held not in everyone]
    ours = [held for held in everyone if held.id not in {each.id for each in foreign}]
    by_person = {held.name.split()[-1]: held for held in ours}
    faults["duplicated"] += [name for name, count in Counter(h.name.split()[-1] for h in ours).items() if count > 1]
    for share in shares:
        wanted = {key: person for key, person in share.people.items() if target in share.grants(person)}
        for person_id, person in wanted.items():
            groups = {group_ids[name] for name in share.grants(person)[target]}
            if not _matches(by_person.pop(person_id, None), person, groups):
                faults["lost"].append(person_id)
        _try_credentials(desk, share, [person for person in wanted.values() if may_enter(person)], faults)
    faults["lost"] += [f"removal of {person_id}" for person_id in by_person]
    return faults


def _matches(held, person, groups):
    if held is None:
        return False
    expected = f"{person['first_name']} {person['last_name']}", person["email"] or "", set(person["cards"]), groups
    until = person["valid_until"] and datetime.fromisoformat(person["valid_until"])
    # How a target says "may not enter" is its own affair, and is tried at the door.
    is_timed_right = not may_enter(person) or (held.active and held.valid_until == until)
    return (held.name, held.email, held.cards, held.groups) == expected and is_timed_right


def _try_credentials(desk, share, admitted, faults):
    good = {card for person in admitted for card in person["cards"]} | {person["pin"] for person in admitted}
    for kind, values in (("card", share.cards), ("pin", share.pins if desk.has_pins else ())):
        for value in values:
            if desk.lets_in(**{kind: value}) != (value in good):
                faults["lost" if value in good else "revoked_accepted"].append(f"{kind} {value}")
