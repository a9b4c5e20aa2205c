"""Requests to a 2N unit: signing them, and opening their envelope. Errors come with HTTP 200."""

import base64
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from pydantic_core import to_json
from yarl import URL

from adapters.twon import digest, entries
from adapters.twon.config import TwoNConfig
from adapters.twon.digest import Challenge
from adapters.twon.errors import request_error
from gateway.model.errors import Code, TargetError, Unanswered
from gateway.port import Channel, Reply, Request, unreadable

_FRESH_CHALLENGES = 2
BASIC_IN_CLEAR = "basic_without_tls"


class Client:
    def __init__(self, config: TwoNConfig, channel: Channel) -> None:
        self.config, self.channel = config, channel
        root = URL(channel.link.url).raw_path.rstrip("/")
        self._api = "" if root.endswith("/api") else "/api"
        # Digest signs the path that the unit sees, and a proxy may take our prefix off. The first is the one in use.
        self._roots = list(dict.fromkeys([root, "" if self._api else "/api"]))
        # By service (`dir`, `switch`, ...), as each may have its own realm. A request takes a challenge out while
        # it uses it, since a unit may refuse nonce counts that arrive out of order.
        self._challenges: defaultdict[str, list[Challenge]] = defaultdict(list)
        self._takes_basic: set[str] = set()
        self._signed_in: set[str] = set()

    async def get(self, function: str, **parameters: object) -> dict[str, Any]:
        query = f"?{urlencode(parameters)}" if parameters else ""
        return await self._call(function, Request("GET", f"{self._api}/{function}{query}"))

    async def post(
        self, function: str, *, write: bool, patience: float | None = None, **parameters: object
    ) -> dict[str, Any]:
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        request = Request("POST", f"{self._api}/{function}", urlencode(parameters).encode(), form, write, patience)
        return await self._call(function, request)

    async def command(self, function: str, **parameters: object) -> dict[str, Any]:
        """A write whose parameters are known to be read only from the URL."""
        return await self._call(function, Request("GET", f"{self._api}/{function}?{urlencode(parameters)}", write=True))

    async def directory(self, name: str, body: Mapping[str, Any] | bytes, query: str = "") -> dict[str, Any]:
        write = name not in ("get", "query")
        path, headers = f"{self._api}/dir/{name}{query}", {"Content-Type": "application/json"}
        encoded = body if isinstance(body, bytes) else to_json(body)
        request = Request("PUT" if write else "POST", path, encoded, headers, write, may_grant=name != "delete")
        return await self._call(f"dir/{name}", request)

    async def _call(self, function: str, request: Request) -> dict[str, Any]:
        self.channel.note(
            lambda: replace(request, body=request.body and to_json(entries.masked(json.loads(request.body))))
        )
        reply = await self._signed(function, request)
        if reply.status != 200 and not reply.body.lstrip().startswith(b"{"):
            kind = Unanswered if reply.status >= 500 else TargetError
            raise kind(Code.UPSTREAM_ERROR, f"the unit answered HTTP {reply.status}", None, f"HTTP {reply.status}")
        match answer := reply.json():
            case {"success": True}:
                self.channel.login.accepted(function)
                return result if isinstance(result := answer.get("result"), dict) else {}
            case {"success": False, "error": dict(error)}:
                about = f" ({error['param']})" if "param" in error else ""
                message = self.channel.link.scrub(f"{function}: {error.get('description')}{about}")
                refusal = request_error(error.get("code"), message)
                if refusal.failure.code is Code.AUTH_FAILED:
                    raise self.channel.login.refused(message, refusal.failure.vendor_code, call=function)
                raise refusal
        raise unreadable("it has no `success`")

    async def _signed(self, function: str, request: Request) -> Reply:
        """A 401 comes before the unit acts, so answering its challenge repeats nothing."""
        service = function.partition("/")[0]
        idle, unsigned = self._challenges[service], request.headers
        challenge = idle.pop() if idle else None
        for _ in range(1 + _FRESH_CHALLENGES):
            was_basic = service in self._takes_basic
            request.headers = {**unsigned, **self._authorization(challenge, was_basic, request)}
            reply = await self.channel.send(request)
            if reply.status != 401:
                if challenge:
                    idle.append(challenge)
                    self._signed_in.add(service)
                return reply
            # Most often the nonce has aged. But another unit at this address would not know it either, and that goes
            # unseen if our challenge was lost with an unanswered request, so any 401 after a success counts.
            if service in self._signed_in:
                self.channel.link.doubt_identity()
            elif challenge and not self._signed_in:
                self._roots.reverse()
            offered = digest.offers(reply.headers.getall("WWW-Authenticate", ()))
            challenge = Challenge.pick(offered)
            self._takes_basic.discard(service)
            if challenge is None:
                if was_basic or "basic" not in dict(offered):
                    break
                if not self.config.url.startswith("https:"):
                    raise self.channel.login.refused(
                        "the unit offers only Basic, which we send only over TLS", BASIC_IN_CLEAR, call=function
                    )
                self._takes_basic.add(service)
        raise self.channel.login.refused(
            f"the unit refused the account for {function}: wrong password, or no privilege", "9", call=function
        )

    def _authorization(self, challenge: Challenge | None, basic: bool, request: Request) -> dict[str, str]:
        username, password = self.config.username, self.config.password.get_secret_value()
        if challenge:
            return {
                "Authorization": challenge.answer(username, password, request.method, self._roots[0] + request.path)
            }
        return (
            {"Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()} if basic else {}
        )
