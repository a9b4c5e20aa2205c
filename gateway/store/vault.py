"""Encryption at rest.

A random data key seals the PINs, and the store holds that key sealed by `secret_key`. Rotating `secret_key`
therefore rewrites one row, and cannot be cut off half-way.
"""

import hmac
import os
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import CannotStart
from gateway.store import state

_NONCE = 12


class Vault:
    def __init__(self, key: bytes) -> None:
        keys = HKDF(hashes.SHA256(), length=64, salt=None, info=b"access-gateway").derive(key)
        self._cipher, self._keyed = AESGCM(keys[:32]), hmac.new(keys[32:], digestmod="sha256")

    def seal(self, plain: bytes, owner: str) -> bytes:
        """The result opens only for the same `owner`, so a sealed PIN cannot be copied to another person's row."""
        nonce = os.urandom(_NONCE)
        return nonce + self._cipher.encrypt(nonce, plain, owner.encode())

    def open(self, sealed: bytes, owner: str) -> bytes:
        return self._cipher.decrypt(sealed[:_NONCE], sealed[_NONCE:], owner.encode())

    def digest(self, plain: bytes) -> str:
        """Compares secrets without keeping them. It is keyed, since all PINs are quickly tried."""
        digest = self._keyed.copy()
        digest.update(plain)
        return digest.hexdigest()[:32]


async def data_key(connection: AsyncConnection, secret_key: str, previous_key: str | None) -> bytes | None:
    """None for a new store. Raises `CannotStart` if neither key fits."""
    sealed = await state.DATA_KEY.get(connection)
    if sealed is None:
        return None
    for key in filter(None, (secret_key, previous_key)):
        with suppress(InvalidTag):
            return Vault(key.encode()).open(bytes.fromhex(sealed), state.DATA_KEY.name)
    raise CannotStart(
        "secret_key is not the one this store was encrypted with; to change it, give the old one as previous_secret_key"
    )


async def keep(connection: AsyncConnection, key: bytes, secret_key: str) -> None:
    await state.DATA_KEY.put(connection, Vault(secret_key.encode()).seal(key, state.DATA_KEY.name).hex())
