"""What a browser loads: the console, and the API's documentation. Nothing comes from outside the gateway."""

from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.api import openapi
from gateway.api.replies import reply
from gateway.api.routing import Route

_CONSOLE = Path(__file__).parent.parent / "console"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_CONSOLE_POLICY = f"{_POLICY}; require-trusted-types-for 'script'"


def routes(api: Sequence[Route]) -> list[web.RouteDef]:
    document = cache(lambda: openapi.document(api))

    async def openapi_json(_: web.Request) -> web.Response:
        return reply(document())

    async def home(_: web.Request) -> web.Response:
        return web.Response(status=302, headers={"Location": "/console"})

    package = find_spec("swagger_ui")
    swagger = Path(package.origin).parent / "static" if package and package.origin else Path()
    assets = [path for path in _CONSOLE.iterdir() if path.suffix in _TYPES and path.suffix != ".html"]
    assets += [swagger / "swagger-ui-bundle.js", swagger / "swagger-ui.css"]
    return [
        web.get("/", home),
        web.get("/console/", home),
        web.get("/openapi.json", openapi_json),
        web.get("/console", _file(_CONSOLE / "console.html", _CONSOLE_POLICY)),
        web.get("/docs", _file(_CONSOLE / "docs.html", _POLICY)),
        *(web.get(f"/console/{path.name}", _file(path, _POLICY)) for path in assets),
    ]


def _file(path: Path, policy: str) -> Handler:
    headers = {
        "Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8",
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-cache",
    }

    async def send(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers=headers)

    return send
