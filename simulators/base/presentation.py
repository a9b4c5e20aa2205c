"""The body of `POST /_sim/present`: someone shows a credential at a door."""

from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator


class PresentedCard(BaseModel):
    """Either `uid`, or a Wiegand `format` with its `facility` and `number`."""

    model_config = ConfigDict(extra="forbid")

    uid: str | None = None
    format: str | None = None
    facility: int | None = None
    number: int | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.uid is None) == (self.format is None or self.number is None):
            raise ValueError("give either uid, or format and number")
        return self


class Presentation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    door: int = 1
    card: PresentedCard | None = None
    pin: str | None = None
    plate: str | None = None

    @model_validator(mode="after")
    def _one_credential(self) -> Self:
        if sum(value is not None for value in (self.card, self.pin, self.plate)) != 1:
            raise ValueError("give exactly one of card, pin and plate")
        return self
