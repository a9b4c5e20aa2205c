"""What `access-gateway check` looks at on Genetec."""

from datetime import UTC, datetime, timedelta

from adapters.genetec import syntax
from adapters.genetec.client import Client, Row, is_refusal
from adapters.genetec.extras import custom_field_definitions
from gateway.model.errors import Code, Failure, TargetError
from gateway.port import Finding

_LOGIN = 'check username and password, and that the account is local and may "Log on using the SDK"'
_LICENCE = "have the SDK certificate of this application id added to the site's licence"
UNCONFIRMED = {
    "Whether a failed request is undone as a whole": "the trial did not get that far",
    "Whether dates in the past are accepted": "the trial did not get that far",
    "Whether `\\-`, a leading `$`, non-Latin names and empty values are stored as meant": (
        "see the four lines above that try them"
    ),
    "Whether PINs and plates can be read": "it is not tried",
    "Whether several values can be searched for at once (`UniqueIds@a@b`)": "it is not tried",
    "How soon a search finds a credential that an operator has just made": "it takes an operator",
    "What a refused search means": "it is not tried",
    "Whether `Deactivate()` changes a `State` of `Expired`": "it is not tried",
    "Which login faults are 401 and which 403": "a wrong login could lock the account",
    "Whether `Ok` means that a door opened": "it would open a door",
    "Whether an operation can write a custom field": "it would change a field of the site's",
}
IMPERSONAL_KEYS = ("Status", "SdkErrorCode", "State", "EntityType", "Type")


def advise(failure: Failure) -> str | None:
    code = failure.vendor_code or ""
    if code.endswith("CountExceeded"):
        return "the licence has no SDK connection free: end another, or set events = false"
    if "Certificate" in code:
        return f"the application id is not licensed: {_LICENCE}"
    if code == "403":
        # The server gives this answer for either cause, and no body that is known to tell them apart.
        return f"the application id may be unlicensed: {_LICENCE}. If it is licensed, {_LOGIN}"
    if failure.code is Code.AUTH_FAILED:
        return _LOGIN
    if failure.code is Code.FORBIDDEN:
        return "give the account the missing privilege, then restart the Web-based SDK role"
    return "url must end in the role's base path, usually /WebSdk" if code == "404" else None


async def inspect(client: Client) -> list[Finding]:
    doors = await client.search("EntityConfiguration", "EntityTypes@Door")
    findings = [
        Finding("ok", f"the account sees {len(doors)} doors")
        if doors
        else Finding("warning", "the account sees no door", "add it to the partitions that hold the doors")
    ]
    defined = await custom_field_definitions(client) or {}
    mapped = set(client.config.attributes.values())
    for name in sorted(mapped - defined.keys()):
        findings.append(
            Finding("problem", f"cardholders have no custom field {name}", "define it, or mend `attributes`")
        )
    for name, details in defined.items():
        if details.get("Mandatory") and not (name in mapped and client.config.inline_custom_fields):
            fix = "map it in `attributes` and set inline_custom_fields = true"
            findings.append(
                Finding("problem", f"the custom field {name} is mandatory, so no cardholder can be created", fix)
            )
    return findings


async def experiment(client: Client, guid: str) -> list[Finding]:
    """The cardholder has no credential or group, so enabling it for a moment lets nobody in."""

    async def after(*terms: str) -> Row | None:
        try:
            await client.entities("POST", [syntax.segment(guid, terms)])
        except TargetError as error:
            if not is_refusal(error):
                raise
            return None
        return (await client.read([guid], ["FirstName", "Name", "Status"]))[guid]

    findings = []
    for what, field, text, fix in (
        ("escaped dashes and stars", "FirstName", "a-b*c", "set escape_dashes = false"),
        ("non-Latin letters in Name", "Name", "Zoë Иван", "such names will be reported as failed"),
        ("a leading $", "FirstName", "$a=b", "such names will be reported as failed"),
        ("clearing a field", "FirstName", "", "removing a name, e-mail or phone will be reported as failed"),
    ):
        row = await after(f"{field}={syntax.escape(text, client.config.escape_dashes)}")
        works = row is not None and (row[field] or "") == text
        findings.append(Finding("ok", f"{what}: works") if works else Finding("warning", f"{what}: does not work", fix))
    now = datetime.now(UTC).replace(microsecond=0)
    past, soon, later = (syntax.date(now + timedelta(days=days)) for days in (-30, 30, 60))
    facts = {"Whether dates in the past are accepted": await after(f"Status.Activate({past})") is not None}
    row = await after("Status.Deactivate()", f"Status.Deactivate({later})")
    facts["a date call enables a disabled person"] = bool(row and row["Status"]["State"] == "Active")
    row = await after("Status.Activate()", f"Status.Activate({soon},{later})")
    facts["State reads Active before the start date"] = bool(row and row["Status"]["State"] == "Active")
    row = await after("Status.Deactivate()")
    facts["Deactivate() keeps the dates"] = bool(row and row["Status"]["ExpirationDate"])
    await after("FirstName=kept", f"Guid,entity={guid}", "NoSuchProperty=1")
    facts["Whether a failed request is undone as a whole"] = (await client.read([guid], ["FirstName"]))[guid][
        "FirstName"
    ] != "kept"
    return findings + [Finding.answer(fact, holds) for fact, holds in facts.items()]
