"""New entries for a crowd. Units of one kind get the same request, so it is worked out once."""

from collections.abc import Sequence
from functools import partial
from itertools import repeat
from typing import NamedTuple

from adapters.twon.directory import Directory, Unshared
from adapters.twon.holdings import keys_of
from adapters.twon.outgoing import DISPLAY, Outgoing
from adapters.twon.people import TwoNPeople, note_result
from adapters.twon.profiles import Profiles
from gateway.model.errors import Code, Failure, TargetError
from gateway.model.sharing import CROWDS_IN_FLIGHT, Recent
from gateway.port import Crowd, Plan, Shipment, Shipped, Written, turns


class _Entries(NamedTuple):
    plans: Sequence[Plan]
    users: Sequence[Outgoing]
    # What a unit that makes them all answers, and what that means.
    uuids: list[str]
    written: Sequence[Written]
    # Whether looking for the entries' credentials is looking for all of the crowd's.
    hold_all: bool


_ENTRIES = Recent[_Entries](CROWDS_IN_FLIGHT)


class TwoNIntake:
    def __init__(self, directory: Directory, people: TwoNPeople) -> None:
        self._directory, self._people = directory, people

    async def prepare(self, crowd: Crowd) -> Shipment | None:
        profiles, directory = await self._people.load_profiles(), self._directory
        (made,) = _ENTRIES.each([key := (crowd, profiles.kind)])
        if made is None:
            _ENTRIES.put(key, made := await _entries_for(crowd, profiles))
        is_usual = profiles.may_hide == profiles.hides_new and not directory.refusal_to_add()
        if is_usual and len(directory.fitting(made.users)) == 1:
            return Shipment(made.plans, partial(self._send, made))
        return None

    async def _send(self, made: _Entries) -> Shipped:
        try:
            results = await self._directory.write("create", made.users)
        except TargetError as error:
            if error.failure.code is not Code.INVALID_VALUE:
                raise
            return Shipped([Written(failure=error.failure, unsure=True) for _ in made.users])
        if results == made.uuids:
            return Shipped(made.written, made.hold_all and isinstance(results, Unshared))
        written = list(map(_written, made.users, results))
        for each in written:
            if each.failure and each.failure.field == DISPLAY:  # The next try goes without hiding.
                each.unsure, self._directory.unit.hides = True, False
        return Shipped(written)


async def _entries_for(crowd: Crowd, profiles: Profiles) -> _Entries:
    def entry(tag: str, plan: Plan) -> Outgoing:
        user = profiles.new_entry(tag, plan.profile, {})
        return user.hidden if profiles.hides_new else user

    plans = await turns.mapped(profiles.plan, crowd.assignments(), crowd.people, repeat(None))
    users = await turns.mapped(entry, crowd.tags, plans)
    held = {key for rows in await turns.mapped(lambda user: user.rows, users) for key, _ in rows}
    uuids = [user["uuid"] for user in users]
    return _Entries(plans, users, uuids, list(map(_written, users, uuids)), keys_of(crowd.credentials.values()) <= held)


def _written(user: Outgoing, result: str | list[Failure]) -> Written:
    note_result(written := Written(), "create", user, result)
    return written
