"""From a request about a user to what the provider now says of them.

`active` is read apart from the rest, and before any validation, so that nothing else in a request can lose it.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from scim2_models import Context, PatchOp

from gateway.api.scim.schema import ENTERPRISE, POLICY, USER, Email, EnterpriseUser, PhoneNumber, User
from gateway.api.scim.wire import lowered, operations_of, refused, refusing
from gateway.model.accounts import Details
from gateway.model.errors import Rejection

_ACTIVE = ("active", f"{USER}:active".lower(), f"{USER}.active".lower())
_READ_ONLY = ("id", "meta", "groups", "schemas")
_OPS = ("add", "replace", "remove")
_WORDS = {"true": True, "false": False}
_LONGEST_KEY, _MOST_VALUES, _MOST_OPERATIONS = 500, 50, 200
_CARDS = "cardnumber"
_NUMBERS = ("employeenumber", _CARDS)
_CARDS_PATH = f"{ENTERPRISE}:{_CARDS}".lower()


class Replacement:
    """A POST or a PUT."""

    def __init__(self, body: Mapping[str, Any]) -> None:
        body = _plain(body)
        self._active = [value for name, value in body.items() if name.lower() in _ACTIVE]
        self._rest = {name: value for name, value in body.items() if name.lower() not in (*_ACTIVE, *_READ_ONLY)}
        self.stops = any(_truth(value) is False for value in self._active)
        self.names_cards = _CARDS in self._extension

    def revise(self, before: Details | None) -> Details:
        """Left out, `active` and the cards are kept."""
        with refusing():
            document = self._rest | {"schemas": [USER]}
            user = User.model_validate(document, scim_ctx=Context.RESOURCE_REPLACEMENT_REQUEST, scim_policy=POLICY)
        if before and before.cards and _CARDS not in self._extension:
            user[f"{ENTERPRISE}:cardNumber"] = before.cards
        given = [_checked(value) for value in self._active if value is not None]
        return _details(user, all(given) if given else before.active if before else None)

    def first(self) -> Details:
        """Someone who comes as inactive is taken without whatever is wrong with them, so that they are stopped."""
        try:
            return self.revise(None)
        except Rejection:
            if not self.stops:
                raise
        return self.sound_part(None)

    def sound_part(self, before: Details | None) -> Details:
        given = lowered(self._rest)
        sound = {"userName": before.user_name if before else given.get("username"), "active": False}
        emails = (
            [lowered(each) for each in given["emails"] if isinstance(each, dict)] if _is_list(given, "emails") else []
        )
        clues = {
            ENTERPRISE: {"employeeNumber": self._extension.get("employeenumber")},
            "emails": [{"value": each.get("value"), "type": each.get("type")} for each in emails],
        }
        for name, value in [*clues.items(), *self._rest.items()][:_MOST_OPERATIONS]:
            with suppress(Rejection):
                Replacement(sound | {name: value}).revise(None)
                sound[name] = value
        return Replacement(sound).revise(None)

    def alone(self, before: Details) -> Details:
        cards = self._extension.get(_CARDS, before.cards)
        return _narrowed(before, _readable(cards), stops=self.stops)

    @property
    def _extension(self) -> dict[str, Any]:
        extension = lowered(self._rest).get(ENTERPRISE.lower())
        return lowered(extension) if isinstance(extension, dict) else {}


class Patch:
    def __init__(self, body: Mapping[str, Any]) -> None:
        self._active: list[Any] = []
        self._rest = [each for operation in operations_of(body) for each in self._besides_active(operation)]
        said = [truth for value in self._active if (truth := _truth(value)) is not None]
        self.stops = said[-1:] == [False]
        self.names_cards = any(_CARDS in str(operation).lower() for operation in self._rest)

    def revise(self, before: Details) -> Details:
        if len(self._rest) > _MOST_OPERATIONS:
            raise refused("invalidValue", f"a user takes at most {_MOST_OPERATIONS} operations at once")
        given = [None if value is None else _checked(value) for value in self._active]
        return _details(_patched(before, self._rest), False if self.stops else [before.active, *given][-1])

    def alone(self, before: Details) -> Details:
        cards = before.cards
        for operation in (each for each in self._rest if each["op"] in _OPS):
            path, value, removes = _path_of(operation).lower(), operation.get("value"), operation["op"] == "remove"
            if path == _CARDS_PATH or (path == ENTERPRISE.lower() and removes):
                cards = None if removes else _readable(value)
            elif path == ENTERPRISE.lower() and isinstance(value, dict):
                cards = _readable(lowered(value).get(_CARDS, cards))
        return _narrowed(before, cards, stops=self.stops)

    def sound_part(self, before: Details) -> Details:
        for operation in self._rest[:_MOST_OPERATIONS]:
            with suppress(Rejection):
                before = _details(_patched(before, [operation]), False)
        return before

    def _besides_active(self, operation: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """An operation without a path is taken apart, so that one part can be applied without the others."""
        path, value = _path_of(operation), operation.get("value")
        if path.lower() in ("", USER.lower()) and isinstance(value, dict) and operation["op"] != "remove":
            for name in (name for name in value if name.lower() not in _READ_ONLY):
                part = {"op": "replace" if value[name] is None else operation["op"], "path": name, "value": value[name]}
                yield from self._besides_active(part) if name else ()
        elif path.lower() in _ACTIVE and operation["op"] in _OPS:
            self._active.append(None if operation["op"] == "remove" else value)
        elif path.lower().endswith(_NUMBERS):
            yield operation | {"path": _in_full(path), "value": _as_text(value)}
        elif not path.lower().endswith("password"):
            yield operation


def _path_of(operation: Mapping[str, Any]) -> str:
    return str(operation.get("path") or "").strip()


def _in_full(name: str) -> str:
    """Without its URN, or joined to it by a dot, a number would pass for an unknown attribute and be ignored."""
    short = name.lower().removeprefix(f"{ENTERPRISE}.".lower())
    return f"{ENTERPRISE}:{short}" if short in _NUMBERS else name


def _readable(cards: Any) -> str | None:
    """A value that is no text names no card, so those that it was to replace go."""
    return text if isinstance(text := _as_text(cards), str) else None


def _plain(body: Mapping[str, Any]) -> dict[str, Any]:
    """Core attributes at the top and enterprise ones within their object, wherever the provider has put them."""
    found, extension, loose = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    prefix = f"{ENTERPRISE}:".lower()
    for name, value in body.items():
        if name.lower() in (USER.lower(), ENTERPRISE.lower()) and isinstance(value, dict):
            (found if name.lower() == USER.lower() else extension).update(value)
        elif name.lower().startswith(prefix):
            extension[name[len(prefix) :]] = value
        elif _in_full(name) != name:
            loose[_in_full(name)[len(prefix) :]] = value
        else:
            found[name] = value
    extension |= {name: value for name, value in loose.items() if name not in lowered(extension)}
    extension = {name: _as_text(value) if name.lower() in _NUMBERS else value for name, value in extension.items()}
    return found | ({ENTERPRISE: extension} if extension else {})


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _is_list(given: Mapping[str, Any], name: str) -> bool:
    return isinstance(given.get(name), list)


def _patched(before: Details, operations: Sequence[dict[str, Any]]) -> User:
    user = User.model_validate({"schemas": [USER], **before.document})
    for operation in operations:
        # Entra may send the value that it removes, which the library takes only for an item of a list.
        is_plain_removal = operation["op"] == "remove" and not isinstance(operation.get("value"), dict | list)
        request = {"Operations": [operation | {"value": None} if is_plain_removal else operation]}
        with refusing():
            patch = PatchOp[User].model_validate(
                {"schemas": [PatchOp.__schema__], **request},
                scim_ctx=Context.RESOURCE_PATCH_REQUEST,
                scim_policy=POLICY,
            )
            patch.patch(user, scim_policy=POLICY)
    return user


def _narrowed(before: Details, cards: str | None, *, stops: bool) -> Details:
    document = {**before.document, "active": False} if stops else before.document
    return replace(before, active=False if stops else before.active, cards=cards, document=document)


def _truth(value: Any) -> bool | None:
    if isinstance(value, list) and len(value) == 1:  # Entra once sent every value so.
        value = lowered(value[0]).get("value") if isinstance(value[0], dict) else value[0]
    return value if isinstance(value, bool) else _WORDS.get(value.strip().lower()) if isinstance(value, str) else None


def _checked(value: Any) -> bool:
    if (truth := _truth(value)) is None:
        raise refused("invalidValue", "active must be true or false")
    return truth


def _cards_of(user: User) -> str | None:
    cards: str | None = user[EnterpriseUser] and user[EnterpriseUser].card_number
    return cards


def _details(user: User, active: bool | None) -> Details:
    user.active, emails = active, tuple(each.value for each in user.emails or () if each.value)
    if not (user.user_name or "").strip():
        raise refused("invalidValue", "userName is required")
    if any(len(text or "") > _LONGEST_KEY for text in (user.user_name, user.external_id, *emails)):
        raise refused("invalidValue", f"userName, externalId and addresses have at most {_LONGEST_KEY} characters")
    if max(len(user.emails or ()), len(user.phone_numbers or ())) > _MOST_VALUES:
        raise refused("invalidValue", f"a user has at most {_MOST_VALUES} addresses and phone numbers")
    work, name = _best(user.emails, ("work",)), user.name
    first, last = (name.given_name, name.family_name) if name else (None, None)
    if not (_clean(first) or _clean(last)):
        first, _, last = _clean((name.formatted if name else None) or user.display_name).rpartition(" ")
    texts = {
        "first_name": first,
        "last_name": last,
        "email": work,
        "phone": _best(user.phone_numbers, ("mobile", "work")),
    }
    document = user.model_dump(scim_ctx=Context.RESOURCE_REPLACEMENT_REQUEST)
    return Details(
        user_name=user.user_name or "",
        external_id=user.external_id,
        employee_number=user[EnterpriseUser] and user[EnterpriseUser].employee_number,
        work_email=work,
        emails=emails,
        fields={field: cleaned for field, text in texts.items() if (cleaned := _clean(text))},
        active=active,
        cards=_cards_of(user),
        document=document,
    )


def _best(values: Sequence[Email | PhoneNumber] | None, kinds: Sequence[str]) -> str | None:
    """Of these kinds, or else of none. A private address is never taken for the work address."""
    order = [*kinds, ""]
    fit = [each for each in values or () if each.value and (each.type or "").lower() in order]
    return min(fit, key=lambda e: (order.index((e.type or "").lower()), not e.primary)).value if fit else None


def _clean(text: str | None) -> str:
    """As a person can hold it. What the provider sent is still echoed whole."""
    return " ".join("".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text or "").split())[:255]
