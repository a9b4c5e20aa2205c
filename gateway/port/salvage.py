"""Reading many records when a few of them make the server fail or hang."""

from collections.abc import Awaitable, Callable, Sequence

from gateway.model.errors import Code, TargetError
from gateway.port.batching import concurrently

# With this many strikes and no success between them, the fault is the server's. A wait counts for more than an error.
_MOST_STRIKES, _STRIKES_FOR_A_WAIT = 20, 5


class Salvage:
    """For one scan."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._strikes, self._read_any = 0, False
        self.failed: dict[str, TargetError] = {}

    async def read(self, ids: Sequence[str], send: Callable[[Sequence[str]], Awaitable[None]]) -> None:
        """Send for them together and, if need be, in parts. An id that fails alone goes into `failed`."""
        try:
            await send(ids)
        except TargetError as error:
            await self.recover(ids, send, error)
        else:
            self.succeeded()

    def succeeded(self) -> None:
        self._strikes, self._read_any = 0, True

    async def recover(
        self, ids: Sequence[str], send: Callable[[Sequence[str]], Awaitable[None]], error: TargetError
    ) -> None:
        """Go on from a read of these that has ended in this error."""
        if not may_be_one_record(error):
            raise error
        if len(ids) == 1:
            self.failed[ids[0]] = error
            self._strikes += _STRIKES_FOR_A_WAIT if _waited(error) else 1
            if self._strikes >= _MOST_STRIKES:
                raise error
            return
        # Halving would cost a wait at each step.
        size = 1 if _waited(error) else max(1, (len(ids) + 1) // 2)
        parts = [ids[start : start + size] for start in range(0, len(ids), size)]
        await concurrently(lambda part: self.read(part, send), parts, self._at_once)

    def finish(self) -> None:
        """Raises if there were several records and the server failed for each."""
        if len(self.failed) > 1 and not self._read_any:
            raise next(iter(self.failed.values()))


def may_be_one_record(error: TargetError) -> bool:
    return _waited(error) or error.failure.vendor_code in ("500", "SdkRequestError")


def _waited(error: TargetError) -> bool:
    return error.failure.code is Code.TIMEOUT or error.failure.vendor_code == "504"
