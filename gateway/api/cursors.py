"""Places in a listing, in a form that is safe in a URL."""

import base64

from gateway.model.errors import Rejection


def cursor_for(position: str | None) -> str | None:
    return position and base64.urlsafe_b64encode(position.encode()).decode().rstrip("=")


def position_of(cursor: str) -> str:
    try:
        position = base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True).decode()
    except ValueError:
        position = "\0"
    if "\0" in position:
        raise Rejection.invalid({"field": "cursor", "message": "is not a next_cursor of this route"})
    return position
