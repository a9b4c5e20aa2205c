"""Places in a listing, in a form that is safe in a URL."""

import base64
from typing import Annotated

from pydantic import Field

from gateway.model.errors import Rejection
from gateway.model.fields import matching

_NOT_OURS = "is not a next_cursor of this route"
Cursor = Annotated[str, Field(max_length=1000), matching(r"^[!-~]*$", _NOT_OURS)]


def cursor_for(position: str | None) -> str | None:
    return position and base64.urlsafe_b64encode(position.encode()).decode().rstrip("=")


def position_of(cursor: str) -> str:
    try:
        position = base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True).decode()
    except ValueError:
        position = "\0"
    if "\0" in position:
        raise Rejection.invalid({"field": "cursor", "message": _NOT_OURS})
    return position
