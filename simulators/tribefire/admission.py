"""tribefire has no doors. This is what a door would decide if it went by the records of `example.Person`."""

from datetime import datetime

from simulators.base import Presentation, PresentedCard
from simulators.tribefire.accesses import PERSON
from simulators.tribefire.store import Store
from simulators.tribefire.values import Entity


def is_admitted(store: Store, presentation: Presentation, now: datetime) -> bool:
    if presentation.card is not None:
        name, credential = "cards", _card_text(presentation.card)
    elif presentation.plate is not None:
        name, credential = "plates", presentation.plate
    else:
        return False
    candidates = [each for table in store.tables_of(PERSON) for each in table.candidates(name, credential)]
    return any(credential in person.values[name] and _is_current(person, now) for person in candidates)


def _card_text(card: PresentedCard) -> str:
    if card.uid is not None:
        return card.uid.upper()
    parts = (None if card.format == "wiegand26" else card.format, card.facility, card.number)
    return ":".join(str(part) for part in parts if part is not None)


def _is_current(person: Entity, now: datetime) -> bool:
    values = person.values
    return values.get("active") is not False and values.get("validFrom", now) <= now <= values.get("validUntil", now)
