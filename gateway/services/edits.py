"""What a caller asks to have done to one person."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from gateway.model.access import ACCESS_FIELDS
from gateway.model.accounts import Claimed
from gateway.model.errors import Rejection
from gateway.model.fields import validated
from gateway.model.people import DROPS, KEPT_IF_LEFT_OUT, UNDOES, Listing, Person, patched, replaced, writable
from gateway.store.credentials import card_key
from gateway.store.people import StoppedBy, Stored

_ANYONE = Person(first_name="-")
_DECIDING = {*ACCESS_FIELDS, "call_numbers"}
_LOOKED_UP = ("cards", "pin", "plates", "groups")
# For each read-only field that a caller may take for a switch: the value that would take access away, and the way.
_RIGHT_WAY: dict[str, tuple[object, str]] = {
    "has_pin": (False, 'set "pin", or send "pin": null to take it away'),
    "deleted": (True, "use DELETE to remove a person, and PUT to make them anew"),
    "blocked": (True, "use POST /v1/people/{id}/block or /unblock"),
    "id": (None, "a person's id cannot change"),
}


@dataclass(frozen=True, slots=True, eq=False)
class Edit:
    id: str
    # A person to put, a merge patch, or None to delete.
    content: Person | dict[str, Any] | None = field(repr=False)
    # Raises a `Rejection` if the person (None: there is none) is not as the caller expects.
    precondition: Callable[[Stored | None], None] | None = None
    patch_creates: bool = False
    # The read-only fields that came with the content.
    echoed: Mapping[str, Any] = field(default_factory=dict)
    block: bool | None = None
    # The edit speaks of this credential alone, and not of the others of its kind.
    only: str | None = None
    # The targets are read again even if nothing changes: whoever repeats a revocation has a doubt.
    insists: bool = False
    listed: Listing | None = None
    # The person is to be deleted some days after their end.
    visitor: bool = False
    # Set for an identity provider's own edit, or for unlinking: what it claims from now on.
    provider: Claimed | None = None

    @classmethod
    def parse(cls, person_id: str, body: object, *, whole: bool, **options: Any) -> "Edit":
        """From a caller's JSON. Raises `Rejection`."""
        fields = writable(body) | ({"active": False} if options.get("listed") in DROPS else {})
        echoed = {name: body[name] for name in _RIGHT_WAY if name in body} if isinstance(body, dict) else {}
        return cls(person_id, validated(Person, fields) if whole else fields, echoed=echoed, **options)

    @classmethod
    def taking_away(cls, holder: Stored, key: str) -> "Edit":
        """Of one card or plate."""
        cards = [card for card in holder.person.cards if card_key(card)[0] != key]
        plates = [plate for plate in holder.person.plates if f"plate:{plate}" != key]
        return cls(holder.id, {"cards": cards} if key.startswith("card:") else {"plates": plates}, only=key)

    @property
    def names(self) -> set[str]:
        """The fields that decide on access, and about which this edit says something."""
        if self.only:
            return set()
        if isinstance(self.content, dict):
            return _DECIDING.intersection([*self.content, *["active"] * bool(self.block)])
        return _DECIDING - ({*KEPT_IF_LEFT_OUT} - self.content.model_fields_set if self.content else set())

    @property
    def takes_away(self) -> bool:
        """Whether it is a block, or a patch that switches off or empties something."""
        patch = self.content if isinstance(self.content, dict) else {}
        return bool(self.block) or any(not patch[name] for name in ("active", *_LOOKED_UP) if name in patch)

    @property
    def activates(self) -> bool:
        if isinstance(self.content, Person):
            return self.content.active and "active" in self.content.model_fields_set
        return bool(self.content and self.content.get("active"))

    @property
    def pin(self) -> object:
        return self.content.get("pin") if isinstance(self.content, dict) else self.content and self.content.pin

    @property
    def email(self) -> str | None:
        email = self.content.get("email") if isinstance(self.content, dict) else self.content and self.content.email
        return email if isinstance(email, str) else None

    def without_pin(self) -> "Edit":
        if isinstance(self.content, Person):
            return replace(self, content=Person.model_validate(self.content.model_dump(exclude_unset=True)))
        return replace(self, content=self.content and {k: v for k, v in self.content.items() if k != "pin"})

    def mentions(self) -> Person | None:
        """A person with every credential and group that this edit can add."""
        if not isinstance(self.content, dict):
            return self.content
        if named := {name: self.content[name] for name in _LOOKED_UP if name in self.content}:
            with suppress(Rejection):
                return patched(_ANYONE, named)
        return None

    def applied_to(self, stored: Stored | None) -> Person | None:
        """Raises `Rejection`."""
        before = stored.live if stored else None
        if self.content is None:
            return None
        if isinstance(self.content, Person):
            after = replaced(before, self.content) if before else self.content
        elif before or self.patch_creates:
            is_back = stored and stored.stopped_by and stored.stopped_by == UNDOES.get(self.listed)
            after = patched(before, ({"active": True} if is_back else {}) | self.content)
        else:
            raise Rejection.missing("person", self.id)
        if self.echoed:
            self._check_echo(stored, after)
        return after

    def stopper(self, stored: Stored | None, after: Person | None) -> StoppedBy | None:
        """Anyone else's word on `active` makes it theirs, so that a list cannot undo it."""
        if after is None or after.active:
            return None
        was_active, stopper = (
            stored is None or stored.deleted or stored.person.active,
            stored.stopped_by if stored else None,
        )
        if self.listed in DROPS:
            return StoppedBy(str(self.listed)) if was_active or stopper == StoppedBy.MISSING else stopper
        return None if isinstance(self.content, Person) or "active" in (self.content or ()) else stopper

    def claim(self, stored: Stored | None, after: Person | None) -> Claimed | None:
        """Deleting someone ends their link. The provider can then no longer stop them, so they count as stopped."""
        claimed = self.provider or (stored.claimed if stored else None)
        if claimed and after is None:
            claimed = Claimed(None, claimed.off or bool(claimed.account))
        return claimed if claimed and (claimed.account or claimed.off) else None

    def _check_echo(self, stored: Stored | None, after: Person) -> None:
        """A read-only field is ignored only if that cannot leave the caller believing that it has had an effect.

        A PUT often carries an older copy, or another person's, so there only the wish to take away is refused.
        """
        true: dict[str, set[object]] = {
            "has_pin": {bool(after.pin), bool(stored and stored.person.pin)},
            "deleted": {False, bool(stored and stored.deleted)},
            "blocked": {bool(stored and stored.blocked)},
            "id": {self.id},
        }
        for name, value in self.echoed.items():
            takes_away, way = _RIGHT_WAY[name]
            counts = isinstance(self.content, dict) or (value is takes_away and value is not None)
            if counts and not any(value == each and type(value) is type(each) for each in true[name]):
                raise Rejection.invalid({"field": name, "message": f"is read-only: {way}"})
