"""The server's refusals, and the bodies they are sent in."""

from __future__ import annotations

import html
import uuid
from typing import TYPE_CHECKING

from aiohttp import web

if TYPE_CHECKING:  # The switches check themselves against the model, which raises these refusals.
    from simulators.tribefire.switches import TribefireSwitches

RESULT_PACKAGE = "com.braintribe.model.service.api.result"
REASON_PACKAGE = "com.braintribe.gm.model.security.reason"


class Refusal(Exception):
    """An exception inside the REST servlet."""

    java_type = "com.braintribe.exception.HttpException"

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.message = message

    def response(self, switches: TribefireSwitches) -> web.Response:
        status = self._status(switches)
        body: dict[str, object] = {"message": self.message} if switches.error_messages else {}
        body["tracebackId"] = str(uuid.uuid4())
        if switches.stack_traces and status != 403:
            trace = f"{self.java_type}\n\tat com.braintribe.ddra.endpoints.rest.v2.RestV2Server.handle(Unknown Source)"
            body = {"_type": f"{RESULT_PACKAGE}.Failure", "type": self.java_type, **body}
            body |= {"details": trace, "suppressed": []}
        return web.json_response(body, status=status)

    def _status(self, switches: TribefireSwitches) -> int:
        return self.status


class MappedRefusal(Refusal):
    """A refusal that owes its status to the older exception mapping, and is a 500 where that is switched off."""

    def _status(self, switches: TribefireSwitches) -> int:
        return self.status if switches.pre_reason_errors else 500


class SubtypeRefusal(Refusal):
    """An id was used with a supertype. The message is known from a real server, the status is not."""

    def _status(self, switches: TribefireSwitches) -> int:
        return 500 if switches.subtype_failures_are_500 else self.status


class CodecRefusal(Refusal):
    """A body that cannot be read. The server does not say why."""

    def __init__(self) -> None:
        super().__init__(400, "json codec error during unmarshalling")


class AuthorizationRefusal(Refusal):
    java_type = "com.braintribe.exception.AuthorizationException"

    def __init__(self) -> None:
        super().__init__(401, "The session is not authorized for this request")


class Unsatisfied(Refusal):
    """A failed login or session check."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(401, text)
        self.reason = reason

    def response(self, switches: TribefireSwitches) -> web.Response:
        why = {"_type": f"{REASON_PACKAGE}.{self.reason}", "_id": "1", "text": self.message}
        body = {"_type": f"{RESULT_PACKAGE}.Unsatisfied", "_id": "0", "hasValue": False, "why": why}
        return web.json_response(body, status=self.status)


class ContainerRefusal(Refusal):
    """Tomcat's own answer to a request that never reaches a servlet."""

    def response(self, switches: TribefireSwitches) -> web.Response:
        heading = f"<h1>HTTP Status {self.status}</h1>"
        page = f"<!doctype html><html><body>{heading}<p>{html.escape(self.message)}</p></body></html>"
        return web.Response(status=self.status, text=page, content_type="text/html")


def not_found(signature: str, entity_id: object, partition: str | None, status: int = 404) -> Refusal:
    return Refusal(status, f"Entity not found: {signature}[{entity_id}, {partition or '*'}]")
