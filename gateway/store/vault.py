"""Encryption at rest.

A random data key seals the PINs, and the store holds that key sealed by `secret_key`. Rotating `secret_key`
therefore rewrites one row, and cannot be cut off half-way.
"""

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy.ext.asyncio import AsyncConnection

from gateway.model.errors import CannotStart
from gateway.store import facts

_NONCE = 12
_FACT = "data_key"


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


async def unlock(connection: AsyncConnection, secret_key: str, previous_key: str | None) -> Vault:
    """Open the data key, making one for a new store and resealing it if only the previous key fits."""
    current = Vault(secret_key.encode())
    sealed = await facts.get(connection, _FACT)
    if sealed and (data_key := _opened(current, sealed)):
        return Vault(data_key)
    data_key = _opened(Vault((previous_key or "").encode()), sealed) if sealed else os.urandom(32)
    if data_key is None:
        raise CannotStart(
            "secret_key is not the one this store was encrypted with; to change it, give the old one as "
            "previous_secret_key"
        )
    await facts.put(connection, _FACT, current.seal(data_key, _FACT).hex())
    return Vault(data_key)


def _opened(vault: Vault, sealed: str) -> bytes | None:
    try:
        return vault.open(bytes.fromhex(sealed), _FACT)
    except InvalidTag:
        return None
