"""What `access-gateway check` looks at on a 2N unit."""

import re
import time
from typing import Any

from adapters.twon import entries
from adapters.twon.client import BASIC_IN_CLEAR, Client
from adapters.twon.directory import Directory
from adapters.twon.outgoing import Outgoing
from gateway.model.errors import Failure, TargetError
from gateway.port import Finding, unreadable

UNCONFIRMED = {
    "Whether a short array clears the other slots": "it takes a model that holds two cards, and accepts such an array",
    "How many entries and connections a unit takes": "finding out would overload the unit",
    "The form of `licensePlates`": "it takes a model that holds plates, and accepts the list",
    "Whether an empty `treepath` hides an entry": "look at the display once, when the first people are on the unit",
    "Whether a restore starts a new `series`": "it takes a restore",
    "Whether a reply can leave out fields that were asked for": "one entry cannot show that it never does",
    "Whether history survives a restart": "it takes a restart",
    "Whether failed logins lock the account": "trying could lock the account",
}
# Not every `code`: besides errors, it names the switch codes of a person.
IMPERSONAL_KEYS = frozenset(
    [
        "success",
        "error.code",
        "errors.code",
        "field",
        "type",
        "series",
        "timestamp",
        "invalid",
        "deleted",
        "fields",
        "enabled",
        "systemTime",
        "upTime",
        "utcTime",
        "variant",
        "swVersion",
        "hwVersion",
        "buildType",
        "switch",
        "mode",
        "switchOnDuration",
        "active",
        "locked",
        "held",
        "events",
        "event",
        "param",
        "blocked",
        "profiles",
        "accessPoints.id",
    ]
)
_NOWHERE = "sip:test@gateway.invalid"
_WHERE = "under Services > HTTP API"
OLDEST_FIRMWARE = (2, 36)
_NO_SUCH_CALL = "update the unit's firmware to 2.36 or later, and check that url leads to an intercom or Access Unit"
_ADVICE = {
    "1": _NO_SUCH_CALL,
    "2": _NO_SUCH_CALL,
    "4": f"the service is disabled: switch it on {_WHERE}",
    "7": "the service takes HTTPS only: change url to https:// and pin the certificate",
    "8": f"set the service's authentication to Digest {_WHERE}",
    "9": f"check username and password of the API account {_WHERE} (not the web login), and its privileges",
    "10": f"the account lacks a privilege: give it control of System and Switch, and the monitoring ones {_WHERE}",
    BASIC_IN_CLEAR: f"change url to https://, or set the service's authentication to Digest {_WHERE}",
}


def advise(failure: Failure) -> str | None:
    return _ADVICE.get(failure.vendor_code or "")


def firmware_of(info: dict[str, Any]) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d{1,9}", str(info.get("swVersion")))[:2])


async def inspect(directory: Directory) -> list[Finding]:
    client = directory.client
    info = await client.get("system/info")
    findings = [Finding("ok", client.channel.link.scrub(f"{info.get('variant')}, firmware {info.get('swVersion')}"))]
    if firmware_of(info) < OLDEST_FIRMWARE:
        findings.append(Finding("problem", "this firmware is too old, and cannot end a timed unlock", _NO_SUCH_CALL))
    if refusal := directory.refusal_to_add():
        findings.append(Finding("problem", "Access Commander has entries here", refusal.message))
    for name, key in client.config.attributes.items():
        if not isinstance(entries.at(await directory.template(), key), str):
            findings.append(Finding("problem", f"entries have no text key {key}", f"mend attributes.{name}"))
    functions = ["switch/caps", "switch/status", "system/status"]
    functions += ["log/caps"] * client.config.events + ["io/status"] * bool(client.config.door_inputs)
    for function in functions:
        try:
            await Client(client.config, client.channel.link.side_channel()).get(function)
        except TargetError as error:
            findings.append(Finding("problem", error.failure.message, advise(error.failure) or ""))
    return findings


async def serial_number(client: Client) -> str:
    serial = (await client.get("system/info")).get("serialNumber")
    if not isinstance(serial, str) or not serial.strip():
        raise unreadable("it has no serial number").as_harmless()
    return serial.strip()


async def clock_skew(client: Client) -> float | None:
    try:
        seconds = (await client.get("system/status")).get("systemTime")
    except TargetError:  # `inspect` reports why.
        return None
    return seconds - time.time() if isinstance(seconds, int | float) else None


async def experiment(directory: Directory, uuid: str) -> list[Finding]:
    """The entry is disabled throughout, and its cards are made of its own uuid."""
    access = (await directory.template()).get("access", {})

    async def after(**values: object) -> dict[str, object] | None:
        try:
            (result,) = await directory.write("update", [Outgoing(uuid=uuid, access=values)])
        except TargetError as error:
            if error.failure.passing:
                raise
            return None
        entry = (await directory.get([uuid], ["access"]))[uuid]
        return entries.overlaid(access, entry.get("access")) if isinstance(result, str) else None

    facts: dict[str, bool] = {}
    if len(access.get("card", ())) == 2:
        first, second = (uuid.replace("-", "")[2:] + end for end in ("01", "02"))
        facts["a card may have 32 digits"] = await after(card=[first, second]) is not None
        both = [first[-14:], second[-14:]]
        # Only a slot that was seen filled can show this.
        if (await after(card=both) or {}).get("card") == both and (left := await after(card=both[:1])):
            facts["Whether a short array clears the other slots"] = left.get("card") == [both[0], ""]
        if (await after(card=["", ""]) or {}).get("card") != ["", ""]:
            return [Finding("problem", "empty slots do not clear cards", "revocations will be reported as failed")]
    if "validTo" in access:
        facts["dates after 2038 are accepted"] = (await after(validTo="2200000000") or {}).get(
            "validTo"
        ) == "2200000000"
    if "licensePlates" in access:
        plates = f"T{uuid[-8:]},U{uuid[-8:]}"
        facts["The form of `licensePlates`: a comma-separated list"] = (await after(licensePlates=plates) or {}).get(
            "licensePlates"
        ) == plates
    return [Finding.answer(fact, holds) for fact, holds in facts.items()] + await _try_calling(directory, uuid)


async def _try_calling(directory: Directory, uuid: str) -> list[Finding]:
    """The number leads nowhere, and the entry stays off the display."""
    slots = (await directory.template()).get("callPos")
    if not slots:
        return []
    for peer in (_NOWHERE, ""):
        sent = [slot | {"peer": "" if n else peer} for n, slot in enumerate(slots)]
        await directory.write("update", [Outgoing(uuid=uuid, callPos=sent)])
        held = entries.overlaid(slots, (await directory.get([uuid], ["callPos"]))[uuid].get("callPos"))
        if held[0]["peer"] != peer:
            return [Finding("problem", f"a call number: not {'given' if peer else 'cleared'}", "do not use `call`")]
    return [Finding("ok", "a call number: given, read back and cleared")]
