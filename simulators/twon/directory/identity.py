"""How an item names an entry, and how a reply spells that name."""

import secrets
from typing import Any
from uuid import UUID

from simulators.twon.directory.schema import Values, is_uuid
from simulators.twon.directory.store import Entry, Store
from simulators.twon.settings import TwoNSwitches

ItemResult = dict[str, Any]


def new_uuid() -> str:
    """Random throughout: the device sets no RFC 4122 version bits."""
    return str(UUID(bytes=secrets.token_bytes(16))).upper()


def given_uuid(item: Any) -> Any:
    return item.get("uuid", "") if isinstance(item, dict) else ""


def shown_uuid(key: str, values: Values, settings: TwoNSwitches) -> str:
    if settings.uuid_case == "as_given":
        return str(values.get("uuid", key))
    return key.upper() if settings.uuid_case == "upper" else key.lower()


def look_up(item: Any, store: Store, settings: TwoNSwitches) -> Entry | ItemResult:
    """The live entry that an item of update, delete or get names, or else the item's failure."""
    uuid = given_uuid(item)
    if uuid == "":
        return {"errors": [{"code": "EDIR_UUID_IS_MISSING"}]}
    if not is_uuid(uuid):
        return {"errors": [{"code": "EDIR_UUID_INVALID_FORMAT"}]}
    entry = store.get(uuid.upper())
    return entry or {"uuid": shown_uuid(uuid, {}, settings), "errors": [{"code": "EDIR_UUID_DOES_NOT_EXIST"}]}
