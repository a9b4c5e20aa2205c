"""Basic authentication with an application id, and the SDK session that the first request opens."""

import time
from base64 import b64decode, b64encode
from collections.abc import Callable
from secrets import token_bytes

from aiohttp import web

from simulators.genetec.switches import GenetecSwitches


class SdkSession:
    """There is one session for each user and application id, and the simulator has one such pair."""

    def __init__(self, switches: GenetecSwitches, on_end: Callable[[], None]) -> None:
        self.id: str | None = None
        self.opened = 0
        self._switches = switches
        self._on_end = on_end
        self._last_used = 0.0

    def admit(self, authorization: str | None) -> None:
        """Refuse the request, or keep the session alive for it; an expired one is replaced without a word."""
        switches = self._switches
        if authorization is None:
            raise _unauthorized()
        if _basic_credentials(authorization) != f"{switches.username};{switches.application_id}:{switches.password}":
            raise _unauthorized() if switches.refused_logon_status == 401 else forbidden()
        if not switches.application_licensed or switches.sdk_connections == 0:
            raise forbidden()
        self.end_if_idle()
        if self.id is None:
            self.id = b64encode(token_bytes(16)).decode()
            self.opened += 1
        self._last_used = time.monotonic()

    def end_if_idle(self) -> None:
        if time.monotonic() - self._last_used > self._switches.session_idle_seconds:
            self.end()

    def end(self) -> None:
        if self.id is not None:
            self.id = None
            self._on_end()


def forbidden() -> web.HTTPException:
    return web.HTTPForbidden(text="<html>Forbidden</html>", content_type="text/html")


def _unauthorized() -> web.HTTPException:
    return web.HTTPUnauthorized(text="", headers={"WWW-Authenticate": 'Basic realm=""'})


def _basic_credentials(authorization: str) -> str | None:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return b64decode(encoded, validate=True).decode() if scheme.lower() == "basic" else None
    except ValueError:
        return None
