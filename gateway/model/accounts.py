"""An account at an identity provider, and what it owns of a person."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.model.people import Person, dates_within

_HELD = (
    "active: the identity provider has deactivated them, so they stay inactive; POST /v1/people/{id}/unlink ends that"
)


@dataclass(frozen=True)
class Details:
    """What a provider says of a user."""

    user_name: str
    external_id: str | None = None
    employee_number: str | None = None
    work_email: str | None = None
    emails: tuple[str, ...] = ()
    # A person's names, `email` and `phone`, as far as it has them.
    fields: Mapping[str, str] = field(default_factory=dict)
    # None: it does not say.
    active: bool | None = None
    cards: str | None = None
    # To be echoed as it was sent.
    document: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Account:
    id: str
    person_id: str
    details: Details
    created_at: float
    updated_at: float
    off: bool = False
    # The person was made for this account, and so may be the twin of someone who has the badge.
    made_person: bool = False
    # Others who were switched off with it, being the same human.
    also_stopped: tuple[str, ...] = ()
    # Those among them who were off already, and so are not switched on with it.
    were_off: tuple[str, ...] = ()
    # Those among them whom another account had stopped, which is not this one's to lift.
    were_held: tuple[str, ...] = ()
    # While it is off: the marks by which its badge holder would be known if another writer made them.
    marks: tuple[str, ...] = ()
    # The `Details.cards` that were last acted on, and the keys of the cards among them.
    cards_text: str | None = None
    cards: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Claimed:
    """The part of an account that is stored with a person, for every other writer to see."""

    # None: it has been deleted, or is someone else's in name.
    account: str | None
    off: bool
    owns: tuple[str, ...] = ()


HELD, FREE = Claimed(None, True), Claimed(None, False)


def within_ownership(
    before: Person | None, after: Person, claimed: Claimed | None, provided_groups: Collection[str]
) -> tuple[Person, list[str]]:
    """A write by anyone but the provider, without what is the provider's, and a warning for each such part."""
    kept: dict[str, Any] = {}
    warnings = []
    if claimed and claimed.off and after.active:
        kept["active"] = False
        warnings.append(_HELD)
    for name in claimed.owns if claimed and before else ():
        if getattr(after, name) != getattr(before, name):
            kept[name] = getattr(before, name)
            warnings += [f"{name}: the identity provider sets it, so it was kept"] * bool(getattr(after, name))
    had = before.groups if before else ()
    if moved := [group for group in provided_groups if (group in had) != (group in after.groups)]:
        groups = (*(g for g in after.groups if g not in moved), *(g for g in had if g in moved))
        dated = (before.group_validity if before else {}) | after.group_validity
        dated = {name: dates for name, dates in dated.items() if name in moved or name in after.group_validity}
        kept |= {"groups": had if {*groups} == {*had} else groups, "group_validity": dates_within(dated, groups)}
        warnings += [
            f"groups: they are {'still' if group in had else 'not'} in {group}: the identity provider decides that"
            for group in sorted(moved)
        ]
    return after.model_copy(update=kept) if kept else after, warnings
