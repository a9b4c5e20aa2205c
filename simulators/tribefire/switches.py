"""How one tribefire installation can differ from another."""

from datetime import timedelta, timezone
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from simulators.base import Switches
from simulators.tribefire.demo_model import demo_model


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
        "subtype_failures_are_500": True,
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

    # The access `demo`. A change of either of the first two puts it back to its factory state.
    id_type: Literal["long", "string", "integer"] = Field(
        default="long", description="A string id is the globalId, and is fixed; an integer id is refused in a body"
    )
    property_types: dict[str, str] = Field(
        default={}, description='Such as {"active": "string", "cards": "list<long>", "example.Group.name": "integer"}'
    )
    ids_per_type: bool = Field(default=True, description="A counter for each concrete type, not one for the access")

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
    subtype_failures_are_500: bool = Field(
        default=False, description='Otherwise "2 entities found" is 400, and "No entity of type" is as an unknown id'
    )
    depth_by_first_mention: bool = Field(
        default=False, description="A result that first appears nested stays cut off as it was there"
    )

    @field_validator("property_types")
    @classmethod
    def _fit_the_model(cls, property_types: dict[str, str]) -> dict[str, str]:
        demo_model("long", property_types)
        return property_types

    @property
    def zone(self) -> timezone:
        return timezone(timedelta(minutes=self.zone_offset_minutes))
