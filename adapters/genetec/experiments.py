"""What `check --write` tries on Genetec.

The test cardholder has no credential or group, so enabling it for a moment lets nobody in. The credentials that are
made here have no holder, and bear its mark, so that they go with it if this is cut short.
"""

import asyncio
import time
from datetime import UTC, datetime, timedelta

from adapters.genetec import credentials, history, lookup, syntax
from adapters.genetec.blocking import DENIES_ALL
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.doors import read_doors, reader_of
from adapters.genetec.markers import Markers
from adapters.genetec.own_rules import DOOR_FIELDS, GROUP, RULE, Own, OwnRules, Settings
from adapters.genetec.schedules import ALWAYS
from gateway.model.credentials import Kind
from gateway.model.errors import Code, TargetError
from gateway.port import Finding, Record

_ATOMIC = "Whether a failed request is undone as a whole"
_PAST_DATES = "Whether dates in the past are accepted"
_TEXT = "Whether `\\-`, a leading `$`, non-Latin names and empty values are stored as meant"
_READABLE = "Whether PINs and plates can be read"
_SEVERAL = "Whether several values can be searched for at once (`UniqueIds@a@b`)"
_SEARCH_LAG = "How soon a search finds a credential that has just been made"
_REFUSED_SEARCH = "What a refused search means"
_EXPIRED = "Whether `Deactivate()` changes a `State` of `Expired`"
_CUSTOM_FIELD = "Whether an operation can write a custom field"
_RELATED = "Whether a rule lists the doors that it is attached to"
_TRIAL_TAG = "e" * 24
UNCONFIRMED = {
    _RELATED: "no rule could be attached to a door",
    **dict.fromkeys((_ATOMIC, _PAST_DATES, _TEXT), "the trial did not get that far"),
    **dict.fromkeys((_READABLE, _SEVERAL, _SEARCH_LAG, _REFUSED_SEARCH), "the test credentials could not be made"),
    _EXPIRED: "the server takes no date in the past",
    "Which login faults are 401 and which 403": "a wrong login could lock the account",
    "Whether `Ok` means that a door opened": "it would open a door",
    _CUSTOM_FIELD: "no custom field is named in `attributes`",
}


async def run(client: Client, record: Record, site: str) -> list[Finding]:
    trial = _Trial(client, record)
    findings = [*await _door_report(client), *await _rules(OwnRules(client, site))]
    return [*findings, *await trial.text(), *await trial.status(), *await trial.searches()]


async def _door_report(client: Client) -> list[Finding]:
    if not (doors := await client.all_of("Door")):
        return [Finding("open", "the door activity report: not tried, since the account sees no door")]
    try:
        await history.door_events(client, doors[:1], time.time() - 3600)
    except TargetError as error:
        if not history.is_about_the_report(error):
            raise
        fix = "let the account run door activity reports; without them events name nobody, and gaps stay open"
        return [Finding("problem", f"the door activity report was not given: {error.failure.message}", fix)]
    return [Finding("ok", "the door activity report was read")]


async def _rules(own: OwnRules) -> list[Finding]:
    """Each rule is on a door only while it reaches nobody."""
    door, findings = await _a_door(own), list[Finding]()
    for what, trial in (("a rule for a grant by door", _granting_rule), ("a rule for a lockdown", _denying_rule)):
        try:
            try:
                findings += await trial(own, door)
            finally:
                made = (await own.listing(_TRIAL_TAG)).get(_TRIAL_TAG, Own())
                await own.remove(made.rules, made.groups)
        except TargetError as error:
            if error.failure.code in (Code.UNREACHABLE, Code.AUTH_FAILED):
                raise
            fix = "if you need this, let the account add, change and delete groups and access rules, and change doors"
            findings.append(Finding("warning", f"{what}: not made: {error.failure.message}", fix))
        else:
            findings.append(Finding("ok", f"{what}: made, read back and deleted"))
    return findings


async def _granting_rule(own: OwnRules, door: str | None) -> list[Finding]:
    group = await own.create(GROUP, _TRIAL_TAG, "Gateway test")
    rule = await own.create(RULE, _TRIAL_TAG, "Gateway test", f"Schedule={ALWAYS}", "IsDenyingRule=false")
    await own.configure(rule, Settings(False, ALWAYS, frozenset()), Settings(False, ALWAYS, frozenset([group])))
    return await _attach_and_detach(own, rule, door) if door else []


async def _denying_rule(own: OwnRules, _: str | None) -> list[Finding]:
    rule = await own.create(RULE, _TRIAL_TAG, "Gateway test", f"Schedule={ALWAYS}", "IsDenyingRule=true")
    await own.configure(rule, Settings(True, ALWAYS, frozenset()), DENIES_ALL)
    return []


async def _a_door(own: OwnRules) -> str | None:
    guids = (await own.client.all_of("Door"))[:20]
    rows = await read_doors(own.client, guids, DOOR_FIELDS)
    return next((guid for guid, row in rows.items() if reader_of(row, "in")), None)


async def _attach_and_detach(own: OwnRules, rule: str, door: str) -> list[Finding]:
    await own.attach(rule, [(door, "in")])
    row = (await own.rules([rule]))[rule]
    shown, listed = await own.places(row, [door]), await own.places(row, ())
    await own.detach(rule, [(door, "in")])
    if await own.places((await own.rules([rule]))[rule], [door]) or not shown:
        raise TargetError(Code.INVALID_VALUE, "the door does not show it being attached and detached")
    return [Finding.answer(_RELATED, bool(listed), "" if listed else "a rule that is put on more doors goes unnoticed")]


class _Trial:
    def __init__(self, client: Client, record: Record) -> None:
        self._client, self._guid, self._marker = client, record.remote_id, record.profile.text["marker"]

    async def text(self) -> list[Finding]:
        findings = []
        for what, field, text, fix in (
            ("dashes and stars", "FirstName", "a-b*c", "take escape_dashes out of the config"),
            ("non-Latin letters in Name", "Name", "Zoë Иван", "such names will be reported as failed"),
            ("a leading $", "FirstName", "$a=b", "such names will be reported as failed"),
            ("clearing a field", "FirstName", "", "removing a name, e-mail or phone will be reported as failed"),
        ):
            row = await self._after(f"{field}={syntax.escape(text)}")
            if row is None or (row[field] or "") != text:
                findings.append(Finding("warning", f"{what}: does not work", fix))
        findings.append(Finding.answer(_TEXT, "no, see above" if findings else "yes"))
        for field in list(self._client.config.attributes.values())[:1]:
            row = await self._after(f"{field}=1", also=field)
            findings.append(Finding.answer(_CUSTOM_FIELD, row is not None and str(row.get(field)) == "1"))
        await self._after("FirstName=kept", f"Guid,entity={self._guid}", "NoSuchProperty=1")
        return [*findings, Finding.answer(_ATOMIC, (await self._read())["FirstName"] != "kept")]

    async def status(self) -> list[Finding]:
        now = datetime.now(UTC).replace(microsecond=0)
        long_ago, past, soon, later = (syntax.date(now + timedelta(days=days)) for days in (-60, -30, 30, 60))
        facts = {_PAST_DATES: await self._after(f"Status.Activate({past})") is not None}
        if _state(await self._after("Status.Activate()", f"Status.Activate({long_ago},{past})")) == "Expired":
            facts[_EXPIRED] = _state(await self._after("Status.Deactivate()")) == "Inactive"
        row = await self._after("Status.Deactivate()", f"Status.Deactivate({later})")
        facts["a date call enables a disabled person"] = _state(row) == "Active"
        row = await self._after("Status.Activate()", f"Status.Activate({soon},{later})")
        facts["State reads Active before the start date"] = _state(row) == "Active"
        row = await self._after("Status.Deactivate()")
        facts["Deactivate() keeps the dates"] = bool(row and row["Status"]["ExpirationDate"])
        return [Finding.answer(fact, holds) for fact, holds in facts.items()]

    async def searches(self) -> list[Finding]:
        number = int(self._guid.replace("-", ""), 16)
        lowest = 10 ** (max(9, self._client.config.shortest_pin) - 1)
        values: dict[Kind, str] = {"pin": str(lowest + number % lowest), "plate": f"T{number % 16**8:08X}"}
        constructors, made = [credentials.constructor(*each) for each in values.items()], list[Row]()
        try:
            if any([await self._find(each) for each in constructors]):
                return []
            for each in constructors:
                terms = ["Name=Gateway test", f"Description={self._marker}", f"Format={each}", "Format"]
                segment = syntax.segment("NewEntity(Credential)", terms)
                made += await self._client.entities("POST", [segment], may_grant=False)
            readable = [credentials.parse(row, Markers("")).value for row in made] == list(values.values())
            return [Finding.answer(_READABLE, readable), *await self._search_for(constructors, made)]
        except TargetError as error:
            if not history.is_about_the_report(error):
                raise
            return []
        finally:
            for row in made:
                await self._client.call("DELETE", f"entity/{syntax.guid(row)}", may_grant=False)

    async def _search_for(self, constructors: list[str], made: list[Row]) -> list[Finding]:
        lag = Finding.answer(_SEARCH_LAG, "at once")
        if not await self._find(constructors[-1]):
            await asyncio.sleep(self._client.config.search_delay)
            lag = Finding.answer(_SEARCH_LAG, "within search_delay")
            if not await self._find(constructors[-1]):
                return [Finding("problem", f"{_SEARCH_LAG}: not within search_delay", "raise search_delay")]
        several = Finding.answer(_SEVERAL, True)
        if set(await self._find(*constructors)) != set(syntax.guids(made)):
            several = Finding("problem", f"{_SEVERAL}: no", "do not rely on `dead` for this target")
        try:
            await self._find("WiegandStandardCredentialFormat(256,65536)")
            refusal = "a value that cannot exist is not refused"
        except TargetError as error:
            if not is_refusal(error):
                raise
            refusal = f"a value that cannot exist is refused as {error.failure.vendor_code}"
        return [lag, several, Finding.answer(_REFUSED_SEARCH, refusal)]

    async def _find(self, *constructors: str) -> list[str]:
        return await lookup.with_values(self._client, constructors)

    async def _after(self, *terms: str, also: str = "Name") -> Row | None:
        """None if the server refuses."""
        try:
            await self._client.entities("POST", [syntax.segment(self._guid, terms)])
        except TargetError as error:
            if not is_refusal(error):
                raise
            return None
        return await self._read(also)

    async def _read(self, also: str = "Name") -> Row:
        return (await self._client.read([self._guid], ["FirstName", also, "Status"]))[self._guid]


def _state(row: Row | None) -> str | None:
    return row["Status"]["State"] if row else None
