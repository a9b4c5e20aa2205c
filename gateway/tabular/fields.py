"""How each column is read, once it has been judged as a whole. An empty cell clears its field, with exceptions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from gateway.services.wording import counted
from gateway.tabular import Number, Unreadable, cells, folded, visible
from gateway.tabular.cards import HEX, Notation, is_all_digits, is_numeric, lost_zeros, several_cards
from gateway.tabular.columns import CARD_STATES, Column
from gateway.tabular.dates import Calendar, Dates
from gateway.tabular.headings import ATTRIBUTE
from gateway.tabular.roster import Known, Roster
from gateway.tabular.sheet import Sheet
from gateway.tabular.statuses import Status

# A hex column has letters in most cards. Past this share of cards without any, a few stray letters prove nothing.
_MOSTLY, _ENOUGH_TO_TELL = 0.9, 10
IS_EMPTY = " is empty"
_FIELD_OF = {"left": "active", "facility": "cards", **dict.fromkeys(CARD_STATES, "cards")}


@dataclass(frozen=True)
class Rules:
    calendar: Calendar
    roster: Roster = field(default_factory=Roster)
    notation: Notation = field(default_factory=Notation)
    # By folded heading, then by a cell without case: what the user says that it stands for.
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass(slots=True)
class Said:
    """What one row says."""

    patch: dict[str, Any] = field(default_factory=dict)
    # By field, what is wrong. Such a field is in `patch` only with what it surely takes away.
    faults: dict[str, str] = field(default_factory=dict)
    # Whether a column such as `Is Deleted` says that they have left, or have not.
    left: bool | None = None
    # The cell that makes them inactive.
    because: str = ""
    # Terminations and the like: the dates, and the heading of an empty one that has left the stored end as it is.
    terminations: list[str] = field(default_factory=list)
    kept_end: str = ""
    rehired: str | None = None
    hired: str | None = None
    cards_in: dict[Column, list[str]] = field(default_factory=dict)
    # The row's cards that no longer work, and those among them that it calls lost or stolen.
    struck: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()
    # The PIN is cleared by "None", which is also how programs write an empty cell.
    null_pin: bool = False


def parse_values(options: Sequence[str]) -> dict[str, dict[str, str]]:
    """From `--value "Status=On leave:no"`."""
    found: dict[str, dict[str, str]] = {}
    for option in options:
        heading, equals, rest = option.partition("=")
        value, colon, meaning = rest.rpartition(":")
        if not (equals and colon and heading.strip()):
            raise Unreadable(f'--value {option!r} must be HEADING=CELL:MEANING, such as "Status=On leave:no"')
        found.setdefault(folded(heading), {})[value.strip().casefold()] = meaning.strip()
    return found


class Fields:
    def __init__(self, sheet: Sheet, columns: Sequence[Column], rules: Rules) -> None:
        """Raises `Unreadable`."""
        if absent := rules.values.keys() - {folded(column.heading) for column in columns}:
            raise Unreadable(f"--value names a column that the file does not have, or that is not used: {min(absent)}")
        self._rules, self._columns, self._now = rules, columns, datetime.now(UTC).isoformat()
        self._cards_before_their_states = sorted(columns, key=lambda column: column.role in CARD_STATES)
        self._card_column_of = _paired(columns)
        self._stated = {column: rules.values.get(folded(column.heading), {}) for column in columns}
        self._statuses = {
            c: Status(
                c.heading,
                sheet.samples[c.index] | ({""} if c.index >= sheet.narrowest else set()),
                self._stated[c],
                inverted=c.role in ("left", "card_lost"),
                of_cards=c.role in CARD_STATES,
            )
            for c in columns
            if c.role in ("active", "left", *CARD_STATES)
        }
        self._dates = {
            c: Dates(
                rules.calendar,
                (self.cell(c, row) for _, row in sheet),
                is_start=c.role == "valid_from",
                is_end=c.role == "valid_until",
                is_ours=c.heading == c.role,
            )
            for c in columns
            if c.role in ("valid_from", "valid_until", "rehired", "hired")
        }
        self._tallies: dict[Column, Counter[str]] = {column: Counter() for column in columns}
        self._id, self._facility, self._format = (
            next((column for column in columns if column.role == role), None)
            for role in ("id", "facility", "card_format")
        )
        # Active Directory exports one end twice, and only the count of ticks cannot be misread.
        self._ticks = next((column for column in columns if folded(column.heading) == "accountexpires"), None)
        self._redundant = [c for c in columns if self._ticks and folded(c.heading) == "accountexpirationdate"]
        for column in columns:
            if column.role == "cards" and not rules.notation.format:
                self._refuse_all_digits(sheet, column)

    def cell(self, column: Column | None, row: Sequence[str]) -> str:
        if column is None or column.index >= len(row):
            return ""
        text = visible(row[column.index]) if column.role in cells.DIGITS_MATTER else row[column.index]
        stated = self._stated[column]
        return stated.get(text.casefold(), text) if stated and column not in self._statuses else text

    def id_of(self, row: Sequence[str]) -> str:
        return self.cell(self._id, row)

    def read(self, row: Sequence[str], known: Known | None, *, cut_off: bool = False) -> Said:
        """A row that ends early says nothing of the later columns. Clearing them could lift an end date.

        Only a status that it lacks counts as empty, which means something only if the user has said so.
        """
        said = Said()
        for column in self._cards_before_their_states:
            is_there = column.index < len(row) or (column in self._statuses and not cut_off)
            if is_there and not (column in self._redundant and self.cell(self._ticks, row)):
                try:
                    text = self.cell(column, row)
                    cells.refuse_damage(column.role, text)
                    self._take(column, text, row, known, said)
                except ValueError as error:
                    said.faults[_FIELD_OF.get(column.role, column.role)] = str(error)
        _settle_end(said, known)
        # One column's "no" or end stands, whatever another says. Only being hired again could undo an end.
        for name in said.faults:
            if said.patch.get(name) is not False and not (name == "valid_until" and said.patch.get(name)):
                said.patch.pop("valid_until" if name == "rehired" else name, None)
        return said

    def described(self) -> list[tuple[str, str, str]]:
        """Each column's heading, field, and how it was read. For after the last row."""
        return [(column.heading, column.role, "; ".join(self._how(column))) for column in self._columns]

    def _take(self, column: Column, text: str, row: Sequence[str], known: Known | None, said: Said) -> None:
        patch, role, tally = said.patch, column.role, self._tallies[column]
        tally["numbers"] += isinstance(text, Number) and not text.padded
        match role:
            case "active" | "left" | "card_active" | "card_lost":
                (self._take_card_state if role in CARD_STATES else self._take_status)(column, text, said)
            case "valid_from" | "valid_until" | "rehired" | "hired":
                self._take_date(column, text, said)
            case "cards":
                held = known.cards if known else ()
                said.cards_in[column] = self._cards(column, text, row, held)
                patch[role] = [*patch.get(role, ()), *said.cards_in[column]]
            case "groups":
                patch[role] = [*patch.get(role, ()), *cells.groups_in(text, self._rules.roster)]
            case "plates":
                patch[role] = [*patch.get(role, ()), *cells.plates_in(text, known.plates if known else ())]
            case "pin" if text.casefold() == "none":
                patch[role], said.null_pin = None, text == "None"
            case "pin" if (text.isdecimal() and len(text) > 1) or not cells.is_placeholder(text):
                patch[role] = str(text)
            case "name" if text and not (known and known.name == " ".join(filter(None, cells.split_name(text)))):
                patch["first_name"], patch["last_name"] = cells.split_name(text)
            case "email" | "phone" if text and cells.is_placeholder(text, (known.email, known.phone) if known else ()):
                patch[role] = None
                tally["placeholders"] += 1
            case "first_name" | "last_name" | "email" | "phone":
                patch[role] = cells.one_line(text)
            case _ if role.startswith(ATTRIBUTE):
                patch.setdefault("attributes", {})[role.removeprefix(ATTRIBUTE)] = cells.one_line(text)

    def _take_status(self, column: Column, text: str, said: Said) -> None:
        may_enter = self._statuses[column].says(text)
        self._tallies[column][f"{text or '(empty)'}: {_MEANS[may_enter]}"] += 1
        if may_enter is False:
            cause = f"{column.heading} is {text}" if text else column.heading + IS_EMPTY
            said.because = said.because if said.because and not said.because.endswith(IS_EMPTY) else cause
        if may_enter is not None and column.role == "left" and not column.is_plainly_so:
            said.left = said.left or not may_enter
        elif may_enter is not None:
            said.patch["active"] = may_enter and said.patch.get("active", True)

    def _take_card_state(self, column: Column, text: str, said: Said) -> None:
        """Where there is a row for each credential, one without a card is about a PIN or a plate."""
        patch, any_kind = said.patch, "credential" in folded(column.heading)
        meant = self._card_column_of.get(column)
        cards = tuple(card for each, some in said.cards_in.items() if meant in (None, each) for card in some)
        others = [name for name in ("pin", "plates") * any_kind if patch.get(name)]
        if not (cards or others):
            return
        works = self._statuses[column].says(text) is not False
        self._tallies[column][f"{text or '(empty)'}: {'works' if works else 'taken away'}"] += 1
        if not works and cards:
            said.struck += cards
            said.lost += cards * self._statuses[column].calls_lost(text)
            patch["cards"] = [card for card in patch["cards"] if card not in cards]
        elif not works:
            patch |= {name: None if name == "pin" else [] for name in others}

    def _take_date(self, column: Column, text: str, said: Said) -> None:
        try:
            self._take_moment(column, text, self._dates[column].moment(text), said)
        except ValueError:
            if column.role == "hired":  # Without it, a termination stands.
                return
            latest = self._dates[column].at_the_latest(text) if column.role == "valid_until" else None
            if latest and latest < self._now:  # They have left, whichever day is meant.
                self._take_moment(column, text, latest, said)
            raise

    def _take_moment(self, column: Column, text: str, moment: str | None, said: Said) -> None:
        patch = said.patch
        if column.role in ("rehired", "hired"):
            setattr(said, column.role, moment if moment and moment <= self._now else None)
        elif moment and not column.is_plainly_so:
            said.terminations.append(moment)
        elif column.is_plainly_so or not cells.is_placeholder(text) or text == "0":
            patch[column.role] = min(filter(None, (moment, patch.get(column.role))), default=None)
        else:
            said.kept_end = column.heading

    def _cards(self, column: Column, text: str, row: Sequence[str], held: Sequence[str]) -> list[str]:
        parts = several_cards(text)
        given = [part for part in parts if not cells.is_placeholder(str(part), held)]
        self._tallies[column]["placeholders"] += len(parts) - len(given)
        notation, facility, name = self._rules.notation, self.cell(self._facility, row), self.cell(self._format, row)
        if (facility or name) and any(map(is_numeric, given)):
            notation = notation.for_row(facility, name)
        elif self._facility and (whole := [card for card in held if ":" in card and card.rpartition(":")[2] in given]):
            raise ValueError(f"the facility code of their card {whole[0]} is empty")
        return [notation.card(part, held) for part in given]

    def _refuse_all_digits(self, sheet: Sheet, column: Column) -> None:
        roster, digits, lettered, example = self._rules.roster, 0, 0, ""
        for _, row in sheet:
            known, completed = (
                roster.people.get(self.id_of(row)),
                self.cell(self._facility, row) or self.cell(self._format, row),
            )
            for part in () if completed else several_cards(self.cell(column, row)):
                if cells.is_placeholder(part) or lost_zeros(part, known.cards if known else ()):
                    continue
                digits += is_all_digits(part)
                lettered += not is_all_digits(part) and _is_hex(part)
                example = example or (part if is_all_digits(part) and part not in roster.holders else "")
        if example and (not lettered or (digits >= _ENOUGH_TO_TELL and digits > _MOSTLY * (digits + lettered))):
            as_decimal = f"{int(example[:30]):08X}"
            holder = f", which {roster.holders[as_decimal]} has" if as_decimal in roster.holders else ""
            numeric = any(isinstance(text, Number) and not text.padded for text in sheet.samples[column.index])
            zeros = ". Cards and PINs in cells that are numbers may also have lost leading zeros" * numeric
            raise Unreadable(
                f"the cards in {column.heading!r} are all digits, so they may be decimal or hex: {example} in decimal "
                f"is the card {as_decimal}{holder}. Pass --card-format decimal, hex, or a format with its facility "
                f'code such as wiegand26:42, or --map "HEADING=facility" for a column with that code. '
                f'If they are no cards, pass --map "{column.heading}=-"{zeros}'
            )

    def _how(self, column: Column) -> list[str]:
        tally, notation = +self._tallies[column], self._rules.notation
        numbers, placeholders = tally.pop("numbers", 0), tally.pop("placeholders", 0)
        remarks = [f"{meaning} ({count})" for meaning, count in tally.most_common(12)]
        if column in self._redundant:
            return ["read only where accountExpires is empty"]
        if column in self._dates:
            remarks += self._dates[column].described()
            remarks += ["counts once that day has come"] * (column.role == "rehired")
            remarks += ["undoes an earlier termination of someone active"] * (column.role == "hired")
            remarks += (
                []
                if column.is_plainly_so or column.role in ("rehired", "hired")
                else [f'an empty cell lifts no end, unless you pass --map "{column.heading}=valid_until"']
            )
        if column.role == "cards":
            by_columns = "by the facility and format columns" if self._facility or self._format else None
            remarks += [notation.format or by_columns or f"{HEX}, or facility:number"]
            remarks += ["bytes reversed"] * notation.reversed_bytes
        if numbers and column.role in ("pin", "cards"):
            remarks += [
                f"WARNING: {counted(numbers, 'cell is a number', 'cells are numbers')}, and may have lost leading zeros"
            ]
        return remarks + [f"{counted(placeholders, 'placeholder')} read as empty"] * bool(placeholders)


def _paired(columns: Sequence[Column]) -> dict[Column, Column]:
    """With as many states of a kind as there are card columns, each is about one, in order. Else each is about all."""
    cards, *kinds = ([column for column in columns if column.role == role] for role in ("cards", *CARD_STATES))
    return {
        state: card for states in kinds if len(states) == len(cards) for state, card in zip(states, cards, strict=True)
    }


def _settle_end(said: Said, known: Known | None) -> None:
    """That HR knows of no termination says nothing against an end that was set otherwise, unless they are back."""
    patch = said.patch
    # Someone who never turned up has a start after their termination too.
    starts = (patch.get("valid_from"), said.hired) if patch.get("active") else ()
    hired = max(filter(None, (said.rehired, *starts)), default="")
    if ends := [end for end in said.terminations if end > hired]:
        patch["valid_until"] = min(filter(None, (*ends, patch.get("valid_until"))))
    elif said.terminations:
        patch.setdefault("valid_until", None)
    elif said.kept_end and known and known.valid_until:
        started = max(filter(None, (hired, patch.get("valid_from"))), default="")
        if (patch.get("active") and not known.active) or started > known.valid_until.isoformat():
            patch.setdefault("valid_until", None)
    said.kept_end = "" if "valid_until" in patch else said.kept_end


_MEANS = {True: "may enter", False: "inactive", None: "no change"}


def _is_hex(text: str) -> bool:
    try:
        card = Notation(HEX).card(text, ())
    except ValueError:
        return False
    return ":" not in card and not is_all_digits(card)
