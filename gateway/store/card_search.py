"""Whose card a text may name: in any spelling that the API takes, or as it is printed on the card."""

import re
from contextlib import suppress

import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.cards import FORMAT_BITS, Card
from gateway.store import credentials
from gateway.store.tables import credentials as table

_PAIR = re.compile(r"([0-9]{1,10})\s*[ ,/:-]\s*([0-9]{1,12})")
_MOST = 50


async def holders(connection: AsyncConnection, text: str) -> set[str]:
    spellings, endings, text = [text], list[str](), text.strip()
    if pair := _PAIR.fullmatch(text):
        spellings, endings = [text, f"{int(pair[1])}:{int(pair[2])}"], [f":{int(pair[1])}:{int(pair[2])}"]
    elif text.isascii() and text.isdigit() and len(text) <= 40:
        spellings, endings = [text, *_printed_as(int(text))], [f":{int(text)}"]
    with suppress(ValueError):  # Some readers and programs show the bytes in reverse.
        spellings.append(bytes.fromhex(Card.parse(text).uid or "")[::-1].hex())
    keys: credentials.Keys = {}
    for spelling in spellings:
        with suppress(ValueError):
            keys |= [credentials.card_key(Card.parse(spelling))]
    index = await credentials.CredentialIndex.load(connection, keys, ("uid", "wiegand26"))  # 2N shows both in hex.
    found = {each.person_id for key in keys.items() for each in index.same(*key)}
    for ending in endings:
        # The formats with longer numbers have too many facility codes to try each, and few cards to walk.
        longer = ((table.c.key > f"card:{name}:") & (table.c.key < f"card:{name};") for name in FORMAT_BITS)
        query = sa.select(table.c.person_id).where(sa.or_(*longer), table.c.key.endswith(ending)).limit(_MOST)
        found.update(await connection.scalars(query))
    return found - {""}


def _printed_as(number: int) -> list[str]:
    """A uid in decimal, with its bytes in either order, or a 26-bit card's number, alone or after its facility."""
    found = [f"{facility}:{number}" for facility in range(256)] if number < 1 << 16 else []
    found.append("{}:{}".format(*divmod(number, 100_000)))
    for size in (3, 4, 5, 7, 8, 10):
        if number < 1 << 8 * size:
            found += [number.to_bytes(size, "big").hex(), number.to_bytes(size, "little").hex()]
    return found
