"""Create, update and delete. Each item succeeds or fails as a whole, and alone."""

from dataclasses import dataclass
from typing import Any

from simulators.twon.directory.changes import Changes
from simulators.twon.directory.identity import ItemResult, given_uuid, look_up, new_uuid, shown_uuid
from simulators.twon.directory.schema import FINGERPRINTS, VALID_TO, Schema, Values, is_uuid, validity
from simulators.twon.directory.store import Entry, Store, credentials
from simulators.twon.errors import ApiError, Code
from simulators.twon.settings import TwoNSwitches

WRITE_BLOB = "blob-dir_new"


@dataclass(frozen=True)
class Writer:
    store: Store
    schema: Schema
    settings: TwoNSwitches

    def create(self, items: list[Any], *, force: bool) -> list[ItemResult]:
        return [self._create(given_uuid(item), changes, force) for item, changes in self._read(items)]

    def update(self, items: list[Any]) -> list[ItemResult]:
        return [self._update(item, changes) for item, changes in self._read(items)]

    def delete(self, items: list[Any]) -> list[ItemResult]:
        return [self._delete_item(item) for item in items]

    def delete_owned_by(self, owner: str) -> list[ItemResult]:
        if not owner and not self.settings.empty_owner_matches:
            return []
        owned = [entry for entry in self.store.mentioning(owner) if entry.values.get("owner", "") == owner]
        return [self._delete(entry) for entry in owned]

    def delete_expired(self, now: int) -> list[ItemResult]:
        expired = [entry for entry in self.store.mentioning(VALID_TO) if 0 < validity(entry.values)[1] < now]
        return [self._delete(entry) for entry in expired]

    def _read(self, items: list[Any]) -> list[tuple[Any, Changes]]:
        """All items are read before any is applied, so a request that fails as a whole changes nothing."""
        read = [(item, Changes(item, self.schema, self.settings)) for item in items]
        if self.settings.bad_shapes == "request_error" and any(changes.is_misshapen for _, changes in read):
            raise ApiError(Code.INVALID_VALUE, WRITE_BLOB)
        return read

    def _create(self, uuid: Any, changes: Changes, force: bool) -> ItemResult:
        if uuid != "" and not is_uuid(uuid):
            code = self.settings.malformed_uuid_on_create
            field = {"field": "uuid"} if code == "EDIR_FIELD_VALUE_ERROR" else {}
            return {"errors": [{"code": code, **field}, *changes.errors]}
        # As in the vendor's examples, an item with bad fields loses the uuid it came with, yet shows a made-up one.
        hides_uuid = bool(uuid and changes.errors)
        key = uuid.upper() or new_uuid()
        previous = self.store.get(key)
        exists = previous is not None or (self.settings.recreate_needs_force and self.store.has_tombstone(key))
        if exists and not force:
            changes.errors.insert(0, {"code": "EDIR_UUID_ALREADY_EXISTS"})
        elif previous is None and len(self.store) >= self.settings.entry_limit:
            changes.errors.append({"code": "EDIRLIM_USER"})
        values = changes.applied_to({} if uuid in ("", key) else {"uuid": uuid})
        result = self._save(key, values, previous.values if previous else {}, changes)
        if hides_uuid:
            del result["uuid"]
        return result

    def _update(self, item: Any, changes: Changes) -> ItemResult:
        entry = look_up(item, self.store, self.settings)
        if not isinstance(entry, Entry):
            return entry | {"errors": entry["errors"] + changes.errors}
        values = changes.applied_to(entry.values)
        if values == entry.values and not changes.errors and not self.settings.idle_update_takes_timestamp:
            return {"uuid": shown_uuid(entry.key, values, self.settings), "timestamp": entry.timestamp}
        return self._save(entry.key, values, entry.values, changes)

    def _save(self, key: str, values: Values, before: Values, changes: Changes) -> ItemResult:
        self._check_whole_entry(values, before, changes)
        uuid = shown_uuid(key, values, self.settings)
        if changes.errors:
            return {"uuid": uuid, "errors": changes.errors}
        return {"uuid": uuid, "timestamp": self.store.put(key, values, self.settings.entry_limit)}

    def _check_whole_entry(self, values: Values, before: Values, changes: Changes) -> None:
        start, end = validity(values)
        if end and start >= end:
            changes.errors.append({"code": "EINCONSISTENT"})
        for path, limit, code in (
            ("photo", self.settings.photo_limit, "EDIRLIM_PHOTO"),
            (FINGERPRINTS, self.settings.fingerprint_limit, "EDIRLIM_FPT"),
        ):
            if path in values and path not in before and self.store.usage[path] >= limit:
                changes.errors.append({"code": code})
        if self.settings.duplicate_credentials == "refuse":
            own = credentials(before)
            for credential in credentials(values):
                if credential not in own and self.store.is_taken(credential):
                    changes.refuse(credential[0])

    def _delete_item(self, item: Any) -> ItemResult:
        entry = look_up(item, self.store, self.settings)
        if not isinstance(entry, Entry):
            return entry
        errors = [{"code": "EDIR_FIELD_NAME_UNKNOWN", "field": key} for key in item if key != "uuid"]
        if errors and not self.settings.delete_ignores_extra_keys:
            return {"uuid": shown_uuid(entry.key, entry.values, self.settings), "errors": errors}
        return self._delete(entry)

    def _delete(self, entry: Entry) -> ItemResult:
        return {"uuid": shown_uuid(entry.key, entry.values, self.settings), "timestamp": self.store.delete(entry)}
