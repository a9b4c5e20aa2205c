"""What an import tells its user, and its exit code."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from gateway.cli.terminal import Exit, say, show_table
from gateway.model.fields import is_id
from gateway.tabular import effects
from gateway.tabular.plan import NOT_A_ROW, Plan, Step
from gateway.tabular.reader import Entry
from gateway.tabular.roster import Known, Roster

_MOST_NEW_NAMED = 20
_LOST_AND_HELD = "calls {card} lost, but it STILL WORKS for {holder}. To stop it: `access-gateway cards revoke {card}`"


class _Line(NamedTuple):
    row: int
    id: str
    text: str


class Summary:
    def __init__(self, plan: Plan, roster: Roster, restored: set[str], *, dry_run: bool, waited: bool) -> None:
        self._roster, self._restored, self._dry_run, self._waited = roster, restored, dry_run, waited
        self._refused, self._brakes, self._now = list(plan.refused), plan.brakes, datetime.now(UTC)
        self._people: Counter[str] = Counter()
        self._targets: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._remarks: list[_Line] = []
        self._failures = [
            _Line(entry.row, entry.id, _LOST_AND_HELD.format(card=card, holder=holder))
            for entry, card, holder in plan.lost_and_held
        ]
        self._warned: defaultdict[str, list[Entry]] = defaultdict(list)
        self._newcomers: list[str] = []
        # As refused rows have left them.
        self._narrowed: dict[str, Known] = {}
        self._being_closed = False

    def refuse(self, entries: Sequence[Entry]) -> None:
        self._refused += entries

    def count(self, step: Step, item: dict[str, Any]) -> None:
        entry, sync = step.entry, item["sync"]
        if entry.row == NOT_A_ROW:
            self._people["deactivated"] += step.listed == "missing"
        elif not entry.fault:
            self._people["unchanged" if not item["changed"] else "new" if item["version"] == 1 else "changed"] += 1
            self._people["on no target"] += not sync["targets"]
        self._note_access(step, item)
        self._note_still_open(entry, sync)
        general = sync.get("warnings", [])
        for warning in general:
            self._warned[warning].append(entry)
        for name, there in sync["targets"].items():
            code, warnings = there.get("error", {}).get("code"), [w for w in there["warnings"] if w not in general]
            self._targets[name]["paused" if code == "paused" else there["status"]] += 1
            self._targets[name]["warnings"] += bool(warnings)
            self._being_closed |= code == "paused" and "revocation_pending_since" in there and not self._dry_run
            if code == "restored":
                self._restored.add(name)
            if there["status"] == "failed" and not _only_still_open(sync, name):
                self._failures.append(
                    _Line(entry.row, entry.id, f"stored, but refused by {name}: {there['error']['message']}")
                )
            if item["changed"]:
                self._targets[name]["removals"] += bool(there.get("removal"))
                remarks = [f"is taken off {name}"] if there.get("removal") else [f"on {name}, {w}" for w in warnings]
                self._remarks += [_Line(entry.row, entry.id, remark) for remark in remarks]

    def _note_access(self, step: Step, item: dict[str, Any]) -> None:
        entry, old = step.entry, self._roster.people.get(step.entry.id)
        new = effects.after(old, entry.patch, step.listed)
        if entry.fault:
            self._narrowed[entry.id] = new
        if old is None:
            if item["version"] == 1 and item["changed"] and item["sync"]["targets"] and new.has_access(self._now):
                self._newcomers.append(entry.id)
        elif item["changed"]:
            left_out = " ".join(w for w in item["sync"].get("warnings", ()) if "left out" in w)
            new = new._replace(cards=tuple(c for c in new.cards if c not in left_out or c in old.cards))
            words = effects.told(
                old, new, entry.because, self._now, pin_changed="pin" in item["changed"], struck=bool(entry.struck)
            )
            self._remarks += [_Line(entry.row, entry.id, "; ".join(words))] * bool(words)
        if step.misses_cards:
            text = f"does not have {', '.join(entry.struck)}, and keeps {', '.join(new.cards)}"
            self._remarks.append(_Line(entry.row, entry.id, text))
        if step.withheld:
            text = f"has no access, and is not given {', '.join(step.withheld)}, which someone else has"
            self._remarks.append(_Line(entry.row, entry.id, text))
        if old and entry.kept_end and new.active and not new.blocked and not new.has_access(self._now):
            text = f'stays out, since their end has passed. To lift it, pass --map "{entry.kept_end}=valid_until"'
            self._remarks.append(_Line(entry.row, entry.id, text))
        if old and entry.left is False and not new.active and "active" not in entry.patch:
            self._remarks.append(
                _Line(entry.row, entry.id, "has not left, and stays inactive: no import switched them off")
            )

    def _note_still_open(self, entry: Entry, sync: dict[str, Any]) -> None:
        for each in sync.get("still_open", ()):
            pending = sync["targets"][each["target"]]["status"] == "pending"
            self._being_closed |= pending
            kind = "PIN" if each["kind"] == "pin" else each["kind"]
            text = f"STILL OPEN on {each['target']}: a {kind} may open doors through {_record(each, entry.id)}"
            (self._remarks if pending else self._failures).append(_Line(entry.row, entry.id, text))

    def report(self) -> Exit:
        refused = [_Line(e.row, e.id, f"refused: {e.fault}{self._what_is_left(e)}") for e in self._refused]
        for row, person_id, text in (*sorted(self._remarks), *sorted(refused + self._failures)):
            say(f"{_row(row, person_id)} {text}")
        for warning, entries in self._warned.items():
            others, first = f" and {len(entries) - 1} more" * (len(entries) > 1), min(entries)
            say(f"{_row(first.row, first.id)}{others}: {warning}")
        if self._newcomers:
            named, unnamed = self._newcomers[:_MOST_NEW_NAMED], len(self._newcomers) - _MOST_NEW_NAMED
            say(f"New, and gaining access: {', '.join(named)}{f' and {unnamed} more' * (unnamed > 0)}.")
        columns = ("applied", "pending", "paused", "failed", "warnings", "removals")
        if self._targets:
            rows = [(name, *(counts[column] for column in columns)) for name, counts in sorted(self._targets.items())]
            show_table(("Target", *map(str.capitalize, columns)), rows)
        counts = [f"{self._people[kind]} {kind}" for kind in ("new", "changed", "unchanged")]
        counts += [f"{len(self._refused)} refused"]
        counts += [f"{self._people[kind]} {kind}" for kind in ("deactivated", "on no target") if self._people[kind]]
        say(f"{'Dry run, nothing changed. It would be: ' * self._dry_run}{', '.join(counts)}.")
        behind = {name: counts["pending"] + counts["paused"] for name, counts in self._targets.items()}
        held_back = {name: behind[name] for name in sorted(self._restored & behind.keys())}
        for name, count in held_back.items():
            say(
                f"The store was restored, and {name} is not confirmed since; rows waiting for it: {count}. "
                f"Read `access-gateway reconcile {name} --dry-run`, then run it without --dry-run."
            )
        for brake in self._brakes:
            say(brake)
        if self._brakes or self._refused or self._failures:
            return Exit.BRAKE if self._brakes else Exit.REFUSED
        waiting = self._waited and not self._dry_run and any(counts["pending"] for counts in self._targets.values())
        return Exit.PENDING if waiting or self._being_closed or any(held_back.values()) else Exit.DONE

    def _what_is_left(self, entry: Entry) -> str:
        known = self._narrowed.get(entry.id) or self._roster.people.get(entry.id)
        if not is_id(entry.id) or not (known or self._roster.is_read):
            return ". Whoever it is about keeps any access that they had"
        if known and known.has_access(self._now):
            return f". {entry.id} is STILL ACTIVE, and still has access"
        return ". What it takes away was applied" if entry.id in self._narrowed else ""


def _only_still_open(sync: dict[str, Any], target: str) -> bool:
    """Whether the target's error is no refusal, and just repeats an entry of `still_open`."""
    listed = any(each["target"] == target for each in sync.get("still_open", ()))
    return listed and "still opens doors" in sync["targets"][target]["error"]["message"]


def _record(still_open: dict[str, Any], person_id: str) -> str:
    owner, remote_id = still_open["person"], still_open["remote_id"]
    if owner == person_id:
        return "their own record" + f" ({remote_id})" * bool(remote_id)
    ids = ", ".join(filter(None, (owner or "not managed by the gateway", remote_id)))
    return f"the record of {still_open['name'] or 'someone else'} ({ids})"


def _row(row: int, person_id: str) -> str:
    return f"row {row} ({person_id[:40] or 'no id'})" if row else person_id
