"""Finding credentials by their value."""

import re
from collections.abc import Iterable, Sequence

from adapters.genetec import syntax
from adapters.genetec.client import Client
from gateway.model.errors import Code, TargetError, TooLarge
from gateway.port import concurrently, in_halves

_MOST_VALUES = 255
# Arguments that any server should take. Other constructors take 1 for each.
_PLAIN_ARGUMENTS = {
    "KeypadCredentialFormat": "135792468",
    "LicensePlateCredentialFormat": "AB123CD",
    "RawCardCredentialFormat": "01020304,32",
}


async def hits(client: Client, constructors: Iterable[str]) -> dict[str, Sequence[str]]:
    """For each credential that has one of these values: its GUID, and some constructors, among which is its own."""
    found: dict[str, Sequence[str]] = {}
    refused: dict[str, TargetError] = {}

    async def search(some: Sequence[str]) -> None:
        for guid in await with_values(client, some):
            found[guid] = [*found[guid], *some] if guid in found else some

    async def search_in_halves(some: Sequence[str]) -> None:
        await in_halves(some, search, refused.__setitem__, _is_invalid)

    runs = client.fitting(dict.fromkeys(constructors), syntax.encode, _MOST_VALUES)
    await concurrently(search_in_halves, runs, client.config.max_connections)
    if too_large := next((error for error in refused.values() if isinstance(error, TooLarge)), None):
        raise too_large
    # A value that the server calls invalid cannot be there. But it says the same of a search that it cannot make at
    # all, so it has to take a plain value of that format.
    for plain in {_plain(constructor) for constructor in refused}:
        await with_values(client, [plain])
    return found


async def locate(client: Client, constructors: Iterable[str]) -> dict[str, str]:
    """For each credential that has one of these values: its GUID, and that value's constructor.

    A search names no values, and a PIN or plate may not be readable at all. So the values are numbered, and
    searched once more for each bit of those numbers: the searches that find a credential spell out its number.
    """
    found: dict[str, str] = {}

    async def identify(some: Sequence[str]) -> None:
        numbers = dict.fromkeys(await with_values(client, some), 0)
        for bit in range((len(some) - 1).bit_length() if numbers else 0):
            with_bit = [value for n, value in enumerate(some) if n >> bit & 1]
            for guid in numbers.keys() & await with_values(client, with_bit):
                numbers[guid] |= 1 << bit
        found.update((guid, some[number]) for guid, number in numbers.items() if number < len(some))

    async def identify_in_halves(some: Sequence[str]) -> None:
        # A value that the server will not search for, it will not create either, and that error names its owner.
        await in_halves(some, identify, lambda *_: None, _is_invalid)

    runs = client.fitting(dict.fromkeys(constructors), syntax.encode, _MOST_VALUES)
    await concurrently(identify_in_halves, runs, client.config.max_connections)
    return found


async def with_values(client: Client, constructors: Iterable[str]) -> list[str]:
    return await client.search("CredentialConfiguration", "UniqueIds@" + "@".join(constructors))


def _is_invalid(error: TargetError) -> bool:
    return error.failure.code is Code.INVALID_VALUE


def _plain(constructor: str) -> str:
    name, _, arguments = constructor.removesuffix(")").partition("(")
    return f"{name}({_PLAIN_ARGUMENTS.get(name) or re.sub('[0-9]+', '1', arguments)})"
