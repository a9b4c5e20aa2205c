"""Logging in, and the filter in front of the REST servlet."""

import base64
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from aiohttp import web

from simulators.tribefire.errors import Unsatisfied
from simulators.tribefire.switches import TribefireSwitches


@dataclass
class _Session:
    opened: float
    last_used: float
    expired: bool = False


class Sessions:
    def __init__(self, switches: Callable[[], TribefireSwitches]) -> None:
        self.failed_logins = 0
        self._switches = switches
        self._sessions: dict[str, _Session] = {}

    @property
    def open_count(self) -> int:
        return len(self._sessions)

    def open(self, user: object, password: object) -> str:
        self._check_password(user, password)
        session_id = f"{datetime.now(UTC):%Y%m%d%H%M%S%f}"[:-3] + f"-{uuid.uuid4()}"
        self._sessions[session_id] = _Session(opened=time.monotonic(), last_used=time.monotonic())
        return session_id

    def close(self, session_id: str | None) -> bool:
        return session_id is not None and self._sessions.pop(session_id, None) is not None

    def expire_all(self) -> None:
        for session in self._sessions.values():
            session.expired = True

    def admit(self, request: web.Request) -> str | None:
        """Check the first credential found, and no other. Gives the session's id if that credential was one."""
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        session_id = request.cookies.get("tfsessionId", request.query.get("sessionId"))
        if session_id is None:
            if scheme.lower() in ("basic", "bearer"):
                self._check_authorization(scheme.lower(), token)
                return None
            session_id = request.headers.get("gm-session-id")
        if session_id is None:
            raise Unsatisfied("MissingCredentials", "No credentials were found in the request")
        if self._switches().auth_filter_faults:
            self._switches().auth_filter_faults -= 1
            raise Unsatisfied("AuthenticationFailure", "Internal error")
        self._touch(session_id)
        return session_id

    def _check_authorization(self, scheme: str, token: str) -> None:
        if scheme == "bearer":
            if token != self._switches().bearer_token:
                raise Unsatisfied("InvalidCredentials", "Invalid token")
            return
        try:
            user, _, password = base64.b64decode(token).decode().partition(":")
        except ValueError:
            user = password = ""
        self._check_password(user, password)

    def _check_password(self, user: object, password: object) -> None:
        switches = self._switches()
        if (user, password) != (switches.username, switches.password):
            self.failed_logins += 1
            raise Unsatisfied("InvalidCredentials", "Invalid credentials")

    def _touch(self, session_id: str) -> None:
        session, switches, now = self._sessions.get(session_id), self._switches(), time.monotonic()
        if session is None:
            raise Unsatisfied("SessionNotFound", "User session not found")
        too_old = switches.session_lifetime_s is not None and now - session.opened >= switches.session_lifetime_s
        if session.expired or too_old or now - session.last_used >= switches.session_idle_s:
            session.expired = True
            raise Unsatisfied("SessionExpired", "User session has expired")
        session.last_used = now
