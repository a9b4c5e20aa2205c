"""A group says on which targets its members exist, and what they may do there."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, model_validator

from gateway.model.fields import Id, Input, Text, validated


def _not_blank(text: str) -> str:
    if not text:
        raise ValueError("must not be blank")
    return text


# The targets that have each tag.
Tags = Mapping[str, Sequence[str]]
NO_TAGS: Tags = MappingProxyType({})
_Name = Annotated[Text, AfterValidator(_not_blank), Field(min_length=1)]


class Grant(Input):
    target: Id | None = Field(None, description="A target's name in the config. Give this or `tag`")
    tag: Id | None = Field(None, description="Stands for every target that has this word in its `tags`")
    remote_group: Annotated[Text, Field(min_length=1)] | None = Field(
        None, description="The name or id of a group that the target already has"
    )
    doors: tuple[Id, ...] | None = Field(
        None, min_length=1, max_length=1000, description="Only these doors, by id or alias as in the door routes"
    )
    schedule: _Name | None = Field(None, description="Only in the hours of this schedule, which the target has")
    call: StrictBool | None = Field(None, description="Visitors can call the members from the intercom")
    access: StrictBool | None = Field(None, description="False, beside `call`, lists members without letting them in")

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.target is None) == (self.tag is None):
            raise ValueError("needs either target or tag")
        if self.remote_group and self.is_limited:
            raise ValueError("the target's own rules decide a remote_group's doors and hours, so give one or the other")
        if self.access is False and (not self.call or self.remote_group or self.is_limited):
            raise ValueError('"access": false goes with "call": true, and with no doors, schedule or remote_group')
        return self

    @property
    def is_limited(self) -> bool:
        return bool(self.doors or self.schedule)

    def targets(self, tags: Tags) -> Sequence[str]:
        return (self.target,) if self.target else tags.get(self.tag or "", ())


class Group(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"name": "Staff", "grants": [{"target": "hq", "remote_group": "Employees"}, {"target": "lobby"}]}
            ]
        }
    )

    name: Text | None = None
    grants: tuple[Grant, ...] = Field((), max_length=10_000, description="Left out they are kept; `[]` clears them")

    def to_event(self) -> dict[str, Any]:
        said = ({"remote_group": None} | grant.model_dump(mode="json", exclude_none=True) for grant in self.grants)
        return {"name": self.name, "grants": list(said)}

    @property
    def uses_tags(self) -> bool:
        return any(grant.tag for grant in self.grants)

    @property
    def tag(self) -> str:
        """The same for the same content, and only then."""
        return hashlib.sha256(self.model_dump_json(exclude_none=True).encode()).hexdigest()[:24]


def patched_group(group: Group | None, patch: Mapping[str, Any]) -> Group:
    """Apply a JSON merge patch. A null `grants` fails validation: only `[]` takes everyone's access away.

    Raises `Rejection`.
    """
    return validated(Group, {**(dict(group) if group else {}), **patch})


# Being on a target (no remote group), or in one of its groups.
Right = tuple[str, str | None]


def rights(groups: Iterable[Group], tags: Tags = NO_TAGS) -> set[Right]:
    return {(target, name) for target, names in granted(groups, tags).items() for name in (None, *names)}


def granted(groups: Iterable[Group], tags: Tags = NO_TAGS) -> dict[str, tuple[str, ...]]:
    """The targets that these groups put a person on, each with its remote groups."""
    remote: dict[str, set[str]] = {}
    for group in groups:
        for grant in group.grants:
            for target in grant.targets(tags):
                remote.setdefault(target, set()).update(filter(None, [grant.remote_group]))
    return {target: tuple(sorted(names)) for target, names in remote.items()}
