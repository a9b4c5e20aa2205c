"""Text as editors and shells save it."""

import json


def unicode_encoding(start: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, by the byte-order mark or the zero bytes of the first characters."""
    return json.detect_encoding(start)


def decode(data: bytes) -> str:
    """Raises UnicodeDecodeError."""
    return data.decode(unicode_encoding(data))
