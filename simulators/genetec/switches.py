"""How the site is set up, and which reading the simulator takes where the vendor's sources leave a choice."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from simulators.base import Switches


class GenetecSwitches(Switches):
    # The site.
    username: str = "demo"
    password: str = "demo"
    application_id: str = "demo"
    application_licensed: bool = True
    may_write: bool = Field(default=True, description="Off: edits and actions fail with UnsufficientPrivilege")
    sdk_connections: int | None = Field(default=None, ge=0, description="What the licence allows; none is no limit")
    clock_offset_seconds: float = Field(default=0, gt=-1e9, lt=1e9)
    session_idle_seconds: float = Field(default=300, gt=0)
    keep_alive_seconds: float = Field(default=10, gt=0)
    max_text_length: int | None = Field(default=None, ge=0)
    all_search_modes: bool = Field(default=True, description="Off: only StartsWith and Contains, as in version 5.7")

    # Connection and errors.
    refused_logon_status: Literal[401, 403] = 403
    stream_takes_connection: bool = False
    max_url_bytes: int = Field(default=16384, gt=0)
    wraps_errors: bool = Field(default=False, description="On: InvalidValue and its kin arrive as TransactionFailed")
    exists_answers_false: bool = False

    # Reading q=.
    plus_is_space: bool = True
    trims_values: bool = False
    refuses_control_characters: bool = False
    escapes_protect_arguments: bool = True

    # Batches and the shape of results.
    atomic: bool = Field(default=True, description="Off: the segments before a failing one are kept")
    silent_segments: Literal["dropped", "empty"] = "dropped"
    missing_entity_fails_read: bool = True
    dotted_keys: Literal["last", "full"] = "last"
    echoes_key_casing: bool = False

    # Cardholders and credentials.
    state_before_start: Literal["Active", "Inactive"] = "Active"
    accepts_past_dates: bool = True
    expired_reads_never: bool = Field(default=False, description="On: once expired, ExpirationType reads Never")
    deactivate_keeps_dates: bool = True
    date_call_reenables: bool = True
    delete_takes_credentials: bool = False
    duplicate_code: str = "AlreadyExist"
    refuses_equal_pins: bool = True
    moves_held_credential: bool = True
    shows_pin_and_plate: bool = True
    keeps_leading_zeros: bool = True
    keeps_plate_case: bool = True

    # Groups, rules and doors.
    adding_member_twice_fails: bool = True
    expands_rule_members: bool = False
    new_rules_grant: bool = Field(default=True, description="Off: a new rule denies and has no schedule")
    checks_door_commands: bool = Field(default=False, description="On: an offline or unknown door fails the action")

    # Reports and custom fields.
    page_size_required: bool = False
    newest_first: bool = False
    omits_empty_result: bool = False
    too_many_results_status: Literal[200, 206] = 200
    return_fields: bool = True
    inline_custom_field_writes: bool = True
    custom_field_search: Literal["Is", "Contains"] = "Is"
    history_always_partial: bool = True
    raw_event_resume: bool = True

    # The event stream.
    event_shape: Literal["current", "legacy"] = "current"
    access_event_source: Literal["door", "side"] = "door"
    blank_line_in_parts: bool = True
    replays_missed_events: bool = False
    subscriptions_outlive_session: bool = False
    subscriptions_cover_new_doors: bool = True
    refusals_under_access_refused: bool = False

    # See LOSSY.
    keeps_dash_escapes: bool = False
    empty_value_clears: bool = True
    strips_non_ascii_names: bool = False
    dollar_needs_part: bool = False
    search_lag_seconds: float = Field(default=0, ge=0, lt=1e9)

    ALTERNATE: ClassVar[dict[str, Any]] = {
        "refused_logon_status": 401,
        "stream_takes_connection": True,
        "max_url_bytes": 8192,
        "wraps_errors": True,
        "exists_answers_false": True,
        "plus_is_space": False,
        "trims_values": True,
        "refuses_control_characters": True,
        "escapes_protect_arguments": False,
        "atomic": False,
        "silent_segments": "empty",
        "missing_entity_fails_read": False,
        "dotted_keys": "full",
        "echoes_key_casing": True,
        "state_before_start": "Inactive",
        "accepts_past_dates": False,
        "deactivate_keeps_dates": False,
        "date_call_reenables": False,
        "delete_takes_credentials": True,
        "duplicate_code": "TransactionFailed",
        "refuses_equal_pins": False,
        "moves_held_credential": False,
        "shows_pin_and_plate": False,
        "keeps_leading_zeros": False,
        "keeps_plate_case": False,
        "adding_member_twice_fails": False,
        "expands_rule_members": True,
        "new_rules_grant": False,
        "checks_door_commands": True,
        "page_size_required": True,
        "newest_first": True,
        "omits_empty_result": True,
        "too_many_results_status": 206,
        "return_fields": False,
        "inline_custom_field_writes": False,
        "custom_field_search": "Contains",
        "history_always_partial": False,
        "raw_event_resume": False,
        "event_shape": "legacy",
        "access_event_source": "side",
        "blank_line_in_parts": False,
        "replays_missed_events": True,
        "subscriptions_outlive_session": True,
        "subscriptions_cover_new_doors": False,
        "refusals_under_access_refused": True,
    }

    # Readings under which a correct write does not come back as written. A client can notice these but not undo
    # them, so they stay out of ALTERNATE, under which every round trip must still hold.
    LOSSY: ClassVar[dict[str, Any]] = {
        "keeps_dash_escapes": True,
        "empty_value_clears": False,
        "strips_non_ascii_names": True,
        "dollar_needs_part": True,
        "search_lag_seconds": 0.5,
    }
