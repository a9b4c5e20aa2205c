"""Making an exchange fit to be sent to strangers.

Nothing in a reply is kept unless it is known to be harmless: the test person's own records, what the gateway had sent
before, and the keys that the adapter vouches for. All else is replaced by letters and digits of the same shape, the
same way each time, so that the exchange still fits together.
"""

import hashlib
import json
import re
import secrets
import string
from collections.abc import Collection
from typing import Any
from urllib.parse import quote, unquote

from gateway.model.operations import MASK

_GUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_BUILT_IN = re.compile(r"0{8}-.*")
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d)?((?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?)")
_WORD = re.compile(rf"{_GUID.pattern}|[^\W_]+", re.IGNORECASE)
_IDENTITY_KEYS = ("id", "globalId", "Guid", "uuid")
_LOGIN_KEYS = ("user", "username", "password")
_SHORTEST_TELLING = 4
# Replaced in later requests, an id of so few digits would take a page's size with it.
_LONGEST_COUNTER = 4
# Enough to follow an error message or a challenge.
_VOCABULARY = frozenset(
    """a access already an and are argument as at auth be been by can cannot could denied does entities entity error
    exist exists failed field for found from has have in invalid is it its must no not null of on or parameter privilege
    property request required schedule supported the this to too type unable unknown value was with
    algorithm api basic digest http md5 nonce opaque qop realm sha stale 256 true false""".split()  # noqa: SIM905
)


class Scrubber:
    """For one target. Give it the exchanges in their order."""

    def __init__(self, tag: str, secret_values: Collection[str], impersonal_keys: Collection[str]) -> None:
        self._tag, self._impersonal = tag, impersonal_keys
        self._secrets = sorted(filter(None, secret_values), key=len, reverse=True)
        self._salt = secrets.token_bytes(32)
        self._sent_words: set[str] = set()
        self._our_ids: set[str] = set()
        # What was replaced: ids, which later requests may name, and any text, which a finding may quote.
        self._their_ids: dict[str, str] = {}
        self._their_texts: dict[str, str] = {}
        self._harmless: set[str] = set()

    def exchange(self, path: str, body: str, reply: str, *, write: bool) -> tuple[str, str, str]:
        named = {guid.lower() for guid in _GUID.findall(unquote(path) + body)}
        if write:
            made = named | {guid.lower() for guid in _GUID.findall(reply)} if _looks_plain(reply) else named
            self._our_ids |= made - {each.lower() for each in self._their_ids}
        path, body = self._request(path), self._request(_without_login(body))
        self._sent_words.update(word.casefold() for word in _WORD.findall(unquote(path) + " " + body))
        try:
            document = json.loads(reply)
        except ValueError:
            return path, body, self.words(reply)
        scrubbed = self._value(
            document, "id" if write else "", ours=bool(named) and named <= self._our_ids and not write
        )
        return path, body, json.dumps(scrubbed, ensure_ascii=False)

    def words(self, text: str) -> str:
        """Free text, such as an error message."""

        def replaced(found: re.Match[str]) -> str:
            word = found[0]
            if _GUID.fullmatch(word):
                return self._id(word)
            is_known = word.casefold() in _VOCABULARY or word.casefold() in self._sent_words
            return word if is_known else self._lookalike(word)

        return _WORD.sub(replaced, self._without_secrets(text))

    def finding(self, text: str) -> str:
        """Our own wording, which may quote the target's."""
        for theirs in sorted(self._their_texts.keys() - self._harmless, key=len, reverse=True):
            if _GUID.fullmatch(theirs) or self.words(theirs) != theirs:  # Unless we have said it ourselves since.
                text = text.replace(theirs, self._their_texts[theirs])
        return self._without_secrets(text)

    def _request(self, text: str) -> str:
        for theirs in sorted(self._their_ids, key=len, reverse=True):
            for spelled, instead in (
                (theirs, self._their_ids[theirs]),
                (quote(theirs, safe=""), quote(self._their_ids[theirs], safe="")),
            ):
                text = re.sub(rf"(?:(?<![^\W_])|(?<=%[0-9A-F]{{2}})){re.escape(spelled)}(?![^\W_])", instead, text)
        return self._without_secrets(text)

    def _without_secrets(self, text: str) -> str:
        for secret in self._secrets:
            # A short one may be part of any word. It is masked in the login, and unknown words are replaced anyway.
            for spelled in {secret, quote(secret, safe=""), json.dumps(secret)[1:-1]} if len(secret) > 5 else ():
                text = text.replace(spelled, MASK)
        return text

    def _value(self, value: Any, key: str, *, ours: bool) -> Any:
        if isinstance(value, dict):
            identities = [str(value[name]) for name in _IDENTITY_KEYS if name in value]
            marked = any(isinstance(each, str) and self._tag in each for each in value.values())
            if marked or identities or "_type" in value:
                wrapper = ours and value.keys() <= {"_type", "value"}
                ours = marked or wrapper or any(each.lower() in self._our_ids for each in identities)
            wrapped = value.keys() == {"_type", "value"}
            if wrapped and key in _IDENTITY_KEYS and value["_type"] == "long" and str(value["value"]).isdecimal():
                return value  # A counter. An id that is text may be a personal number.
            return {
                self._key(name): self._value(item, self._place(key, name, wrapped=wrapped), ours=ours)
                for name, item in value.items()
            }
        if isinstance(value, list):
            return [self._value(item, key, ours=ours) for item in value]
        if isinstance(value, str):
            return self._text(value, key, ours)
        if isinstance(value, bool) or value in (None, 0) or ours or key in self._impersonal or key in _IDENTITY_KEYS:
            return value
        return int(self._lookalike(str(int(value)))) or 1

    def _place(self, parent: str, name: str, *, wrapped: bool) -> str:
        """The name by which a value is judged: an error's `code` is harmless, and a keypad's is not."""
        if wrapped and name == "value":
            return parent
        dotted = f"{parent.rpartition('.')[2]}.{name}"
        return dotted if dotted in self._impersonal else name

    def _key(self, name: str) -> str:
        """A map may have people for keys, which the protocol's own keys do not look like."""
        return name if re.fullmatch(r"[?$]?\w+", name, re.ASCII) and not re.search(r"\d{3}", name) else self.words(name)

    def _text(self, text: str, key: str, ours: bool) -> str:
        if _GUID.fullmatch(text):
            return self._id(text)
        is_prose = key.casefold() in ("message", "description", "details", "text") and self._tag not in text
        if text in ("", "0") or (key in _IDENTITY_KEYS and text.isdecimal() and len(text) <= _LONGEST_COUNTER):
            return text
        if key in self._impersonal or (ours and not is_prose):
            self._harmless.add(text)
            return _GUID.sub(lambda found: self._id(found[0]), self._without_secrets(text))
        if date := _DATE.fullmatch(text):
            return text if text[:4] in ("0001", "9999") else "2001-01-01" + "T00:00:00" * bool(date[1]) + date[2]
        scrubbed = self.words(text)
        if scrubbed != text and len(text) >= _SHORTEST_TELLING:
            self._their_texts[text] = scrubbed
        if scrubbed != text and key in _IDENTITY_KEYS:
            self._their_ids[text] = scrubbed
        return scrubbed

    def _id(self, guid: str) -> str:
        if _BUILT_IN.fullmatch(guid) or guid.lower() in self._our_ids or guid.casefold() in self._sent_words:
            return guid
        digits = iter(hashlib.sha256(self._salt + guid.lower().encode()).hexdigest())
        instead = "".join(char if char == "-" else next(digits) for char in guid)
        for case in (str.lower, str.upper):
            self._their_ids[case(guid)] = self._their_texts[case(guid)] = case(instead)
        return instead.upper() if guid.isupper() else instead

    def _lookalike(self, word: str) -> str:
        noise = hashlib.shake_256(self._salt + word.encode(errors="replace")).digest(len(word))
        is_hex = all(char in string.hexdigits for char in word)
        letters = "abcdef" if is_hex else string.ascii_lowercase

        def like(char: str, byte: int) -> str:
            if not char.isalnum():
                return char
            alphabet = string.digits if char.isdigit() else letters.upper() if char.isupper() else letters
            return alphabet[byte % len(alphabet)]

        return "".join(map(like, word, noise))


def _looks_plain(reply: str) -> bool:
    """An error may name someone else's record."""
    return not re.search(r'"(?:message|errors?)"', reply, re.IGNORECASE)


def _without_login(body: str) -> str:
    try:
        document = json.loads(body)
    except ValueError:
        return body
    if isinstance(document, dict) and "password" in document:
        return json.dumps({key: MASK if key in _LOGIN_KEYS else value for key, value in document.items()})
    return body
