"""The command `import`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer
from pydantic_core import to_json
from rich.console import Console
from rich.progress import Progress

from gateway.cli.api_client import DEFAULT_URL, Api, CaFile, Key, Url, connect
from gateway.cli.terminal import ApiError, Exit, run, say, show_table, stop
from gateway.model.fields import is_id
from gateway.port import cut
from gateway.tabular.cells import Rules
from gateway.tabular.columns import parse_map
from gateway.tabular.dates import Calendar
from gateway.tabular.reader import Entry, Refusal, StaffList, read_staff_list

_BATCH, _LARGEST_BATCH, _BATCH_BYTES = 1000, 10_000, 4 << 20
_ALWAYS_DEACTIVATE_UP_TO = 2
_NOT_A_ROW = 0


def import_people(
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx file.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report what would happen, and change nothing.")] = False,
    mapping: Annotated[list[str] | None, typer.Option("--map", help='"HEADING=field"; may be repeated.')] = None,
    timezone: Annotated[str, typer.Option(help="The zone of dates without one, such as Europe/Prague.")] = "UTC",
    date_order: Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="How to read 03/04/2031.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A CSV file's code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    deactivate_missing: Annotated[
        bool, typer.Option("--deactivate-missing", help="Deactivate whoever is not in the file.")
    ] = False,
    max_share: Annotated[float, typer.Option(min=0, max=1, help="The brake: the most it may deactivate.")] = 0.2,
    confirm_deactivations: Annotated[int, typer.Option(min=0, help="Pass the brake, for at most this many.")] = 0,
    wait: Annotated[float, typer.Option(min=0, max=60, help="Seconds to wait for the targets, per 1,000 rows.")] = 60,
) -> None:
    """Create and update people from a file.

    Exits with 0 if all went well, 1 if a row or a delivery was refused or a revoked credential still works, 2 if it
    could not run, 3 if a target has yet to confirm, and 4 if the brake held deactivations back.
    """
    try:
        calendar = Calendar(ZoneInfo(timezone), date_order)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        stop(f"there is no time zone {timezone!r}; name one such as Europe/Prague")

    async def work() -> Exit:
        async with connect(url, key, ca_file) as api:
            rules = Rules(calendar, await _group_ids(api))
            staff = read_staff_list(file, rules, parse_map(mapping or ()), encoding=encoding, sheet=sheet)
            for note in [*staff.notes, *[f"Dates without a zone were taken as {timezone}."] * staff.has_dates]:
                say(note)
            restored = {t["name"] for t in (await api.call("GET", "/v1/targets"))["items"] if t.get("restored_at")}
            job = _Import(api, staff, restored, dry_run, wait)
            leavers = await job.leavers(max_share, confirm_deactivations) if deactivate_missing else []
            await job.send(leavers)
            return job.report()

    raise typer.Exit(run(work()))


async def _group_ids(api: Api) -> dict[str, str]:
    """Group ids by each spelling that can mean only one group. A key that may not read them still imports."""
    try:
        groups = [group async for group in api.pages("/v1/groups")]
    except ApiError as error:
        if error.status != 403:
            raise
        return {}
    spellings = defaultdict(set)
    for group in groups:
        for text in (group["id"], group["name"] or group["id"]):
            spellings[text.casefold()].add(group["id"])
    return {text: min(ids) for text, ids in spellings.items() if len(ids) == 1} | {g["id"]: g["id"] for g in groups}


class _Import:
    def __init__(self, api: Api, staff: StaffList, restored: set[str], dry_run: bool, wait: float) -> None:
        self._api, self._staff, self._dry_run, self._wait = api, staff, dry_run, wait
        self._people: Counter[str] = Counter()
        self._targets: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._failures: list[Refusal] = []
        self._brake: str | None = None
        self._remarks: list[Refusal] = []
        # Asked for beforehand, since a reply that did not wait for a target does not know what will be held back.
        self._restored = restored
        self._being_closed = False
        self._warned: defaultdict[str, list[Entry]] = defaultdict(list)

    async def leavers(self, max_share: float, confirmed: int) -> list[Entry]:
        """A refused row still shows that its person has not left."""
        listed = {entry.id for entry in self._staff.entries} | {refusal.id for refusal in self._staff.refusals}
        active = [p["id"] async for p in self._api.pages("/v1/people") if p["active"] and not p["deleted"]]
        missing = [person_id for person_id in active if person_id not in listed]
        unnamed = not all(map(is_id, listed))
        too_many = len(missing) > max(_ALWAYS_DEACTIVATE_UP_TO, max_share * len(active)) or len(missing) == len(active)
        if len(missing) > confirmed and (too_many or unnamed):
            reason = f"more than {max_share:.0%}" if too_many else "and some rows have no usable id"
            self._brake = (
                f"{len(missing)} of {len(active)} active people are not in the file, {reason}: {_some(missing)}. "
                f"Nobody was deactivated. If they have left, pass --confirm-deactivations {len(missing)}."
            )
            return []
        return [
            Entry(_NOT_A_ROW, each, to_json({"op": "patch", "id": each, "person": {"active": False}}))
            for each in missing
        ]

    async def send(self, leavers: Sequence[Entry]) -> None:
        entries = [*leavers, *self._staff.entries]
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task("Importing", total=len(entries))
            blocked = []
            # A dry run stores nothing, so only rows within one request can be checked against each other.
            for some in _batches(entries, _LARGEST_BATCH if self._dry_run else _BATCH):
                blocked += await self._send(some, last_try=self._dry_run)
                progress.advance(bar, len(some))
            # A card may be waiting for a later row to give it up.
            for some in _batches(blocked, _LARGEST_BATCH):
                await self._send(some, last_try=True)

    async def _send(self, entries: Sequence[Entry], *, last_try: bool) -> list[Entry]:
        body = b'{"dry_run":%s,"items":[%s]}' % (to_json(self._dry_run), b",".join(entry.item for entry in entries))
        reply = await self._api.call("POST", "/v1/people:batch", body, wait=self._wait)
        blocked = []
        for entry, item in zip(entries, reply["items"], strict=True):
            if item["status"] != "rejected":
                self._count(entry, item)
            elif item["error"]["code"] == "conflict" and not last_try:
                blocked.append(entry)
            else:
                self._staff.refusals.append(Refusal(entry.row, entry.id, item["error"]["message"]))
        return blocked

    def _count(self, entry: Entry, item: dict[str, Any]) -> None:
        change = "unchanged" if not item["changed"] else "new" if item["version"] == 1 else "changed"
        self._people["deactivated" if entry.row == _NOT_A_ROW else change] += 1
        self._people["on no target"] += not item["sync"]["targets"]
        self._note_still_open(entry, item["sync"])
        general = item["sync"].get("warnings", [])
        for warning in general:
            self._warned[warning].append(entry)
        for name, there in item["sync"]["targets"].items():
            code, warnings = there.get("error", {}).get("code"), [w for w in there["warnings"] if w not in general]
            self._targets[name]["paused" if code == "paused" else there["status"]] += 1
            self._targets[name]["warnings"] += bool(warnings)
            self._being_closed |= code == "paused" and "revocation_pending_since" in there and not self._dry_run
            if code == "restored":
                self._restored.add(name)
            if there["status"] == "failed" and not _only_still_open(item["sync"], name):
                self._failures.append(
                    Refusal(entry.row, entry.id, f"stored, but refused by {name}: {there['error']['message']}")
                )
            if item["changed"]:
                self._targets[name]["removals"] += bool(there.get("removal"))
                remarks = [f"is taken off {name}"] if there.get("removal") else [f"on {name}, {w}" for w in warnings]
                self._remarks += [Refusal(entry.row, entry.id, remark) for remark in remarks]
        if entry.row == _NOT_A_ROW:
            self._remarks.append(Refusal(entry.row, entry.id, "is not in the file, and is deactivated"))

    def _note_still_open(self, entry: Entry, sync: dict[str, Any]) -> None:
        for each in sync.get("still_open", ()):
            pending = sync["targets"][each["target"]]["status"] == "pending"
            self._being_closed |= pending
            kind = "PIN" if each["kind"] == "pin" else each["kind"]
            text = f"STILL OPEN on {each['target']}: a {kind} may open doors through {_record(each, entry.id)}"
            (self._remarks if pending else self._failures).append(Refusal(entry.row, entry.id, text))

    def report(self) -> Exit:
        refused = [Refusal(row, person_id, f"refused: {cause}") for row, person_id, cause in self._staff.refusals]
        for row, person_id, text in (*sorted(self._remarks), *sorted(refused + self._failures)):
            say(f"{_row(row, person_id)} {text}")
        for warning, entries in self._warned.items():
            others = f" and {len(entries) - 1} more" * (len(entries) > 1)
            say(f"{_row(entries[0].row, entries[0].id)}{others}: {warning}")
        columns = ("applied", "pending", "paused", "failed", "warnings", "removals")
        if self._targets:
            rows = [(name, *(counts[column] for column in columns)) for name, counts in sorted(self._targets.items())]
            show_table(("Target", *map(str.capitalize, columns)), rows)
        counts = [f"{self._people[kind]} {kind}" for kind in ("new", "changed", "unchanged")]
        counts += [f"{len(self._staff.refusals)} refused"]
        counts += [f"{self._people[kind]} {kind}" for kind in ("deactivated", "on no target") if self._people[kind]]
        say(f"{'Dry run, nothing changed. It would be: ' * self._dry_run}{', '.join(counts)}.")
        behind = {name: counts["pending"] + counts["paused"] for name, counts in self._targets.items()}
        held_back = {name: behind[name] for name in sorted(self._restored & behind.keys())}
        for name, count in held_back.items():
            say(
                f"The store was restored, and {name} is not confirmed since; rows waiting for it: {count}. "
                f"Read `access-gateway reconcile {name} --dry-run`, then run it without --dry-run."
            )
        if self._brake:
            say(self._brake)
            return Exit.BRAKE
        if self._staff.refusals or self._failures:
            return Exit.REFUSED
        waiting = self._wait and not self._dry_run and any(counts["pending"] for counts in self._targets.values())
        return Exit.PENDING if waiting or self._being_closed or any(held_back.values()) else Exit.DONE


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


def _some(ids: Sequence[str]) -> str:
    return ", ".join(ids[:20]) + (" and others" if len(ids) > 20 else "")


def _batches(entries: Sequence[Entry], most: int) -> list[Sequence[Entry]]:
    return list(cut(entries, most, _BATCH_BYTES, lambda entry: len(entry.item)))
