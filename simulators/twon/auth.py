"""HTTP Digest and Basic authentication (RFC 2617) for the one API account."""

import base64
import hashlib
import re
import secrets
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import get_args
from urllib.parse import unquote

from aiohttp import web

from simulators.twon.errors import ApiError, Code, Unauthorized
from simulators.twon.settings import Service, TwoNSwitches

_DIRECTIVE = re.compile(r'([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))')
_REQUIRED = frozenset({"username", "realm", "nonce", "uri", "response", "qop", "nc", "cnonce"})
_NONCE_COUNT = re.compile(r"[0-9a-fA-F]{8}")
_NONCES_KEPT = 4096


@dataclass(slots=True)
class _Nonce:
    realm: str
    issued_at: float
    highest_count: int = 0
    counts: set[int] = field(default_factory=set)


class Authenticator:
    def __init__(self, settings: TwoNSwitches) -> None:
        self._settings = settings
        self._nonces: OrderedDict[str, _Nonce] = OrderedDict()
        self._opaque = secrets.token_hex(8)
        self._failures_in_a_row = 0
        self._locked_until = 0.0
        self.failed_logins = 0
        self.challenges = 0

    def forget_nonces(self) -> None:
        self._nonces.clear()

    def check(self, request: web.Request, service: Service) -> None:
        """Return if the request may use the service; raise the device's refusal if not."""
        offered = self._settings.auth_for(service)
        if offered == "none":
            return
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        scheme = scheme.lower()
        if scheme not in ("basic", "digest"):
            raise self.challenge(service)
        if scheme not in offered.split("+"):
            raise ApiError(Code.INVALID_AUTH_METHOD)
        if scheme == "basic":
            self._book_login(service, self._is_right_basic(credentials))
            return
        digest = _directives(credentials)
        self._book_login(service, self._is_right_digest(request, digest))
        # The caller knows the password, so what is left to go wrong is no failed login.
        if not self._use_nonce(digest, service):
            raise self.challenge(service, stale=True)

    def challenge(self, service: Service, *, stale: bool = False) -> Unauthorized:
        self.challenges += 1
        realm = self._realm(service)
        schemes = self._settings.auth_for(service).split("+")
        headers = [f'Basic realm="{realm}"'] if "basic" in schemes else []
        if "digest" in schemes:
            headers.append(self._digest_challenge(realm, stale))
        return Unauthorized(headers)

    def _digest_challenge(self, realm: str, stale: bool) -> str:
        nonce = secrets.token_hex(16)
        self._nonces[nonce] = _Nonce(realm, time.monotonic())
        if len(self._nonces) > _NONCES_KEPT:
            self._nonces.popitem(last=False)
        header = f'Digest realm="{realm}", nonce="{nonce}", qop="auth"'
        if self._settings.opaque:
            header += f', opaque="{self._opaque}"'
        if self._settings.algorithm:
            header += f", algorithm={self._settings.algorithm}"
        if stale and self._settings.report_stale:
            header += ", stale=true"
        return header

    def _realm(self, service: Service) -> str:
        shift = get_args(Service).index(service) if self._settings.realm_per_service else 0
        return f"HTTP API (1/{4 << shift:08x})"

    def _book_login(self, service: Service, is_right: bool) -> None:
        now = time.monotonic()
        if is_right and now >= self._locked_until:
            self._failures_in_a_row = 0
            return
        self.failed_logins += 1
        self._failures_in_a_row += 1
        limit = self._settings.lock_account_after
        if limit is not None and self._failures_in_a_row >= limit:
            self._failures_in_a_row = 0
            self._locked_until = now + self._settings.lockout_seconds
        raise self.challenge(service)

    def _is_right_basic(self, credentials: str) -> bool:
        expected = f"{self._settings.username}:{self._settings.password}".encode()
        return credentials.strip() == base64.b64encode(expected).decode()

    def _is_right_digest(self, request: web.Request, digest: dict[str, str]) -> bool:
        settings = self._settings
        algorithm = (settings.algorithm or "MD5").lower()
        uris = [request.raw_path, request.path] if settings.accept_bare_uri else [request.raw_path]
        if not (
            digest.keys() >= _REQUIRED
            and digest["username"] == settings.username
            and digest["qop"] == "auth"
            and _NONCE_COUNT.fullmatch(digest["nc"])
            and unquote(digest["uri"]) in (unquote(settings.as_forwarded(uri)) for uri in uris)
            and digest.get("algorithm", "MD5").lower() == algorithm
        ):
            return False

        def hashed(*parts: str) -> str:
            data = ":".join(parts).encode(errors="surrogateescape")
            return hashlib.new("sha256" if algorithm == "sha-256" else "md5", data).hexdigest()

        secret = hashed(settings.username, digest["realm"], settings.password)
        if algorithm.endswith("-sess"):
            secret = hashed(secret, digest["nonce"], digest["cnonce"])
        action = hashed(request.method, digest["uri"])
        return digest["response"] == hashed(secret, digest["nonce"], digest["nc"], digest["cnonce"], "auth", action)

    def _use_nonce(self, digest: dict[str, str], service: Service) -> bool:
        settings = self._settings
        nonce = self._nonces.get(digest["nonce"])
        if (
            nonce is None
            or time.monotonic() - nonce.issued_at >= settings.nonce_seconds
            or not nonce.realm == digest["realm"] == self._realm(service)
            or (settings.opaque and digest.get("opaque") != self._opaque)
        ):
            return False
        count = int(digest["nc"], 16)
        if settings.nonce_count == "increasing" and count <= nonce.highest_count:
            return False
        if settings.nonce_count == "unique":
            if count in nonce.counts:
                return False
            nonce.counts.add(count)
        nonce.highest_count = max(count, nonce.highest_count)
        return True


def _directives(header: str) -> dict[str, str]:
    return {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in _DIRECTIVE.findall(header)}
