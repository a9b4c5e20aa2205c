"""The settings of a tribefire target. Its model is the customer's, so every name comes from here."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gateway.model.fields import matching
from gateway.port import Section, TargetConfig

PROPERTY = r"^[A-Za-z][A-Za-z0-9_]*$"
Signature = Annotated[
    str, matching(r"^[A-Za-z_]\w*(\.[A-Za-z_]\w*)+$", "must be a full signature, such as acme.Person")
]
Segment = Annotated[str, matching(r"^\w[\w.:-]*$", "must be letters, digits and . _ : -")]


def _mappable(name: str) -> str:
    if name in ("id", "globalId", "partition", "password"):
        raise ValueError(f"the property {name} cannot be mapped")
    return name


Property = Annotated[str, matching(PROPERTY, "must be a property's name"), AfterValidator(_mappable)]


class Fields(Section):
    """For each of a person's fields, the property that takes it. The PIN is never sent."""

    id: Property | None = None
    name: Property | None = None
    first_name: Property | None = None
    last_name: Property | None = None
    email: Property | None = None
    phone: Property | None = None
    active: Property | None = None
    valid_from: Property | None = None
    valid_until: Property | None = None
    cards: Property | None = None
    plates: Property | None = None
    groups: Property | None = None
    # A map of string to string that takes all attributes.
    attributes: Property | None = None


class PeopleConfig(Section):
    type: Signature
    fields: Fields
    # Single attributes, each with its own string property.
    attributes: dict[str, Property] = Field(default_factory=dict)
    group_type: Signature | None = None
    group_name: Property = "name"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.fields.groups) != bool(self.group_type):
            raise ValueError("fields.groups and group_type go together")
        if len(set(self.properties)) < len(self.properties):
            raise ValueError("two fields are mapped to one property")
        return self

    @property
    def properties(self) -> list[str]:
        return [*filter(None, vars(self.fields).values()), *self.attributes.values()]


class TribefireConfig(TargetConfig):
    access: Segment
    partition: Segment | None = None
    batch_size: int = Field(100, ge=1, le=1000)
    people: PeopleConfig | None = None

    @property
    def address(self) -> str:
        return " ".join([super().address, self.access, self.partition or "*", self.people.type if self.people else "-"])
