"""The parameters of one request, wherever they travelled."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from email import policy
from email.parser import BytesParser
from typing import Any, Self
from urllib.parse import parse_qsl

from aiohttp import web

from simulators.twon.errors import ApiError, Code

# What a function answers: its `result`, None if it has none, or text that replaces the whole JSON reply.
Result = dict[str, Any] | str | None

_NUMBER = re.compile(r"[0-9]{1,10}")


@dataclass(frozen=True)
class Call:
    _parameters: dict[str, bytes]

    @classmethod
    async def read(cls, request: web.Request, blob: str | None, max_body_bytes: int) -> Self:
        """`blob` is the parameter that a raw JSON body stands for, if the function takes one."""
        parameters = _urlencoded(request.rel_url.raw_query_string)
        if request.method == "GET":
            return cls(parameters)
        body = await request.read()
        if len(body) > max_body_bytes:
            raise ApiError(Code.TOO_BIG, blob)
        if request.content_type == "application/x-www-form-urlencoded":
            parameters |= _urlencoded(body.decode(errors="replace"))
        elif request.content_type == "multipart/form-data":
            parameters |= _multipart(request.headers["Content-Type"], body)
        elif request.content_type == "application/json" and blob:
            parameters[blob] = body
        elif body or "Content-Type" in request.headers:
            # This also meets a bodyless POST from aiohttp, which calls it application/octet-stream.
            raise ApiError(Code.PROCESSING_ERROR, description="Unsupported Content-Type")
        return cls(parameters)

    def __contains__(self, name: str) -> bool:
        return name in self._parameters

    def text(self, name: str, default: str | None = None) -> str:
        """Like the other readers, takes a parameter without a default to be mandatory."""
        if name in self:
            return self._parameters[name].decode(errors="replace")
        if default is None:
            raise ApiError(Code.MISSING_PARAMETER, name)
        return default

    def choice(self, name: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(name, default)
        if value not in choices:
            raise ApiError(Code.INVALID_VALUE, name)
        return value

    def number(self, name: str, lowest: int, highest: int, default: int | None = None) -> int:
        if name not in self and default is not None:
            return default
        value = self.text(name)
        if not _NUMBER.fullmatch(value) or not lowest <= int(value) <= highest:
            raise ApiError(Code.INVALID_VALUE, name)
        return int(value)

    def document(self, blob: str, key_types: dict[str, type | tuple[type, ...]]) -> dict[str, Any]:
        """The JSON object in `blob`, which may have only these keys."""
        if blob not in self:
            raise ApiError(Code.MISSING_PARAMETER, blob)
        try:
            document = json.loads(self._parameters[blob].decode())
        except (ValueError, RecursionError):
            raise ApiError(Code.INVALID_VALUE, blob) from None
        if not isinstance(document, dict) or not all(isinstance(v, key_types.get(k, ())) for k, v in document.items()):
            raise ApiError(Code.INVALID_VALUE, blob)
        return document


def _urlencoded(text: str) -> dict[str, bytes]:
    return {name: value.encode(errors="replace") for name, value in parse_qsl(text, keep_blank_values=True)}


def _multipart(content_type: str, body: bytes) -> dict[str, bytes]:
    # The body has been read by now, which rules out aiohttp's streaming parser.
    head = f"Content-Type: {content_type}\r\n\r\n".encode(errors="replace")
    message = BytesParser(policy=policy.HTTP).parsebytes(head + body)
    if not message.is_multipart():
        raise ApiError(Code.PROCESSING_ERROR)
    parts = {}
    for part in message.iter_parts():
        name, content = part.get_param("name", header="Content-Disposition"), part.get_payload(decode=True)
        if isinstance(name, str) and isinstance(content, bytes):
            parts[name] = content
    return parts
