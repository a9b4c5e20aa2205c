"""Credentials: what a door goes by."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from gateway.model.cards import FORMAT_BITS, SHORTEST_UID, Card, same_ending
from gateway.model.people import Person
from gateway.model.sharing import PEOPLE_IN_FLIGHT

Kind = Literal["card", "pin", "plate"]


@dataclass(frozen=True, slots=True)
class Credential:
    kind: Kind
    # A card is spelled as `Card.text`.
    value: str = field(repr=False)

    @property
    def card(self) -> Card | None:
        """None for a PIN or a plate, and for a target's card that the gateway has no form for."""
        return _parsed(self.value) if self.kind == "card" else None

    @property
    def digits(self) -> str | None:
        """A card as a reader that knows no formats would report it."""
        card = self.card
        return hex_digits(card) if card else None

    @property
    def ending(self) -> str:
        """Equal for any two credentials of a kind that some door could take for one another."""
        return _card_ending(self.value) if self.kind == "card" else self.value

    def opens_as(self, other: "Credential", *, by_ending: bool) -> bool:
        """Whether a door takes the two for one. `by_ending`: it compares cards as hex digits, from the end."""
        if self.kind != other.kind or self.value == other.value:
            return self == other
        ours, theirs = self.card, other.card
        if ours is None or theirs is None:
            return False
        return ours.key == theirs.key or (by_ending and same_ending(hex_digits(ours), hex_digits(theirs)))


@lru_cache(maxsize=PEOPLE_IN_FLIGHT)
def _parsed(text: str) -> Card | None:
    try:
        return Card.parse(text)
    except ValueError:
        return None


@lru_cache(maxsize=4 * PEOPLE_IN_FLIGHT)
def _card_ending(text: str) -> str:
    return hex_digits(card)[-SHORTEST_UID:] if (card := _parsed(text)) else text


def hex_digits(card: Card) -> str:
    """For the longer Wiegand formats this is the likely layout, their data bits: no vendor confirms it."""
    if card.format is None:
        return card.text
    facility_bits, number_bits = FORMAT_BITS[card.format]
    return f"{(card.facility or 0) << number_bits | (card.number or 0):0{-(-(facility_bits + number_bits) // 4)}X}"


def credentials_of(person: Person) -> list[Credential]:
    found = [Credential("card", card.text) for card in person.cards]
    found += [Credential("plate", plate) for plate in person.plates]
    return [*found, Credential("pin", person.pin)] if person.pin else found
