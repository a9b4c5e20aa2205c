"""Lockdown on Genetec: a denying rule of our own on each door's way in. A denial beats every grant."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

from adapters.genetec import syntax
from adapters.genetec.cardholders import EVERYONE, VISITORS
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.doors import ALL_FIELDS, BY_OVERRIDE, SIDES, door_of, read_doors, reader_of, why_unlocked
from adapters.genetec.own_rules import RULE, Own, OwnRules, Place, Settings, settings_of
from adapters.genetec.schedules import ALWAYS
from adapters.genetec.sides import WAY_IN_UNKNOWN, read_exits, read_ways_in
from gateway.model.doors import Door
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.lockdowns import EVERY, UNSEEN
from gateway.port import DoorBlock, Exempt, Side, in_halves

# Stored on targets, so it can never change.
LOCKDOWN_TAG = "f" * 24
DENIES_ALL = Settings(True, ALWAYS, frozenset([EVERYONE, VISITORS]))
_OFFLINE = Failure(Code.UNREACHABLE, "the door's controller is offline, so the rule has not reached it")
_EDITED = Failure(Code.UPSTREAM_ERROR, "the lockdown rule has been edited")
_NO_READER = Failure(Code.UNSUPPORTED, "the door has no reader on its way in, and the way out is never blocked")
_WAY_IN_UNKNOWN = Failure(Code.UPSTREAM_ERROR, WAY_IN_UNKNOWN)
_WRONG_SIDE = Failure(Code.UPSTREAM_ERROR, "the door's sides have been swapped, and the rule is on its way out")
_BY_SCHEDULE = "it has an unlock schedule, in whose hours it opens for everyone"


class GenetecBlocking:
    def __init__(self, client: Client, site: str) -> None:
        self._client, self._own = client, OwnRules(client, site)
        # As last read: our rules, each door's row and way in, and the rules at each side.
        self._rules: dict[str, Row] = {}
        self._doors: dict[str, tuple[Row, Side | None]] = {}
        self._at: dict[Place, list[str]] = {}

    async def read(self, names: Collection[str], ours: Collection[str] = ()) -> list[DoorBlock]:
        every = await self._client.all_of("Door") if EVERY in names else []
        rows = [*(await read_doors(self._client, [*every, *sorted(names)], ALL_FIELDS)).values()]
        at, ways = await self._own.rules_at(rows), await read_ways_in(self._client, rows)
        ways |= dict.fromkeys(await read_exits(self._client, rows), "out")
        attached = {rule for rules in at.values() for rule in rules}
        own = (await self._own.listing(LOCKDOWN_TAG, attached)).get(LOCKDOWN_TAG, Own())
        # In one step, since a reconciliation reads too.
        self._rules = await self._own.rules(sorted({*own.rules, *attached.intersection(ours)}))
        self._at = {place: rules for place, rules in self._at.items() if place[0] not in ways} | at
        self._doors |= {guid: (row, ways[guid]) for row in rows if (guid := str(syntax.guid(row)))}
        handles = set(ours)
        return [self._block_at(guid, self._is_unseen(guid, handles)) for guid in ways]

    async def block(self, doors: Sequence[Door]) -> dict[str, Failure]:
        refused: dict[str, Failure] = {}
        try:
            rule = await self._sound_rule()
        except TargetError as error:
            if not is_refusal(error):
                raise
            return {door.id: error.failure for door in doors}
        places = [(door.id, side) for door in doors if (side := self._doors[door.id][1])]
        # Taking the rule off one side takes it off both, so that comes first.
        astray = {guid for guid, _ in places if self._is_astray(guid)}
        refused |= await self._detach([(guid, side) for guid in astray for side in SIDES])
        bare: list[Place] = [p for p in places if p in self._at and (p[0] in astray or not self._ours_at(p))]
        if bare:
            await in_halves(
                bare,
                lambda some: self._own.attach(rule, some),
                lambda place, error: refused.update({place[0]: error.failure}),
                is_refusal,
            )
        for door in (door for door in doors if why_unlocked(self._doors[door.id][0]) == BY_OVERRIDE):
            with suppress(TargetError):  # The read-back tells.
                await self._own.post([(door.id, "RemoveAutoUnlockOverride()")], may_grant=False)
        return refused

    async def unblock(self, doors: Sequence[Door]) -> dict[str, Failure]:
        return await self._detach([(door.id, side) for door in doors for side in SIDES])

    async def _detach(self, at: Sequence[Place]) -> dict[str, Failure]:
        refused: dict[str, Failure] = {}
        for rule in self._rules:
            if places := [place for place in at if rule in self._at.get(place, ())]:
                await in_halves(
                    places,
                    partial(self._own.detach, rule),
                    lambda place, error: refused.update({place[0]: error.failure}),
                    is_refusal,
                )
        return refused

    async def exempt(self) -> list[Exempt]:
        return []

    async def _sound_rule(self) -> str:
        """It stays on the server between lockdowns, attached to nothing."""
        for rule, row in self._rules.items():
            if (held := settings_of(row)) != DENIES_ALL:
                await self._own.configure(rule, held, DENIES_ALL)
        if self._rules:
            return min(self._rules)
        rule = await self._own.create(
            RULE, LOCKDOWN_TAG, "Gateway lockdown", f"Schedule={ALWAYS}", "IsDenyingRule=true"
        )
        await self._own.configure(rule, Settings(True, ALWAYS, frozenset()), DENIES_ALL)
        return rule

    def _ours_at(self, place: Place) -> list[str]:
        return [rule for rule in self._at.get(place, ()) if rule in self._rules]

    def _is_astray(self, guid: str) -> bool:
        return any(self._ours_at((guid, side)) for side in SIDES if side != self._doors[guid][1])

    def _is_unseen(self, guid: str, handles: set[str]) -> bool:
        """A hidden reader may read like none, so the handles also say on which side a block was."""
        row, way_in = self._doors[guid]
        for side in SIDES:
            if (rules := self._at.get((guid, side))) is None:
                if _handle(guid, side) in handles or (side == way_in and reader_of(row, side)):
                    return True
            elif any(rule in handles and rule not in self._rules for rule in rules):
                return True
        return False

    def _block_at(self, guid: str, is_unseen: bool) -> DoorBlock:
        (row, side), door = self._doors[guid], door_of(self._doors[guid][0])
        if is_unseen:
            return DoorBlock(door, False, None, UNSEEN)
        ours, unlocked = [rule for each in SIDES for rule in self._ours_at((guid, each))], why_unlocked(row)
        handles = (*ours, *(_handle(guid, each) for each in SIDES if self._ours_at((guid, each))))
        if side is None:
            return DoorBlock(door, bool(ours), bool(ours), _WAY_IN_UNKNOWN, handles=handles)
        is_astray = self._is_astray(guid)
        is_edited = any(settings_of(self._rules[rule]) != DENIES_ALL for rule in ours)
        obstacle = (
            Failure(Code.CONFLICT, f"entry is refused, but the door stands unlocked: {unlocked}") if unlocked else None
        )
        obstacle = _EDITED if is_edited else _OFFLINE if door.online is False else obstacle
        warnings = (_BY_SCHEDULE,) * bool(row["UnlockSchedules"] and not unlocked)
        obstacle = _NO_READER if (guid, side) not in self._at else _WRONG_SIDE if is_astray else obstacle
        is_mendable = is_edited or is_astray or unlocked == BY_OVERRIDE
        return DoorBlock(door, bool(ours), bool(ours), obstacle, warnings, is_mendable, handles)


def _handle(door: str, side: Side) -> str:
    return f"{door} {side}"
