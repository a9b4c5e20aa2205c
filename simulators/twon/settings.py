"""The simulator's switches. Elsewhere in this package they are `settings`, because to 2N a switch is a door relay."""

from typing import Any, ClassVar, Literal, get_args

from pydantic import Field

from simulators.base import Switches

Service = Literal["system", "switch", "io", "access", "logging", "audio"]
Authentication = Literal["digest", "basic+digest", "basic", "none"]
Privilege = Literal[
    "system_monitoring",
    "system_control",
    "switch_monitoring",  # No unit has it. It is accepted, and allows nothing.
    "switch_control",
    "io_monitoring",
    "io_control",
    "access_control",
    "audio_control",
    "uid_monitoring",
    "keypad_monitoring",
    "call_monitoring",
]

_VERSION = r"^[0-9]{1,4}(\.[0-9]{1,4})+$"


class TwoNSwitches(Switches):
    """What an installer can set, and what is unconfirmed about the protocol. A change takes effect at once."""

    # The API account and the services
    username: str = "demo"
    password: str = "demo"
    privileges: set[Privilege] = Field(set(get_args(Privilege)) - {"switch_monitoring"})
    auth: Authentication = "digest"
    service_auth: dict[Service, Authentication] = Field({}, description="Exceptions to `auth`")
    disabled_services: set[Service] = Field(set())
    https_only_services: set[Service] = Field(set())
    missing_privilege_is_401: bool = False
    auth_checked_first: bool = Field(False, description="Before the method, the service's flag and the transport")
    lock_account_after: int | None = Field(None, ge=1, description="Failed logins in a row")
    lockout_seconds: float = Field(30, ge=0, description="For the account, and for the reader")

    # Digest
    nonce_seconds: float = Field(300, ge=0)
    nonce_count: Literal["unchecked", "unique", "increasing"] = "unchecked"
    realm_per_service: bool = False
    report_stale: bool = True
    opaque: bool = False
    algorithm: Literal["MD5", "MD5-sess", "SHA-256"] | None = None
    accept_bare_uri: bool = Field(True, description="A signature over the path without its query")
    stripped_prefix: str = Field(
        "",
        pattern=r"^(/[A-Za-z0-9_-]+)*$",
        description="A path such as `/lobby` that a proxy takes off, so that Digest's `uri` no longer matches",
    )

    # System
    firmware: str = Field(
        "2.50.1.80.3",
        pattern=_VERSION,
        description="`swVersion`. Older ones lack `grantaccess` (2.37), a hold's `timeout` (2.36) and `dir/*`",
    )
    directory_since: str = Field(
        "2.35", pattern=_VERSION, description="The first firmware with `dir/*`; the real one may be earlier"
    )
    clock_offset_seconds: float = 0
    boot_uuid: bool = False

    # Directory: limits
    entry_limit: int = Field(10_000, ge=0)
    photo_limit: int = Field(1000, ge=0, description="Entries with a photo")
    fingerprint_limit: int = Field(1000, ge=0, description="Entries with fingerprints")
    max_body_bytes: int = Field(1 << 20, ge=0)

    # Directory: writing
    newer_keys: bool = Field(False, description="The template has a key that no client has heard of")
    short_arrays: Literal["keep", "clear"] = Field("keep", description="What becomes of the slots left out")
    bad_shapes: Literal["item_error", "request_error"] = Field(
        "item_error", description="Over-long arrays, null, wrong JSON types and dotted keys"
    )
    malformed_uuid_on_create: Literal["EDIR_FIELD_VALUE_ERROR", "EDIR_UUID_INVALID_FORMAT"] = "EDIR_FIELD_VALUE_ERROR"
    dotted_error_fields: bool = Field(True, description="`access.pin` rather than `pin`")
    text_limit_in: Literal["bytes", "characters"] = "bytes"
    refuses_name_characters: bool = Field(False, description="The API, like the web page, refuses / < > in a name")
    refuses_empty_treepath: bool = Field(False, description="An entry cannot be taken off the display")
    email_lists: bool = True
    bad_plates: Literal["refuse", "drop"] = "refuse"
    numeric_validity: bool = Field(False, description="A JSON number is taken for validFrom and validTo")
    validity_after_2038: bool = False
    duplicate_credentials: Literal["accept", "refuse"] = "accept"
    idle_update_takes_timestamp: bool = True
    legacy_force: bool = Field(False, description="`force` counts only in the body, ahead of `users`")
    recreate_needs_force: bool = Field(False, description="A tombstone counts as an existing uuid")
    empty_owner_matches: bool = Field(True, description="Deleting by the owner '' takes every hand-made entry")
    delete_ignores_extra_keys: bool = False
    delete_expired: bool = Field(False, description="The device itself deletes a person whose validity has ended")
    restore_starts_new_series: bool = True

    # Directory: reading
    omitted_keys: set[str] = Field(
        set(),
        description="Left out of every `dir/*` reply but the template: keys of an entry (`access.card`, "
        "`access.accessPoints.enabled`), or `users` or `series`. What is stored does not change",
    )
    uuid_case: Literal["as_given", "upper", "lower"] = "as_given"
    card_case: Literal["as_given", "upper"] = "as_given"
    abbreviated_arrays: Literal["padded", "trimmed"] = Field("padded", description="Whether empty last slots are sent")
    iterator_inclusive: bool = False
    empty_users_key: bool = Field(False, description="A query with nothing to tell still has `users: []`")
    tombstones_at_zero: bool = True
    deleted_unasked: bool = Field(False, description="A tombstone says `deleted` even if `fields` does not name it")
    query_order: Literal["timestamp", "uuid"] = "timestamp"
    query_page_size: int | None = Field(None, ge=2, description="A reply holds only the oldest so many changes")

    # Doors
    door_switch: int = Field(1, ge=1, description="What `grantaccess` and the plate camera fire")
    reader_access_point: Literal[0, 1] = Field(0, description="Where `present` takes place")
    disabled_access_points: set[Literal[0, 1]] = Field(set())
    time_profiles_active: bool = Field(True, description="Whether someone with `profiles` is inside them now")
    open_by_plate: bool = True
    silent_alarm: bool = Field(False, description="A person's PIN or code + 1 opens the door and raises the alarm")
    anti_passback: Literal["off", "soft", "hard"] = Field(
        "off", description="Passing one access point twice in a row is logged as `apbBroken`; hard also refuses it"
    )
    blocking_stops_releases: bool = Field(False, description="A blocked entry also stops shared codes and calls")
    reader_lockout: bool = Field(False, description="Five refusals in a row block the reader")
    valid_to_inclusive: bool = False
    disabling_stops_codes: bool = False
    switch_duration_parameter: bool = False
    accesspoint_caps: bool = False

    # Calling
    displays_uncallable: bool = Field(True, description="The display also lists entries that cannot be called")

    # Events
    history_size: int = Field(10_000, ge=1, description="Also the length of a channel's queue")
    history_survives_reboot: bool = False
    max_channels: int = Field(64, ge=0)
    max_pull_seconds: float = Field(3600, ge=0, description="A longer `timeout` is cut to this")
    extra_event_types: set[str] = Field(set(), description="Further names for `log/caps` to list")
    filter_only_events: set[str] = Field({"DirectoryChanged"}, description="Sent only to channels that name them")
    unknown_filter_names: Literal["ignore", "refuse"] = "ignore"
    event_hash: bool = True
    event_numbers_as_text: bool = Field(False, description="`ap` and `session` are strings")
    switch_state_as_number: bool = False
    blocking_event: Literal["AccessBlocked", "ApLockStateChanged"] = "AccessBlocked"
    refused_credential_is_valid: bool = Field(True, description="`valid` is true for a known person who is refused")
    unknown_credential_logs_rejection: bool = False
    plates_and_api_log_user: bool = Field(False, description="They too are followed by `UserAuthenticated`")
    silent_alarm_logged_last: bool = Field(False, description="`SilentAlarm` follows the grant and the switch")
    hard_passback_logs_rejection: bool = Field(
        False, description="`UserRejected`, in place of the manual's `UserAuthenticated` with `apbBroken`"
    )
    call_originator: bool = Field(True, description="`CallSessionStateChanged` says what began the call")

    ALTERNATE: ClassVar[dict[str, Any]] = {
        "auth": "basic+digest",
        "missing_privilege_is_401": True,
        "auth_checked_first": True,
        "nonce_count": "increasing",
        "realm_per_service": True,
        "report_stale": False,
        "opaque": True,
        "algorithm": "MD5",
        "boot_uuid": True,
        "max_body_bytes": 64 << 10,
        "newer_keys": True,
        "short_arrays": "clear",
        "bad_shapes": "request_error",
        "malformed_uuid_on_create": "EDIR_UUID_INVALID_FORMAT",
        "dotted_error_fields": False,
        "text_limit_in": "characters",
        "refuses_name_characters": True,
        "refuses_empty_treepath": True,
        "email_lists": False,
        "bad_plates": "drop",
        "numeric_validity": True,
        "validity_after_2038": True,
        "duplicate_credentials": "refuse",
        "idle_update_takes_timestamp": False,
        "legacy_force": True,
        "recreate_needs_force": True,
        "empty_owner_matches": False,
        "delete_ignores_extra_keys": True,
        "restore_starts_new_series": False,
        "uuid_case": "upper",
        "card_case": "upper",
        "abbreviated_arrays": "trimmed",
        "iterator_inclusive": True,
        "empty_users_key": True,
        "tombstones_at_zero": False,
        "deleted_unasked": True,
        "query_order": "uuid",
        "valid_to_inclusive": True,
        "disabling_stops_codes": True,
        "switch_duration_parameter": True,
        "accesspoint_caps": True,
        "history_survives_reboot": True,
        "max_pull_seconds": 30,
        "filter_only_events": set(),
        "unknown_filter_names": "refuse",
        "event_hash": False,
        "event_numbers_as_text": True,
        "switch_state_as_number": True,
        "blocking_event": "ApLockStateChanged",
        "refused_credential_is_valid": False,
        "unknown_credential_logs_rejection": True,
        "plates_and_api_log_user": True,
        "blocking_stops_releases": True,
        "displays_uncallable": False,
        "silent_alarm_logged_last": True,
        "hard_passback_logs_rejection": True,
        "call_originator": False,
    }

    def auth_for(self, service: Service) -> Authentication:
        return self.service_auth.get(service, self.auth)

    def is_older_than(self, version: str) -> bool:
        return [*map(int, self.firmware.split("."))] < [*map(int, version.split("."))]

    def as_forwarded(self, path: str) -> str:
        """The path of a request as it reaches the unit."""
        is_proxied = path.startswith(f"{self.stripped_prefix}/api/")
        return path.removeprefix(self.stripped_prefix) if is_proxied else path
