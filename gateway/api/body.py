"""Reading a request's JSON within limits."""

import asyncio
import json
import re
from decimal import Decimal
from typing import Any, NoReturn

from aiohttp import web
from aiohttp.http import HttpProcessingError

from gateway.model.encoding import decode
from gateway.model.errors import Rejection

SMALL_BODY = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 1_000_000
MAX_STRING = 8 << 20
MAX_DIGITS = 100
_PATIENCE = 60.0
_SUSPECT_ESCAPE = re.compile(r"\\u(?:0000|[dD][89a-fA-F])")
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def too_large(message: str) -> Rejection:
    return Rejection(413, "too_large", message)


def _malformed(message: str) -> Rejection:
    return Rejection(400, "invalid_json", message)


async def read_body(request: web.Request, limit: int) -> bytes:
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise Rejection(415, "unsupported_encoding", "send the body uncompressed")
    content, chunks, size = request.content, [], request.content_length or 0
    try:
        if size <= limit and content.is_eof():
            chunks.append(content.read_nowait())
            size = len(chunks[0])
        elif size <= limit:
            size = 0
            async with asyncio.timeout(_PATIENCE):
                while size <= limit and (chunk := await content.readany()):
                    chunks.append(chunk)
                    size += len(chunk)
    except TimeoutError:
        raise Rejection(408, "timeout", f"the body did not arrive within {_PATIENCE:g} s") from None
    except (OSError, HttpProcessingError, web.RequestPayloadError):
        raise _malformed("the body was cut off") from None
    if size > limit:
        raise too_large(f"the body is larger than {limit} bytes")
    return b"".join(chunks)


def _no_constant(name: str) -> NoReturn:
    raise _malformed(f"{name} is not a JSON value")


# Fractions stay decimal, so that a price reaches its target digit for digit.
_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=_no_constant)


def parse_json(body: bytes, *, mending: bool = False) -> Any:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Errors quote nothing of the body.

    `mending` replaces the characters that cannot be stored, for which the body would otherwise be refused.
    """
    # Parsed, a tiny value takes a hundred bytes, so the size of a body does not bound its memory.
    if len(body) > MAX_VALUES and sum(map(body.count, (b",", b"{", b"["))) > MAX_VALUES:
        raise too_large(f"the body has more than {MAX_VALUES} values")
    try:
        text = decode(body)
        value = _DECODER.decode(text)
        value = _mended(value) if mending and _SUSPECT_ESCAPE.search(text) else value
    except UnicodeDecodeError as error:
        raise _malformed(f"the body is neither UTF-8 nor UTF-16 (at byte {error.start})") from None
    except json.JSONDecodeError as error:
        raise _malformed(f"the body is not JSON: {error.msg} (line {error.lineno}, column {error.colno})") from None
    except RecursionError:
        raise _malformed(f"the body is nested more than {MAX_DEPTH} deep") from None
    except (ValueError, ArithmeticError):
        raise _malformed("a number in the body is too large") from None
    if _SUSPECT_ESCAPE.search(text):
        check_free_form(value)
    return value


def _mended(value: Any) -> Any:
    if isinstance(value, dict):
        return {_mended(name): _mended(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_mended(item) for item in value]
    return _UNSTORABLE.sub("\ufffd", value) if isinstance(value, str) else value


def check_free_form(value: Any) -> None:
    """The limits for JSON that no model describes."""
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        below: list[Any] = []
        for item in level:
            if isinstance(item, str):
                if len(item) > MAX_STRING:
                    raise too_large(f"a string is longer than {MAX_STRING} characters")
                if _UNSTORABLE.search(item):
                    raise _malformed("a string holds a NUL or half of a surrogate pair")
            elif isinstance(item, dict):
                below += (*item, *item.values())
            elif isinstance(item, list):
                below += item
            elif item is not None and _is_huge(Decimal(item)):
                raise _malformed(f"a number has more than {MAX_DIGITS} digits, or an exponent beyond 300")
        if not (level := below):
            return
    raise _malformed(f"the body is nested more than {MAX_DEPTH} deep")


def _is_huge(number: Decimal) -> bool:
    return len(number.as_tuple().digits) > MAX_DIGITS or abs(number.adjusted()) > 300
