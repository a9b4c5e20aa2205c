"""What type a property has. No call tells, but a search is refused in a different way for each."""

import time

from adapters.tribefire import gm
from adapters.tribefire.client import Client, is_answer
from gateway.model.errors import TargetError

# `TEXT` is also a boolean that no entity has set. `NESTED` is a collection or a reference, `OTHER` a number or an enum.
TEXT, BOOLEAN, DATE, NESTED, OTHER, MISSING = "text", "boolean", "date", "nested", "other", "missing"
_KEPT_FOR, _MOST_KEPT = 300.0, 1000


async def shape_of(client: Client, kind: str, name: str) -> str:
    known = client.session.shapes
    shape, stale_at = known.get((kind, name), (MISSING, 0.0))
    if shape == MISSING or time.monotonic() > stale_at:
        shape = await _probe(client, kind, name)
        if len(known) >= _MOST_KEPT:
            known.clear()
        known[kind, name] = shape, time.monotonic() + _KEPT_FOR
    return shape


async def _probe(client: Client, kind: str, name: str) -> str:
    async def search(value: str) -> list[gm.Entity] | str | None:
        try:
            return await client.find(kind, {f"where.{name}": value, "max-results": 1, "depth": 0})
        except TargetError as error:
            if not is_answer(error, "400", "500"):
                raise
            return error.failure.vendor_code

    if isinstance(found := await search("true"), list):
        found = found or await search("false")
        is_boolean = isinstance(found, list) and any(isinstance(each.properties.get(name), bool) for each in found)
        return BOOLEAN if is_boolean else TEXT
    if isinstance(await search("2000-01-01T00:00:00.000+0000"), list):
        return DATE
    unset = await search("null")
    return OTHER if isinstance(unset, list) else NESTED if unset == "400" else MISSING
