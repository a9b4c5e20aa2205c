"""The checks that every request passes, and the envelope around every reply."""

import json
from collections import defaultdict, deque
from collections.abc import Awaitable
from typing import Any

from aiohttp import web

from simulators.base import wait_if_late
from simulators.twon.api.call import Call, Result
from simulators.twon.api.functions import FUNCTIONS, UNSUPPORTED, Function
from simulators.twon.device import Device
from simulators.twon.errors import ApiError, Code, Unauthorized
from simulators.twon.settings import TwoNSwitches


def function_name(request: web.Request, settings: TwoNSwitches) -> str:
    return settings.as_forwarded(request.path).removeprefix("/api/")


class Dispatcher:
    def __init__(self, device: Device) -> None:
        self._device = device
        self.planned_errors: defaultdict[str, deque[ApiError]] = defaultdict(deque)

    async def handle(self, request: web.Request) -> web.Response:
        settings = self._device.settings
        if not settings.as_forwarded(request.path).startswith("/api/"):
            raise web.HTTPNotFound
        response = await self._respond(request)
        response.headers["Server"] = f"HIP{settings.firmware}"
        return response

    async def _respond(self, request: web.Request) -> web.Response:
        try:
            result = await self._run(request)
        except Unauthorized as refusal:
            response = _json_response({"success": False, "error": refusal.as_json()}, status=401)
            response.headers.extend(("WWW-Authenticate", challenge) for challenge in refusal.challenges)
            return response
        except ApiError as error:
            return _json_response({"success": False, "error": error.as_json()})
        if isinstance(result, str):
            return web.Response(text=result)
        return _json_response({"success": True} if result is None else {"success": True, "result": result})

    async def _run(self, request: web.Request) -> Result:
        device, name = self._device, function_name(request, self._device.settings)
        function = self._function(name)
        checks = [self._check_route, self._check_login]
        for check in reversed(checks) if device.settings.auth_checked_first else checks:
            check(request, function)
        self._check_privilege(function)
        await wait_if_late()
        if planned := self.planned_errors.get(name):
            raise planned.popleft()
        call = await Call.read(request, function.blob, device.settings.max_body_bytes)
        device.delete_expired_people()
        result = function.run(device, call)
        result = await result if isinstance(result, Awaitable) else result
        if name.startswith("dir/") and name != "dir/template" and isinstance(result, dict):
            for key in device.settings.omitted_keys:
                _omit([result, result.get("users")], key.split("."))
        return result

    def _function(self, name: str) -> Function:
        if name in UNSUPPORTED:
            raise ApiError(Code.NOT_SUPPORTED)
        if name not in FUNCTIONS or not self._firmware_has(name):
            raise ApiError(Code.INVALID_PATH)
        if FUNCTIONS[name].service == "access" and not self._device.model.has("accessPoints"):
            raise ApiError(Code.NOT_SUPPORTED)
        return FUNCTIONS[name]

    def _firmware_has(self, name: str) -> bool:
        settings = self._device.settings
        if name.startswith("dir/"):
            return not settings.is_older_than(settings.directory_since)
        if name == "accesspoint/grantaccess":
            return not settings.is_older_than("2.37")
        return name != "accesspoint/caps" or settings.accesspoint_caps

    def _check_route(self, request: web.Request, function: Function) -> None:
        settings = self._device.settings
        if request.method not in function.methods:
            raise ApiError(Code.INVALID_METHOD)
        if function.service in settings.disabled_services:
            raise ApiError(Code.DISABLED)
        if function.service in settings.https_only_services and not request.secure and not function.is_public:
            raise ApiError(Code.INVALID_CONNECTION)

    def _check_login(self, request: web.Request, function: Function) -> None:
        if not function.is_public:
            self._device.auth.check(request, function.service)

    def _check_privilege(self, function: Function) -> None:
        settings = self._device.settings
        # Where nobody logs in there is no account to lack a privilege.
        if not function.privileges or settings.auth_for(function.service) == "none":
            return
        if settings.privileges.isdisjoint(function.privileges):
            if settings.missing_privilege_is_401:
                raise self._device.auth.challenge(function.service)
            raise ApiError(Code.INSUFFICIENT_PRIVILEGES)


def _omit(node: Any, keys: list[str]) -> None:
    if isinstance(node, list):
        for element in node:
            _omit(element, keys)
    elif isinstance(node, dict) and len(keys) > 1:
        _omit(node.get(keys[0]), keys[1:])
    elif isinstance(node, dict):
        node.pop(keys[0], None)


def _json_response(envelope: dict[str, Any], status: int = 200) -> web.Response:
    body = json.dumps(envelope, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
    return web.Response(status=status, body=body, content_type="application/json")
