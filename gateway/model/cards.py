"""Cards: a raw uid, or a Wiegand format with its facility code and number."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from gateway.model.fields import Input

Format = Literal["wiegand26", "h10306", "h10302", "h10304", "corporate1000_35", "csn32", "corporate1000_48"]

# Bits of facility code (0: the format has none) and of card number.
FORMAT_BITS: dict[Format, tuple[int, int]] = {
    "wiegand26": (8, 16),
    "h10306": (16, 16),
    "h10302": (0, 35),
    "h10304": (16, 19),
    "corporate1000_35": (12, 20),
    "csn32": (0, 32),
    "corporate1000_48": (22, 23),
}
SHORTEST_UID = 6
_UID = re.compile(r"[0-9A-F]{6,32}")
_IN_BYTES = re.compile(r"[0-9A-F]{2}([: -][0-9A-F]{2})+")
_SEPARATORS = str.maketrans("", "", ": -")
_WIEGAND = re.compile(r"(?:([a-z][a-z0-9_]{4,}):)?(?:([0-9]{1,10}):)?([0-9]{1,12})")


def _normal_uid(uid: str) -> str:
    uid = uid.strip().upper()
    if _IN_BYTES.fullmatch(uid):  # Elsewhere a separator may stand between a facility and a number, or two cards.
        uid = uid.translate(_SEPARATORS)
    if not _UID.fullmatch(uid):
        raise ValueError("must be 6 to 32 hex digits")
    return uid


class Card(Input):
    """Either `uid`, or `format` with `number` and, where the format has one, `facility`."""

    uid: Annotated[str, Field(max_length=100), AfterValidator(_normal_uid)] | None = None
    format: Format | None = None
    facility: StrictInt | None = None
    number: StrictInt | None = None

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        if self.uid is not None:
            if (self.format, self.facility, self.number) != (None, None, None):
                raise ValueError("give either uid, or format with facility and number")
            return self
        if self.format is None:
            raise ValueError("needs a uid, or a format with facility and number")
        for name, value, bits in zip(
            ("facility", "number"), (self.facility, self.number), FORMAT_BITS[self.format], strict=True
        ):
            if not bits and value is not None:
                raise ValueError(f"{self.format} has no {name}")
            if bits and (value is None or not 0 <= value < 1 << bits):
                raise ValueError(f"{self.format} needs a {name} from 0 to {(1 << bits) - 1}")
        return self

    @property
    def text(self) -> str:
        """`04C7E21B`, `42:31007` (26 bits), `h10304:7:900` or `h10302:900`."""
        if self.uid:
            return self.uid
        parts = (None if self.format == "wiegand26" else self.format, self.facility, self.number)
        return ":".join(str(part) for part in parts if part is not None)

    @property
    def key(self) -> str:
        """Equal for two spellings of one card: a 32-bit serial number is an 8-digit uid in decimal."""
        return f"{self.number:08X}" if self.format == "csn32" else self.text

    @property
    def hex(self) -> str | None:
        """What a reader that knows no formats reports, where that is known."""
        return f"{self.facility:02X}{self.number:04X}" if self.format == "wiegand26" else self.uid

    @property
    def kind(self) -> str:
        return self.format or "uid"

    @classmethod
    def parse(cls, text: str) -> "Card":
        """The reverse of `text`. Raises ValueError."""
        found = _WIEGAND.fullmatch(text.replace(" ", "").lower()) if ":" in text else None
        if found is None:
            return cls(uid=text)
        name, facility, number = found.groups()
        fields = {"format": name or "wiegand26", "facility": facility and int(facility), "number": int(number)}
        return cls.model_validate(fields)


def same_ending(one: str, other: str) -> bool:
    """Whether a reader that compares ids from the end takes these two for one card."""
    return one.endswith(other) or other.endswith(one)


def _from_text(given: object) -> object:
    try:
        return Card.parse(given.strip()) if isinstance(given, str) and len(given) <= 100 else given
    except ValueError:
        raise ValueError("must be 6 to 32 hex digits, or a card such as 42:31007 or h10304:7:900") from None


# A card as an object, or in its text form.
AnyCard = Annotated[Card, BeforeValidator(_from_text, json_schema_input_type=Card | str)]
