"""Which kind of work a target gets next, and how much of it at once."""

from dataclasses import dataclass

from gateway.store.queue import Lane


@dataclass
class _Halving:
    """When a batch fails as a whole, it stays at the head of its lane, so halving soon leaves the culprit alone."""

    most: int
    size: int
    suspects: int = 0

    def note(self, sent: int, left_open: int) -> None:
        self.suspects = left_open or max(0, self.suspects - sent)
        self.size = max(1, self.suspects // 2) if self.suspects else min(self.size * 4, self.most)


class Pacing:
    """New revocations always go first. Those that keep failing take turns with other work, or they would block it."""

    def __init__(self, batch_size: int) -> None:
        self._lanes = {lane: _Halving(batch_size, batch_size) for lane in Lane}
        self._last: Lane | None = None

    def offers(self) -> list[tuple[Lane, int]]:
        """The lanes to take from, in order of preference, each with its batch size."""
        rest = [Lane.RETRIED_REVOCATIONS, Lane.OTHERS]
        order = [Lane.NEW_REVOCATIONS, *(rest[::-1] if self._last is Lane.RETRIED_REVOCATIONS else rest)]
        return [(lane, self._lanes[lane].size) for lane in order]

    def note(self, lane: Lane, sent: int, left_open: int) -> None:
        self._last = lane
        self._lanes[lane].note(sent, left_open)
