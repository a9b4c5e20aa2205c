"""The command `status`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.cli.api_client import DEFAULT_URL, AsJson, CaFile, Key, Url, connect
from gateway.cli.outcomes import some_of
from gateway.cli.terminal import Exit, run, say, show_json, show_table, warn
from gateway.services.wording import counted

_TOLERABLE_SKEW = 60


def status(
    context: typer.Context,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    config: Annotated[Path | None, typer.Option(help="Take the key and the address from this config.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if anything needs attention.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show each target's health and backlog, those that need attention first."""
    if config:
        os.environ["ACCESS_GATEWAY_CONFIG"] = str(config)
        # What the environment says may be meant for another gateway.
        key, url = key if _was_typed(context, "key") else "", url if _was_typed(context, "url") else DEFAULT_URL

    async def fetch() -> tuple[Any, Any]:
        async with connect(url, key, ca_file) as api:
            return await api.call("GET", "/v1/targets"), await api.get_if_allowed("/v1/lockdowns")

    reply, lockdowns = run(fetch())
    if check and not lockdowns:
        warn("lockdowns were not checked, since this key lacks doors:read")
    behind = [_lagging(each) for each in (lockdowns["items"] if lockdowns else ()) if each["status"] != "applied"]
    rows = [
        (t["name"], t["vendor"], t["state"] + ", paused" * t["paused"], *t["counts"].values(), "; ".join(_remarks(t)))
        for t in reply["items"]
    ]
    gone = "put it back, or rename or forget it"
    rows += [(name, "", "not in the config", "", count, "", gone) for name, count in reply["unconfigured"].items()]
    troubled = sum(bool(row[-1]) for row in rows)
    if as_json:
        show_json(reply)
    else:
        rows.sort(key=lambda row: not row[-1])
        show_table(("Target", "Vendor", "State", "Applied", "Pending", "Failed", "Needs attention"), rows)
        needs = "needs" if troubled == 1 else "need"
        say(
            f"{troubled} of {counted(len(rows), 'target')} {needs} attention."
            if troubled
            else "No target needs attention."
        )
        if reply["config_error"]:
            say(f"The last reload was REFUSED, and the config before it is in force: {reply['config_error']}")
    for text in behind:
        warn(text) if as_json else say(text)
    raise typer.Exit(Exit.REFUSED if check and (troubled or behind or reply["config_error"]) else Exit.DONE)


def _lagging(lockdown: dict[str, Any]) -> str:
    doors = some_of([name for name, door in lockdown["doors"].items() if door["status"] != "applied"], "doors")
    state = "NOT YET LIFTED" if lockdown["ended"] else "NOT CONFIRMED"
    return f"The lockdown {lockdown['id']} is {state} at {doors}; see `access-gateway lockdown list`."


def _remarks(target: dict[str, Any]) -> list[str]:
    last, down = target["last_reconciliation"] or {}, target["state"] == "down"
    remarks = [
        down and f"{target['last_error']['code']}: {target['last_error']['message']}",
        target["state"] == "unknown" and "it has not been reached yet",
        target["paused"] and "it is paused, so no revocation reaches it",
        target["counts"]["failed"] and f"it has refused {counted(target['counts']['failed'], 'person', 'people')}",
        target["oldest_pending_revocation"] and f"a revocation has waited since {target['oldest_pending_revocation']}",
        not down and target["listening_error"] and f"no events: {target['listening_error']['message']}",
        (live := target["revoked_live"])
        and f"{counted(live, 'revoked credential')} still work{'s' * (live == 1)} here",
        last.get("foreign_cards")
        and f"{counted(last['foreign_cards'], 'credential')} of ours found in others' records",
        not down and target["check_error"] and f"checking credentials: {target['check_error']['message']}",
        not down and target["reconciliation_error"] and f"reconciling: {target['reconciliation_error']['message']}",
        last.get("unreadable") and f"{counted(last['unreadable'], 'record')} cannot be read",
        abs(skew := target["clock_skew_seconds"] or 0) > _TOLERABLE_SKEW and f"its clock is off by {skew:+.0f} s",
        target["restored_at"] and "the store was restored: run reconcile --dry-run, then reconcile",
        last.get("repairs_held")
        and f"{counted(last['repairs_held'], 'repair waits', 'repairs wait')} for you: run reconcile",
    ]
    return [remark for remark in remarks if remark]


def _was_typed(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name == "COMMANDLINE"
