"""The `Rsp` envelope in the four renderings that `Accept` chooses between."""

import json
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from aiohttp import web

from simulators.genetec.errors import SdkError

_XML_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>'
compact_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class Reply(NamedTuple):
    """A `result` of `None` leaves the `Result` key out, unless `has_null_result`."""

    result: Any = None
    status: str = "Ok"
    http_status: int = 200
    obsoleted_members: list[str] | None = None
    has_null_result: bool = False

    @classmethod
    def failure(cls, error: SdkError) -> "Reply":
        return cls({"SdkErrorCode": error.code, "Message": error.message}, "Fail")


def render(reply: Reply, accept: str) -> web.Response:
    match accept.strip().lower():
        case "text/json":
            content_type, body = "text/json", compact_json({"Rsp": current_envelope(reply)})
        case "text/xml":
            content_type, body = "text/xml", _XML_DECLARATION + _element("WebSdk", {"Rsp": current_envelope(reply)})
        case "" | "*/*" | "application/xml":
            envelope = _legacy_envelope(reply)
            status = envelope.pop("status")
            content_type, body = "text/xml", f'{_XML_DECLARATION}<rsp status="{status}">{_xml(envelope)}</rsp>'
        case _:
            content_type, body = "application/json", compact_json({"rsp": _legacy_envelope(reply)})
    return web.Response(status=reply.http_status, body=body.encode(errors="replace"), content_type=content_type)


def current_envelope(reply: Reply) -> dict[str, Any]:
    envelope = {"Status": reply.status, "Result": reply.result, "ObsoletedMembers": reply.obsoleted_members}
    return {
        key: value
        for key, value in envelope.items()
        if value is not None or (key == "Result" and reply.has_null_result)
    }


def _legacy_envelope(reply: Reply) -> dict[str, Any]:
    if reply.status == "Fail":
        return {"status": "fail", "error": {"code": reply.result["SdkErrorCode"], "message": reply.result["Message"]}}
    result = _wrap_lists(reply.result or {})
    return {"status": "ok", **(result if isinstance(result, dict) else {"item": result})}


def _wrap_lists(value: Any) -> Any:
    if isinstance(value, list):
        return {"item": [_wrap_lists(item) for item in value]}
    if isinstance(value, dict):
        return {key: _wrap_lists(item) for key, item in value.items()}
    return value


def _element(name: str, value: Any) -> str:
    if name == "item" and isinstance(value, list):
        return _xml(value)
    return f"<{name}>{_xml(value)}</{name}>"


def _xml(value: Any) -> str:
    if isinstance(value, dict):
        return "".join(_element(key, item) for key, item in value.items())
    if isinstance(value, list):
        return "".join(f"<item>{_xml(item)}</item>" for item in value)
    return "" if value is None else escape(str(value))
