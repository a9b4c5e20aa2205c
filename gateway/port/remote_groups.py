"""Memberships on targets that have groups of their own."""

import time
from collections.abc import Awaitable, Callable, Mapping, Sequence

from gateway.model.errors import Code, Failure, TargetError
from gateway.port.records import Assignment

_FRESH_FOR = 60.0


def pick_group(name: str, candidates: Mapping[str, str]) -> str | Failure:
    """The id of the one candidate (id: name) with this name. Guessing between two could grant the wrong doors."""
    ids = [key for key, text in candidates.items() if text == name]
    ids = ids or [key for key, text in candidates.items() if text.casefold() == name.casefold()]
    if len(ids) > 1:
        return Failure(Code.CONFLICT, f"{len(ids)} groups on the target are named {name!r}; give an id", "groups")
    return ids[0] if ids else _missing(name)


def _missing(name: str) -> Failure:
    return Failure(Code.NOT_FOUND, f"the target has no group {name!r}", "groups")


def managed_ids(memo: Mapping[str, str]) -> set[str]:
    """The groups that the gateway has ever put an assignment's person in."""
    return {group_id for key, group_id in memo.items() if key.startswith(("group:", "former:"))}


class RemoteGroups:
    """Turns the names in grants into ids, and notes them in each assignment's memo.

    The note is what lets a membership be ended after its group was renamed.
    """

    def __init__(self, find: Callable[[Sequence[str]], Awaitable[dict[str, str | Failure]]]) -> None:
        self._find = find
        self._known: dict[str, str | Failure] = {}
        self._stale_at = 0.0

    def refresh(self) -> None:
        """Look each name up again at its next use."""
        self._stale_at = 0.0

    async def resolve(self, assignments: Sequence[Assignment]) -> None:
        needed = [
            (assignment, name)
            for assignment in assignments
            if assignment.person or assignment.may_return
            for name in (*assignment.groups, *assignment.retired_values("group"))
            if name in assignment.groups or f"group:{name}" not in assignment.memo
        ]
        if time.monotonic() > self._stale_at:
            self._known, self._stale_at = {}, time.monotonic() + _FRESH_FOR
        known = self._known
        for name in {name for _, name in needed if not isinstance(known.get(name), str)}:
            try:
                known |= await self._find([name])
            except TargetError as error:
                if error.failure.passing and error.failure.code is not Code.UPSTREAM_ERROR:
                    raise
                known[name] = error.failure  # The rest of the record, a revocation above all, still goes.
        self._known |= known
        for assignment, name in needed:
            if isinstance(found := known[name], str):
                earlier = assignment.memo.get(f"group:{name}", found)
                assignment.memo[f"group:{name}"] = found
                if earlier != found:
                    assignment.memo[f"former:{earlier}"] = earlier

    def plan(self, assignment: Assignment, held: frozenset[str]) -> tuple[frozenset[str], Failure | None]:
        """The groups that the person should be in, those that others put them in included."""
        wanted, shortfall = set(), None
        for name in assignment.groups:
            group_id, found = assignment.memo.get(f"group:{name}"), self._known.get(name)
            if group_id and (group_id in held or not isinstance(found, Failure)):
                wanted.add(group_id)
            else:
                shortfall = found if isinstance(found, Failure) else _missing(name)
        for name in assignment.retired_values("group"):
            found = self._known.get(name)
            if f"group:{name}" not in assignment.memo and isinstance(found, Failure) and found.passing:
                shortfall = found
        return frozenset(held - managed_ids(assignment.memo) | wanted), shortfall
