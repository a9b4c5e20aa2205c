"""The commands under `cards`."""

import asyncio
import time
from typing import Annotated, Any, NoReturn

import typer

from gateway.cli.api_client import DEFAULT_URL, Api, AsJson, CaFile, Key, Url, Yes, ask, connect, path_of
from gateway.cli.outcomes import WAIT, finish
from gateway.cli.people import Id, name_of
from gateway.cli.terminal import ApiError, Exit, confirm, run, say, show_json, warn
from gateway.cli.times import local
from gateway.model.fields import iso

app = typer.Typer(help="Kill a lost card, see where one works, and enrol one at a reader.", no_args_is_help=True)

Card = Annotated[str, typer.Argument(metavar="CARD", help="As in 04C7E21B or 42:31007; `people show` lists theirs.")]
Plate = Annotated[bool, typer.Option("--plate", help="It is a licence plate.")]
_CODES = {"dead": Exit.DONE, "live": Exit.REFUSED, "unproven": Exit.PENDING}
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

    async def watch() -> Any:
        async with connect(url, key, ca_file) as api:
            body = named | {"reason": reason, "foreign": "remove" if everywhere else "report"}
            deadline = time.monotonic() + wait
            report = await api.call("POST", "/v1/credentials:revoke", body, wait=min(wait, 1))
            while _is_unsettled(report, everywhere) and time.monotonic() < deadline:
                if not as_json:
                    _tell(report, told, only="dead")
                await asyncio.sleep(0.3)
                (report,) = (await api.call("GET", "/v1/credentials", **named))["items"]
            return report

    report = run(watch())
    if not report["last_holder"]:
        warn(f"nobody in the gateway had {report['value']}. If it is someone's, `people show` has its spelling")
    _conclude(report, told, as_json=as_json)


@app.command()
def check(
    card: Card, key: Key, url: Url = DEFAULT_URL, ca_file: CaFile = None, plate: Plate = False, as_json: AsJson = False
) -> None:
    """Ask every target whether a card works there, and change nothing. Exits as `revoke` does."""
    report = ask((url, key, ca_file), "POST", "/v1/credentials:check", {"plate" if plate else "card": card}, wait=30)
    _conclude(report, {}, as_json=as_json)


@app.command()
def enrol(
    person_id: Id,
    key: Key,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
    door: Annotated[str | None, typer.Option(help="The reader, as TARGET/DOOR. Without it, any.")] = None,
    card: Annotated[str | None, typer.Option(help="Give this card, without a reader.")] = None,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for a card to be shown.")] = 60,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Give someone the unknown card that was shown at a 2N reader in the last two minutes, or is shown next."""

    async def find() -> tuple[Any, Any]:
        async with connect(url, key, ca_file) as api:
            return await api.call("GET", path_of("people", person_id)), card or await _just_shown(api, door, wait)

    person, shown = run(find())
    value = card or shown["data"]["card"]
    where = "" if card else f", shown {local(shown['time'])} at {shown['target']}/{shown['door']},"
    confirm(f"Give the card {value}{where} to {name_of(person)}?", yes=yes or bool(card))
    reply = ask((url, key, ca_file), "POST", path_of("people", person_id, "cards"), {"card": value}, wait=WAIT)
    finish(reply, f"The card {value}{where} is now {name_of(reply)}'s.", as_json=as_json)


async def _just_shown(api: Api, door: str | None, wait: float) -> Any:
    """A stranger may be trying a card at another door, so between several nothing is guessed."""
    query = {"since": iso(time.time() - _JUST_SHOWN), **({"door": door} if door else {})}
    deadline, asked = time.monotonic() + wait, False
    while True:
        events = (await api.call("GET", "/v1/events", type="access.denied", order="desc", **query))["items"]
        unknown = {
            e["data"]["card"]: e for e in reversed(events) if "card" in e["data"] and "remote_id" not in e["data"]
        }
        free = [e for value, e in unknown.items() if await _is_free(api, value)]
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


async def _is_free(api: Api, value: str) -> bool:
    try:
        (known,) = (await api.call("GET", "/v1/credentials", card=value))["items"]
    except ApiError as error:
        if error.status != 422:
            raise
        return False
    return known["state"] != "held" and not known["barred"]


def _is_unsettled(report: dict[str, Any], removing: bool) -> bool:
    return any(each["verdict"] in ("unproven", "live" * removing) for each in report["targets"].values())


def _tell(report: dict[str, Any], told: dict[str, str], only: str | None = None) -> None:
    for name, there in report["targets"].items():
        if told.get(name) != there["verdict"] and only in (None, there["verdict"]):
            told[name] = there["verdict"]
            records = ", ".join(
                f"{each['name']} ({each['person'] or 'not managed'})" for each in there.get("records", ())
            )
            why = f"through the record of {records}" if records else there.get("error", {}).get("message")
            say(f"  {name}: {there['verdict']}" + f": {why}" * bool(why))


def _conclude(report: dict[str, Any], told: dict[str, str], *, as_json: bool) -> NoReturn:
    if as_json:
        show_json(report)
    else:
        _tell(report, told)
        whose = f" of {who}" if (who := report["holder"] or report["last_holder"]) else ""
        by_hand = " Remove it from that record, or revoke it with --remove-foreign." * (report["state"] == "revoked")
        keeps_asking = " The gateway keeps asking." * (report["state"] == "revoked")
        verdict = {
            "dead": "is dead: it opens no door.",
            "live": f"WORKS.{by_hand}",
            "unproven": f"MAY STILL WORK.{keeps_asking}",
        }
        say(f"The {report['kind']} {report['value']}{whose} {verdict[report['verdict']]}")
    raise typer.Exit(_CODES[report["verdict"]])
