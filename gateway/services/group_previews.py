"""What a change of a group would do, and whether the targets can do what it asks."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from sqlalchemy.ext.asyncio import AsyncConnection
from typing_extensions import TypedDict

from gateway.model.errors import FieldError
from gateway.model.fields import suggestion
from gateway.model.grants import ways_in
from gateway.model.groups import Grant, Group, Right, Tags, rights
from gateway.model.people import Dates, Person
from gateway.store import groups, people
from gateway.store.vault import Vault
from gateway.targets import Target

_ALWAYS = Dates()


class Shift(TypedDict):
    losing: int
    gaining: int


class TargetShift(Shift):
    """Members who would be taken off the target or put on it, and the same for each of its groups."""

    remote_groups: dict[str, Shift]


class Impact(Shift):
    """Members who would lose anything, be it only a door or some hours, and who would gain anything."""

    members: int
    targets: dict[str, TargetShift]


class Preview:
    def __init__(self, group_id: str, before: Group | None, after: Group, tags: Tags) -> None:
        self._id, self._tags, self._before, self._after = group_id, tags, [before] if before else [], [after]
        self._total = Impact(members=0, losing=0, gaining=0, targets={})
        self._losses, self._gains = Counter[Right](), Counter[Right]()

    @property
    def impact(self) -> Impact:
        return self._total | {"targets": _by_target(self._losses, self._gains)}

    async def count(self, connection: AsyncConnection, vault: Vault, members: Collection[str]) -> None:
        """Some of the members, given their other groups."""
        stored = await people.load(connection, vault, members)
        now, everyone = time.time(), [each.person for each in stored.values()]
        alike = Counter(self._beside(each, now) for each in everyone if _dates(each, self._id).end > now)
        known = await groups.load(connection, {group_id for ids in alike for group_id in ids})
        self._total["members"] += len(everyone)
        for ids, count in alike.items():
            others = [known[group_id] for group_id in ids if group_id in known]
            had, has = (rights([*others, *own], self._tags) for own in (self._before, self._after))
            old, new = (ways_in([*others, *own], self._tags) for own in (self._before, self._after))
            self._losses.update(dict.fromkeys(had - has, count))
            self._gains.update(dict.fromkeys(has - had, count))
            self._total["losing"] += count if had - has or old - new else 0
            self._total["gaining"] += count if has - had or new - old else 0

    def _beside(self, person: Person, now: float) -> frozenset[str]:
        """The other groups that they are in for all of the time that they have left in this one."""
        own, others = _dates(person, self._id), ((g, _dates(person, g)) for g in person.groups if g != self._id)
        return frozenset(g for g, dates in others if dates.start <= max(own.start, now) and dates.end >= own.end)


def _dates(person: Person, group_id: str) -> Dates:
    return person.group_validity.get(group_id, _ALWAYS)


def _by_target(losses: Counter[Right], gains: Counter[Right]) -> dict[str, TargetShift]:
    shifts: dict[str, TargetShift] = {}
    for target, name in sorted({*losses, *gains}, key=str):
        on_target = TargetShift(losing=losses[target, None], gaining=gains[target, None], remote_groups={})
        remote_groups = shifts.setdefault(target, on_target)["remote_groups"]
        if name:
            remote_groups[name] = Shift(losing=losses[target, name], gaining=gains[target, name])
    return shifts


def impossible_grants(group: Group, before: Group | None, targets: Mapping[str, Target]) -> list[FieldError]:
    """Among the new ones. Those that it already has must not stop a change that takes others away."""
    kept, errors = set(before.grants if before else ()), list[FieldError]()
    for index, grant in enumerate(group.grants):
        if grant not in kept and (found := _problem(grant, targets)):
            errors.append({"field": f"grants[{index}].{found[0]}", "message": found[1]})
    return errors[:20]


def _problem(grant: Grant, targets: Mapping[str, Target]) -> tuple[str, str] | None:
    if grant.target is None:
        return _unknown_tag(str(grant.tag), targets.values())
    name, target = grant.target, targets.get(grant.target)
    if target is None:
        return "target", f"there is no target {name!r}{suggestion(name, targets)}"
    can = target.adapter.capabilities
    if target.adapter.people is None:
        return "target", f"{name} is set up for operations only"
    if grant.is_limited and not can.door_grants:
        return "doors" if grant.doors else "schedule", f"{name} cannot limit a grant to doors or a schedule"
    if grant.schedule and not (grant.doors or can.is_one_door):
        return "doors", f"{name} has many doors, so a grant with a schedule must name some"
    return ("call", f"{name} cannot call people") if grant.call and not can.calling else None


def _unknown_tag(tag: str, targets: Iterable[Target]) -> tuple[str, str] | None:
    known = {word for target in targets if target.adapter.people for word in target.config.tags}
    return None if tag in known else ("tag", f"no target has the tag {tag!r}{suggestion(tag, known)}")
