"""The commands under `cards`."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated, Any, NoReturn

import typer

from gateway.cli.api_client import DEFAULT_URL, Api, AsJson, CaFile, Key, Url, Yes, ask, connect, path_of
from gateway.cli.card_readings import other_reading
from gateway.cli.doors import doubt_about
from gateway.cli.outcomes import WAIT, finish, is_left_out
from gateway.cli.people import Id, name_of
from gateway.cli.terminal import ApiError, Exit, confirm, run, say, show_json, stop, warn, will_ask
from gateway.cli.times import local
from gateway.model.fields import iso

app = typer.Typer(help="Kill a lost card, see where one works, and enrol one at a reader.", no_args_is_help=True)

Card = Annotated[str, typer.Argument(metavar="CARD", help="As in 04C7E21B or 42:31007; `people show` lists theirs.")]
Plate = Annotated[bool, typer.Option("--plate", help="It is a licence plate.")]
_CODES = {"dead": Exit.DONE, "live": Exit.REFUSED, "unproven": Exit.PENDING}
_WORDS = {"dead": "it opens nothing there", "live": "it still works there"}
_JUST_SHOWN = 120


@app.command()
def revoke(
    card: Card,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    reason: Annotated[str, typer.Option(help="With lost or stolen, no import can give it back.")] = "lost",
    plate: Plate = False,
    everywhere: Annotated[bool, typer.Option("--remove-foreign", help="Also take it off hand-made records.")] = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the proof.")] = 15,
    as_json: AsJson = False,
) -> None:
    """Take a card away, and show each target's proof as it arrives.

    Exits with 0 only if it is dead everywhere: 1 if it still works somewhere, 3 if a target has yet to say.
    """
    named, told = {"plate" if plate else "card": card}, dict[str, str]()

    async def watch() -> NoReturn:
        async with connect(url, key, ca_file) as api:
            body = named | {"reason": reason, "foreign": "remove" if everywhere else "report"}
            may_read = "people:read" in (await api.call("GET", "/v1/key"))["scopes"]
            deadline = time.monotonic() + wait
            report = await api.call("POST", "/v1/credentials:revoke", body, wait=min(wait, 1 if may_read else 30))
            with suppress(ApiError):  # It is stored, so the last report stands.
                while may_read and _is_unsettled(report, everywhere) and time.monotonic() < deadline:
                    if report["last_holder"] and not as_json:
                        _tell(report, told, only="dead")
                    await asyncio.sleep(0.3)
                    report |= (await api.call("GET", "/v1/credentials", **named))["items"][0]
            await _conclude(api, card, report, told, as_json=as_json)

    run(watch())


@app.command()
def release(
    card: Card, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, plate: Plate = False, as_json: AsJson = False
) -> None:
    """Allow a lost card that has turned up to be given out again, also by an import. Nobody gets it back by this."""
    report = ask((url, key, ca_file), "POST", "/v1/credentials:release", {"plate" if plate else "card": card})
    now = f"is held by {report['holder']}" if report["state"] == "held" else "can be given out again. Nobody has it now"
    show_json(report) if as_json else say(f"The {report['kind']} {report['value']} {now}.")


@app.command()
def check(
    card: Card, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, plate: Plate = False, as_json: AsJson = False
) -> None:
    """Ask every target whether a card works there, and change nothing. Exits as `revoke` does."""

    async def look() -> NoReturn:
        async with connect(url, key, ca_file) as api:
            report = await api.call("POST", "/v1/credentials:check", {"plate" if plate else "card": card}, wait=30)
            await _conclude(api, card, report, {}, as_json=as_json)

    run(look())


@app.command()
def enrol(
    person_id: Id,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    door: Annotated[str | None, typer.Option(help="The reader, as TARGET/DOOR. Without it, any.")] = None,
    card: Annotated[str | None, typer.Option(help="Give this card, without a reader.")] = None,
    reassign: Annotated[
        bool, typer.Option("--reassign", help="With --card: take it from someone who has left.")
    ] = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for a card to be shown.")] = 60,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Give someone the unknown card that is shown next at a 2N reader.

    Where it can ask you first, it also offers one from the last two minutes, or one that someone had before.
    """

    if reassign and not card:
        stop("--reassign goes with --card")

    async def find() -> tuple[Any, Any]:
        async with connect(url, key, ca_file) as api:
            person = await api.call("GET", path_of("people", person_id))
            known = card and not reassign and await _known(api, card)
            if known and known["holder"] not in (None, person["id"]):
                raise ApiError(f"{card} belongs to {known['holder']}. If they have left, add --reassign")
            return person, card or await _just_shown(api, door, wait, asking=will_ask(yes=yes))

    person, shown = run(find())
    value = card or shown["data"]["card"]
    where = "" if card else f", shown {local(shown['time'])} at {shown['target']}/{shown['door']},"
    where += f" which was taken from {shown['had_by']}," if not card and shown["had_by"] else ""
    confirm(f"Give the card {value}{where} to {name_of(person)}?", yes=yes or bool(card))
    body = {"card": value, "reassign": reassign}
    reply = ask((url, key, ca_file), "POST", path_of("people", person_id, "cards"), body, wait=WAIT)
    outcome = "was NOT given to {}." if is_left_out(reply["sync"]) else "is now {}'s."
    finish(reply, f"The card {value}{where} {outcome.format(name_of(reply))}", as_json=as_json)


async def _just_shown(api: Api, door: str | None, wait: float, *, asking: bool) -> Any:
    """A stranger may be trying a card at another door, so between several nothing is guessed."""
    query = {"since": iso(time.time() - _JUST_SHOWN), **({"door": door} if door else {})}
    before = await api.call("GET", "/v1/events", order="desc", limit=1, type="access.denied", **query)
    doubt = door and doubt_about(door, await api.get_if_allowed("/v1/doors"))
    for text in filter(None, (doubt, *before.get("warnings", ()))):
        raise ApiError(text)
    seen_up_to = before["items"][0]["id"] if before["items"] and not asking else 0
    deadline, asked, passed_over = time.monotonic() + wait, False, set[str]()
    while True:
        events = (await api.call("GET", "/v1/events", type="access.denied", order="desc", **query))["items"]
        fresh = (e for e in reversed(events) if e["id"] > seen_up_to)
        unknown = {e["data"]["card"]: e for e in fresh if "card" in e["data"] and "remote_id" not in e["data"]}
        free = []
        for value, event in unknown.items():
            if (known := await _known(api, value)) is None or known["state"] == "held":
                continue
            had_by = (known["last_holder"] or "use") if known["state"] == "revoked" else None
            if not known["barred"] and (asking or not had_by):
                free.append(event | {"had_by": had_by})
            elif value not in passed_over:
                passed_over.add(value)
                mend = "It is reported lost: see `cards release`" if known["barred"] else "To give it, pass --card"
                warn(f"{value} was shown, but it was taken from {had_by}. {mend}")
        if len(free) > 1:
            seen = ", ".join(f"{e['data']['card']} at {e['target']}/{e['door']} {local(e['time'])}" for e in free)
            raise ApiError(f"several unknown cards were shown: {seen}. Name one with --card")
        if free:
            return free[0]
        if time.monotonic() >= deadline:
            raise ApiError("no unknown card was shown at a reader. Only 2N units report a card's number")
        if not asked:
            warn("show the card at the reader now")
        asked = True
        await asyncio.sleep(0.5)


async def _known(api: Api, value: str) -> Any:
    """None for a number that the gateway does not take for a card."""
    page = await api.get_unless({422}, "/v1/credentials", card=value)
    return page and page["items"][0]


def _is_unsettled(report: dict[str, Any], removing: bool) -> bool:
    return any(
        each["verdict"] == "unproven" or (each["verdict"] == "live" and (removing or _is_ours(each)))
        for each in report["targets"].values()
    )


def _is_ours(there: dict[str, Any]) -> bool:
    """It works only through records that the gateway manages, which a delivery mends."""
    return bool(there.get("records")) and all(each["person"] for each in there["records"])


async def _is_refused(api: Api, live: dict[str, Any]) -> bool:
    for name, there in live.items():
        for record in there["records"]:
            with suppress(ApiError):
                sync = (await api.call("GET", path_of("people", record["person"])))["sync"]
                if sync["targets"].get(name, {}).get("status") == "failed":
                    return True
    return False


def _tell(report: dict[str, Any], told: dict[str, str], only: str | None = None) -> None:
    for name, there in report["targets"].items():
        if told.get(name) != there["verdict"] and only in (None, there["verdict"]):
            told[name] = there["verdict"]
            records = ", ".join(
                f"{each['name']} ({each['person'] or 'not managed'})" for each in there.get("records", ())
            )
            why = f"through the record of {records}" if records else there.get("error", {}).get("message")
            say(f"  {name}: {_WORDS.get(there['verdict'], there['verdict'])}" + f": {why}" * bool(why))


async def _conclude(api: Api, typed: str, report: dict[str, Any], told: dict[str, str], *, as_json: bool) -> NoReturn:
    is_revoked, code = report["state"] == "revoked", _CODES[report["verdict"]]
    live = {name: there for name, there in report["targets"].items() if there["verdict"] == "live"}
    if not (is_revoked and live):
        mend = ""
    elif not all(map(_is_ours, live.values())):
        mend = " Remove it from the hand-made record, or revoke it with --remove-foreign."
    elif await _is_refused(api, live):
        mend = " A target has REFUSED to take it off; `people show` says why."
    else:
        mend, code = " The gateway has yet to take it off its own record, and keeps trying.", Exit.PENDING
    who, doubt = report["holder"] or report["last_holder"], await other_reading(api, typed, report)
    if as_json:
        show_json(report)
    elif not (doubt and code == Exit.DONE):
        _tell(report, told)
        verdict = {
            "dead": "is dead: it opens no door.",
            "live": f"WORKS.{mend}",
            "unproven": "MAY STILL WORK." + " The gateway keeps asking." * is_revoked,
        }
        say(f"The {report['kind']} {report['value']}{f' of {who}' * bool(who)} {verdict[report['verdict']]}")
    if doubt:
        warn(f"the card that you mean MAY STILL WORK: {doubt}")
    elif not who:
        warn(f"nobody in the gateway had {report['value']}. If it is someone's, `people show` has its spelling")
    raise typer.Exit(Exit.REFUSED if doubt else code)
