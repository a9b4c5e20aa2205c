"""The number that is printed on a card is decimal. It reads as another card, which is dead since nobody has it."""

from typing import Any

from gateway.cli.api_client import Api
from gateway.cli.outcomes import some_of
from gateway.cli.people import name_of
from gateway.cli.terminal import ApiError


async def other_reading(api: Api, typed: str, report: dict[str, Any]) -> str | None:
    """Why the report may not be about the card that was meant."""
    warned = " ".join(warning.removeprefix("card: ") for warning in report.get("warnings", ()))
    if report["kind"] != "card" or report["holder"] or (report["last_holder"] and not warned):
        return None
    try:
        known = await _of_people(api, typed, report["last_holder"]) or warned
        return known or await _on_targets(api, typed, report["verdict"])
    except ApiError as error:
        unasked = f"{typed} may be the number printed on another card, which was not looked up: {error}."
        return warned or unasked * typed.isdigit()


async def _of_people(api: Api, typed: str, last_holder: str | None) -> str | None:
    found = (await api.call("GET", "/v1/people", q=typed, limit=9, sync="false"))["items"]
    whose = [
        f"{name_of(p)} ({p['id']}), who has {' and '.join(p['card_texts']) or 'no card now'}"
        for p in found
        if last_holder in (None, p["id"])
    ]
    if not whose:
        return None
    return f"{typed} may mean a card of {some_of(whose, 'or more people')}. Name that card by this spelling."


async def _on_targets(api: Api, typed: str, verdict: str) -> str | None:
    """Only the targets know the cards in hand-made records. `verdict` may already say that one does not answer."""
    number = int(typed) if typed.isascii() and typed.isdigit() else 0
    size = next((size for size in (4, 7) if 0 < number < 1 << 8 * size), None)
    for uid in (number.to_bytes(size, "big"), number.to_bytes(size, "little")) if size else ():
        other = await api.call("POST", "/v1/credentials:check", {"card": uid.hex()}, wait=5)
        if other["verdict"] == "live" or (other["verdict"], verdict) == ("unproven", "dead"):
            where = ", ".join(name for name, there in other["targets"].items() if there["verdict"] == other["verdict"])
            does = "works" if other["verdict"] == "live" else "could not be checked"
            return f"in decimal, {typed} is the card {other['value']}, which {does} on {where}."
    return None
