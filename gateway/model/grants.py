"""From a person's groups to what they are allowed on each target, at one moment."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from gateway.model.groups import Grant, Group, Tags
from gateway.model.people import Dates, Person
from gateway.model.terms import PLAIN, Allowance, Pass, Terms

_ALWAYS = Dates()


class Grants:
    def __init__(self, groups: Mapping[str, Group], tags: Tags, provided: Collection[str] = ()) -> None:
        """`provided` names the groups whose members an identity provider decides."""
        self.groups, self.tags, self.provided = dict(groups), tags, provided
        self._by_groups: dict[tuple[str, ...], dict[str, Allowance]] = {}

    def of(self, person: Person | None, now: float) -> Mapping[str, Allowance]:
        if person is None:
            return {}
        found = self._dated(person, now) if person.group_validity else self.of_groups(person.groups)
        if not (person.call_numbers or person.dial_code):
            return found
        own = {"call_numbers": person.call_numbers, "dial_code": person.dial_code}
        return {
            target: each._replace(terms=replace(each.terms, **own)) if each.terms.call else each  # type: ignore[arg-type]
            for target, each in found.items()
        }

    def of_groups(self, group_ids: tuple[str, ...]) -> dict[str, Allowance]:
        if group_ids not in self._by_groups:
            self._by_groups[group_ids] = allowances((self.groups[g] for g in group_ids if g in self.groups), self.tags)
        return self._by_groups[group_ids]

    def _dated(self, person: Person, now: float) -> dict[str, Allowance]:
        """The memberships that hold now. A target that only a later one grants gets that in advance."""
        memberships: defaultdict[str, dict[str, Dates]] = defaultdict(dict)
        for group_id in person.groups:
            dates = person.group_validity.get(group_id, _ALWAYS)
            for target in self.of_groups((group_id,)) if dates.end > now else ():
                memberships[target][group_id] = dates
        found = {}
        for target, theirs in memberships.items():
            moment = max(now, min(dates.start for dates in theirs.values()))
            holding = {group_id: dates for group_id, dates in theirs.items() if dates.start <= moment}
            groups, terms = self.of_groups(tuple(holding))[target]
            first, last = min(holding.values(), key=lambda d: d.start), max(holding.values(), key=lambda d: d.end)
            found[target] = Allowance(groups, replace(terms, valid_from=first.valid_from, valid_until=last.valid_until))
        return found


def allowances(groups: Iterable[Group], tags: Tags) -> dict[str, Allowance]:
    by_target: defaultdict[str, list[Grant]] = defaultdict(list)
    for grant in (grant for group in groups for grant in group.grants):
        for target in grant.targets(tags):
            by_target[target].append(grant)
    return {target: _together(grants) for target, grants in by_target.items()}


def _together(grants: Sequence[Grant]) -> Allowance:
    passes = {Pass(tuple(sorted({*(g.doors or ())})), g.schedule or "") for g in grants if g.is_limited}
    whole = any(grant.access is not False and not grant.is_limited for grant in grants)
    terms = Terms(whole, tuple(sorted(passes)), any(grant.call for grant in grants))
    names = {grant.remote_group for grant in grants if grant.remote_group}
    return Allowance(tuple(sorted(names)), PLAIN if terms == PLAIN else terms)


def ways_in(groups: Iterable[Group], tags: Tags) -> set[tuple[str, str]]:
    """What the groups give besides remote groups, piece by piece: a door in its hours, a whole target, being called."""
    found = set()
    for target, (_, terms) in allowances(groups, tags).items():
        ways = [f"{door} {each.schedule}" for each in terms.passes for door in each.doors or ("*",)]
        found |= {(target, way) for way in (*ways, *["whole"] * terms.whole, *["call"] * terms.call)}
    return found
