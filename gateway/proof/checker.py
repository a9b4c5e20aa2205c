"""Asks one target about every credential that is revoked, whoever held it and wherever, and goes on asking."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence, Sized

import structlog

from gateway import tasks
from gateway.model.deliveries import backoff
from gateway.model.errors import Failure, StoreUnavailable
from gateway.port import Salvage
from gateway.proof.asking import search_of
from gateway.proof.looking import look
from gateway.store import questions, revocations, sightings, state, withdrawals
from gateway.store.notices import Topic
from gateway.store.revocations import Revocation
from gateway.store.store import Store
from gateway.store.transaction import Transaction
from gateway.store.withdrawals import Withdrawal
from gateway.targets import Target, stored_standing

log = structlog.get_logger()

_AT_ONCE, _IN_ONE_SCAN = 1000, 50_000
_MOST_ASKED_AGAIN = 500
_PROBES_BETWEEN_ROUNDS = 6
_TIMES_KEPT = 20
_MOST_UNCHECKED = 100
# The second is for each target: in a large fleet, deliveries also wait for each other.
_PATIENCE_WITH_A_DELIVERY, _MORE_FOR_EACH = 1.0, 0.01


class Checker:
    """Two loops, so that a question which hangs in one does not hold up the other."""

    def __init__(self, target: Target, store: Store, fleet: Sized) -> None:
        self._target, self._store, self._fleet = target, store, fleet
        self._news, self._round_due, self._answered = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._in_contact = False
        self._scanned_at = self._clock_due_at = 0.0
        # What a delivery learnt before this may be from another epoch.
        self._since = time.time()

    def on_contact(self) -> None:
        """Call whenever the target has just answered."""
        if not self._in_contact or self._target.standing.checked_epoch != self._target.epoch:
            self._in_contact, self._clock_due_at = True, 0.0
            self.ask_again()

    def ask_again(self) -> None:
        self._news.set()
        self._round_due.set()

    async def run(self) -> None:
        notices = self._store.database.notices
        with (
            notices.subscribed(lambda _: self._news.set(), Topic.REVOKED, Topic.MISSED),
            notices.subscribed(self._standing_changed, Topic.TARGET, about=self._target.name),
            notices.subscribed(lambda _: self._answered.set(), Topic.ANSWERED, about=self._target.name),
        ):
            async with asyncio.TaskGroup() as loops:
                loops.create_task(self._repeat(self._catch_up, self._news, None))
                loops.create_task(self._repeat(self._round, self._round_due, _PROBES_BETWEEN_ROUNDS))

    def _standing_changed(self, notice: tuple[str, dict[str, object]]) -> None:
        if notice[1].keys() & {"state", "paused", "reconciled", "checked_epoch"}:
            self._clock_due_at = 0.0
            self.ask_again()

    async def _repeat(self, work: Callable[[], Awaitable[None]], wake: asyncio.Event, every: int | None) -> None:
        target, failures = self._target, 0

        async def step() -> None:
            nonlocal failures
            try:
                if self._in_contact and target.standing.state == "up":
                    await work()
                failures, pause = 0, every and tasks.on_the_beat(every * target.config.probe_interval)
            except StoreUnavailable:
                raise
            except Exception as error:
                failures += 1
                pause = backoff(failures, target.config.probe_interval)
                await self._note(tasks.failure_of(error), in_vain=work == self._catch_up)
            await tasks.wait_for(wake, pause)

        await tasks.forever(step, f"checker {target.name}")

    async def _catch_up(self) -> None:
        """Ask about the next revocations."""
        target, database, epoch, started = self._target, self._store.database, self._target.epoch, time.time()
        if target.standing.checked_epoch != epoch:
            self._since = started
            await database.write(lambda t: target.record(t, checked_epoch=epoch, checked_through=0, checked_at=[]))
        through, cheap = target.standing.checked_through, search_of(target).cheap
        at_once = _AT_ONCE if cheap else _IN_ONE_SCAN
        self._answered.clear()
        async with database.reading() as connection:
            # A scan of the whole target is worth it for a caller who waits, and once after each reconciliation.
            if not (cheap or target.standing.reconciled.get("at", 0) > self._scanned_at):
                named = await revocations.last_named(connection, 1)
                if not named or named[0].serial <= through:
                    return
            serials = await questions.next_serials(connection, through, at_once)
            serial = max(serials, default=through)
            news = await revocations.between(connection, through, serial) if serials else []
            held = await questions.between(connection, through, serial, target.name) if serials else set()
            keys = {each.key for each in news}
            own = await withdrawals.of_credentials(connection, keys, target.name) if cheap else []
        if serials:
            keys -= self._left_to_deliveries(news, own) | await self._proven_by_deliveries(news, own)
            await self._look(held | keys, thorough=True)
            times = [*target.standing.checked_at, [through, serial, time.time()]][-_TIMES_KEPT:]
            if target.epoch == epoch:
                await database.write(lambda t: target.record(t, checked_through=serial, checked_at=times))
            if len(serials) == at_once or target.epoch != epoch:
                self._news.set()
            if target.standing.check_error:  # Only a round can find that it is over.
                self._round_due.set()
        if len(serials) < _IN_ONE_SCAN:
            self._scanned_at = started

    def _left_to_deliveries(self, news: Sequence[Revocation], own: Sequence[Withdrawal]) -> set[str]:
        """A delivery that takes a credential away asks the target about it before it counts as done."""
        quiet = {each.key: max(each.revoked_at, self._since) for each in news if each.named_at is None}
        return {w.key for w in own if w.key in quiet and (w.pending_for or (w.confirmed_at or 0) > quiet[w.key])}

    async def _proven_by_deliveries(self, news: Sequence[Revocation], own: Sequence[Withdrawal]) -> set[str]:
        """Of those that a caller has just taken from their holder by name. A unit serves one request at a time, so
        asking it beside the delivery would only delay both. If the delivery finds anything, or is slow, we do ask."""
        target = self._target
        holders = {
            r.key: r.last_holder
            for r in news
            if r.was_taken_by_name and not r.remove_foreign and r.revoked_at >= self._since
        }
        # Only what is seen to be confirmed from here on counts, since other nodes' times prove no order.
        keys = {each.key for each in own if each.pending_for and each.pending_for == holders.get(each.key)}
        if not keys or target.obstacle:
            return set()
        await tasks.wait_for(self._answered, _PATIENCE_WITH_A_DELIVERY + _MORE_FOR_EACH * len(self._fleet))
        async with self._store.database.reading() as connection:
            own = await withdrawals.of_credentials(connection, keys, target.name)
            sighted = await sightings.of_credentials(connection, keys, target.name)
        confirmed = {each.key for each in own if each.confirmed_at}
        return confirmed - {each.key for each in own if each.pending_for} - {each.key for each in sighted}

    async def _round(self) -> None:
        """Ask again about what is live or unanswered, and about what was last revoked by name."""
        target = self._target
        if time.monotonic() >= self._clock_due_at:
            await self._read_the_clock()
        async with self._store.database.reading() as connection:
            keys = await sightings.keys_on(connection, target.name, _MOST_ASKED_AGAIN)
            if search_of(target).cheap:
                keys |= {each.key for each in await revocations.last_named(connection, _MOST_ASKED_AGAIN)}
        await self._look(keys.union(target.standing.unchecked), thorough=False)

    async def _read_the_clock(self) -> None:
        """In every other round."""
        target = self._target
        skew, known = await target.clock_skew(), target.standing.clock_skew
        if skew is None:
            return
        if known is None or abs(skew - known) > 2:
            await self._store.database.write(lambda transaction: target.record(transaction, clock_skew=round(skew)))
        self._clock_due_at = time.monotonic() + 1.5 * _PROBES_BETWEEN_ROUNDS * target.config.probe_interval

    async def _look(self, keys: set[str], *, thorough: bool) -> None:
        """A credential whose holder cannot be read stays unproven, and holds up no other."""
        target, salvage, refusals = self._target, Salvage(max(1, self._target.config.max_connections - 1)), []

        async def ask(some: Sequence[str]) -> None:
            refusals.append(await look(target, self._store, some, thorough=thorough))

        if keys and search_of(target).cheap:
            await salvage.read(sorted(keys), ask)
        else:
            await ask(sorted(keys))

        async def note_unchecked(transaction: Transaction) -> None:
            earlier = (await stored_standing(transaction.connection, target.name)).unchecked
            await target.record(transaction, unchecked=sorted(set(earlier) - keys | salvage.failed.keys()))

        if len({*target.standing.unchecked, *salvage.failed}) > _MOST_UNCHECKED:
            raise next(iter(salvage.failed.values()))
        if keys.intersection(target.standing.unchecked) != salvage.failed.keys():
            await self._store.database.write(note_unchecked)
        problem = next(filter(None, (*(error.failure for error in salvage.failed.values()), *refusals)), None)
        if problem or not (thorough or target.standing.asked_in_vain > target.standing.checked_through):
            await self._note(problem)

    async def _note(self, failure: Failure | None, *, in_vain: bool = False) -> None:
        target, database = self._target, self._store.database
        changes: dict[str, object] = {"check_error": failure.to_json() if failure else None}
        if in_vain:
            async with database.reading() as connection:
                changes["asked_in_vain"] = await state.LAST_REVOCATION.get(connection) or 0
        if any(getattr(target.standing, name) != value for name, value in changes.items()):
            if failure:
                log.warning("credentials cannot be checked", target=target.name, cause=failure.message)
            await database.write(lambda transaction: target.record(transaction, **changes))
