"""The command `import`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer
from pydantic_core import to_json
from rich.console import Console
from rich.progress import Progress

from gateway.cli.api_client import DEFAULT_URL, Api, CaFile, Key, Url, connect
from gateway.cli.import_summary import Summary
from gateway.cli.terminal import ApiError, Exit, run, say, show_table, stop
from gateway.port import cut
from gateway.tabular import Unreadable
from gateway.tabular.cards import Notation
from gateway.tabular.dates import Calendar
from gateway.tabular.fields import Rules, parse_values
from gateway.tabular.headings import parse_map
from gateway.tabular.plan import Choices, Planner, Step
from gateway.tabular.reader import Entry, read_staff_list
from gateway.tabular.roster import Roster

_BATCH, _LARGEST_BATCH, _BATCH_BYTES = 1000, 10_000, 3 << 20
_BLIND = (
    "This key may not read people, so the file is not compared with them: damaged ids and cards pass unseen, "
    "and the summary names nobody. Give it the scope people:read."
)


def import_people(
    file: Annotated[Path, typer.Argument(help="A CSV, xlsx or ods file.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report what would happen, and change nothing.")] = False,
    mapping: Annotated[list[str] | None, typer.Option("--map", help='"HEADING=field"; may be repeated.')] = None,
    value: Annotated[
        list[str] | None, typer.Option(help='What a cell means: "Status=On leave:no"; may be repeated.')
    ] = None,
    group: Annotated[
        list[str] | None, typer.Option(help="A group that everyone in the file joins; may be repeated.")
    ] = None,
    card_format: Annotated[
        str | None, typer.Option(help="How cards that are just a number are written: decimal, hex, or as wiegand26:42.")
    ] = None,
    reverse_bytes: Annotated[
        bool, typer.Option("--reverse-bytes", help="The file has serial numbers last byte first.")
    ] = False,
    timezone: Annotated[str, typer.Option(help="The zone of dates without one, such as Europe/Prague.")] = "UTC",
    date_order: Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="How to read 03/04/2031.")] = None,
    end_of_day: Annotated[
        bool, typer.Option("--end-of-day", help="An end at 00:00 means the whole of that day.")
    ] = False,
    encoding: Annotated[str | None, typer.Option(help="A CSV file's code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    deactivate_missing: Annotated[
        bool, typer.Option("--deactivate-missing", help="Deactivate whoever is not in the file, until they are again.")
    ] = False,
    max_share: Annotated[
        float,
        typer.Option(min=0, max=1, help="The brake: the most who may lose access by missing rows or empty cells."),
    ] = 0.2,
    confirm_deactivations: Annotated[int, typer.Option(min=0, help="Pass the brake, for at most this many.")] = 0,
    wait: Annotated[float, typer.Option(min=0, max=60, help="Seconds to wait for the targets, per 1,000 rows.")] = 60,
) -> None:
    """Create and update people from a file.

    Exits with 0 if all went well, 1 if a row or a delivery was refused or a revoked credential still works, 2 if it
    could not run, 3 if a target has yet to confirm, and 4 if the brake held something back.
    """
    try:
        calendar = Calendar(ZoneInfo(timezone), date_order, end_of_day)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        stop(f"there is no time zone {timezone!r}; name one such as Europe/Prague")

    async def work() -> Exit:
        mapped, values = parse_map(mapping or ()), parse_values(value or ())
        notation = Notation.parse(card_format, reversed_bytes=reverse_bytes)
        async with connect(url, key, ca_file) as api:
            roster = await _roster(api, needed=deactivate_missing or bool(group))
            groups = _group_ids(group or (), roster)
            staff = read_staff_list(
                file, Rules(calendar, roster, notation, values), mapped, encoding=encoding, sheet=sheet
            )
            show_table(("Column", "Read as", ""), staff.columns)
            for note in [*staff.notes, *[_BLIND] * (not roster.is_read)]:
                say(note)
            choices = Choices(deactivate_missing, max_share, confirm_deactivations, groups, staff.is_export)
            planner = Planner(staff.entries, roster, choices)
            plan = planner.plan(() if roster.is_read else await _would_change(api, planner.probes()))
            # Asked for beforehand, since a reply that did not wait for a target does not know what will be held back.
            restored = {t["name"] for t in (await api.call("GET", "/v1/targets"))["items"] if t.get("restored_at")}
            summary = Summary(plan, roster, restored, dry_run=dry_run, waited=bool(wait))
            await _Sending(api, planner, summary, dry_run, wait).send(plan.steps)
            return summary.report()

    raise typer.Exit(run(work()))


async def _roster(api: Api, *, needed: bool) -> Roster:
    """Unless it is `needed`, a key that may not read still imports."""
    roster = Roster()
    try:
        roster.add_groups([group async for group in api.pages("/v1/groups")])
        async for person in api.pages("/v1/people", sync="false"):
            if not person["deleted"]:
                roster.add(person)
    except ApiError as error:
        if error.status != 403 or needed:
            raise
        roster.is_read = False
    return roster


async def _would_change(api: Api, probes: Sequence[Step]) -> list[str]:
    replies = [await _post(api, some, dry_run=True, wait=0) for some in _batches(probes, _LARGEST_BATCH)]
    return [item["id"] for items in replies for item in items if item.get("changed")]


async def _post(api: Api, steps: Sequence[Step], *, dry_run: bool, wait: float) -> list[dict[str, Any]]:
    body = b'{"dry_run":%s,"items":[%s]}' % (to_json(dry_run), b",".join(step.item for step in steps))
    items: list[dict[str, Any]] = (await api.call("POST", "/v1/people:batch", body, wait=wait))["items"]
    return items


def _group_ids(names: Sequence[str], roster: Roster) -> tuple[str, ...]:
    if unknown := [name for name in names if not roster.group_named(name)]:
        raise Unreadable(f"--group: there is no group {unknown[0]!r}")
    return tuple(roster.group_named(name) or name for name in names)


class _Sending:
    def __init__(self, api: Api, planner: Planner, summary: Summary, dry_run: bool, wait: float) -> None:
        self._api, self._planner, self._summary, self._dry_run, self._wait = api, planner, summary, dry_run, wait

    async def send(self, steps: Sequence[Step]) -> None:
        console, refused = Console(stderr=True), list[tuple[Step, str, str]]()
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task("Importing", total=len(steps))
            # A dry run stores nothing, so only rows within one request can be checked against each other.
            for some in _batches(steps, _LARGEST_BATCH if self._dry_run else _BATCH):
                refused += await self._send(some)
                progress.advance(bar, len(some))
        # A card may be waiting for a later row to give it up.
        waiting = [step for step, code, _ in refused if code == "conflict" and not self._dry_run]
        refused = [each for each in refused if each[1] != "conflict" or self._dry_run] + await self._send_all(waiting)
        entries = [step.entry._replace(fault=message) for step, _, message in refused if not step.entry.fault]
        self._summary.refuse(entries)
        await self._send_all(self._revocations_in(entries))

    def _revocations_in(self, refused: Sequence[Entry]) -> list[Step]:
        return list(filter(None, map(self._planner.step_for, refused)))

    async def _send_all(self, steps: Sequence[Step]) -> list[tuple[Step, str, str]]:
        return [each for some in _batches(steps, _LARGEST_BATCH) for each in await self._send(some)]

    async def _send(self, steps: Sequence[Step]) -> list[tuple[Step, str, str]]:
        """Returns those that the gateway refuses, each with the code and the message."""
        items, refused = await _post(self._api, steps, dry_run=self._dry_run, wait=self._wait), []
        for step, item in zip(steps, items, strict=True):
            if item["status"] == "rejected":
                refused.append((step, item["error"]["code"], item["error"]["message"]))
            else:
                self._summary.count(step, item)
        return refused


def _batches(steps: Sequence[Step], most: int) -> list[Sequence[Step]]:
    return list(cut(steps, most, _BATCH_BYTES, lambda step: len(step.entry.packed)))
