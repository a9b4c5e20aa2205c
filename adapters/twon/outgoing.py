"""An entry on its way to units. A new person's goes to a whole fleet, so what follows from it is worked out once."""

from functools import cached_property
from typing import Any

from pydantic_core import to_json

from adapters.twon.holdings import Row, keys_in, rows_of

DISPLAY = "treepath"


class Outgoing(dict[str, Any]):
    """It must not be changed."""

    @cached_property
    def encoded(self) -> bytes:
        return to_json(self)

    @cached_property
    def hidden(self) -> "Outgoing":
        """The same, kept off the display unless it has a place there."""
        return Outgoing({**self, DISPLAY: self.get(DISPLAY, "")})

    @cached_property
    def rows(self) -> list[Row]:
        """For `Holdings`, if it has a uuid."""
        return rows_of(self["uuid"], keys_in(self.get("access", {})))

    @cached_property
    def has_plates(self) -> bool:
        return bool(self.get("access", {}).get("licensePlates"))
