"""The commands under `lockdown`."""

import secrets
import time
from typing import Annotated, Any, NoReturn

import typer

from gateway.cli.api_client import DEFAULT_URL, AsJson, CaFile, Key, Url, Yes, ask, path_of
from gateway.cli.outcomes import CODES, WAIT, some_of
from gateway.cli.terminal import confirm, say, show_json, stop, warn
from gateway.cli.times import local

app = typer.Typer(help="Refuse entry at some doors or all. This is no life-safety system.", no_args_is_help=True)


@app.command()
def start(
    key: Key,
    doors: Annotated[list[str] | None, typer.Argument(metavar="[TARGET/DOOR | TARGET]...")] = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    every: Annotated[bool, typer.Option("--all", help="Every door that the key reaches.")] = False,
    name: Annotated[str | None, typer.Option("--id", help="If that one is on, the doors are added to it.")] = None,
    reason: Annotated[str | None, typer.Option(help="For the event log and the console.")] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Start a lockdown. Exits with 0 only if every door has confirmed: 3 if one has yet to, 1 if one cannot."""
    if bool(doors) == every:
        stop("name some doors or targets, or pass --all")
    named = [door if "/" in door or door == "*" else f"{door}/*" for door in doors or ["*"]]
    gateway, place = (url, key, ca_file), "EVERY door" if "*" in named else ", ".join(named)
    caller = ask(gateway, "GET", "/v1/key")
    if every and (caller["doors"] is not None or caller["targets"] is not None):
        with_doors = (t["name"] for t in ask(gateway, "GET", "/v1/targets")["items"] if t["capabilities"]["doors"])
        named = caller["doors"] or [f"{target}/*" for target in with_doors if target in (caller["targets"] or ())]
        place = ", ".join(named)
        warn(f"this key reaches only {place or 'targets without doors'}. Other doors are NOT locked down")
    confirm(f"Refuse entry at {place}?", yes=yes)
    for on in (each for each in ask(gateway, "GET", "/v1/lockdowns")["items"] if not each["ended"]):
        is_repeat = (on["by"], on["reason"], {*on["requested"]}) == (caller["name"], reason, {*named})
        if on["id"] == name or (is_repeat and not name):  # The API replaces its doors, which would open the others.
            name, named, reason = on["id"], [*dict.fromkeys((*on["requested"], *named))], reason or on["reason"]
    name = name or f"{time.strftime('%m%d-%H%M%S')}-{secrets.token_hex(1)}"
    reply = ask(gateway, "PUT", path_of("lockdowns", name), {"doors": named, "reason": reason}, wait=WAIT)
    _finish(reply, as_json=as_json)


@app.command()
def end(
    key: Key,
    name: Annotated[str | None, typer.Argument(metavar="[ID]", help="Not needed if there is only one.")] = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    force: Annotated[bool, typer.Option("--force", help="Also lift blocks that were there before.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """End a lockdown. Exits as `start` does."""
    if name is None:
        listed = ask((url, key, ca_file), "GET", "/v1/lockdowns")["items"]
        # One that has ended is listed for as long as a door is still shut by it.
        ids = [each["id"] for each in listed if not each["ended"]] or [each["id"] for each in listed]
        if len(ids) != 1:
            stop(f"name one of {', '.join(ids)}" if ids else "no lockdown is on")
        name = ids[0]
    confirm(f"End the lockdown {name}?", yes=yes)
    reply = ask((url, key, ca_file), "DELETE", path_of("lockdowns", name), wait=WAIT, force=str(force).lower())
    _finish(reply, as_json=as_json)


@app.command("list")
def list_lockdowns(key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Show the lockdowns, and how far their doors have followed."""
    reply = ask((url, key, ca_file), "GET", "/v1/lockdowns")
    if as_json:
        show_json(reply)
        return
    for lockdown in reply["items"]:
        _tell(lockdown)
    if not reply["items"]:
        say("No lockdown is on.")


def _finish(lockdown: dict[str, Any], *, as_json: bool) -> NoReturn:
    show_json(lockdown) if as_json else _tell(lockdown)
    raise typer.Exit(CODES[lockdown["status"]])


def _tell(lockdown: dict[str, Any]) -> None:
    state = "is ended" if lockdown["ended"] else f"is on, since {local(lockdown['since'])}"
    say(f"The lockdown {lockdown['id']} {state}" + (f": {lockdown['reason']}." if lockdown["reason"] else "."))
    remarks: dict[str, list[str]] = {}
    for key, door in lockdown["doors"].items():
        label, lifted = f"{key.partition('/')[0]} {door['name']}" if "name" in door else key, door.get("lifted")
        if door["status"] == "applied":
            texts = ["Lifted" if lifted else "Entry is refused", *door["warnings"]]
        else:
            why = door.get("error", {}).get("message", "no answer yet")
            texts = [f"{'NOT YET LIFTED' if lifted else 'NOT SECURED'} ({why})"]
        for text in texts:
            remarks.setdefault(text, []).append(label)
    for text, labels in sorted(remarks.items(), key=lambda each: not each[0].startswith("NOT")):
        named = ", ".join(labels) if text.startswith("NOT") else some_of(labels, "doors")
        say(f"  {text[0].upper()}{text[1:]}: {named}")
    for each in lockdown["exempt"]:
        say(f"  Exempt on {each['target']}: {each['name']} {each['why']}")
