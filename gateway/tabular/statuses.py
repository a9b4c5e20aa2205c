"""Columns that say who may enter. A letter or a digit means what the rest of its column makes it mean."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, datetime

from gateway.tabular import Unreadable, folded, vocabulary

_YES = vocabulary("true, yes, y, on, ja, j, oui, ano, wahr, vrai, sí, sim, tak, vero, verdadero, waar, pravda")
_NO = vocabulary("false, no, n, off, nein, non, ne, nee, nej, nie, não, falsch, faux, falso, onwaar, nepravda")
_PRESENT = vocabulary(
    "active, enabled, current, employed, aktiv, aktiviert, beschäftigt, actif, activo, activa, alta, ativo, attivo, "
    "actief, in dienst, aktivní, aktywny"
)
_GONE = vocabulary(
    "inactive, not active, disabled, deactivated, terminated, termed, suspended, retired, resigned, left, leaver, "
    "left company, former, former employee, ex-employee, deceased, dismissed, fired, laid off, separated, withdrawn, "
    "expired, deleted, archived, blocked, offboarded, deprovisioned, exited, inaktiv, deaktiviert, ausgetreten, "
    "ausgeschieden, gesperrt, verstorben, inactif, désactivé, sorti, sortie, suspendu, licencié, inactivo, "
    "inactiva, baja, cesado, inativo, demitido, desligado, cessato, inattivo, inactief, uit dienst, neaktivní, "
    "ukončen, ukončeno, nieaktywny, zwolniony"
)
_LOST = vocabulary(
    "lost, stolen, reported lost, reported stolen, missing, verloren, gestohlen, perdu, volé, perdida, robada, ztracená"
)
_DEAD_CARD = _LOST | vocabulary("revoked, void, voided, cancelled, canceled, returned")
_WORKING_CARD = vocabulary("issued, valid, assigned, in use, ausgegeben, gültig")
# These raise a doubt, and settle nothing: in a list of events, one may be long undone.
_PARTINGS = vocabulary("termination, resignation, dismissal, ended, delete, remove, lost, stolen, revoked, locked")
_DETAIL = re.compile(r" [-–—] |[(:,/]")
_UNDONE = re.compile(r"(?<!not )\b(rehired|reinstated|rescinded|(serving|working|on) notice|notice period)\b", re.I)
# Kinds of employment, which some systems keep in the same column as "terminated". They change nothing.
_NEITHER = vocabulary(
    "full-time, part-time, permanent, temporary, regular, contractor, intern, salaried, hourly, "
    "vollzeit, teilzeit, cadre"
)
# Outside a status column these have other meanings too.
_EVERYDAY = vocabulary("separated, former, sortie, baja, expired, blocked, disabled")
# What people put in a column that is ticked or left empty.
_TICKS = frozenset("x✓✔☑")
_ANSWERS: dict[str, bool | None] = {"yes": True, "no": False, "keep": None}


def names_leavers(values: Collection[str]) -> bool:
    """For a column whose heading does not tell."""
    words = set(map(_gist, values))
    if {"a", "t"} <= words <= {"", *"aitl"}:
        return True
    gone = words & (_GONE | _PARTINGS)
    return bool(gone and words & _PRESENT) or bool(gone - _EVERYDAY and len(words) <= 6)


def is_dated(values: Collection[str]) -> bool:
    return any(re.search(r"\d[-./ ]\w+[-./ ]+\d", text) for text in values)


def names_stayers(values: Collection[str]) -> bool:
    return not _PRESENT.isdisjoint(map(_gist, values))


def is_a_state(heading: str) -> bool:
    """Whether it asks about one, as "Deceased" and "Is Current" do."""
    return folded(heading).removeprefix("is") in _PRESENT | _GONE | _DEAD_CARD


def has_answers(values: Collection[str]) -> bool:
    return any(
        word in _YES | _NO | _PRESENT | _GONE or len(word) == 1 or word.isdecimal() for word in map(_gist, values)
    )


class Status:
    def __init__(
        self, heading: str, values: Collection[str], stated: Mapping[str, str], *, inverted: bool, of_cards: bool
    ) -> None:
        """`stated` has the user's `--value`s for it. In an `inverted` column, yes means gone. Raises `Unreadable`."""
        self._heading, self._takes_dates = heading, inverted and of_cards
        if wrong := [answer for answer in stated.values() if answer.casefold() not in _ANSWERS]:
            raise Unreadable(f"--value for {heading!r} ends in {wrong[0]!r}; it takes yes (may enter), no or keep")
        self._stated = {value: _ANSWERS[answer.casefold()] for value, answer in stated.items()}
        words = {_word(value) for value in values if value.casefold() not in stated}
        is_question = inverted or not any(word in folded(heading) for word in ("stat", "estado", "employment"))
        answers = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
        answers |= self._short_answers(words, is_question=is_question)
        if not is_question and folded(heading) != "status":
            # SAP, for one, has 1 for inactive. F and T may be full-time and terminated.
            for code in "1" if words & {"true", "false"} else "1ft":
                answers.pop(code, None)
        if folded(heading) == "useraccountcontrol":  # Active Directory's flags, of which 2 is "disabled".
            answers = {word: not int(word) & 2 for word in words if word.isdecimal() and len(word) < 12}
        self._meanings: dict[str, bool | None] = {word: answer != inverted for word, answer in answers.items()}
        self._meanings |= {"": None, **dict.fromkeys(_NEITHER), **dict.fromkeys(_PRESENT, True)}
        self._meanings |= dict.fromkeys(_WORKING_CARD if of_cards else (), True)
        self._gone = _GONE | _DEAD_CARD if of_cards else _GONE
        self._meanings |= dict.fromkeys(self._gone, False)
        self._meanings.update({"x": False} if inverted else self._letters(words))
        if not inverted and self._stated.get("") is False and words <= _TICKS:
            self._meanings |= dict.fromkeys(_TICKS, True)
        yeses = {word for word, answer in answers.items() if answer} | _TICKS
        yeses |= _PRESENT if is_question or "activ" in folded(heading) else set()
        said = (words | (_TICKS & set(map(_word, values)))) - {""}
        if not (inverted or of_cards) and "" in words and said and said <= yeses:
            raise Unreadable(
                f'{heading!r} has only yes and empty cells. If empty means no, pass --value "{heading}=:no"; '
                f'if it means no change, --value "{heading}=:keep"'
            )
        if "t" in words and "t" not in self._meanings:
            raise Unreadable(f'T in {heading!r} may be true or terminated; pass --value "{heading}=T:no", or T:yes')

    def says(self, text: str) -> bool | None:
        """Whether they may enter; None for no change. Raises ValueError."""
        if text.casefold() in self._stated:
            return self._stated[text.casefold()]
        if _word(text) in self._meanings:
            return self._meanings[_word(text)]
        # The details of a yes may take it back, as in "Active - On Leave". Those of a no seldom do.
        if (_gist(text) in self._gone and not _UNDONE.search(text)) or (self._takes_dates and _is_a_real_day(text)):
            return False
        if _word(text) in _DEAD_CARD:
            raise ValueError(
                f'{text!r} may be about their card; if the column is, pass --map "{self._heading}=card_active"'
            )
        raise ValueError(f'{text!r} is neither yes nor no; settle it with --value "{self._heading}={text}:no" or :yes')

    def calls_lost(self, text: str) -> bool:
        """Of a card that no longer works: one that was handed back may rightly be someone else's by now."""
        return _gist(text) in _LOST or any(word in folded(self._heading) for word in ("lost", "stolen"))

    @staticmethod
    def _short_answers(words: set[str], *, is_question: bool) -> dict[str, bool]:
        found: dict[str, bool] = {}
        # Among other codes, 1 can be anything: some systems count 0 withdrawn, 1 inactive, 2 retired, 3 active.
        if all(word in ("0", "1") for word in words if word.lstrip("-").isdecimal()):
            found |= {"1": True, "0": False}
        if not words & {"a", "i", "l", "p", *_PRESENT, *_GONE}:
            found |= {"f": False} | ({"t": True} if is_question or words & {"f", "true", "false"} else {})
        return found

    @staticmethod
    def _letters(words: set[str]) -> dict[str, bool]:
        """Beside other initials of states. With E or N there, A could as well be "absent"."""
        initials = {word for word in words if len(word) == 1}
        is_such = words & {"a", "i", *_PRESENT, *_GONE} and initials <= set("aitlpsrd")
        return {"a": True, "i": False, "t": False} if is_such else {}


def _is_a_real_day(text: str) -> bool:
    """And not one that stands for none, as 1900-01-01 and 2099-12-31 do."""
    year = re.search(r"\b20\d\d\b", text) if is_dated([text]) else None
    return year is not None and 2000 < int(year[0]) <= datetime.now(UTC).year


def _word(text: str) -> str:
    """A sign is part of a number, and a cell of nothing but signs is not empty."""
    return text if text.lstrip("-").isdecimal() else folded(text) or text


def _gist(text: str) -> str:
    """Without details, as "Terminated - Voluntary" and "Retired (early)" have them."""
    first = folded(_DETAIL.split(text, maxsplit=1)[0])
    return first if len(first) > 2 else folded(text)
