"""The commands that act on targets, through the API."""

import json
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NoReturn

import typer

from gateway.cli.api_client import DEFAULT_URL, AsJson, CaFile, Key, Login, Url, ask, path_of
from gateway.cli.terminal import Exit, say, show_json, show_table, stop
from gateway.services.wording import counted

# For each kind of finding: what is to be done, the same once it is, and what one and several are called.
_DEEDS = {
    "missing": ("send {} again", "Sent {} again", "missing person", "missing people"),
    "edited": ("put back {}", "Sent {} again, as {they} should be", "edited record", "edited records"),
    "stray": (
        "remove {}",
        "Asked for {} to be removed",
        "record that belongs to nobody",
        "records that belong to nobody",
    ),
    "rule": ("mend or remove {}", "Mended or removed {}, as far as is due", *["of the gateway's rules"] * 2),
    "retried": ("try {} again", "Tried {} again, which {were} not compared", "failed delivery", "failed deliveries"),
}
TargetName = Annotated[str, typer.Argument(metavar="TARGET", help="The target's name in the config.")]


Some = Annotated[list[str] | None, typer.Argument(metavar="[TARGET]...", help="Their names in the config.")]
Every = Annotated[bool, typer.Option("--all", help="Every target that holds people.")]


def _for_each(
    login: Login, names: list[str] | None, every: bool, work: Callable[[str], tuple[Any, Exit]], as_json: bool = False
) -> NoReturn:
    """One that fails does not stop the others. The exit code is that of the worst."""
    if bool(names) == every:
        stop("name a target, or pass --all")
    names = names or [t["name"] for t in ask(login, "GET", "/v1/targets")["items"] if t["capabilities"]["people"]]
    replies, codes = {}, {}
    for name in names:
        try:
            replies[name], codes[name] = work(name)
        except typer.Exit as ended:  # It has said why.
            codes[name] = Exit(ended.exit_code)
    troubled = [name for name, code in codes.items() if code]
    if as_json and (replies or every):
        show_json(replies if every or len(names) > 1 else replies[names[0]])
    elif len(names) > 1:
        done = len(names) - len(troubled)
        say(
            f"\n{done} of {len(names)} targets {'is' if done == 1 else 'are'} done."
            + f" See above for {', '.join(troubled)}." * bool(troubled)
        )
    raise typer.Exit(
        next((code for code in (Exit.CANNOT_RUN, Exit.BRAKE, Exit.REFUSED) if code in codes.values()), Exit.DONE)
    )


def pause(key: Key, targets: Some = None, url: Url = DEFAULT_URL, ca_file: CaFile = None, every: Every = False) -> None:
    """Hold back a target's deliveries, revocations included."""

    def one(target: str) -> tuple[Any, Exit]:
        reply = ask((url, key, ca_file), "POST", _action(target, "pause"))
        say(f"{target} is paused. Nothing reaches it until you resume it, not even a revocation.")
        return reply, Exit.DONE

    _for_each((url, key, ca_file), targets, every, one)


def resume(
    key: Key, targets: Some = None, url: Url = DEFAULT_URL, ca_file: CaFile = None, every: Every = False
) -> None:
    """Deliver to a paused target again."""

    def one(target: str) -> tuple[Any, Exit]:
        reply = ask((url, key, ca_file), "POST", _action(target, "resume"))
        say(f"{target} is resumed, with {counted(reply['counts']['pending'], 'delivery', 'deliveries')} to go.")
        return reply, Exit.DONE

    _for_each((url, key, ca_file), targets, every, one)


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
    say(f"{old} is now {new}, with its {counted(moved, 'person', 'people')}. Groups that granted {old} grant {new}.")


def _action(target: str, name: str) -> str:
    return path_of("targets", target, name)


def reconcile(
    key: Key,
    targets: Some = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    every: Every = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the differences, and change nothing.")] = False,
    confirm_removals: Annotated[int, typer.Option(min=0, help="Pass the brake, for at most this many.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Compare a target with the gateway, and mend what differs.

    Exits with 4 if repairs were held back, and 1 if something cannot be read or mended, or is revoked and may work.
    """
    body = {"dry_run": dry_run, "confirm_removals": confirm_removals}

    def one(target: str) -> tuple[Any, Exit]:
        report = ask((url, key, ca_file), "POST", _action(target, "reconcile"), body, wait=60)
        if not as_json:
            _tell_of_reconciliation(target, report)
        left_open = report["revoked_elsewhere"] or report["revocation_pending"] or report["counts"].get("unreadable")
        left_open = left_open or any("error" in difference for difference in report["differences"])
        return report, Exit.BRAKE if report["brake"] else Exit.REFUSED if left_open else Exit.DONE

    _for_each((url, key, ca_file), targets, every, one, as_json)


def _tell_of_reconciliation(target: str, report: dict[str, Any]) -> None:
    if report["differences"]:
        rows = [(d["kind"], d["person"] or "", d["remote_id"] or "", _difference(d)) for d in report["differences"]]
        show_table(("Finding", "Person", "Record", "Detail"), rows)
    found = ", ".join(f"{count} {kind}" for kind, count in report["counts"].items() if count) or "no differences"
    read, pending = counted(report["checked"], "record"), counted(report["pending"], "delivery", "deliveries")
    say(f"{target}: {read} read, {found}; {pending} pending.")
    for line in _deeds(report):
        say(f"  {line}")
    for message in dict.fromkeys(part["message"] for part in (report["brake"], report["restore"]) if part):
        say(message.replace("confirm_removals=", "--confirm-removals "))
    if report["revocation_pending"]:
        say(f"{target} has yet to take away some access; see `access-gateway status`.")
    if report["dry_run"]:
        say("This was a dry run: nothing was changed.")


def _deeds(report: dict[str, Any]) -> Iterator[str]:
    """What was done about each kind of finding."""
    brake, restore = report["brake"], report["restore"]
    held = {"stray"} if brake and brake["removals"] else set()
    held |= {"missing", "edited", "rule"} if restore and not restore["confirmed"] else set()
    unmended = sum("error" in found for found in report["differences"])
    for kind, count in (report["counts"] | {"retried": report["retried"]}).items():
        count -= unmended * (kind == "rule")
        if count and kind in _DEEDS:
            would, did, one, many = _DEEDS[kind]
            deed = f"Would {would}" if report["dry_run"] else f"Did not {would}" if kind in held else did
            they, were = ("it", "was") if count == 1 else ("they", "were")
            yield deed.format(counted(count, one, many), they=they, were=were) + "."
        elif count:
            yield f"Left {count} {kind.replace('_', ' ')} for you to mend on the target."
    if not report["dry_run"] and (report["pending"] or report["failed"]):
        pending = counted(report["pending"], "person", "people")
        yield f"The target has yet to confirm {pending}, and has refused {report['failed']}."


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
    key: Key,
    targets: Some = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    every: Every = False,
    match: Annotated[str, typer.Option(help="The exact key: card, email or field.")] = "card",
    field: Annotated[str | None, typer.Option(help="The vendor field that holds the person's id.")] = None,
    create: Annotated[bool, typer.Option("--create", help="Make people of the records that match nobody.")] = False,
    apply: Annotated[bool, typer.Option("--apply", help="Do it. Without this, only a preview.")] = False,
    as_json: AsJson = False,
) -> None:
    """Link the people that a target already holds to the gateway's people."""
    body = {"dry_run": not apply, "match": match, "field": field, "create": create}

    def one(target: str) -> tuple[Any, Exit]:
        report = ask((url, key, ca_file), "POST", _action(target, "adopt"), body)
        if not as_json:
            _tell_of_adoption(target, report, apply=apply)
        return report, Exit.DONE

    _for_each((url, key, ca_file), targets, every, one, as_json)


def _tell_of_adoption(target: str, report: dict[str, Any], *, apply: bool) -> None:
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
    if count := report["without_record"]:
        say(
            f"{counted(count, 'person has', 'people have')} no record on {target}, "
            f"and get{'s' * (count == 1)} a new one when it is resumed. "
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
