"""Creating the records of a whole batch at once, for a vendor whose targets come in fleets."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from gateway.model.credentials import Credential
from gateway.model.people import Person
from gateway.port.records import Assignment, Plan, Written


@dataclass(frozen=True, slots=True, eq=False)
class Crowd:
    """People with a plain grant and no past on the target. Each sequence has them in the same order.

    Targets that get the same people at about the same time get the very same crowd.
    """

    ids: Sequence[str]
    tags: Sequence[str]
    people: Sequence[Person]
    # Those of them all, by key.
    credentials: Mapping[str, Credential]
    # Whether a door might take two of those for one.
    has_lookalikes: bool
    # Until when none of them is deleted, blocked or expired.
    plain_until: float

    def assignments(self) -> list[Assignment]:
        """Fresh ones, which the adapter may change."""
        everyone = zip(self.ids, self.tags, self.people, strict=True)
        return [Assignment(tag, person, person_id=person_id) for person_id, tag, person in everyone]


class Shipped(NamedTuple):
    written: Sequence[Written]
    # It is certain that no other record has any of the crowd's credentials, so the target need not be asked.
    unshared: bool = False


class Shipment(NamedTuple):
    plans: Sequence[Plan]
    send: Callable[[], Awaitable[Shipped]]


class Intake(Protocol):
    async def prepare(self, crowd: Crowd) -> Shipment | None:
        """What `People.plan` and `People.write` would do for each, with nothing written until `send`.

        The gateway changes none of the results, so like targets may share them. None: go through `People`.
        """
