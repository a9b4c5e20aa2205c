"""The gateway's API, as the client commands use it."""

import json
import os
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import aiohttp
import typer

from gateway.cli.at_hand import DEFAULT_CONFIG, login_from
from gateway.cli.terminal import ApiError, run
from gateway.port.config import Tls
from gateway.port.tls import connector

DEFAULT_URL = "http://127.0.0.1:8080"
_NEVER_SENT = (
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ServerFingerprintMismatch,
    aiohttp.InvalidURL,
    aiohttp.NonHttpUrlClientError,
)

Url = Annotated[str, typer.Option(envvar="ACCESS_GATEWAY_URL", help="The gateway's address.")]
Key = Annotated[
    str,
    typer.Option(
        envvar="ACCESS_GATEWAY_KEY",
        default_factory=str,
        help="An API key. Without it, one is taken from gateway.toml, or from $ACCESS_GATEWAY_CONFIG.",
        show_default=False,
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(envvar="ACCESS_GATEWAY_CA_FILE", exists=True, dir_okay=False, help="Trust this certificate."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the API's reply as it is.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
# The address, the key, and the certificate to trust.
Login = tuple[str, str, Path | None]


class Api:
    def __init__(self, session: aiohttp.ClientSession, url: str) -> None:
        self._session, self._url = session, url.rstrip("/")
        # Of the last reply.
        self.etag: str | None = None

    async def call(self, method: str, path: str, body: object = None, **query: str | int | float) -> Any:
        """`body` is a JSON value, or JSON as bytes. Raises `ApiError`."""
        return await self.call_if({}, method, path, body, **query)

    async def call_if(
        self, conditions: Mapping[str, str], method: str, path: str, body: object = None, **query: str | int | float
    ) -> Any:
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        doubt = "" if method == "GET" else ". It may or may not have been done, so look before you try again"
        try:
            async with self._session.request(
                method, self._url + path, data=data, params=query, headers=conditions
            ) as response:
                reply = await response.json(content_type=None)
        except _NEVER_SENT as error:
            raise ApiError(f"cannot reach a gateway at {self._url} (see --url): {error}") from None
        except (aiohttp.ClientError, OSError) as error:
            raise ApiError(f"no answer came from {self._url} ({error}){doubt}") from None
        except json.JSONDecodeError:  # Such as the page of a proxy that has given up waiting.
            raise ApiError(f"what answers at {self._url} is not the gateway (HTTP {response.status}){doubt}") from None
        except ValueError:
            raise ApiError(f"what answers at {self._url} is not the gateway, or the key cannot be sent") from None
        if response.status >= 400:
            detail = reply.get("detail") if isinstance(reply, dict) else None
            raise ApiError(f"{detail or 'the request failed'} (HTTP {response.status})", response.status)
        self.etag = response.headers.get("ETag")
        return reply

    async def get_if_allowed(self, path: str, **query: str | int) -> Any:
        """None if the key may not read it."""
        return await self.get_unless({403}, path, **query)

    async def get_unless(self, statuses: Collection[int], path: str, **query: str | int) -> Any:
        """None if the gateway refuses with one of these statuses."""
        try:
            return await self.call("GET", path, **query)
        except ApiError as error:
            if error.status not in statuses:
                raise
            return None

    async def pages(self, path: str, **query: str) -> AsyncIterator[dict[str, Any]]:
        position: dict[str, str] = {}
        while True:
            page = await self.call("GET", path, limit=1000, **query, **position)
            for item in page["items"]:
                yield item
            if not page["next_cursor"]:
                return
            position = {"cursor": page["next_cursor"]}


@asynccontextmanager
async def connect(url: str, key: str, ca_file: Path | None = None) -> AsyncIterator[Api]:
    tls = Tls(ca_file=ca_file)
    if not key:
        config = Path(os.environ.get("ACCESS_GATEWAY_CONFIG") or DEFAULT_CONFIG)
        own_url, key, pinned = login_from(config)
        if url == DEFAULT_URL:
            url, tls = own_url, tls if ca_file else pinned
    headers = {"Authorization": f"Bearer {key.strip()}", "Content-Type": "application/json"}
    timeout = aiohttp.ClientTimeout(connect=10, sock_read=3600)
    async with aiohttp.ClientSession(connector=connector(tls), headers=headers, timeout=timeout) as session:
        yield Api(session, url)


def ask(gateway: Login, method: str, path: str, body: object = None, **query: str | float) -> Any:
    """One request, from a command that makes no other at the same time."""

    async def call() -> Any:
        async with connect(*gateway) as api:
            return await api.call(method, path, body, **query)

    return run(call())


def path_of(*parts: str) -> str:
    return "/v1/" + "/".join(quote(part, safe="") for part in parts)
