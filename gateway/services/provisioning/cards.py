"""Cards that a provider sends, as one text."""

import re
from collections.abc import Collection, Sequence

from gateway.config import ScimRules
from gateway.model.cards import Card
from gateway.model.errors import Rejection


def cards_in(text: str | None, rules: ScimRules, *, leniently: bool = False) -> list[Card]:
    """`leniently` passes over what cannot be read, where otherwise that is a `Rejection`."""
    found = []
    for part in filter(None, map(str.strip, re.split("[,;|]", text or ""))):
        try:
            found.append(_card(part, rules))
        except ValueError as error:
            why = str(error) if type(error) is ValueError else "must be hex digits, or a card such as 42:31007"
            if not leniently:
                raise Rejection.invalid({"field": "cardNumber", "message": why}) from None
    return found


def swapped(held: Sequence[Card], named_before: Collection[str], named: Sequence[Card]) -> list[Card]:
    """Only what the provider has newly named is given, so that it does not bring back a card that was taken away."""
    dropped = set(named_before) - {card.key for card in named}
    return [*(card for card in held if card.key not in dropped), *(c for c in named if c.key not in named_before)]


def _card(text: str, rules: ScimRules) -> Card:
    if not (text.isascii() and text.isdigit()) or rules.card_digits == "hex":
        return Card.parse(text)
    if rules.card_digits is None:
        raise ValueError("has only digits; say with [scim] card_digits whether they are decimal or hex")
    digits = f"{int(text[:60]):08X}"
    return Card(uid=digits.zfill(len(digits) + len(digits) % 2))
