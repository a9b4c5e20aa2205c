"""Who gets in where, worked out from the rules, since no report of the server says so.

Answers have three values. None stands for "cannot be told", and what could not be read never counts as "no".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from adapters.genetec import schedules, status, syntax
from adapters.genetec.cardholders import EVERYONE, VISITORS
from adapters.genetec.client import Client
from adapters.genetec.doors import door_of, why_unlocked
from adapters.genetec.layout import Doorway, Layout, Rule, read_layout
from gateway.port import Judged, Reading, Side, Verdict

Maybe = bool | None
_NOT_COVERED = (
    "anti-passback, occupancy, interlocks, escorts, two-person and first-person-in rules, and threat levels",
    "whatever lies in partitions that the account cannot see",
    "whether the door's controller has received the latest changes",
)


_HIDDEN = Verdict(None, None, ("their cardholder cannot be read: it was deleted, or is hidden from the account",))
_NEWER = "they are in a group that is newer than this reading of the rules; ask with fresh=true"


def _any(values: Iterable[Maybe]) -> Maybe:
    seen = set(values)
    return True if True in seen else None if None in seen else False


def _not(value: Maybe) -> Maybe:
    return None if value is None else not value


def _all(values: Iterable[Maybe]) -> Maybe:
    return _not(_any(map(_not, values)))


class _Standing(NamedTuple):
    # At the moment asked about; and then or later.
    now: Maybe
    ever: Maybe
    why: str = ""


@dataclass
class _Holder:
    guid: str
    groups: list[str]
    # Groups that may hold them: it is unconfirmed that All cardholders takes in visitors.
    likely_groups: list[str]
    standings: list[_Standing]
    # They are in a group that was made after the rules were read, so its rules are not known.
    is_newer: bool


class GenetecAccessMap:
    def __init__(self, client: Client) -> None:
        self._client = client

    async def read(self) -> Reading:
        return _Reading(self._client, await read_layout(self._client))

    async def schedules(self) -> dict[str, str | None]:
        guids = await self._client.all_of("Schedule")
        found = map(schedules.parse, (await self._client.read(guids, schedules.FIELDS)).values())
        return {each.name: each.in_words for each in found}


class _Reading:
    def __init__(self, client: Client, layout: Layout) -> None:
        self._client, self._layout, self._zone = client, layout, client.config.timezone
        self.doors = sorted(map(door_of, layout.doors.values()), key=lambda door: door.name)
        self._last_candidates: tuple[Doorway | None, list[str]] = None, []

    def gaps(self, door_id: str, side: Side) -> list[str]:
        doorway = self._layout.doorways.get((door_id, side), Doorway())
        found = self._hidden(doorway)
        for rule in self._rules(doorway):
            found += [f"a member of the rule {rule.name}"] * rule.is_open_ended
            found += [f"the schedule of the rule {rule.name}"] * (rule.schedule is schedules.UNKNOWN)
        return [f"{what} could not be read" for what in found]

    def not_covered(self, door_id: str, side: Side) -> list[str]:
        row, other = self._layout.doors[door_id], "out" if side == "in" else "in"
        unlocked = why_unlocked(row) or ("an unlock schedule, in its hours" if row["UnlockSchedules"] else None)
        found = [f"the door opens for everyone by {unlocked}"] * bool(unlocked)
        has_other_side = any(door == door_id and its != side for door, its in self._layout.doorways)
        return [*found, *[f"the way {other}: ask with side={other}"] * has_other_side, *_NOT_COVERED]

    async def candidates(self, door_id: str, side: Side) -> Sequence[str]:
        layout, doorway = self._layout, self._layout.doorways.get((door_id, side), Doorway())
        if self._last_candidates[0] is not doorway:
            granting = [rule for rule in self._rules(doorway) if not rule.denies]
            groups = {group for rule in granting for group in rule.reach if group in layout.groups}
            found = set(layout.people if EVERYONE in groups else layout.visitors if VISITORS in groups else ())
            found.update(*(rule.members & layout.people for rule in granting))
            found.update(*(layout.groups[group].people for group in groups))
            self._last_candidates = doorway, sorted(found)
        return self._last_candidates[1]

    async def judge(
        self, remote_ids: Sequence[str], door_ids: Sequence[str], side: Side, moment: datetime
    ) -> dict[str, Judged]:
        rows = await self._client.read(remote_ids, ["EntityType", "Name", "Status", "Groups", "Credentials"])
        held = {guid: syntax.guids(row["Credentials"]) for guid, row in rows.items()}
        credentials = await self._client.read({each for some in held.values() for each in some}, ["Status"], {})
        joined = {group for row in rows.values() for group in syntax.guids(row["Groups"])}
        newer = await self._client.read(joined - self._layout.groups.keys(), ["EntityType"], {})
        # One that was listed and is missing now is gone. Of any other, the account may never have had sight.
        unlisted = (guid for guid in remote_ids if guid not in rows and guid not in self._layout.people)
        judged, covered = {guid: Judged("", dict.fromkeys(door_ids, _HIDDEN)) for guid in unlisted}, dict[Rule, Maybe]()
        for guid, row in rows.items():
            each = [self._standing(credentials.get(key, {}).get("Status"), moment) for key in held[guid]]
            now, ever = _any(one.now for one in each), _any(one.ever for one in each)
            why = "" if now else "has no credential that works" if now is False else "a credential could not be read"
            implicit, likely = (VISITORS, [EVERYONE]) if row["EntityType"] == "Visitor" else (EVERYONE, [])
            standings = [self._standing(row["Status"], moment), _Standing(now, ever, why)]
            groups = syntax.guids(row["Groups"])
            holder = _Holder(guid, [*groups, implicit], likely, standings, not newer.keys().isdisjoint(groups))
            verdicts = {door: self._verdict(holder, door, side, moment, covered) for door in door_ids}
            judged[guid] = Judged(str(row["Name"]), verdicts)
        return judged

    def _standing(self, shown: Any, moment: datetime) -> _Standing:
        if not isinstance(shown, dict):
            return _Standing(None, None, "the status could not be read")
        now, ahead = datetime.now(UTC), status.lead(self._client.channel.link.clock_skew)
        surely, (perhaps, start, end) = (status.read(shown, now, ahead, before_start=on) for on in (False, True))
        if not perhaps or (end and end <= moment):
            return _Standing(False, False, "the cardholder has expired" if perhaps else "the cardholder is inactive")
        if start and start > max(moment, now + ahead):
            return _Standing(False, surely.active or None, f"the cardholder is not valid before {syntax.date(start)}")
        return _Standing(True, True) if surely.active else _Standing(None, None, "the cardholder may be inactive")

    def _verdict(
        self, holder: _Holder, door_id: str, side: Side, moment: datetime, covered: dict[Rule, Maybe]
    ) -> Verdict:
        if (doorway := self._layout.doorways.get((door_id, side))) is None:
            return Verdict(False, False, ("the door has no reader on this side",))
        unread = [_Standing(None, None, f"{what} could not be read") for what in self._hidden(doorway)]
        grants, denials, via, hours = [*unread], [*unread], list[str](), list[schedules.Schedule]()
        grants += [_Standing(None, None, _NEWER)] * holder.is_newer
        for guid, area in doorway.rules.items():
            rule = self._layout.rules.get(guid)
            if rule is None or (rule.denies and doorway.may_be_swapped):
                continue
            sure = _path(rule, holder.guid, holder.groups, area)
            path = sure or _path(rule, holder.guid, holder.likely_groups, area)
            if not (path or rule.is_open_ended):
                continue
            if rule not in covered:
                covered[rule] = _is_within(rule, moment) and rule.schedule.covers(moment, self._zone)
            standing = _effect(rule, path, covered[rule], moment)
            if path and not sure:
                why = standing.why and f"{standing.why}, if All cardholders takes in visitors"
                standing = _Standing(standing.now and None, standing.ever and None, why)
            (denials if rule.denies else grants).append(standing)
            if path and standing.ever is not False and not rule.denies:
                via.append(path)
                hours.append(rule.schedule)
        deciding = [*holder.standings, _Standing(_any(g.now for g in grants), _any(g.ever for g in grants))]
        deciding += [_Standing(_not(each.now), not each.ever) for each in denials]
        reasons = [each.why for each in (*holder.standings, *denials, *grants) if each.why]
        reasons += ["no rule lets them in at this door"] * (not grants)
        limited = dict.fromkeys(each.name for each in hours) if not any(each.is_always for each in hours) else {}
        allowed, ever = _all(each.now for each in deciding), _all(each.ever for each in deciding)
        return Verdict(allowed, ever, tuple(dict.fromkeys(reasons)), tuple(via), " or ".join(limited) or None)

    def _rules(self, doorway: Doorway) -> list[Rule]:
        return [self._layout.rules[guid] for guid in doorway.rules if guid in self._layout.rules]

    def _hidden(self, doorway: Doorway) -> list[str]:
        return [*doorway.hidden, *(f"the rule {guid}" for guid in doorway.rules if guid not in self._layout.rules)]


def _path(rule: Rule, guid: str, groups: Sequence[str], area: str | None) -> str | None:
    """How the rule reaches them, if it is known to."""
    group = next((group for group in groups if group in rule.reach), None)
    if guid not in rule.members and group is None:
        return None
    chain = [f"group {name}" for name in rule.chain(group)] if group and guid not in rule.members else []
    chain *= chain != [f"group {rule.name}"]  # Our own group and rule share a name.
    return " > ".join([*chain, f"rule {rule.name}", *[f"area {area}"] * bool(area)])


def _is_within(rule: Rule, moment: datetime) -> bool:
    return not (rule.start and moment < rule.start) and not (rule.end and rule.end <= moment)


def _effect(rule: Rule, path: str | None, covered: Maybe, moment: datetime) -> _Standing:
    """For a grant, `ever` says that it holds at some time. For a denial, that it holds for good."""
    if (rule.end and rule.end <= moment) or rule.schedule.is_never:
        return _Standing(False, False, f"{path} is over, or has no hours" if path and not rule.denies else "")
    if path is None:
        return _Standing(covered and None, None, f"the rule {rule.name} has a member that could not be read")
    when = (
        "" if rule.schedule.is_always else f" during {rule.schedule.name} ({rule.schedule.in_words or 'times unknown'})"
    )
    when += f" from {syntax.date(rule.start)}" if rule.start and moment < rule.start else ""
    when += f" until {syntax.date(rule.end)}" if rule.end else ""
    if covered is None:
        remark = "; set `timezone` to learn whether that is so then" * (rule.schedule.week is not None)
    else:
        remark = "" if covered else ", but not at this time"
    why = f"{'denied' if rule.denies else 'granted'} by {path}{when}{remark}"
    return _Standing(covered, not (when or rule.is_lockdown) if rule.denies else True, why)
