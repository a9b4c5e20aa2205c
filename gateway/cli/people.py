"""The commands under `people`, and `visitors add`."""

import asyncio
import base64
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.cli import explaining, times
from gateway.cli.api_client import DEFAULT_URL, Api, AsJson, CaFile, Key, Url, Yes, ask, connect, path_of
from gateway.cli.outcomes import WAIT, finish, some_of, tell
from gateway.cli.terminal import ApiError, confirm, run, say, show_json, show_table, stop, warn

app = typer.Typer(help="Find, add, change, block and delete people.", no_args_is_help=True)
visitors = typer.Typer(help="Let someone in for a while, by a PIN.", no_args_is_help=True)

Id = Annotated[str, typer.Argument(metavar="ID", help="The person's id, such as their employee number.")]
Name = Annotated[str | None, typer.Option(help="The whole name. Its last word is the last name.")]
Part = Annotated[str | None, typer.Option()]
Groups = Annotated[list[str] | None, typer.Option("--group", help="Put them in this group; may be repeated.")]
Cards = Annotated[list[str] | None, typer.Option("--card", help="Give them this card: 04C7E21B or 42:31007.")]
Plates = Annotated[list[str] | None, typer.Option("--plate", help="Give them this plate.")]
From = Annotated[str | None, typer.Option("--from", help="When access begins: 9:00, tomorrow, 2031-04-09.")]
Until = Annotated[str | None, typer.Option(help="When access ends: 5pm, 2031-04-09 (its last day), or never.")]
NewPin = Annotated[bool, typer.Option("--new-pin", help="Make up a PIN, and show it once.")]
_MOST_UNGRANTED = 10


@app.command("list")
def list_people(
    key: Key,
    words: Annotated[list[str] | None, typer.Argument(help="Of a name, id or e-mail address; or a card.")] = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    group: Annotated[str | None, typer.Option(help="Only its members.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find people."""
    query = {name: value for name, value in (("q", " ".join(words or ())), ("group", group)) if value}
    page = ask((url, key, ca_file), "GET", "/v1/people", **query)
    if as_json:
        show_json(page)
        return
    rows = [(p["id"], name_of(p), _state(p), ", ".join(p["groups"]), ", ".join(p["card_texts"])) for p in page["items"]]
    show_table(("Id", "Name", "State", "Groups", "Cards"), rows)
    for text in (*page.get("warnings", ()), *["there are more; add a word"] * bool(page["next_cursor"])):
        warn(text)


@app.command()
def show(
    person: Annotated[str, typer.Argument(metavar="PERSON", help="An id, or a name or card that only they have.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Show a person, their last refusals, and which doors they can open or why not."""

    async def fetch() -> tuple[dict[str, Any], list[Any], list[str]]:
        async with connect(url, key, ca_file) as api:
            found = await _find(api, person)
            refusals = await api.get_if_allowed(
                "/v1/events", person=found["id"], type="access.denied", order="desc", limit=5
            )
            access = await api.get_if_allowed(path_of("people", found["id"], "access"))
            found = dict(found) | {"refusals": refusals and refusals["items"], "access": access}
            if as_json or not access:
                return found, [], list(explaining.lapsed(found).values())
            listed = {(door["target"], door["id"]): door for door in (await api.call("GET", "/v1/doors"))["items"]}
            doors = [listed.get((door["target"], door["door"]), {}) | door for door in access["items"]]
            doors = [door for door in doors if door["allowed"] or door.get("reader", True)]
            groups = [group async for group in api.pages("/v1/groups")]
            targets = (await api.call("GET", "/v1/targets"))["items"]
            return found, doors, list(explaining.advice(found, doors, groups, targets))

    found, shown, advice = run(fetch())
    if as_json:
        show_json(found)
        return
    say(f"{name_of(found)} ({found['id']}): {_state(found)}")
    carried = [*(f"card {c}" for c in found["card_texts"]), *["a PIN"] * found["has_pin"], *found["plates"]]
    say(f"  Has {', '.join(carried) or 'no card, PIN or plate'}. Groups: {', '.join(found['groups']) or 'none'}.")
    if dates := [
        f"{word} {times.local(found[f'valid_{word}'])}" for word in ("from", "until") if found[f"valid_{word}"]
    ]:
        say(f"  Valid {' '.join(dates)}.")
    tell(found["sync"])
    doors = {(door["target"], door["door"]): door for door in (found["access"] or {}).get("items", ())}
    for event in found["refusals"] or ():
        door, why = doors.get((event["target"], event["door"]), {}), explaining.refusal(event["data"])
        say(f"Refused {times.local(event['time'])} at {door.get('name', event['door'])} on {event['target']}: {why}")
    _show_doors(shown, found)
    for text in (*explaining.obstacles(found), *(advice if _state(found) == "active" else ())):
        say(text)
    for name, error in (found["access"] or {}).get("errors", {}).items():
        warn(f"{name} did not answer: {error['message']}")


def _show_doors(doors: list[Any], person: dict[str, Any]) -> None:
    """On a large site, the doors of targets that are nothing to them would bury the rest."""
    theirs = {*person["sync"]["targets"], *(event["target"] for event in person["refusals"] or ())}
    near = [door for door in doors if door["ever"] is not False or door["target"] in theirs]
    shown = near if len(doors) - len(near) > _MOST_UNGRANTED else doors
    if shown:
        shown.sort(key=lambda door: (not door["allowed"], door["ever"] is False))
        rows = [(d["target"], d["name"], explaining.ALLOWED[d["allowed"]], "; ".join(d["reasons"])) for d in shown]
        show_table(("Target", "Door", "Opens now", "Why"), rows)
    if len(shown) < len(doors):
        say(f"None of their groups grants the other {len(doors) - len(shown)} doors.")


@app.command()
def add(
    person_id: Id,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    name: Name = None,
    first_name: Part = None,
    last_name: Part = None,
    email: Part = None,
    phone: Part = None,
    groups: Groups = None,
    cards: Cards = None,
    plates: Plates = None,
    start: From = None,
    until: Until = None,
    new_pin: NewPin = False,
    as_json: AsJson = False,
) -> None:
    """Add a person. An id that is in use is refused."""
    fields = _fields(name, first_name, last_name, start, until, email=email, phone=phone)
    fields |= {"groups": groups or [], "cards": cards or [], "plates": plates or []}

    async def write() -> Any:
        async with connect(url, key, ca_file) as api:
            try:
                reply = await api.call_if(
                    {"If-None-Match": "*"}, "PUT", path_of("people", person_id), fields, wait=WAIT
                )
            except ApiError as error:
                taken = f"{person_id} exists, or is still being deleted; see `people show`, and use `people edit`"
                raise ApiError(taken) if error.status == 412 else error from None
            return await _with_pin(api, reply) if new_pin else reply

    reply = run(write())
    held = f" They are still BLOCKED from before: see `people unblock {person_id}`." * reply["blocked"]
    done = f"Added {name_of(reply)} ({person_id}).{held}{_pin_of(reply)}"
    finish(reply, done, as_json=as_json, in_vain=reply["blocked"])


@app.command()
def edit(
    person_id: Id,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    name: Name = None,
    first_name: Part = None,
    last_name: Part = None,
    email: Part = None,
    phone: Part = None,
    groups: Groups = None,
    leave: Annotated[list[str] | None, typer.Option(help="Take them out of this group.")] = None,
    renew: Annotated[list[str] | None, typer.Option(help="Take the dates off their membership of this group.")] = None,
    cards: Cards = None,
    plates: Plates = None,
    start: From = None,
    until: Until = None,
    active: Annotated[bool | None, typer.Option("--active/--inactive", show_default=False)] = None,
    new_pin: NewPin = False,
    no_pin: Annotated[bool, typer.Option("--no-pin", help="Take their PIN away.")] = False,
    as_json: AsJson = False,
) -> None:
    """Change only what you name. Groups, cards and plates are added to theirs; `cards revoke` takes a card away."""
    patch = _fields(name, first_name, last_name, start, until, email=email, phone=phone, active=active)
    patch |= {"pin": None} if no_pin else {}

    async def write() -> Any:
        async with connect(url, key, ca_file) as api:
            now = await api.call("GET", path := path_of("people", person_id))
            if strange := {*(leave or ()), *(renew or ())} - {*now["groups"]}:
                raise ApiError(f"{person_id} is not in {min(strange)}; their groups are {', '.join(now['groups'])}")
            if renew:
                patch["group_validity"] = dict.fromkeys(renew)
            if groups or leave:
                patch["groups"] = [each for each in (*now["groups"], *(groups or ())) if each not in (leave or ())]
            patch.update({field: [*now[field], *new] for field, new in (("cards", cards), ("plates", plates)) if new})
            reply = await api.call_if({"If-Match": api.etag or ""}, "PATCH", path, patch, wait=WAIT)
            return await _with_pin(api, reply) if new_pin else reply

    reply = run(write())
    if stays := {*(leave or ())} & {*reply["groups"]}:
        stop(f"{person_id} is still in {min(stays)}, which the identity provider keeps; the rest was changed")
    idle = "".join(f"\n{text}" for group, text in explaining.lapsed(reply).items() if group in (groups or ()))
    done = f"{name_of(reply)} ({person_id}) is stored, and {_state(reply)}.{idle}{_pin_of(reply)}"
    finish(reply, done, as_json=as_json, in_vain=bool(idle or (active and (reply["blocked"] or not reply["active"]))))


@app.command()
def block(person_id: Id, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Switch someone off everywhere, until you unblock them. No import or identity provider can undo it."""
    reply = ask((url, key, ca_file), "POST", path_of("people", person_id, "block"), wait=WAIT)
    finish(reply, f"{name_of(reply)} ({person_id}) is blocked.", as_json=as_json)


@app.command()
def unblock(person_id: Id, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, as_json: AsJson = False) -> None:
    """Lift a block."""
    reply = ask((url, key, ca_file), "POST", path_of("people", person_id, "unblock"), wait=WAIT)
    finish(reply, f"{name_of(reply)} ({person_id}) is unblocked, and {_state(reply)}.", as_json=as_json)


@app.command()
def delete(
    person_id: Id,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    erase: Annotated[bool, typer.Option("--erase", help="Also take them out of the event log.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Take someone off every target, and forget them. Tonight's import may add them again; a block lasts."""
    confirm(f"Delete {person_id}?", yes=yes)
    reply = ask((url, key, ca_file), "DELETE", path_of("people", person_id), wait=WAIT, erase=str(erase).lower())
    finish(reply, f"{person_id} is deleted.", as_json=as_json)


@visitors.command("add")
def add_visitor(
    name: Annotated[str, typer.Argument(help="The visitor's whole name, in quotes.")],
    groups: Annotated[list[str], typer.Option("--group", help="Whose doors they may open; may be repeated.")],
    until: Annotated[str, typer.Option(help="When the PIN stops working: 5pm, 'tomorrow 12:00'.")],
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    start: From = None,
    host: Annotated[str | None, typer.Option(help="Whom they visit.")] = None,
    qr: Annotated[Path | None, typer.Option(help="Also save the PIN as a QR code, in this new .png file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Add a visitor, and show their PIN this once."""
    if qr and (qr.exists() or not qr.parent.is_dir()):
        stop(f"{qr} exists already, or its directory does not")
    visit = _fields(name, None, None, start, until, groups=groups, host=host)

    async def write() -> tuple[Any, bool]:
        async with connect(url, key, ca_file) as api:
            reply = await api.call("POST", "/v1/visitors", visit, wait=WAIT, qr=str(bool(qr)).lower())
            return reply, await _opens_nothing(api, reply)

    reply, in_vain = run(write())
    try:
        if qr:
            with os.fdopen(os.open(qr, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600), "wb") as file:
                file.write(base64.b64decode(reply["qr"].partition(",")[2]))
    except OSError as error:
        warn(f"cannot write {qr}: {error.strerror}")
    outcome = f"may enter until {times.local(reply['valid_until'])}"
    if in_vain:
        outcome = f"is stored, but the PIN opens NO door; `access-gateway people show {reply['id']}` says why"
    finish(reply, f"{name_of(reply)} ({reply['id']}) {outcome}.{_pin_of(reply)}", as_json=as_json, in_vain=in_vain)


async def _opens_nothing(api: Api, visitor: dict[str, Any]) -> bool:
    """Whether that is certain. The PIN is shown only once, so nothing here may keep it from being shown."""
    with suppress(ApiError, TimeoutError):
        async with asyncio.timeout(5):
            access = await api.call("GET", path_of("people", visitor["id"], "access"))
            never = [door["ever"] is False for door in access["items"]]
            return bool(visitor["sync"]["status"] == "applied" and access["complete"] and never and all(never))
    return False


def name_of(person: dict[str, Any]) -> str:
    return " ".join(filter(None, (person["first_name"], person["last_name"])))


def _fields(
    name: str | None,
    first_name: str | None,
    last_name: str | None,
    start: str | None,
    until: str | None,
    **more: object,
) -> dict[str, Any]:
    """Those that were given."""
    if name is not None:
        first_name, _, last_name = name.strip().rpartition(" ")
    given = {"first_name": first_name, "last_name": last_name, **more}
    fields = {field: value for field, value in given.items() if value is not None}
    for field, text in (("valid_from", start), ("valid_until", until)):
        if text is not None:
            is_open = text.lower() == ("now" if field == "valid_from" else "never")
            fields[field] = None if is_open else times.moment(text, end_of_day=field == "valid_until")
    return fields


def _state(person: dict[str, Any]) -> str:
    start, end = (datetime.fromisoformat(person[k]) if person[k] else None for k in ("valid_from", "valid_until"))
    states = {
        "deleted": person["deleted"],
        "BLOCKED": person["blocked"],
        "deactivated by the identity provider": person["scim"] and not person["scim"]["active"],
        "inactive": not person["active"],
        f"expired since {end and times.local(end.isoformat())}": end and end <= datetime.now(UTC),
        f"not valid before {start and times.local(start.isoformat())}": start and start > datetime.now(UTC),
    }
    return next((state for state, is_so in states.items() if is_so), "active")


def _pin_of(reply: dict[str, Any]) -> str:
    return f"\nPIN: {reply['pin']} (it is not shown again)" if "pin" in reply else ""


async def _with_pin(api: Api, person: dict[str, Any]) -> Any:
    try:
        new = await api.call("POST", path_of("people", person["id"]) + "/pin:generate", wait=WAIT)
    except ApiError as error:
        raise ApiError(f"{person['id']} is stored, but making the PIN failed: {error}") from None
    new["sync"]["warnings"] = [*person["sync"].get("warnings", ()), *new["sync"].get("warnings", ())]
    return person | new | {"has_pin": True}


async def _find(api: Api, text: str) -> Any:
    if person := await api.get_unless({404, 422}, path_of("people", text)):
        return person
    found = (await api.call("GET", "/v1/people", q=text, limit=9))["items"]
    if len(found) == 1:
        return found[0]
    names = some_of([f"{name_of(each)} ({each['id']})" for each in found], "or more people")
    raise ApiError(f"{text!r} could be {names}" if found else f"nobody matches {text!r}")
