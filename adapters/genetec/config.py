"""The settings of a Genetec target."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field

from gateway.model.fields import Text, matching
from gateway.port import Secret, TargetConfig

CustomField = Annotated[str, matching(r"^[A-Za-z][A-Za-z0-9_]*$", "must be a custom field's name, without spaces")]


class GenetecConfig(TargetConfig):
    application_id: Secret
    batch_size: int = Field(200, ge=1, le=1000)
    max_url_bytes: int = Field(8000, ge=1000, le=32_000)
    # A person's attribute, and the cardholder custom field that takes it.
    attributes: dict[str, CustomField] = Field(default_factory=dict)
    inline_custom_fields: bool = False
    # Even so, they go bare once the server has shown that it keeps the backslashes.
    escape_dashes: bool = True
    # The name or GUID of the partition that takes all that is created.
    partition: Annotated[Text, Field(min_length=1)] | None = None
    # The doors' own time zone, in which the hours of schedules are meant.
    timezone: ZoneInfo | None = None
    # The site's minimum, which no call tells.
    shortest_pin: int = Field(4, ge=1, le=16)
    # Seconds until a search is trusted to find what was just created.
    search_delay: float = Field(1, ge=0, le=60)
