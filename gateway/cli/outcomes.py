"""Saying how far a write has come, in words and by the exit code."""

from typing import Any, NoReturn

import typer

from gateway.cli.terminal import Exit, say, show_json

WAIT = 10
CODES = {"applied": Exit.DONE, "pending": Exit.PENDING, "partial": Exit.REFUSED, "failed": Exit.REFUSED}
_NAMED_UP_TO = 8


def finish(reply: Any, done: str, *, as_json: bool, in_vain: bool = False) -> NoReturn:
    """For a reply that has a `sync`. Exits with 3 while a target has yet to confirm, and with 1 if one refused.

    It is 1 too if a card or plate was left out of the write, or if it is `in_vain`: stored, but without its effect.
    """
    sync = reply["sync"]
    if as_json:
        show_json(reply)
    else:
        say(done)
        tell(sync)
    if in_vain or is_left_out(sync):
        raise typer.Exit(Exit.REFUSED)
    raise typer.Exit(Exit.REFUSED if sync["still_open"] and sync["status"] == "applied" else CODES[sync["status"]])


def is_left_out(sync: dict[str, Any]) -> bool:
    return any(" was left out" in text for text in sync.get("warnings", ()))


def tell(sync: dict[str, Any]) -> None:
    general, confirmed = sync.get("warnings", []), []
    for name, there in sync["targets"].items():
        if there["status"] == "applied":
            confirmed.append(name)
        else:
            cause = f": {there['error']['message']}" if "error" in there else ""
            risk = " What was taken away may still open its doors." * ("revocation_pending_since" in there)
            say(f"  {name} {'has REFUSED' if there['status'] == 'failed' else 'has yet to confirm'}{cause}.{risk}")
        for warning in (each for each in there.get("warnings", ()) if each not in general):
            say(f"  {name}: {warning}")
    if confirmed:
        say(f"  Confirmed by {some_of(confirmed, 'targets')}.")
    for each in sync["still_open"]:
        whose = each["name"] or "someone"
        say(f"  STILL OPEN on {each['target']}: a {each['kind']} works through the record of {whose}.")
    for text in (*general, *filter(None, [sync.get("message")])):
        say(f"  Note: {text}.")


def some_of(names: list[str], kind: str) -> str:
    return ", ".join(names) if len(names) <= _NAMED_UP_TO else f"{len(names)} {kind}"
