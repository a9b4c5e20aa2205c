"""The way of a request through the server: container, login filter, REST servlet."""

from collections.abc import Mapping

from aiohttp import web

from simulators.base import wait_if_late
from simulators.tribefire import entities, properties
from simulators.tribefire.call import Call, read_document
from simulators.tribefire.encoder import Encoder
from simulators.tribefire.errors import AuthorizationRefusal, ContainerRefusal, MappedRefusal, Refusal, Unsatisfied
from simulators.tribefire.options import parse_options
from simulators.tribefire.sessions import Sessions
from simulators.tribefire.store import Store
from simulators.tribefire.switches import TribefireSwitches
from simulators.tribefire.urls import parse_address, path_segments

BASE_PATH = "/tribefire-services"
_FAMILIES = {"entities": entities.ENDPOINTS, "properties": properties.ENDPOINTS}


def route_of(request: web.Request) -> tuple[str, list[str]]:
    """Which part of the server a request is for, and the rest of its path."""
    match path_segments(request.raw_path):
        case ["tribefire-services", "api", "v1", "authenticate" | "logout" as service]:
            return service, []
        case ["tribefire-services", "rest", "v2", "entities" | "properties" as family, *rest]:
            return family, rest
        case ["tribefire-services", "login"]:
            return "login", []
    return "other", []


class Servlet:
    """Acts on a request without yielding to the event loop, so no other request sees half a transaction."""

    def __init__(self, switches: TribefireSwitches, sessions: Sessions, stores: Mapping[str, Store]) -> None:
        self._switches = switches
        self._sessions = sessions
        self._stores = stores

    async def serve(self, request: web.Request, body: bytes) -> web.Response:
        try:
            return await self._dispatch(request, body)
        except Refusal as refusal:
            return refusal.response(self._switches)
        except RecursionError:
            return Refusal(500, "java.lang.StackOverflowError").response(self._switches)

    async def _dispatch(self, request: web.Request, body: bytes) -> web.Response:
        route, rest = route_of(request)
        if route == "other":
            raise ContainerRefusal(404, "The requested resource is not available")
        if route == "login":
            return web.Response(text="<!doctype html><html><body>Sign in</body></html>", content_type="text/html")
        if route not in _FAMILIES and request.method != "POST":
            raise Refusal(405, f"{route} takes only POST")
        if route == "authenticate":
            await wait_if_late()
            return self._authenticate(request, body)
        try:
            session_id = self._sessions.admit(request)
        except Unsatisfied:
            if "text/html" in request.headers.get("Accept", ""):
                return web.Response(status=302, headers={"Location": f"{BASE_PATH}/login"})
            raise
        await wait_if_late()
        if route == "logout":
            return self._logout(request, body, session_id)
        return self._rest_call(request, body, route, rest)

    def _authenticate(self, request: web.Request, body: bytes) -> web.Response:
        document = read_document(request.headers.get("Content-Type", ""), body)
        if not isinstance(document, dict):
            raise Refusal(400, "The body must be an object with user and password")
        return web.json_response(self._sessions.open(document.get("user"), document.get("password")))

    def _logout(self, request: web.Request, body: bytes, session_id: str | None) -> web.Response:
        if self._switches.logout_needs_body and read_document(request.headers.get("Content-Type", ""), body) is None:
            raise Refusal(400, "The body is empty")
        return web.json_response(self._sessions.close(session_id))

    def _rest_call(self, request: web.Request, body: bytes, family: str, segments: list[str]) -> web.Response:
        endpoint = _FAMILIES[family].get(request.method)
        if endpoint is None:
            raise Refusal(500, f"No handler for {request.method} on {family}")
        address = parse_address(family, segments, self._stores)
        options = parse_options(request.query.items(), request.headers.items(), endpoint.accepted, address.type)
        if self._switches.fail_authorization:
            self._switches.fail_authorization -= 1
            raise AuthorizationRefusal
        if self._switches.read_only and request.method != "GET":
            raise MappedRefusal(403, f"The user is not permitted to change {address.type.signature}")
        base_url = f"{request.scheme}://{request.host}{BASE_PATH}"
        call = Call(request.method, address, options, request.headers.get("Content-Type", ""), body, base_url)
        with address.store.transaction():
            result = endpoint.handle(call)
        # The reply is written after the commit, so a failure to write it leaves the change in place.
        text = Encoder(options, self._switches).encode(result)
        # A Java string may hold half a surrogate pair; this writes it as a JSON escape.
        return web.Response(body=text.encode(errors="backslashreplace"), content_type="application/json")
