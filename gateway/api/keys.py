"""Telling the caller by their API key."""

import hashlib
from collections.abc import Mapping

from gateway.config import ApiKey
from gateway.model.errors import Rejection
from gateway.services.caller import Caller


class Keyring:
    def __init__(self) -> None:
        self._source: Mapping[str, ApiKey] | None = None
        self._names: dict[bytes, str] = {}

    def caller(self, keys: Mapping[str, ApiKey], authorization: str, request_id: str) -> Caller:
        """Raises a 401 `Rejection`. Keys are looked up by digest, so timing tells nothing about one."""
        if keys is not self._source:
            self._names = {_digest(key.key.get_secret_value()): name for name, key in keys.items()}
            self._source = keys
        scheme, _, token = authorization.partition(" ")
        name = self._names.get(_digest(token.strip())) if scheme.lower() == "bearer" else None
        if name is None:
            message = "the API key is not known" if token else "send an API key as Authorization: Bearer <key>"
            raise Rejection(401, "unauthorized", message, headers={"WWW-Authenticate": "Bearer"})
        return Caller(name, keys[name], request_id)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()
