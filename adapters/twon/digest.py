"""HTTP Digest authentication. aiohttp's own gives up when a unit offers Basic first."""

import hashlib
import re
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

_HASHES: dict[str, Callable[[bytes], Any]] = {
    "MD5": hashlib.md5,
    "SHA-256": hashlib.sha256,
    "SHA-512-256": partial(hashlib.new, "sha512_256"),
}
_ITEM = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


def offers(headers: Iterable[str]) -> list[tuple[str, dict[str, str]]]:
    """Each scheme on offer, in lower case, with its parameters. A proxy may have folded several into one header."""
    found: list[tuple[str, dict[str, str]]] = []
    for header in headers:
        for item in _ITEM.finditer(header[:4096]):
            name, quoted, bare = item.groups()
            if quoted is None and bare is None:
                found.append((name.lower(), {}))
            elif found:
                found[-1][1][name.lower()] = bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
    return found


@dataclass
class Challenge:
    realm: str
    nonce: str
    algorithm: str | None = None
    opaque: str | None = None
    with_qop: bool = True
    uses: int = 0

    @classmethod
    def pick(cls, offered: Iterable[tuple[str, dict[str, str]]]) -> "Challenge | None":
        """The first Digest challenge that we can answer."""
        for scheme, given in offered:
            known = given.get("algorithm", "MD5").upper().removesuffix("-SESS") in _HASHES
            qops = [qop.strip() for qop in given.get("qop", "auth").split(",")]
            printable = all(value.isprintable() for value in given.values())
            if scheme == "digest" and "nonce" in given and known and "auth" in qops and printable:
                return cls(
                    given.get("realm", ""), given["nonce"], given.get("algorithm"), given.get("opaque"), "qop" in given
                )
        return None

    def answer(self, username: str, password: str, method: str, uri: str, cnonce: str | None = None) -> str:
        algorithm = (self.algorithm or "MD5").upper()
        hashed = _HASHES[algorithm.removesuffix("-SESS")]
        self.uses += 1
        count, cnonce = f"{self.uses:08x}", cnonce or secrets.token_hex(8)
        secret = _digest(hashed, f"{username}:{self.realm}:{password}")
        if algorithm.endswith("-SESS"):
            secret = _digest(hashed, f"{secret}:{self.nonce}:{cnonce}")
        protection = f"{count}:{cnonce}:auth:" if self.with_qop else ""
        response = _digest(hashed, f"{secret}:{self.nonce}:{protection}{_digest(hashed, f'{method}:{uri}')}")
        header = (
            f'Digest username="{_escaped(username)}", realm="{_escaped(self.realm)}", '
            f'nonce="{_escaped(self.nonce)}", uri="{_escaped(uri)}", response="{response}"'
        )
        header += f', opaque="{_escaped(self.opaque)}"' if self.opaque is not None else ""
        header += f', cnonce="{cnonce}", qop=auth, nc={count}' if self.with_qop else ""
        return header + (f", algorithm={self.algorithm}" if self.algorithm else "")


def _digest(hashed: Callable[[bytes], Any], text: str) -> str:
    return str(hashed(text.encode()).hexdigest())


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')
