"""Each simulator, read through its vendor's protocol and tried at its door, against the model."""

from collections import Counter
from datetime import datetime

from tests.faults.model import REFUSED_ADDRESS, TARGETS, Way, can_hold
from tests.faults.tenants import Tenants

KINDS = ("lost", "duplicated", "revoked_accepted", "foreign_changed", "twin_unreported")


async def judge(world, shares, gateway):
    """The faults found, as lists by kind."""
    found = {kind: [] for kind in KINDS}
    for target in TARGETS:
        everyone = await world.systems[target].people()
        for kind, fault in (*_records(world, target, everyone, shares), *_doors(world, target, shares)):
            found[kind].append(f"{target}: {fault}")
    found["twin_unreported"] = [fault async for fault in _unreported_twins(world, shares, gateway)]
    return found


def _records(world, target, everyone, shares):
    foreign, by_id = world.foreign[target], {held.id: held for held in everyone}
    twins = {made: way.credential.value for way, made in world.twins.items() if way.target == target}
    yield from (("foreign_changed", held.name) for held in foreign if held not in everyone)
    for made, value in twins.items():
        held = by_id.get(made)
        if not (held and held.active and value in str([held.cards, held.raw | {"name": "", "lastName": ""}])):
            yield "foreign_changed", f"the twin of {value}"
    ours = [held for held in everyone if held.id not in {*twins, *(each.id for each in foreign)}]
    names = [(held.name or "nameless").split()[-1] for held in ours]
    by_person = dict(zip(names, ours, strict=True))
    yield from (("duplicated", name) for name, count in Counter(names).items() if count > 1)
    for share in shares:
        for person_id in share.people:
            if fault := _compare(world, target, share, person_id, by_person.pop(person_id, None)):
                yield "lost", f"{person_id} {fault}"
    yield from (("lost", f"{person_id} was not removed") for person_id in by_person.keys() - Tenants.people)


def _compare(world, target, share, person_id, held):
    person, granted, group_ids = share.people[person_id], share.grants(person_id), world.group_ids.get(target, {})
    if target not in granted:
        may_be_parked = held and (target, person_id) in world.extras and not held.cards
        return held and not may_be_parked and "was not removed"
    if person["email"] == REFUSED_ADDRESS:  # Only what is taken away gets through, which is tried at the door.
        return None
    until = person["valid_until"] and datetime.fromisoformat(person["valid_until"])
    if held is None:
        needs_no_entry = TARGETS[target] == "2n" and until and until < datetime.now(until.tzinfo)
        return not needs_no_entry and "is missing"
    groups = {group_ids[name] for name in granted[target]}
    wanted = f"{person['first_name']} {person_id}", person["email"] or "", set(person["cards"]), groups
    found = held.name, held.email, held.cards, held.groups - {group_ids.get("Extra")}
    # How a target says "may not enter" is its own affair, and is tried at the door.
    if share.may_enter(person_id):
        wanted, found = (*wanted, True, until), (*found, held.active, held.valid_until)
    return found != wanted and f"is {found}, not {wanted}"


def _doors(world, target, shares):
    for share in shares:
        holders = {way: person_id for person_id in share.people for way in share.ways_in(person_id)}
        for way in filter(can_hold, (Way(target, credential) for credential in share.issued)):
            if way in holders:
                if share.people[holders[way]]["email"] != REFUSED_ADDRESS and not world.opens(way):
                    yield "lost", " ".join(way.credential)
            elif way not in world.twins and world.opens(way):
                yield "revoked_accepted", " ".join(way.credential)


async def _unreported_twins(world, shares, gateway):
    """Whoever lost a credential that a hand-made record had by then must show that record."""
    for way, made in world.twins.items():
        for person_id in (share.lost_by[way.credential] for share in shares if way.credential in share.lost_by):
            sync = await gateway.sync(person_id)
            named = (way.target, made) in {(each["target"], each["remote_id"]) for each in sync["still_open"]}
            if not named or sync["targets"][way.target]["status"] == "applied":
                yield f"{way.target}: {' '.join(way.credential)} of {person_id}"
