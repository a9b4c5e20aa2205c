"""Which encoding a text file has.

Windows code pages leave no mark in a file. One is taken to fit if it makes a possible word of every word, and
where that does not single one out, the user is asked. Western European wins a tie, being by far the most common;
so the choice is always reported, with a sample.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from gateway.model.encoding import unicode_encoding
from gateway.tabular import Unreadable

_WESTERN = "cp1252"
_ALPHABETS = {
    _WESTERN: ("äöüßé", "àâæçéèêëîïôœûüÿ", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "æøåé", "åäöéšž", "àçéèíïóòúü"),
    "cp1250": ("áčďéěíňóřšťúůýžäöü", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşüâîû\u0307",),
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "äöõüšž"),
    "cp1251": ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґўђјљњћџ",),
    "cp1253": ("αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐΰ",),
}
# Of the Mac and of DOS. They are tried only if no other fits.
_OLD_WESTERN = ("mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "cp1253")
# What Czech and Croatian look like when read as Western European.
_NOT_WESTERN = re.compile(r"[ìù]\w|ø[aeiouy]|[aeiou]ø|^è[aeioul]|è[aiouk]|[aeiou]è$|iæ$")
_PUNCTUATION = "\xa0‘’“”„–—…€°´·«»§"
# Standing alone these are signs; within a word they are another code page's letters.
_SIGNS = _PUNCTUATION + "£©®"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_SAMPLE = 5000


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(1 << 20) + file.readline(1 << 20):
            yield chunk


def _decodes(path: Path, encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(_chunks(path), encoding):
            pass
    except UnicodeError:
        return False
    return True


def encoding_of(path: Path, stated: str | None, notes: list[str]) -> str:
    with path.open("rb") as file:
        marked = unicode_encoding(file.read(4))
    # Text in a code page is hardly ever valid UTF-8, so a file that is has changed since the option was set.
    is_utf8 = marked == "utf-8" and _decodes(path, marked) and not all(map(bytes.isascii, _chunks(path)))
    if stated and marked == "utf-8" and not is_utf8:
        try:
            "".encode(stated)
        except LookupError:
            raise Unreadable(f"there is no encoding {stated!r}") from None
        if _decodes(path, stated):
            return stated
        raise Unreadable(f"the file is not in {stated}")
    if _decodes(path, marked):
        return marked
    if marked != "utf-8":
        raise Unreadable(f"the file begins as {marked}, and does not go on so; it may be cut off or damaged")
    words: dict[bytes, None] = {}
    for chunk in _chunks(path):
        words |= dict.fromkeys(word for word in _WORD.findall(chunk) if not word.isascii() and len(words) < _SAMPLE)
    return _code_page(list(words), notes)


def _code_page(words: list[bytes], notes: list[str]) -> str:
    if any(word.decode(errors="ignore").encode() == word for word in words):
        raise Unreadable("the file mixes UTF-8 with another encoding; save it again as CSV UTF-8")
    readings: dict[tuple[str, ...], str] = {}
    for page in _ALPHABETS:
        texts = tuple(word.decode(page, errors="replace") for word in words)
        if all(_is_possible(text, page) for text in texts):
            readings.setdefault(texts, page)
    for page in () if readings else _OLD_WESTERN:
        texts = tuple(word.decode(page, errors="replace") for word in words)
        if all(_is_possible(text, _WESTERN) for text in texts):
            readings.setdefault(texts, page)
    texts, page = next(iter(readings.items()), ((), ""))
    if page == _WESTERN or len(readings) == 1:
        notes.append(
            f"The file is not UTF-8, and was read as {page} ({', '.join(texts[:3])}). If wrong, pass --encoding."
        )
        return page
    pages = list(readings.values()) or list(_ALPHABETS)[:2]
    telling = max(words, key=lambda word: len({word.decode(page, errors="replace") for page in pages}))
    choices = " or ".join(f"{telling.decode(page, errors='replace')!r} (--encoding {page})" for page in pages)
    raise Unreadable(f"the file is not UTF-8, and its code page is unclear: one word may be {choices}")


def _is_possible(text: str, page: str) -> bool:
    word = "".join(char for char in text if char not in _PUNCTUATION) if len(text) > 1 else text.strip(_SIGNS)
    special = {char for char in word.lower() if not char.isascii()}
    if not special:
        return True
    if any(
        one.islower() and other.isupper() and not other.isascii() for one, other in pairwise(word)
    ) and not word.startswith(("Mc", "Mac", "d", "l")):
        return False
    # Other scripts do not mix with Latin letters, and a Latin word is not all accents.
    has_latin = any(char.isascii() for char in word)
    if has_latin == (page in _OTHER_SCRIPTS) and (has_latin or len(word) > 2):
        return False
    if page == _WESTERN and _NOT_WESTERN.search(word.lower()):
        return False
    return any(special <= set(alphabet) for alphabet in _ALPHABETS[page])
