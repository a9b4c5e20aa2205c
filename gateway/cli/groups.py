"""The commands under `groups`."""

from typing import Annotated, Any

import typer

from gateway.cli.api_client import DEFAULT_URL, Api, AsJson, CaFile, Key, Url, Yes, connect, path_of
from gateway.cli.outcomes import finish
from gateway.cli.terminal import ApiError, confirm, run, say, show_json, show_table, warn
from gateway.services.wording import counted

app = typer.Typer(help="See and set where the members of a group get in.", no_args_is_help=True)


@app.command("list")
def list_groups(key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Show every group and what it grants."""

    async def fetch() -> list[dict[str, Any]]:
        async with connect(url, key, ca_file) as api:
            return [group async for group in api.pages("/v1/groups")]

    groups = run(fetch())
    if as_json:
        show_json({"items": groups, "next_cursor": None})
    else:
        show_table(("Id", "Name", "Grants"), [(g["id"], g["name"] or "", _in_words(g["grants"])) for g in groups])


@app.command("set")
def set_group(
    group_id: Annotated[str, typer.Argument(metavar="ID", help="A new id, or that of the group to change.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    name: Annotated[str | None, typer.Option(help="For people to read.")] = None,
    doors: Annotated[list[str] | None, typer.Option("--door", help="TARGET/DOOR; may be repeated.")] = None,
    targets: Annotated[list[str] | None, typer.Option("--target", help="A whole target, or TARGET:ITS GROUP.")] = None,
    tags: Annotated[list[str] | None, typer.Option("--tag", help="Every target with this tag.")] = None,
    schedule: Annotated[str | None, typer.Option(help="Only in the hours of this schedule of the targets.")] = None,
    call: Annotated[bool, typer.Option("--call", help="Visitors can call the members from the intercoms.")] = False,
    add: Annotated[bool, typer.Option("--add", help="Keep the grants that the group has.")] = False,
    nothing: Annotated[bool, typer.Option("--nothing", help="Take all its grants away.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say who would lose and gain.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Make a group, or replace its grants by those that you name. Naming none keeps them."""
    shared: dict[str, Any] = ({"schedule": schedule} if schedule else {}) | ({"call": True} if call else {})
    grants = [grant | shared for grant in _grants(doors or [], targets or [], tags or [])]
    path = path_of("groups", group_id)

    async def write() -> Any:
        if (shared and not grants) or (nothing and (grants or add)):
            raise ApiError("--schedule and --call go with --door, --target or --tag, and --nothing goes alone")
        async with connect(url, key, ca_file) as api:
            before = await api.get_unless({404}, path)
            unchanged = {"If-Match": api.etag or ""} if before else {"If-None-Match": "*"}
            kept = before["grants"] if before and not nothing and (add or not grants) else []
            body = {
                "name": name or (before and before["name"]),
                "grants": [*kept, *(g for g in grants if g not in kept)],
            }
            await _require_known(api, grants)
            for target in await _without_a_door(api, grants):
                warn(f"--target {target} opens no door there. Name doors with --door, or write --target {target}:GROUP")
            timed = {grant.get("target") or grant["tag"] for grant in grants if "schedule" in grant}
            if wider := [g for g in kept if "schedule" not in g and (g.get("target") or g["tag"]) in timed]:
                warn(f"{group_id} keeps {_in_words(wider)} at all hours. To shorten those, leave out --add")
            preview = await api.call_if(unchanged, "PUT", path, body, dry_run="true")
            if dry_run:
                return preview
            if preview["impact"]["losing"] or preview["impact"]["gaining"]:
                confirm(f"{_impact(preview)} Go on?", yes=yes)
            return await api.call_if(unchanged, "PUT", path, body, wait=30)

    reply = run(write())
    if not dry_run:
        sync = reply["sync"]
        done = f"{group_id} grants {_in_words(reply['grants'])}. It has {counted(sync['members'], 'member')}."
        if sync["members"] or sync["status"] != "applied" or as_json:
            finish(reply, done, as_json=as_json)
        say(f"{done}\n  The targets get these grants, and confirm them, with its first member.")
        return
    show_json(reply) if as_json else say(f"{_impact(reply)} Nothing was changed.")


def _grants(doors: list[str], targets: list[str], tags: list[str]) -> list[dict[str, Any]]:
    by_target: dict[str, list[str]] = {}
    for target, _, door in (each.partition("/") for each in doors):
        by_target.setdefault(target, []).append(door)
    found: list[dict[str, Any]] = [{"target": target, "doors": names} for target, names in by_target.items()]
    for target, _, group in (each.partition(":") for each in targets):
        found.append({"target": target} | ({"remote_group": group} if group else {}))
    return found + [{"tag": tag} for tag in tags]


async def _without_a_door(api: Api, grants: list[dict[str, Any]]) -> list[str]:
    """Where a target has many doors, a record by itself opens none."""
    bare = {grant["target"] for grant in grants if grant.keys() == {"target"}}
    targets = (await api.call("GET", "/v1/targets"))["items"] if bare else ()
    many = (each for each in targets if each["capabilities"]["doors"] and not each["capabilities"]["is_one_door"])
    return [each["name"] for each in many if each["name"] in bare]


async def _require_known(api: Api, grants: list[dict[str, Any]]) -> None:
    """A slip would otherwise show only when the members are refused. What cannot be asked now is let through."""
    try:
        for grant in grants:
            for door in grant.get("doors", ()):
                if not door:
                    raise ApiError("write --door as TARGET/DOOR; `access-gateway doors list` shows them", 404)
                if not (await api.call("GET", path_of("doors", grant["target"], door)))["reader"]:
                    raise ApiError(f"no reader opens {grant['target']}/{door}, so it cannot be granted", 404)
        timed = [grant for grant in grants if "schedule" in grant and "target" in grant]
        known = await api.call("GET", "/v1/schedules") if timed else {}
    except ApiError as error:
        if error.status == 404:
            raise
        return
    for grant in (each for each in timed if each["target"] not in known["errors"]):
        names = [each["name"] for each in known["items"] if each["target"] == grant["target"]]
        if grant["schedule"].casefold() not in map(str.casefold, names):
            raise ApiError(
                f"{grant['target']} has no schedule {grant['schedule']!r}; it has {', '.join(names) or 'none'}"
            )


def _impact(preview: dict[str, Any]) -> str:
    impact = preview["impact"]
    members = counted(impact["members"], "member")
    return f"Of {members}, {impact['losing']} would lose some access and {impact['gaining']} gain some."


def _in_words(grants: list[dict[str, Any]]) -> str:
    def one(grant: dict[str, Any]) -> str:
        place = grant.get("target") or f"targets tagged {grant['tag']}"
        text = ", ".join(f"{place}/{door}" for door in grant.get("doors", ())) or place
        text += f" in its group {grant['remote_group']}" if "remote_group" in grant else ""
        text += f" during {grant['schedule']}" if "schedule" in grant else ""
        return text + (
            " (only callable)" if grant.get("access") is False else " (callable)" if grant.get("call") else ""
        )

    return "; ".join(map(one, grants)) or "nothing"
