"""Which kind of work a target gets next, and how much of it at once."""

from dataclasses import dataclass

from gateway.store.queue import Track


@dataclass
class _Halving:
    """When a batch fails as a whole, it stays at the head of its track, so halving soon leaves the culprit alone."""

    most: int
    size: int
    suspects: int = 0

    def note(self, sent: int, left_open: int) -> None:
        self.suspects = left_open or max(0, self.suspects - sent)
        self.size = max(1, self.suspects // 2) if self.suspects else min(self.size * 4, self.most)


class Pacing:
    """New revocations always go first. Those that keep failing take turns with other work, or they would block it."""

    def __init__(self, batch_size: int) -> None:
        self._tracks = {track: _Halving(batch_size, batch_size) for track in Track}
        self._last: Track | None = None

    def offers(self) -> list[tuple[Track, int]]:
        """The tracks to take from, in order of preference, each with its batch size."""
        rest = [Track.RETRIED_REVOCATIONS, Track.OTHERS]
        order = [Track.NEW_REVOCATIONS, *(rest[::-1] if self._last is Track.RETRIED_REVOCATIONS else rest)]
        return [(track, self._tracks[track].size) for track in order]

    def note(self, track: Track, sent: int, left_open: int) -> None:
        self._last = track
        self._tracks[track].note(sent, left_open)
