"""A door, as far as its target can tell. None means not known."""

from dataclasses import dataclass
from typing import Literal

Assurance = Literal["confirmed", "accepted"]


@dataclass(frozen=True, slots=True)
class Door:
    id: str
    name: str
    online: bool | None = None
    locked: bool | None = None
    open: bool | None = None
    # A second id by which callers and API keys may name the door.
    alias: str | None = None
    # Whether the door locks again by itself after a plain unlock.
    pulses: bool = True
    # An administrator is holding it locked, which no command of ours may undo.
    locked_down: bool = False
    # Cards and PINs can open it. A 2N unit's further switches answer only to commands and codes.
    reader: bool = True
