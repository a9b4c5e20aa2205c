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
    group_membership_methods: bool = Field(default=True, description="Off: only Members@ and Groups@ change a group")
    keeps_ended_rules_days: float = Field(default=7, ge=0, le=7)
    min_pin_length: int = Field(default=1, ge=1, le=16)
    creates_only_in_partition: str | None = Field(
        default=None,
        pattern=r"^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$",
        description="A partition's GUID: creating in any other fails with UnsufficientPrivilege",
    )

    # Connection and errors.
    refused_logon_status: Literal[401, 403] = 403
    stream_takes_connection: bool = False
    max_url_bytes: int = Field(default=16384, gt=0)
    wraps_errors: bool = Field(default=False, description="On: InvalidValue and its kin arrive as TransactionFailed")
    exists_answers_false: bool = False
    creation_partition_outlives_session: bool = False
    multipart_framing: Literal["recorded", "any", "standard"] = Field(
        default="recorded", description="The vendor's example to the letter; its like and MIME; or MIME alone"
    )

    # Reading q=.
    plus_is_space: bool = True
    trims_values: bool = False
    refuses_control_characters: bool = False
    escapes_protect_arguments: bool = True
    dashes_need_escaping: bool = Field(default=False, description="On: a bare - or * in text fails the request")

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
    short_pin_fails_search: bool = Field(default=False, description="On: min_pin_length holds for UniqueIds@ too")

    # Groups, rules and doors.
    adding_member_twice_fails: bool = True
    built_in_group_writes: Literal["refused", "ignored"] = "refused"
    built_in_groups_list_members: bool = False
    all_cardholders_includes_visitors: bool = True
    access_rules_follow_nested_groups: bool = Field(default=True, description="In what AccessRules reads, not at doors")
    expands_rule_members: bool = False
    new_rules_grant: bool = Field(default=True, description="Off: a new rule denies and has no schedule")
    checks_door_commands: bool = Field(default=False, description="On: an offline or unknown door fails the action")
    refuses_group_cycles: bool = True
    adding_to_rule_twice_fails: bool = False
    is_member_follows_groups: bool = False
    rule_times_have_zone: bool = True
    lists_default_rules: bool = Field(default=True, description="Off: only their access points name them")
    related_access_points: Literal["points", "places", "empty"] = Field(
        default="points", description="What a rule lists: access points; their doors and areas; or nothing"
    )
    side_rule_shape: Literal["Id", "Guid", "text"] = Field(default="Id", description="Of FetchAccessRulesForSide")
    one_side_includes_both: bool = Field(default=True, description="Off: asking for In omits rules attached as Both")
    removing_one_of_both_sides: Literal["leaves_other", "ignored", "removes_both"] = "leaves_other"
    repeats_area_rules: bool = Field(default=False, description="On: doors and readers list their areas' rules too")

    # Schedules.
    empty_weekdays_read_null: bool = False
    range_end_is_covered: bool = Field(default=False, description="In what IsTimeCovered answers")
    coverage_writes: Literal["refused", "ignored"] = "refused"
    new_schedules_cover_all_day: bool = True
    deletes_schedule_in_use: bool = Field(default=True, description="Its rules are left without one. Off: refused")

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
    knows_newer_denials: bool = Field(default=True, description="Off: asking for one of NEWER_REFUSALS by name fails")

    # Shapes that nobody has recorded. No client can be expected to read them, so they stay out of ALTERNATE.
    format_shape: Literal["recorded", "null", "empty", "text", "other_keys", "nested", "no_value"] = "recorded"
    report_shape: Literal[
        "recorded", "table", "table_other_columns", "other_columns", "other_keys", "text", "null", "missing"
    ] = "recorded"
    reshaped_reports: tuple[str, ...] = Field(default=(), description="Those that take report_shape; none means all")
    searches_find_raw_cards: bool = Field(default=True, description="Off: UniqueIds@ passes over a raw card")

    # See LOSSY.
    keeps_dash_escapes: bool = False
    empty_value_clears: bool = True
    strips_non_ascii_names: bool = False
    dollar_needs_part: bool = False
    new_doors_have_sides: bool = Field(default=True, description="Off: a door made by NewEntity takes no rule")
    rules_take_groups: bool = Field(default=True, description="Off: adding a group to a rule adds its members")
    lists_name_hidden_entities: bool = Field(default=True, description="Off: AccessRules and its like omit them")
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
        "knows_newer_denials": False,
        "creation_partition_outlives_session": True,
        "multipart_framing": "any",
        "short_pin_fails_search": True,
        "built_in_group_writes": "ignored",
        "built_in_groups_list_members": True,
        "all_cardholders_includes_visitors": False,
        "access_rules_follow_nested_groups": False,
        "refuses_group_cycles": False,
        "adding_to_rule_twice_fails": True,
        "is_member_follows_groups": True,
        "rule_times_have_zone": False,
        "lists_default_rules": False,
        "related_access_points": "places",
        "side_rule_shape": "Guid",
        "one_side_includes_both": False,
        "removing_one_of_both_sides": "ignored",
        "repeats_area_rules": True,
        "empty_weekdays_read_null": True,
        "range_end_is_covered": True,
        "coverage_writes": "ignored",
        "new_schedules_cover_all_day": False,
        "deletes_schedule_in_use": False,
    }

    # A server of about version 5.7.
    OLDER_SERVER: ClassVar[dict[str, Any]] = {
        "group_membership_methods": False,
        "all_search_modes": False,
        "return_fields": False,
        "knows_newer_denials": False,
    }

    # Readings under which a correct write does not come back as written. A client can notice these but not undo
    # them, so they stay out of ALTERNATE, under which every round trip must still hold.
    LOSSY: ClassVar[dict[str, Any]] = {
        "keeps_dash_escapes": True,
        "empty_value_clears": False,
        "strips_non_ascii_names": True,
        "dollar_needs_part": True,
        "new_doors_have_sides": False,
        "rules_take_groups": False,
        "lists_name_hidden_entities": False,
        "search_lag_seconds": 0.5,
    }
