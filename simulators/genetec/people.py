"""The members of cardholders and their credentials."""

import binascii
from base64 import b64decode
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from simulators.genetec.areas import USUAL_PERMISSION_LEVEL
from simulators.genetec.directory import PEOPLE, Entity, Link
from simulators.genetec.errors import SdkError, invalid_value
from simulators.genetec.formats import KEYPAD, CredentialFormat, parse_format
from simulators.genetec.groups import MEMBERSHIPS
from simulators.genetec.members import Linked, Member, Method, Property, stored, text
from simulators.genetec.query import check_arity, parse_constructor
from simulators.genetec.shapes import reshape_format
from simulators.genetec.site import Site
from simulators.genetec.status import STATES, Status, status_of
from simulators.genetec.values import NO_GUID, UNSET_DATE, parse_choice, parse_integer

_MAX_DAYS = 36500


def format_of(credential: Entity) -> CredentialFormat | None:
    return credential.fields.get("Format")


def _read_status(site: Site, entity: Entity) -> dict[str, Any]:
    return status_of(entity).describe(site.now(), site.switches)


def _status_call(name: str, change: Callable[..., Status], fewest: int = 0, most: int | None = None) -> Method:
    def call(site: Site, entity: Entity, *arguments: str) -> None:
        site.directory.set(entity, "Status", change(site, status_of(entity), *arguments))

    return Method(f"Status.{name}", call, fewest, most)


def _activate(site: Site, status: Status, start: str | None = None, end: str | None = None) -> Status:
    return status.activated(site.now()) if start is None else status.dated(start, end, site.now(), site.switches)


def _deactivate(site: Site, status: Status, end: str | None = None) -> Status:
    """With a date this only sets the expiry."""
    return status.deactivated(site.switches) if end is None else status.dated(None, end, site.now(), site.switches)


def _expire_when_unused(site: Site, status: Status, count: str) -> Status:
    days = parse_integer(count, 1, _MAX_DAYS)
    return status.expiring("WhenNotUsed", site.now() + timedelta(days=days), days)


def _expire_after_first_use(site: Site, status: Status, count: str) -> Status:
    return status.expiring("OnFirstUse", days=parse_integer(count, 1, _MAX_DAYS))


def _write_state(site: Site, entity: Entity, raw: str) -> None:
    state = parse_choice(raw, STATES if entity.type == "Credential" else ("Active", "Inactive"), "State")
    site.directory.set(entity, "Status", status_of(entity)._replace(state=state))


def _write_activation_mode(site: Site, entity: Entity, raw: str) -> None:
    name, arguments = parse_constructor(raw)
    parse_choice(name, ("SpecificActivationPeriod",), "ActivationMode")
    site.directory.set(entity, "Status", _activate(site, status_of(entity), *check_arity(name, arguments, 2)))


def _obsolete_date(name: str) -> Property:
    return Property(name, lambda site, entity: _read_status(site, entity)[name] or UNSET_DATE, obsolete=True)


def _parse_picture(encoded: str) -> str | None:
    try:
        b64decode(encoded, validate=True)
    except (binascii.Error, ValueError):
        raise invalid_value(encoded[:20], "base64 image") from None
    return encoded or None


def _assign(site: Site, holder: Entity, credential: Entity) -> None:
    previous = site.directory.owner(Link.HELD_CREDENTIAL, credential.guid)
    if previous not in (None, holder.guid):
        if not site.switches.moves_held_credential:
            raise SdkError("TransactionFailed", f"Credential {credential.guid} is assigned to another cardholder.")
        _HOLDER.clear(site, credential)
    site.directory.link(Link.HELD_CREDENTIAL, holder.guid, credential.guid)


def _read_holder(site: Site, credential: Entity) -> str:
    return site.directory.owner(Link.HELD_CREDENTIAL, credential.guid) or NO_GUID


def _write_holder(site: Site, credential: Entity, reference: str) -> None:
    if reference in (NO_GUID, "0" * 32):
        _HOLDER.clear(site, credential)
    else:
        _HOLDER.add(site, credential, reference)


def _read_format(site: Site, credential: Entity) -> Any:
    value = format_of(credential)
    return reshape_format(value.describe(site.switches.shows_pin_and_plate), site.switches) if value else None


def write_format(site: Site, credential: Entity, raw: str) -> None:
    value = parse_format(raw, site.switches, site.switches.min_pin_length)
    taken = any(other is not credential for other in site.directory.indexed("Format", value.unique_id))
    if taken and (value.type != KEYPAD or site.switches.refuses_equal_pins):
        raise SdkError(site.switches.duplicate_code, "A credential with the same value already exists.")
    site.directory.set(credential, "Format", value)


_HOLDER = Linked(Link.HELD_CREDENTIAL, PEOPLE, _assign, seen_from_item=True)

_STATUS: list[Member] = [
    Property("Status", _read_status),
    _status_call("Activate", _activate, 0, 2),
    _status_call("Deactivate", _deactivate, 0, 1),
    _status_call("SetExpirationToNever", lambda _, status: status.expiring("Never")),
    _status_call("ExpireWhenNotUsedInDays", _expire_when_unused, 1),
    _status_call("ExpireOnFirstUseInDays", _expire_after_first_use, 1),
    Property("State", lambda site, entity: _read_status(site, entity)["State"], _write_state, obsolete=True),
    Property("ActivationMode", lambda *_: {}, _write_activation_mode, obsolete=True),
    _obsolete_date("ActivationDate"),
    _obsolete_date("ExpirationDate"),
]

CARDHOLDER: list[Member] = [
    *map(text, ("FirstName", "LastName", "EmailAddress", "MobilePhoneNumber")),
    stored("Picture", parse=_parse_picture),
    Linked(Link.HELD_CREDENTIAL, ("Credential",), _assign).editable("Credentials"),
    stored("AccessPermissionLevel", USUAL_PERMISSION_LEVEL),
    *MEMBERSHIPS,
    *_STATUS,
]
CREDENTIAL: list[Member] = [
    Property("Format", _read_format, write_format),
    Property("Type", lambda _, credential: value.type if (value := format_of(credential)) else "None"),
    Property("CardholderGuid", _read_holder, _write_holder),
    _status_call("Lost", lambda _, status: status._replace(state="Lost")),
    _status_call("Stolen", lambda _, status: status._replace(state="Stolen")),
    *_STATUS,
]
