"""How one tribefire installation can differ from another."""

from datetime import timedelta, timezone
from typing import Any, ClassVar, Literal

from pydantic import Field

from simulators.base import Switches


class TribefireSwitches(Switches):
    """The defaults are the vendor's in-memory store; `alternate()` is what an SQL-backed installation may be."""

    ALTERNATE: ClassVar[dict[str, Any]] = {
        "atomic_bulk": False,
        "max_bulk_items": 1000,
        "case_sensitive_where": False,
        "client_ids": "refused",
        "partition_aware": True,
        "data_projection_in_order": False,
        "constraint_messages_name_property": False,
        "logout_needs_body": True,
        "hash_passwords": True,
        "mask_passwords": True,
        "linked_memberships": True,
        "stack_traces": False,
    }

    # The account and its sessions.
    username: str = "demo"
    password: str = "demo"
    bearer_token: str | None = Field(default=None, description="The one JWT that is accepted")
    session_idle_s: float = Field(default=24 * 3600, ge=0)
    session_lifetime_s: float | None = Field(default=None, ge=0, description="A fixed end, however busy the session")
    read_only: bool = False
    fail_authorization: int = Field(default=0, ge=0, description="Calls still to get a 401 despite a good session")

    # The installation.
    auth_filter_faults: int = Field(default=0, ge=0, description="Calls still to get a 401 from the filter's own fault")
    deployed: bool = True
    security_aspect: bool = Field(default=True, description="Whether mandatory and unique properties are checked")
    clock_offset_seconds: float = 0
    zone_offset_minutes: int = Field(default=0, gt=-1440, lt=1440, description="For dates sent without an offset")
    stack_traces: bool = True
    error_messages: bool = True
    pre_reason_errors: bool = Field(default=True, description="TRIBEFIRE_ERROR_HANDLING_PRE_REASON")
    refuse_text: str | None = Field(default=None, description="The store refuses a string that contains this")
    refuse_status: Literal[400, 403, 500] = 500

    # Facts that nobody has confirmed on a full installation.
    atomic_bulk: bool = True
    max_bulk_items: int | None = Field(default=None, ge=1)
    case_sensitive_where: bool = True
    client_ids: Literal["kept", "refused", "overridden"] = "kept"
    partition_aware: bool = False
    data_projection_in_order: bool = True
    constraint_messages_name_property: bool = True
    logout_needs_body: bool = False
    hash_passwords: bool = False
    mask_passwords: bool = False
    linked_memberships: bool = Field(default=False, description="Whether User.groups and Group.users follow each other")

    # Points that the known behaviour leaves open.
    ids_per_type: bool = Field(default=False, description="A counter for each type, rather than one for the access")
    depth_by_first_mention: bool = Field(
        default=False, description="A result that first appears nested stays cut off as it was there"
    )

    @property
    def zone(self) -> timezone:
        return timezone(timedelta(minutes=self.zone_offset_minutes))
