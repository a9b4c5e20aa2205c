"""The decision at the reader: credential, then holder, then group, rule and door side."""

from datetime import timedelta

from simulators.base import Presentation, PresentedCard
from simulators.genetec import formats
from simulators.genetec.directory import Entity, Link
from simulators.genetec.errors import SdkError
from simulators.genetec.events import EVENT_NUMBERS, Event
from simulators.genetec.groups import rules_naming
from simulators.genetec.points import rules_at, sides_of
from simulators.genetec.rules import is_in_force
from simulators.genetec.site import Site
from simulators.genetec.status import status_of
from simulators.genetec.values import NO_GUID
from simulators.genetec.wiegand import LAYOUTS

_GRANTED = "AccessGranted"
_REFUSAL_BY_STATE = {
    "Expired": "AccessExpiredCredential",
    "Lost": "AccessLostCredential",
    "Stolen": "AccessStolenCredential",
}
_SERIAL_NUMBER_FORMATS = (NO_GUID, LAYOUTS["csn32"].format_id)


def present(site: Site, door: Entity, presentation: Presentation, which: str) -> bool:
    credentials = _matching_credentials(site, presentation)
    readers = sides_of(site, door, which)
    if not readers or not site.doors.hardware(door).online:
        return False
    side = readers[0]
    # Several credentials match where equal PINs are allowed; any one that opens the door will do.
    verdicts = [(_judge(site, side, credential), credential) for credential in credentials]
    if not verdicts:
        _log(site, "AccessUnknownCredential", door, side)
        return False
    verdict, credential = max(verdicts, key=lambda pair: pair[0] == _GRANTED)
    holder = _holder(site, credential)
    _log(site, verdict, door, side, credential, holder)
    if holder is None:
        return False
    granted = verdict == _GRANTED
    _log(site, "CardholderAccessGranted" if granted else "CardholderAccessRefused", door, side, credential, holder)
    if granted:
        for entity in (credential, holder):
            site.directory.set(entity, "Status", status_of(entity).used(site.now()))
        site.doors.pulse(door)
    return granted


def admits(site: Site, reader: Entity, person: Entity) -> bool:
    """Whether a good credential of this person's would be granted now. Nothing is logged or unlocked."""
    return status_of(person).state_at(site.now()) == "Active" and _judge_by_rules(site, reader, person) == _GRANTED


def deny(
    site: Site, door: Entity, name: str, holder: Entity | None, credential: Entity | None, seconds_ago: float
) -> None:
    """Log a refusal at the door's entrance, whatever the rules say."""
    side = next(iter(sides_of(site, door, "In")), None)
    for each in (name, "CardholderAccessRefused") if holder else (name,):
        _log(site, each, door, side, credential, holder, seconds_ago)


def _matching_credentials(site: Site, presentation: Presentation) -> list[Entity]:
    card = presentation.card
    if card and card.uid is not None:
        return _with_serial_number(site, int(card.uid, 16))
    try:
        if card:
            value = _wiegand_value(card)
        elif presentation.pin is not None:
            value = formats.keypad(presentation.pin, site.switches)
        else:
            value = formats.plate(presentation.plate or "", site.switches)
    except SdkError:
        return []  # No credential can hold such a value.
    return site.directory.indexed("Format", value.unique_id)


def _wiegand_value(card: PresentedCard) -> formats.CredentialFormat:
    if card.format not in LAYOUTS:
        raise ValueError(f"format must be one of {', '.join(LAYOUTS)}")
    return formats.wiegand_card(LAYOUTS[card.format], str(card.facility or 0), str(card.number))


def _with_serial_number(site: Site, number: int) -> list[Entity]:
    return [
        credential
        for length in range(number.bit_length(), formats.MAX_BITS + 1)
        for credential in site.directory.indexed("Format", formats.card(number, length).unique_id)
        if credential.fields["Format"].format_id in _SERIAL_NUMBER_FORMATS
    ]


def _holder(site: Site, credential: Entity) -> Entity | None:
    guid = site.directory.owner(Link.HELD_CREDENTIAL, credential.guid)
    return site.directory.entities[guid] if guid else None


def _judge(site: Site, side: Entity, credential: Entity) -> str:
    holder, now = _holder(site, credential), site.now()
    if holder is None:
        return "AccessUnassignedCredential"
    if (state := status_of(credential).state_at(now)) != "Active":
        return _REFUSAL_BY_STATE.get(state, "AccessInactiveCredential")
    if status_of(holder).state_at(now) != "Active":
        return "AccessInactivePerson"
    return _judge_by_rules(site, side, holder)


def _judge_by_rules(site: Site, side: Entity, holder: Entity) -> str:
    attached = set(rules_at(site, side))
    if not attached:
        return "AccessNoAccessRuleAssigned"
    rules = [site.directory.entities[rule] for rule in rules_naming(site, holder) if rule in attached]
    now = site.now()
    in_force = [rule for rule in rules if is_in_force(site, rule, now)]
    if any(map(_denies, in_force)) or all(map(_denies, rules)):
        return "AccessDeniedByAccessRule"
    return _GRANTED if in_force else "AccessOutOfSchedule"


def _denies(rule: Entity) -> bool:
    return bool(rule.fields.get("IsDenyingRule"))


def _log(
    site: Site,
    name: str,
    door: Entity,
    side: Entity | None,
    credential: Entity | None = None,
    holder: Entity | None = None,
    seconds_ago: float = 0,
) -> None:
    now = site.now()
    guids = (entity.guid if entity else None for entity in (side, holder, credential))
    site.events.record(Event(name, EVENT_NUMBERS[name], now - timedelta(seconds=seconds_ago), now, door.guid, *guids))
