"""tribefire has no doors. This is what a door would decide if it went by the records of `example.Person`."""

from datetime import UTC, datetime

from simulators.base import Presentation, PresentedCard
from simulators.tribefire.demo_model import PERSON
from simulators.tribefire.store import Store
from simulators.tribefire.values import Entity, Value, leaves


def is_admitted(store: Store, presentation: Presentation, now: datetime) -> bool:
    if presentation.card is not None:
        name, credential = "cards", _card_text(presentation.card)
    elif presentation.plate is not None:
        name, credential = "plates", presentation.plate
    else:
        return False
    tables = store.tables_of(store.model.entity_types[PERSON])
    candidates = [each for table in tables for each in table.candidates(name, credential)]
    return any(credential in leaves(person.values[name]) and _is_current(person, now) for person in candidates)


def _card_text(card: PresentedCard) -> str:
    if card.uid is not None:
        return card.uid.upper()
    parts = (None if card.format == "wiegand26" else card.format, card.facility, card.number)
    return ":".join(str(part) for part in parts if part is not None)


def _is_current(person: Entity, now: datetime) -> bool:
    values = person.values
    start, end = (_moment(values.get(name)) or now for name in ("validFrom", "validUntil"))
    return str(values.get("active")).lower() != "false" and start <= now <= end


def _moment(value: Value) -> datetime | None:
    """A model may keep a date as text. What cannot be read as a date limits nothing."""
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC)
