"""The commands that act on targets, through the API."""

import json
from typing import Annotated, Any
from urllib.parse import quote

import typer

from gateway.cli.api_client import DEFAULT_URL, AsJson, CaFile, Key, Url, ask
from gateway.cli.terminal import Exit, say, show_json, show_table

_TOLERABLE_SKEW = 60
TargetName = Annotated[str, typer.Argument(metavar="TARGET", help="The target's name in the config.")]


def status(key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Show each target's health and backlog."""
    reply = ask((url, key, ca_file), "GET", "/v1/targets")
    if as_json:
        show_json(reply)
        return
    rows = [
        (t["name"], t["vendor"], t["state"] + ", paused" * t["paused"], *t["counts"].values(), "; ".join(_remarks(t)))
        for t in reply["items"]
    ]
    rows += [(name, "", "not in the config", "", count, "", "") for name, count in reply["unconfigured"].items()]
    show_table(("Target", "Vendor", "State", "Applied", "Pending", "Failed", "Needs attention"), rows)


def _remarks(target: dict[str, Any]) -> list[str]:
    last, down = target["last_reconciliation"] or {}, target["state"] == "down"
    remarks = [
        down and f"{target['last_error']['code']}: {target['last_error']['message']}",
        target["oldest_pending_revocation"] and f"a revocation has waited since {target['oldest_pending_revocation']}",
        not down and target["listening_error"] and f"no events: {target['listening_error']['message']}",
        target["revoked_live"] and f"{target['revoked_live']} revoked credentials still work here",
        last.get("foreign_cards") and f"{last['foreign_cards']} of our credentials are in others' records",
        not down and target["check_error"] and f"checking credentials: {target['check_error']['message']}",
        not down and target["reconciliation_error"] and f"reconciling: {target['reconciliation_error']['message']}",
        last.get("unreadable") and f"{last['unreadable']} records cannot be read",
        abs(skew := target["clock_skew_seconds"] or 0) > _TOLERABLE_SKEW and f"its clock is off by {skew:+.0f} s",
        target["restored_at"] and "the store was restored: run reconcile --dry-run, then reconcile",
        last.get("repairs_held") and f"{last['repairs_held']} repairs wait for you: run reconcile",
    ]
    return [remark for remark in remarks if remark]


def pause(target: TargetName, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None) -> None:
    """Hold back a target's deliveries, revocations included."""
    ask((url, key, ca_file), "POST", _action(target, "pause"))
    say(f"{target} is paused. Nothing reaches it until you resume it, not even a revocation.")


def resume(target: TargetName, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None) -> None:
    """Deliver to a paused target again."""
    pending = ask((url, key, ca_file), "POST", _action(target, "resume"))["counts"]["pending"]
    say(f"{target} is resumed, with {pending} deliveries to go.")


def accept(target: TargetName, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None) -> None:
    """Take the device that now answers for this target: a replacement that is not blank, or a unit that was moved."""
    shown = ask((url, key, ca_file), "POST", _action(target, "accept"))
    say(f"{target} is now {shown['device'] or 'what answers at its url'}, and gets this target's people.")


def rename(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name that has left the config.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The same target's name in the config now.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
) -> None:
    """After renaming a target in the config: carry over its people, its grants and what was revoked there."""
    moved = ask((url, key, ca_file), "POST", _action(old, "rename"), {"to": new})["people"]
    say(f"{old} is now {new}, with its {moved} people. Groups that granted {old} grant {new}.")


def _action(target: str, name: str) -> str:
    return f"/v1/targets/{quote(target, safe='')}/{name}"


def reconcile(
    target: TargetName,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the differences, and change nothing.")] = False,
    confirm_removals: Annotated[int, typer.Option(min=0, help="Pass the brake, for at most this many.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Compare a target with the gateway, and mend what differs.

    Exits with 4 if repairs were held back, and 1 if a record cannot be read or something revoked may still work.
    """
    body = {"dry_run": dry_run, "confirm_removals": confirm_removals}
    report = ask((url, key, ca_file), "POST", _action(target, "reconcile"), body, wait=60)
    if as_json:
        show_json(report)
    else:
        if report["differences"]:
            rows = [(d["kind"], d["person"] or "", d["remote_id"] or "", _difference(d)) for d in report["differences"]]
            show_table(("Finding", "Person", "Record", "Detail"), rows)
        found = ", ".join(f"{count} {kind}" for kind, count in report["counts"].items() if count) or "no differences"
        say(f"{target}: {report['checked']} records read, {found}; {report['pending']} deliveries pending.")
        if report["retried"]:
            say(
                f"{report['retried']} failed deliveries were not compared, "
                f"and {'would be' if dry_run else 'were'} tried again."
            )
        for message in dict.fromkeys(part["message"] for part in (report["brake"], report["restore"]) if part):
            say(message.replace("confirm_removals=", "--confirm-removals "))
        if report["revocation_pending"]:
            say(f"{target} has yet to take away some access; see `access-gateway status`.")
        if dry_run:
            say("This was a dry run: nothing was changed.")
    left_open = report["revoked_elsewhere"] or report["revocation_pending"] or report["counts"].get("unreadable")
    raise typer.Exit(Exit.BRAKE if report["brake"] else Exit.REFUSED if left_open else Exit.DONE)


def _difference(found: dict[str, Any]) -> str:
    if kind := {"foreign_card": "card", "foreign_plate": "plate", "foreign_pin": "PIN"}.get(found["kind"]):
        state = "was revoked" if found["revoked"] else "is managed here"
        what = f"{kind} {found.get(kind, '')}".strip()
        return f"{found['name']} holds the {what}, which {state}; remove it on the target"
    if found["kind"] == "rule":
        unmended = f"; not mended: {found['error']['message']}" if "error" in found else ""
        return f"{found['name']}: {found['problem']}{unmended}"
    return _changes(found.get("fields", {})) or found.get("name", "")


def _changes(fields: dict[str, Any]) -> str:
    shown = (
        f"{name}: {json.dumps(f['found'], ensure_ascii=False)} -> {json.dumps(f['wanted'], ensure_ascii=False)}"
        for name, f in fields.items()
    )
    return "; ".join(shown)


def adopt(
    target: TargetName,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    match: Annotated[str, typer.Option(help="The exact key: card, email or field.")] = "card",
    field: Annotated[str | None, typer.Option(help="The vendor field that holds the person's id.")] = None,
    create: Annotated[bool, typer.Option("--create", help="Make people of the records that match nobody.")] = False,
    apply: Annotated[bool, typer.Option("--apply", help="Do it. Without this, only a preview.")] = False,
    as_json: AsJson = False,
) -> None:
    """Link the people that a target already holds to the gateway's people."""
    body = {"dry_run": not apply, "match": match, "field": field, "create": create}
    report = ask((url, key, ca_file), "POST", _action(target, "adopt"), body)
    if as_json:
        show_json(report)
        return
    if report["items"]:
        rows = [
            (i["name"], i["remote_id"], i["verdict"], i.get("person", ""), _consequences(i)) for i in report["items"]
        ]
        show_table(("Name", "Record", "Verdict", "Person", "First delivery, or why not"), rows)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in report["counts"].items())
    say(f"{target}: {counts or 'no unmanaged records'}.")
    if report["groups_created"]:
        say(f"New groups: {', '.join(report['groups_created'])}.")
        say("An import with a groups column replaces people's groups, and takes them off the target if it lacks these.")
    if report["without_record"]:
        say(
            f"{report['without_record']} people have no record on {target}, and get a new one when it is resumed. "
            "If a record that was left alone is theirs, settle that first, or they will have two."
        )
    if not apply:
        say("This was a preview: nothing was changed. Add --apply to do it.")


def _consequences(item: dict[str, Any]) -> str:
    if "changes" not in item or "reason" in item:
        return str(item.get("reason", ""))
    joins = [f"joins {', '.join(item['joins'])}"] if item.get("joins") else []
    gains = [f"takes its {' and '.join(item['gains'])} to all their targets"] if item.get("gains") else []
    return "; ".join([_changes(item["changes"]) or "changes nothing", *joins, *gains, *item["warnings"]])
