"""Callers who wait for targets to answer."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from gateway import tasks
from gateway.model.deliveries import Delivery
from gateway.model.errors import Rejection
from gateway.targets import Target

_ASKING_AROUND = 1.0


class Watch:
    """Opened before a write, so that no answer can slip by between the commit and the wait."""

    def __init__(self) -> None:
        self.stirred = asyncio.Event()
        self._answered: dict[tuple[str, str], int] = {}
        self._awaited: dict[str, dict[str, int]] = {}

    def expect(self, deliveries: Iterable[Delivery], whose: str = "") -> None:
        """`whose` is for a pattern, which names nobody."""
        for d in deliveries:
            person_id = whose or d.person_id
            if not d.answered and self._answered.get((d.target, person_id), 0) < d.revision:
                self._awaited.setdefault(d.target, {})[person_id] = d.revision

    def hear(self, target: str, person_id: str, revision: int) -> None:
        awaited = self._awaited.get(target, {})
        if revision >= awaited.get(person_id, revision + 1):
            del awaited[person_id]
            if not awaited:
                self.stirred.set()
        self._answered[target, person_id] = revision

    def give_up(self) -> None:
        self._awaited.clear()
        self.stirred.set()

    def awaited_targets(self) -> list[str]:
        return [target for target, people in self._awaited.items() if people]


class Waiters:
    def __init__(self, targets: Mapping[str, Target]) -> None:
        self._targets = targets
        self._watches: set[Watch] = set()
        self._by_person: dict[str, tuple[Watch, ...]] = {}
        self._closing = False

    @contextmanager
    def watch(self, person_ids: Collection[str], limit: int | None) -> Iterator[Watch]:
        if limit and len(self._watches) >= limit:
            message = f"{limit} callers are already waiting; try again, or pass wait=0"
            raise Rejection(503, "too_many_waiters", message, headers={"Retry-After": "1"})
        watch = Watch()
        self._watches.add(watch)
        alone = (watch,)
        for person_id in person_ids:
            self._by_person[person_id] = self._by_person.get(person_id, ()) + alone
        try:
            yield watch
        finally:
            self._watches.remove(watch)
            for person_id in person_ids:
                if (watches := self._by_person.pop(person_id)) != alone:
                    self._by_person[person_id] = tuple(each for each in watches if each is not watch)

    async def wait(self, watch: Watch, seconds: float, serial: int = 0, *, proof: bool = False) -> None:
        """Until each target has answered or is known to be unable to, and has been asked about revocations to `serial`.

        Unless the caller wants `proof`, only targets that can say quickly are waited for in that, and not for long.
        """
        deadline = time.monotonic() + seconds
        await self._until(watch, deadline, lambda: any(map(self._may_answer, watch.awaited_targets())))
        if serial:
            deadline = deadline if proof else min(deadline, time.monotonic() + _ASKING_AROUND)
            await self._until(
                watch, deadline, lambda: any(_is_asking(t, serial, proof) for t in self._targets.values())
            )

    async def _until(self, watch: Watch, deadline: float, is_waiting: Callable[[], bool]) -> None:
        while not self._closing and is_waiting():
            if not await tasks.wait_for(watch.stirred, deadline - time.monotonic()):
                return

    def answered(self, notice: Any) -> None:
        target, answers = notice
        for person_id, revision in answers if self._by_person else ():
            for watch in self._by_person.get(person_id, ()):
                watch.hear(target, person_id, revision)

    def stir(self) -> None:
        for watch in self._watches:
            watch.stirred.set()

    def release(self) -> None:
        """Answers may have gone unheard, so those waiting now report what they find."""
        for watch in self._watches:
            watch.give_up()

    def close(self) -> None:
        self._closing = True
        self.stir()

    def _may_answer(self, name: str) -> bool:
        return name in self._targets and self._targets[name].obstacle is None


def _is_asking(target: Target, serial: int, thoroughly: bool) -> bool:
    standing, search = target.standing, target.adapter.search
    if target.adapter.people is None or standing.state == "down":
        return False
    return (thoroughly or bool(search and search.cheap)) and max(
        standing.checked_through, standing.asked_in_vain
    ) < serial
