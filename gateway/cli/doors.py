"""The commands under `doors`."""

from typing import Annotated, Any

import typer

from gateway.cli.api_client import DEFAULT_URL, Api, AsJson, CaFile, Key, Url, ask, connect, path_of
from gateway.cli.explaining import ALLOWED
from gateway.cli.terminal import Exit, csv_output, run, say, show_json, show_table, stop, warn
from gateway.cli.times import local
from gateway.tabular.writer import write_csv

app = typer.Typer(help="List and unlock doors, and see who can open them.", no_args_is_help=True)

DoorName = Annotated[str, typer.Argument(metavar="TARGET/DOOR", help="As `doors list` shows it.")]
_REVIEW = ("door", "door_name", "name", "person", "remote_id", "schedule", "via", "reasons", "complete", "read_at")


@app.command("list")
def list_doors(key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Show every door and its state. Exits with 1 if a target did not answer."""
    reply = ask((url, key, ca_file), "GET", "/v1/doors")
    if as_json:
        show_json(reply)
    else:
        show_table(("Door", "Name", "State"), [(_handle(d), d["name"], _state(d)) for d in reply["items"]])
        for name, error in reply["errors"].items():
            warn(f"{name} did not answer: {error['message']}")
    raise typer.Exit(Exit.REFUSED if reply["errors"] else Exit.DONE)


@app.command()
def unlock(
    door: DoorName,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    seconds: Annotated[int | None, typer.Option(min=1, help="Without it, the door's own short time.")] = None,
    as_json: AsJson = False,
) -> None:
    """Unlock a door now."""
    reply = ask((url, key, ca_file), "POST", f"{_path(door)}/unlock", {"seconds": seconds})
    if as_json:
        show_json(reply)
    else:
        say(f"{door} is unlocked." if reply["status"] == "confirmed" else f"{door} has taken the command to unlock.")


@app.command()
def who(
    key: Key,
    doors: Annotated[
        list[str] | None, typer.Argument(metavar="[TARGET/DOOR]...", help="Without any, every door.")
    ] = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="One row for each door and person, for a review.")] = False,
    as_json: AsJson = False,
) -> None:
    """List who can open a door, and why. Exits with 1 if something could not be read, so that others may too."""

    async def fetch() -> tuple[list[dict[str, Any]], list[str]]:
        async with connect(url, key, ca_file) as api:
            listed = await api.call("GET", "/v1/doors")
            names = {f"{d['target']}/{name}": d["name"] for d in listed["items"] for name in (d["id"], d["alias"])}
            silent = {} if doors else listed["errors"]
            wanted = doors or [_handle(door) for door in listed["items"] if door["target"] not in silent]
            # The gateway may keep a target's rules for minutes. Its first door has them read again, for the rest too.
            firsts = {door.partition("/")[0]: door for door in reversed(wanted)}.values()
            found = [
                await _access(api, door, fresh=door in firsts) | {"door": door, "door_name": names.get(door, "")}
                for door in wanted
            ]
            return found, [f"{name} did not answer, so its doors are missing" for name in silent]

    found, gaps = run(fetch())
    if as_json:
        show_json(found[0] if len(doors or ()) == 1 else {"items": found})
    elif as_csv:
        with csv_output() as output:
            write_csv(output, _REVIEW, (_row(door, item) for door in found for item in door["items"] or [{}]))
    else:
        _show(found)
    gaps += [f"the list for {d['door']} is incomplete: {d['not_covered'][0]}" for d in found if not d["complete"]]
    for gap in gaps:
        warn(gap)
    raise typer.Exit(Exit.REFUSED if gaps else Exit.DONE)


def doubt_about(door: str, listed: Any) -> str | None:
    """Why a door, as the event log takes it, looks mistyped. `listed` is the list of doors, if the key may read it."""
    target, _, name = door.rpartition("/")
    if not listed or (target in listed["errors"] if target else listed["errors"]):
        return None
    if any(name in (each["id"], each["alias"]) and target in ("", each["target"]) for each in listed["items"]):
        return None
    return f"there is no door {door}; `access-gateway doors list` shows them"


async def _access(api: Api, door: str, *, fresh: bool) -> dict[str, Any]:
    whole: dict[str, Any] = await api.call("GET", f"{_path(door)}/access", limit=1000, fresh=str(fresh).lower())
    while whole["next_cursor"]:
        page = await api.call("GET", f"{_path(door)}/access", limit=1000, cursor=whole["next_cursor"])
        whole["items"] += page["items"]
        whole |= {"next_cursor": page["next_cursor"], "complete": whole["complete"] and page["complete"]}
    whole["items"].sort(key=lambda item: item["name"].casefold())
    return whole


def _show(found: list[dict[str, Any]]) -> None:
    for door in found:
        say(f"{door['door']} {door['door_name']}: {len(door['items'])} can open it, as of {local(door['read_at'])}")
        rows = [(_row(door, item), ALLOWED[item["allowed"]]) for item in door["items"]]
        if rows:
            cells = [(r["name"], r["person"] or "(not managed)", r["schedule"], now, r["via"]) for r, now in rows]
            show_table(("Name", "Person", "Hours", "Now", "Through"), cells)
    say("Not covered: " + "; ".join(dict.fromkeys(text for door in found for text in door["not_covered"])) + ".")


def _row(door: dict[str, Any], item: dict[str, Any]) -> dict[str, str]:
    """A door that nobody can open gets a row too, so that a review sees it."""
    about_door = {name: door[name] for name in ("door", "door_name", "read_at")}
    about_door["complete"] = "yes" if door["complete"] else "no"
    if not item:
        return about_door | {"reasons": "nobody was found"}
    lists = {name: "; ".join(item[name]) for name in ("via", "reasons")}
    texts = {name: item[name] or "" for name in ("name", "person", "remote_id")}
    return about_door | lists | texts | {"schedule": item["schedule"] or "always"}


def _handle(door: dict[str, Any]) -> str:
    return f"{door['target']}/{door['alias'] or door['id']}"


def _state(door: dict[str, Any]) -> str:
    words = ["offline"] * (door["online"] is False) + ["open"] * bool(door["open"])
    words += [] if door["locked"] is None else ["locked" if door["locked"] else "unlocked"]
    return ", ".join([*words, *(f"in the lockdown {name}" for name in door["lockdowns"])])


def _path(door: str) -> str:
    target, _, name = door.partition("/")
    if not (target and name):
        stop("write the door as TARGET/DOOR, such as lobby/1; `access-gateway doors list` shows them")
    return path_of("doors", target, name)
