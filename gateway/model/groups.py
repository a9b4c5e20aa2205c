"""A group says on which targets its members exist, and in which of each target's own groups."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from gateway.model.fields import Id, Input, Text, validated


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
    grants: tuple[Grant, ...] = Field((), max_length=10_000, description="Left out they are kept; `[]` clears them")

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


def rights(groups: Iterable[Group]) -> set[Right]:
    return {(target, name) for target, names in granted(groups).items() for name in (None, *names)}


def granted(groups: Iterable[Group]) -> dict[str, tuple[str, ...]]:
    """The targets that these groups put a person on, each with its remote groups."""
    remote: dict[str, set[str]] = {}
    for group in groups:
        for grant in group.grants:
            names = remote.setdefault(grant.target, set())
            if grant.remote_group:
                names.add(grant.remote_group)
    return {target: tuple(sorted(names)) for target, names in remote.items()}
