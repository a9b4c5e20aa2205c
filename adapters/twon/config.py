"""The settings of a 2N unit."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gateway.port import TargetConfig

_MANAGED = {"uuid", "owner", "name", "email", "photo", "pin", "validFrom", "validTo", "licensePlates", "fpt"}


def _free_key(key: str) -> str:
    if key.removeprefix("access.") in _MANAGED:
        raise ValueError(f"{key} cannot take an attribute")
    return key


class TwoNConfig(TargetConfig):
    timeout: float = Field(10, gt=0, le=600)
    max_connections: int = Field(1, ge=1, le=8)
    max_body_bytes: int = Field(60_000, ge=1000)
    wiegand26_as_hex: bool = False
    csn32_as_hex: bool = False
    hide_new_entries: bool = True
    silent_alarm: bool = False
    long_dial_codes: bool = False
    # No call tells whether the unit reads QR codes, or in which mode.
    qr_codes: Literal["decimal", "hex"] | None = None
    # The directory is small, so someone who expired longer ago than this needs no entry.
    keep_expired_days: float = Field(30, ge=0, le=36_500)
    # A person's attribute, and the text key of the directory entry that takes it.
    attributes: dict[str, Annotated[str, AfterValidator(_free_key)]] = Field(default_factory=dict)
    # The unit does not say which switch its readers and door contact belong to, or what a switch is called.
    door_switch: int = Field(1, ge=1)
    door_names: dict[int, str] = Field(default_factory=dict)
    # For each switch, the input that is 1 while its door is open.
    door_inputs: dict[int, str] = Field(default_factory=dict)

    @property
    def card_formats(self) -> tuple[str, ...]:
        return ("uid", *("wiegand26",) * self.wiegand26_as_hex, *("csn32",) * self.csn32_as_hex)

    def door_name(self, switch: int) -> str:
        return self.door_names.get(switch, f"Switch {switch}")

    @property
    def address(self) -> str:
        return super().address.removesuffix("/api")
