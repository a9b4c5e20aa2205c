"""From a staff list and what the gateway holds, to the writes of an import."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pydantic_core import to_json

from gateway.model.cards import Card
from gateway.model.fields import is_id
from gateway.model.people import DROPS, Listing
from gateway.services.wording import counted
from gateway.tabular.effects import after, narrowing
from gateway.tabular.fields import IS_EMPTY
from gateway.tabular.reader import Entry
from gateway.tabular.roster import Known, Roster

NOT_A_ROW = 0
_ALWAYS_UP_TO, _MOST_HOLDERS = 2, 0.5
_KEYS: dict[str, Callable[[str], str]] = {
    "cards": lambda text: Card.parse(text).key if text.startswith("csn32") else text,
    "plates": str,
}
_LISTS = ("groups", "cards", "plates")


@dataclass(frozen=True)
class Choices:
    deactivate_missing: bool = False
    max_share: float = 0.2
    confirmed: int = 0
    # Everyone in the file joins these.
    groups: tuple[str, ...] = ()
    # The file only repeats what the gateway held.
    is_export: bool = False


class Step(NamedTuple):
    """One write. Its entry's patch is what is sent."""

    entry: Entry
    # See `BatchItem.listed`.
    listed: Listing | None = None
    # Cards and plates in a leaver's row that are someone else's by now.
    withheld: tuple[str, ...] = ()
    # It names only cards that no longer work, and they have others: perhaps the same ones, spelled another way.
    misses_cards: bool = False

    @property
    def item(self) -> bytes:
        patch = self.entry.patch
        if "cards" in patch:
            patch["cards"] = [Card.parse(text).model_dump(exclude_none=True) for text in patch["cards"]]
        op = "patch" if self.entry.fault or self.entry.row == NOT_A_ROW else "merge"
        listed = {} if self.listed is None else {"listed": self.listed}
        return to_json({"op": op, "id": self.entry.id, "person": patch, **listed})


@dataclass
class Plan:
    steps: list[Step] = field(default_factory=list)
    refused: list[Entry] = field(default_factory=list)
    # Why the brake holds something back.
    brakes: list[str] = field(default_factory=list)
    # A row, a card that it calls lost, and someone else who keeps that card without the file's word.
    lost_and_held: list[tuple[Entry, str, str]] = field(default_factory=list)


class Planner:
    def __init__(self, entries: Sequence[Entry], roster: Roster, choices: Choices) -> None:
        self._entries, self._roster, self._choices, self._now = entries, roster, choices, datetime.now(UTC)
        self._listed = {entry.id for entry in entries}
        self._active = sum(known.active for known in roster.people.values())
        self._would_lose: set[str] = set()
        named = Counter(card for _, patch, _ in self._rows_of_the_known() for card in patch.get("cards", ()))
        # What many rows have is nobody's card, but some system's filler.
        self._fillers = {card for card, count in named.items() if count > _ALWAYS_UP_TO}
        self._holds_empty_cells = self._holds_lifted_ends = False

    def probes(self) -> list[Step]:
        """For a key that may not read: in a dry run, these show whom empty cells would take something from."""
        emptying: Iterator[tuple[Entry, dict[str, Any]]] = (
            (entry, {name: patch[name] for name in (*_LISTS, "active") if patch.get(name) in ([], False)})
            for entry in self._entries
            if is_id(entry.id) and not (entry.struck or _says_no(entry, patch := entry.patch))
        )
        return [Step(Entry(NOT_A_ROW, entry.id, to_json(patch))) for entry, patch in emptying if patch]

    def plan(self, would_lose: Collection[str] = ()) -> Plan:
        """`would_lose` names those whose probe would change them."""
        if not self._roster.is_read:
            self._would_lose, self._active = set(would_lose), len(self._entries)
        plan = Plan(refused=[entry for entry in self._entries if entry.fault])
        missing = self._apply_brake(plan.brakes)
        steps = {step.entry.id: step for entry in self._entries if (step := self.step_for(entry))}
        for person_id in missing:
            steps[person_id] = Step(Entry(NOT_A_ROW, person_id, b"{}", because="is not in the file"), listed="missing")
        for name in _KEYS:
            self._hand_on(name, steps)
        plan.lost_and_held = list(self._lost_and_held(steps))
        # What takes access away goes first, in case the import is cut short, and to free cards.
        plan.steps = sorted(steps.values(), key=lambda step: not self._takes_away(step))
        return plan

    def step_for(self, entry: Entry) -> Step | None:
        """Of a refused row, only what takes access away."""
        known, patch, misses_cards = self._roster.people.get(entry.id), entry.patch, False
        if known and not _says_no(entry, patch):
            for name in self._emptied(entry, patch, known) if self._holds_empty_cells else ():
                del patch[name]
            if self._holds_lifted_ends and _lifts_end(patch, known):
                del patch["valid_until"]
        elif self._holds_empty_cells and entry.id in self._would_lose:
            patch = {name: value for name, value in patch.items() if value not in ([], False)}
        if known and entry.struck and not patch.get("cards"):  # It names no card that works, so it is no full list.
            struck = set(map(_KEYS["cards"], entry.struck))
            patch["cards"] = [card for card in known.cards if _KEYS["cards"](card) not in struck]
            misses_cards = 0 < len(known.cards) == len(patch["cards"])
        self._keep_provided_groups(patch, known)
        if known and known.dropped and self._only_echoes(entry) and patch.get("active") is False:
            del patch["active"]  # It would count as an operator's word, and no list could bring them back.
        if self._choices.groups and (not entry.fault or "groups" in patch):
            patch["groups"] = list(
                dict.fromkeys([*patch.get("groups", known.groups if known else ()), *self._choices.groups])
            )
        if entry.fault:
            patch = narrowing(patch, known, self._roster, self._now)
            if not (entry.id and (patch or entry.left) and (known or not self._roster.is_read)):
                return None
        if entry.left and "active" in patch:
            patch["active"] = False
        listed = self._listing(entry, known.dropped if known else None)
        return Step(entry._replace(packed=to_json(patch)), listed, misses_cards=misses_cards)

    def _only_echoes(self, entry: Entry) -> bool:
        return self._choices.is_export and not self._choices.deactivate_missing and entry.left is None

    def _emptied(self, entry: Entry, patch: dict[str, Any], known: Known) -> list[str]:
        """For a row without a plain no."""
        names = [name for name in (*_LISTS, "active") if patch.get(name) in ([], False) and getattr(known, name)]
        if "groups" in names and self._roster.provided_groups.union(self._choices.groups).issuperset(known.groups):
            names.remove("groups")
        if "cards" in names and entry.struck:
            names.remove("cards")
        cards = set(patch.get("cards", ()))
        names += ["cards"] * bool(known.cards and cards and cards <= self._fillers and cards.isdisjoint(known.cards))
        return names + ["pin"] * (entry.null_pin and known.has_pin and patch.get("pin", "") is None)

    def _keep_provided_groups(self, patch: dict[str, Any], known: Known | None) -> None:
        if known and "groups" in patch and self._roster.provided_groups:
            kept = [group for group in known.groups if group in self._roster.provided_groups]
            patch["groups"] = list(dict.fromkeys([*patch["groups"], *kept]))

    def _listing(self, entry: Entry, dropped: str | None) -> Listing | None:
        if entry.left or entry.fault:
            return "left" if entry.left else None
        if dropped == "left" and entry.left is False:
            return "staying"
        return "present" if dropped == "missing" and self._choices.deactivate_missing else None

    def _apply_brake(self, brakes: list[str]) -> list[str]:
        """Returns those to deactivate for being missing. A refused row still shows that its person has not left."""
        people, choices = self._roster.people, self._choices
        missing = [
            key for key, known in people.items() if known.active and not (known.visitor or key in self._listed)
        ] * choices.deactivate_missing
        emptied, lifted, by_field = sorted(self._would_lose), list[str](), Counter[str]()
        for entry, patch, known in self._rows_of_the_known():
            if known.has_access(self._now) and (names := self._emptied(entry, patch, known)):
                emptied.append(entry.id)
                by_field.update(names)
            lifted += [entry.id] * _lifts_end(patch, known)
        most, losing = max(_ALWAYS_UP_TO, choices.max_share * self._active), len(missing) + len(emptied)
        if losing > most or (missing and len(missing) == self._active):
            excess = f"more than {choices.max_share:.0%}"
        else:
            excess = self._excess_among_those_who_enter([*missing, *emptied], by_field)
        too_many = bool(excess)
        unnamed = not all(map(is_id, self._listed)) or any(
            "the middle" in e.fault or "cut off" in e.fault for e in self._entries
        )
        if losing > choices.confirmed and (too_many or (unnamed and missing)):
            reason = excess or "and some rows have no usable id or are cut off"
            parts = [f"{counted(len(missing), 'is', 'are')} not in the file ({_some(missing)})"] * bool(missing)
            parts += [
                f"{counted(len(emptied), 'has', 'have')} an empty cell or a filler for their status, cards, PIN, "
                f"groups or plates "
                f"({_some(emptied)})"
            ] * bool(emptied and too_many)
            active = counted(self._active, "active person", "active people")
            brakes.append(
                f"{losing if too_many else len(missing)} of {active} would lose access, {reason}: "
                f"{', and '.join(parts)}. That was held back. If it is right, pass --confirm-deactivations {losing}."
            )
            self._holds_empty_cells, missing = too_many, []
        if len(lifted) > max(most, choices.confirmed):
            self._holds_lifted_ends = True
            brakes.append(
                f"{len(lifted)} people have an end date, and none in the file ({_some(lifted)}). They keep it. "
                f"If it is to be lifted, pass --confirm-deactivations {max(len(lifted), losing)}."
            )
        return missing

    def _excess_among_those_who_enter(self, losing: Collection[str], by_field: Counter[str]) -> str:
        """Those whose end has passed are still active, and may outnumber the staff. So may those without a card."""
        if len(losing) <= _ALWAYS_UP_TO:
            return ""
        share, people = self._choices.max_share, self._roster.people
        staff = {key: known for key, known in people.items() if known.has_access(self._now) and not known.visitor}
        if len(staff.keys() & losing) > max(_ALWAYS_UP_TO, share * len(staff)):
            return f"more than {share:.0%} of the {len(staff)} who have it"
        for name in (*_LISTS, "pin"):
            holding = sum(bool(known.has_pin if name == "pin" else getattr(known, name)) for known in staff.values())
            if by_field[name] > max(_ALWAYS_UP_TO, max(share, _MOST_HOLDERS) * holding):
                return f"most of those who have {'a PIN' if name == 'pin' else name}"
        return ""

    def _rows_of_the_known(self) -> Iterator[tuple[Entry, dict[str, Any], Known]]:
        """But for those with a plain "no", which the brake never holds back."""
        for entry in self._entries:
            if (known := self._roster.people.get(entry.id)) and not _says_no(entry, patch := entry.patch):
                yield entry, patch, known

    def _hand_on(self, name: str, steps: dict[str, Step]) -> None:
        """Someone whom the list has dropped, or calls a leaver, gives up a card or plate that it gives to another."""
        people, key_of = self._roster.people, _KEYS[name]
        holders = self._roster.holders if name == "cards" else self._roster.plate_holders
        wanted, leavers = set[str](), set[str]()
        for person_id, step in steps.items():
            if not self._enters(step):
                leavers.add(person_id)
            elif not step.entry.fault:
                wanted.update(map(key_of, step.entry.patch.get(name, ())))
        for person_id in {holders[key] for key in wanted if key in holders} - steps.keys() - self._listed:
            known = people[person_id]
            if known.dropped or (self._choices.deactivate_missing and not self._enters(_bare(person_id))):
                leavers.add(person_id)

        def stays_with_another(key: str, person_id: str) -> bool:
            holder = holders.get(key, person_id)
            listed = steps[holder].entry.patch.get(name) if holder in steps else None
            return holder != person_id and (listed is None or key in map(key_of, listed))

        for person_id in sorted(leavers):
            step, own = steps.get(person_id) or _bare(person_id), getattr(people.get(person_id), name, ())
            held = step.entry.patch.get(name, own)
            # HR keeps the card in a leaver's row long after it has been given to the next person.
            kept = [
                text for text in held if not (key_of(text) in wanted or stays_with_another(key_of(text), person_id))
            ]
            wanted.update(map(key_of, kept))
            if kept != list(held):
                steps[person_id] = step._replace(
                    entry=step.entry._replace(packed=to_json(step.entry.patch | {name: kept})),
                    withheld=(*step.withheld, *(text for text in held if text not in (*kept, *own))),
                )

    def _lost_and_held(self, steps: dict[str, Step]) -> Iterator[tuple[Entry, str, str]]:
        """It may have been found and given out again, so it is not taken from them."""
        key_of, people = _KEYS["cards"], self._roster.people
        lost = [(entry, card) for entry in self._entries for card in dict.fromkeys(entry.lost)]
        held = [(entry, card, holder) for entry, card in lost if (holder := self._roster.holders.get(key_of(card)))]
        holders = {holder for _, _, holder in held}
        given = {(e.id, key_of(card)) for e in self._entries if e.id in holders for card in e.patch.get("cards", ())}
        for entry, card, holder in held:
            step = steps.get(holder) or _bare(holder)
            keeps = key_of(card) in map(key_of, step.entry.patch.get("cards", people[holder].cards))
            if keeps and (holder, key_of(card)) not in given and self._enters(step):
                yield entry, card, holder

    def _enters(self, step: Step) -> bool:
        """A block is lifted one day, so it frees no card."""
        known = self._roster.people.get(step.entry.id)
        return after(known, step.entry.patch, step.listed)._replace(blocked=False).has_access(self._now)

    def _takes_away(self, step: Step) -> bool:
        known = self._roster.people.get(step.entry.id)
        return step.listed in DROPS or bool(known and narrowing(step.entry.patch, known, self._roster, self._now))


def _bare(person_id: str) -> Step:
    return Step(Entry(NOT_A_ROW, person_id, b"{}"))


def _says_no(entry: Entry, patch: dict[str, Any]) -> bool:
    """In so many words, and not by an empty cell."""
    return bool(entry.left) or (patch.get("active") is False and not entry.because.endswith(IS_EMPTY))


def _lifts_end(patch: dict[str, Any], known: Known) -> bool:
    is_real_end = known.valid_until is not None and known.valid_until.year < 2999
    return is_real_end and "valid_until" in patch and patch["valid_until"] is None


def _some(ids: Sequence[str]) -> str:
    return ", ".join(ids[:20]) + (" and others" if len(ids) > 20 else "")
