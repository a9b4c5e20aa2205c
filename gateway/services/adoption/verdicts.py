"""What is to become of each unmanaged record."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from gateway.port import Assignment, Record
from gateway.reconcile.findings import FieldDifference
from gateway.services.edits import Edit

Verdict = Literal["linked", "created", "ambiguous", "unmatched", "managed_elsewhere", "skipped"]


class Adopted(TypedDict):
    remote_id: str
    name: str
    verdict: Verdict
    person: NotRequired[str]
    reason: NotRequired[str]
    # Gateway groups that the person joins in order to stay on the target.
    joins: NotRequired[list[str]]
    # Kinds of credential that the person had none of, and takes from the record to all their targets.
    gains: NotRequired[list[str]]
    # What the first delivery changes in the record.
    changes: NotRequired[dict[str, FieldDifference]]
    warnings: NotRequired[list[str]]


@dataclass(slots=True, eq=False)
class Candidate:
    record: Record
    item: Adopted
    # The id that it would get as a new person.
    new_id: str
    # Who it matches by the key that was picked, by card, and by any key.
    matches: set[str] = field(default_factory=set)
    card_holders: set[str] = field(default_factory=set)
    resembles: set[str] = field(default_factory=set)
    edit: Edit | None = None
    # The keys of the revoked credentials that the record has. The first delivery takes them off.
    revoked: set[str] = field(default_factory=set)
    # As the preview read it, with the adapter's notes on which record this is.
    read_as: Assignment | None = None

    @property
    def is_taken(self) -> bool:
        return self.item["verdict"] in ("linked", "created")

    def leave(self, verdict: Verdict, reason: str) -> None:
        self.item.update({"verdict": verdict, "reason": reason})
        self.item.pop("joins", None)
        self.item.pop("gains", None)


def candidates_by_card(candidates: Sequence[Candidate]) -> dict[str, list[Candidate]]:
    found = defaultdict(list)
    for candidate in candidates:
        for card in candidate.record.profile.cards:
            found[card].append(candidate)
    return found


def judge(candidates: Sequence[Candidate], *, create: bool) -> None:
    records_of: defaultdict[str, int] = defaultdict(int)
    for candidate in candidates:
        for person_id in () if candidate.record.manager else candidate.matches or [candidate.new_id]:
            records_of[person_id] += 1
    sharing = candidates_by_card(candidates)
    for c in candidates:
        person_id = min(c.matches, default=c.new_id)
        others = (c.card_holders if c.matches else c.resembles) - c.matches
        shared = [card for card in sorted(c.record.profile.cards) if len(sharing[card]) > 1]
        if c.record.manager:
            c.leave("managed_elsewhere", f"it belongs to {c.record.manager}")
        elif len(c.matches) > 1:
            c.leave("ambiguous", f"it matches {' and '.join(sorted(c.matches))}")
        elif not (c.matches or create):
            continue
        elif records_of[person_id] > 1:
            c.leave("ambiguous", f"{records_of[person_id]} records match {person_id}")
        elif others:
            c.leave("ambiguous", f"by another key it is {' or '.join(sorted(others))}")
        elif shared and not c.matches:
            c.leave("ambiguous", f"another record has its card {shared[0]} too")
        else:
            c.item.update({"verdict": "linked" if c.matches else "created", "person": person_id})
