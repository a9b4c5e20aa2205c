"""Whether `-` and `*` in text are escaped. The vendor's guide says so, and the vendor's own client does not.

Callers escape them. A server that keeps the backslashes gives itself away at the first such text, and from then on
they are taken out again on the way.
"""

import re
from urllib.parse import unquote

from adapters.genetec import syntax

# `Name=text`. A bare @ or bracket would make it a list or a constructor.
_ASSIGNMENT = re.compile(r"(?:^|(?<=,))(\w+)=((?:\\.|[^,@()\\])*)(?=,|$)|(?:\\.|[^,\\])+", re.S)
_ESCAPE = re.compile(r"\\(.)", re.S)


def bare(q: str) -> str:
    """An encoded query without these escapes in its texts."""

    def term(found: re.Match[str]) -> str:
        return _ESCAPE.sub(lambda each: each[1] if each[1] in "-*" else each[0], found[0]) if found[1] else found[0]

    return syntax.encode(_ASSIGNMENT.sub(term, unquote(q))) if "%5C" in q else q


def texts_in(segment: str) -> dict[str, str]:
    """By field: the texts with an escaped dash or star that an encoded segment sets."""
    if "%5C-" not in segment and "%5C%2A" not in segment:
        return {}
    terms = _ASSIGNMENT.finditer(unquote(segment))
    texts = {found[1]: (found[2], _ESCAPE.sub(r"\1", found[2])) for found in terms if found[1]}
    return {
        name: text
        for name, (sent, text) in texts.items()
        if sent != syntax.escape(text, dashes=False) and ("-" in text or "*" in text)
    }


def has_kept_escapes(text: str, held: object) -> bool:
    return str(held).strip() == re.sub(r"[-*]", r"\\\g<0>", text).strip()
