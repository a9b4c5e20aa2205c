"""The named parts of a request body. The vendor's framing is not MIME's: its delimiter line is the bare boundary."""

import re
from email.message import Message
from email.parser import BytesParser
from urllib.parse import unquote

from simulators.genetec.switches import GenetecSwitches

BOUNDARY = "-" * 26

_RECORDED_TYPE = f"multipart/form-data; boundary={BOUNDARY}"
_RECORDED_BODY = re.compile(
    rf'{BOUNDARY}\r\nContent-Disposition: form-data; name="(\$\w+)"\r\nContent-Type: [\w.+-]+/[\w.+-]+\r\n'
    rf"\r\n([^\r\n]+)\r\n{BOUNDARY}(?:\r\n)?"
)


def read_parts(content_type: str, body: bytes, is_chunked: bool, switches: GenetecSwitches) -> dict[str, str] | None:
    """`None` if the server cannot read the body."""
    if switches.multipart_framing == "recorded":
        part = _RECORDED_BODY.fullmatch(body.decode(errors="replace"))
        return {part[1]: part[2]} if part and content_type == _RECORDED_TYPE and not is_chunked else None
    message = BytesParser().parsebytes(f"Content-Type: {content_type}\r\n\r\n".encode(errors="replace") + body)
    if message.get_content_type() != "multipart/form-data":
        return {}
    if message.is_multipart():
        parts = [each for each in message.walk() if not each.is_multipart()]
    elif switches.multipart_framing == "any" and (boundary := message.get_boundary()):
        delimiter = re.compile(rb"(?:\A|\r?\n)" + re.escape(boundary.encode(errors="replace")) + rb"(?:\r?\n|\Z)")
        parts = [BytesParser().parsebytes(piece) for piece in delimiter.split(body)[1:-1]]
    else:
        parts = []
    return {_name(each): _text(each) for each in parts} or None


def _name(part: Message) -> str:
    return unquote(str(part.get_param("name", "", "content-disposition")))


def _text(part: Message) -> str:
    content = part.get_payload(decode=True)
    return content.decode(errors="replace") if isinstance(content, bytes) else ""
