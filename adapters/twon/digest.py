"""HTTP Digest authentication. aiohttp's own gives up when a unit offers Basic first."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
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

        def digest(*parts: str) -> str:
            return hashlib.new(_HASHES[algorithm.removesuffix("-SESS")], ":".join(parts).encode()).hexdigest()

        self.uses += 1
        count, cnonce = f"{self.uses:08x}", cnonce or secrets.token_hex(8)
        secret = digest(username, self.realm, password)
        if algorithm.endswith("-SESS"):
            secret = digest(secret, self.nonce, cnonce)
        protection = (count, cnonce, "auth") if self.with_qop else ()
        response = digest(secret, self.nonce, *protection, digest(method, uri))
        quoted = {"username": username, "realm": self.realm, "nonce": self.nonce, "uri": uri, "response": response}
        quoted |= {"opaque": self.opaque} if self.opaque is not None else {}
        quoted |= {"cnonce": cnonce} if self.with_qop else {}
        fields = [f'{name}="{_escaped(value)}"' for name, value in quoted.items()]
        fields += ["qop=auth", f"nc={count}"] if self.with_qop else []
        fields += [f"algorithm={self.algorithm}"] if self.algorithm else []
        return "Digest " + ", ".join(fields)


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')
