"""What the Windows HTTP stack does to a request before the Web SDK sees it."""

from urllib.parse import unquote

from aiohttp import hdrs, web

from simulators.genetec.multipart import read_parts
from simulators.genetec.routes import Call
from simulators.genetec.switches import GenetecSwitches


def steps_below_base(request: web.Request) -> list[str] | None:
    """The path's steps, still encoded; `None` if it lies outside the base path."""
    base, *steps = request.raw_path.partition("?")[0].removeprefix("/").removesuffix("/").split("/")
    return steps if base.lower() == "websdk" else None


def endpoint_of(request: web.Request) -> str:
    steps = steps_below_base(request)
    return steps[0].lower() if steps else ""


def check_framing(request: web.Request, switches: GenetecSwitches) -> None:
    if len(request.raw_path) > switches.max_url_bytes:
        raise web.HTTPRequestURITooLong(text="<html>Request URL Too Long</html>", content_type="text/html")
    has_length = hdrs.CONTENT_LENGTH in request.headers or hdrs.TRANSFER_ENCODING in request.headers
    if request.method in ("POST", "PUT") and not has_length:
        raise web.HTTPLengthRequired(text="<html>Length Required</html>", content_type="text/html")


async def read_call(request: web.Request, switches: GenetecSwitches) -> Call:
    steps = steps_below_base(request)
    if steps is None:
        raise web.HTTPNotFound
    endpoint, *rest = steps or [""]
    parts = await _body_parts(request, switches) if request.body_exists else {}
    return Call(request.method, endpoint.lower(), [unquote(step) for step in rest], _q(request, switches), parts)


def _q(request: web.Request, switches: GenetecSwitches) -> str:
    """A bare `&` ends the expression there, and what follows is silently lost."""
    for parameter in request.raw_path.partition("?")[2].split("&"):
        if parameter.startswith("q="):
            return unquote(parameter[2:].replace("+", " ") if switches.plus_is_space else parameter[2:])
    return ""


async def _body_parts(request: web.Request, switches: GenetecSwitches) -> dict[str, str] | None:
    if not (body := await request.read()):
        return {}
    return read_parts(request.headers.get(hdrs.CONTENT_TYPE, ""), body, request.content_length is None, switches)
