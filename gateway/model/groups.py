"""A group says on which targets its members exist, and in which of each target's own groups."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import ConfigDict, Field

from gateway.model.fields import Id, Input, Text


class Grant(Input):
    target: Id
    remote_group: Annotated[Text, Field(min_length=1)] | None = Field(
        None, description="The name or id of a group that the target already has"
    )


class Group(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"name": "Staff", "grants": [{"target": "hq", "remote_group": "Employees"}, {"target": "lobby"}]}
            ]
        }
    )

    name: Text | None = None
    grants: tuple[Grant, ...] = Field((), max_length=10_000)


def granted(groups: Iterable[Group]) -> dict[str, tuple[str, ...]]:
    """The targets that these groups put a person on, each with its remote groups."""
    remote: dict[str, set[str]] = {}
    for group in groups:
        for grant in group.grants:
            names = remote.setdefault(grant.target, set())
            if grant.remote_group:
                names.add(grant.remote_group)
    return {target: tuple(sorted(names)) for target, names in remote.items()}
