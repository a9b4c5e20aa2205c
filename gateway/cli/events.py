"""The command `events`."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from contextlib import nullcontext, suppress
from typing import Annotated, Any

import typer

from gateway.cli import times
from gateway.cli.api_client import DEFAULT_URL, Api, CaFile, Key, Url, connect, path_of
from gateway.cli.doors import doubt_about
from gateway.cli.outcomes import some_of
from gateway.cli.terminal import ApiError, csv_output, run, say, stop, warn
from gateway.tabular.writer import write_csv

_COLUMNS = ("time", "type", "name", "person", "target", "door", "actor", "details")
_LATEST = 30
_NOT_SHOWN = {"request_id", "remote_id", "credential_id", "last_holder"}


def events(
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    day: Annotated[str | None, typer.Option(help="One whole day: today, yesterday or 2031-04-09.")] = None,
    since: Annotated[str | None, typer.Option(help="As in 8:00, yesterday or 2031-04-09.")] = None,
    until: Annotated[str | None, typer.Option(help="A day counts to its end.")] = None,
    kind: Annotated[
        str | None, typer.Option("--type", help="As in access.granted, or access.* for refusals too.")
    ] = None,
    person: Annotated[str | None, typer.Option(help="A person's id.")] = None,
    door: Annotated[str | None, typer.Option(help="TARGET/DOOR.")] = None,
    target: Annotated[str | None, typer.Option()] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Keep showing new ones, until Ctrl-C.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="For a spreadsheet.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One event on each line, as the API gives it.")] = False,
) -> None:
    """Show the event log, oldest first. Without a day, --since or --csv, only the latest 30."""
    if (day and (since or until)) or (follow and as_csv):
        stop("--day goes without --since and --until, and --csv without --follow")
    if day and times.moment(day) == times.moment(day, end_of_day=True):
        stop(f"{day!r} is no day; write today, yesterday or 2031-04-09, or use --since and --until")
    start, end = day or since, day or until
    limits = {"since": start and times.moment(start), "until": end and times.moment(end, end_of_day=True)}
    query = {k: v for k, v in (limits | {"type": kind, "person": person, "door": door, "target": target}).items() if v}
    rows: list[dict[str, str]] = []

    async def show() -> None:
        async with connect(url, key, ca_file) as api:
            listed = await api.get_if_allowed("/v1/doors") if door or not as_json else None
            doors = {(each["target"], each["id"]): each["name"] for each in (listed["items"] if listed else ())}
            if door and (doubt := doubt_about(door, listed)):
                warn(doubt)
            if silent := await _silent(api, target or (door or "").rpartition("/")[0]):
                warn(f"no events arrive from {some_of(silent, 'targets')} now, so some may be missing")
            if person and await _is_nobody(api, person):
                warn(f"nobody has the id {person} now; `access-gateway people list {person}` searches by name")
            async for event, name in _read(api, query, follow=follow, whole=as_csv or "since" in query):
                row = _row(event, name, doors)
                if as_csv:
                    rows.append(row)
                else:
                    line = "  ".join(filter(None, (row[c] for c in _COLUMNS if c != "person" or not name)))
                    say(json.dumps(event) if as_json else line)

    with suppress(KeyboardInterrupt) if follow else nullcontext():
        run(show())
    if as_csv:
        with csv_output() as output:
            write_csv(output, _COLUMNS, rows)


async def _read(
    api: Api, query: dict[str, str], *, follow: bool, whole: bool
) -> AsyncIterator[tuple[dict[str, Any], str]]:
    latest = await api.call("GET", "/v1/events", order="desc", limit=_LATEST + 1, gaps=str(whole).lower(), **query)
    for warning in (*latest.get("warnings", ()), *_in_words(latest.get("gaps", []))):
        warn(warning)
    is_cut = not whole and len(latest["items"]) > _LATEST
    if is_cut and not follow:
        warn(f"these are only the latest {_LATEST}; for more, pass --day or --since")
    position = {"after": latest["items"][-1]["id"]} if is_cut else {}
    while True:
        page = await api.call("GET", "/v1/events", limit=1000, names="true", **query, **position)
        for event in page["items"]:
            yield event, page["names"].get(event["person"], "")
        position = {"after": page["next_cursor"]} if page["next_cursor"] else position
        if len(page["items"]) < 1000:
            if not follow:
                return
            await asyncio.sleep(0.5)


def _in_words(gaps: list[dict[str, Any]]) -> Iterator[str]:
    if unheard := [gap["target"] for gap in gaps if gap["reason"] == "not_collected"]:
        yield f"no events are collected from {some_of(unheard, 'targets')}: see `events` in the config"
    for gap in (each for each in gaps if each["reason"] != "not_collected"):
        end = times.local(gap["until"])
        if gap["reason"] == "retention":
            yield f"events before {end} are too old to be kept: see `retention_days` in the config"
        else:
            hours = f"between {times.local(gap['since'])} and {end}" if gap["since"] else f"before {end}"
            why = gap["reason"].replace("_", " ")
            yield f"some events from {gap['target'] or 'any target'} may be missing {hours} ({why})"


async def _is_nobody(api: Api, person: str) -> bool:
    try:
        await api.get_if_allowed(path_of("people", person))
    except ApiError as error:
        return error.status in (404, 422)
    return False


async def _silent(api: Api, only: str) -> list[str]:
    targets = (await api.call("GET", "/v1/targets"))["items"]
    heard = (each for each in targets if each["capabilities"]["doors"] and only in ("", each["name"]))
    return [each["name"] for each in heard if each["state"] != "up" or each["listening_error"]]


def _row(event: dict[str, Any], name: str, doors: dict[tuple[str, str], str]) -> dict[str, str]:
    data = {key: value for key, value in event["data"].items() if key not in _NOT_SHOWN and value is not None}
    texts = {column: event[column] or "" for column in ("type", "person", "target", "actor")}
    return texts | {
        "time": times.local(event["time"]),
        "name": f"a revoked card of {name}" if name and "last_holder" in event["data"] else name,
        "door": doors.get((event["target"], event["door"]), event["door"] or ""),
        "details": " ".join(f"{key}={v if isinstance(v, str) else json.dumps(v)}" for key, v in data.items()),
    }
