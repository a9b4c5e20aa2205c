"""Finding credentials by their value."""

from collections.abc import Iterable, Sequence

from adapters.genetec import syntax
from adapters.genetec.client import Client
from gateway.port import concurrently, in_halves

_MOST_VALUES = 255


async def locate(client: Client, constructors: Iterable[str]) -> dict[str, str]:
    """For each credential that has one of these values: its GUID, and that value's constructor.

    A search names no values, and a PIN or plate may not be readable at all. So the values are numbered, and
    searched once more for each bit of those numbers: the searches that find a credential spell out its number.
    """
    found: dict[str, str] = {}

    async def search(some: Iterable[str]) -> list[str]:
        return await client.search("CredentialConfiguration", "UniqueIds@" + "@".join(some))

    async def identify(some: Sequence[str]) -> None:
        numbers = dict.fromkeys(await search(some), 0)
        for bit in range((len(some) - 1).bit_length() if numbers else 0):
            for guid in numbers.keys() & await search(value for n, value in enumerate(some) if n >> bit & 1):
                numbers[guid] |= 1 << bit
        found.update((guid, some[number]) for guid, number in numbers.items() if number < len(some))

    async def identify_in_halves(some: Sequence[str]) -> None:
        # A value that the server will not search for, it will not create either, and that error names its owner.
        await in_halves(some, identify, lambda *_: None, lambda error: error.failure.code == "invalid_value")

    runs = client.fitting(dict.fromkeys(constructors), syntax.encode, _MOST_VALUES)
    await concurrently(identify_in_halves, runs, client.config.max_connections)
    return found
