"""What `access-gateway check` looks at on Genetec."""

from adapters.genetec.client import NO_PARTITION, Client
from adapters.genetec.extras import custom_field_definitions
from gateway.model.errors import Code, Failure
from gateway.port import Finding

_LOGIN = 'check username and password, and that the account is local and may "Log on using the SDK"'
_LICENCE = "have the SDK certificate of this application id added to the site's licence"
IMPERSONAL_KEYS = (
    "IsDenyingRule",
    "AccessRuleType",
    "Side",
    "Hour",
    "Minute",
    "Second",
    "Status",
    "SdkErrorCode",
    "State",
    "EntityType",
    "Type",
    "EventType",
    "Columns",
)


def advise(failure: Failure) -> str | None:
    code = failure.vendor_code or ""
    if code == NO_PARTITION:
        return "set `partition` to the name or GUID of one that the account is a member of"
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
    doors = await client.all_of("Door")
    findings = [
        Finding("ok", f"the account sees {len(doors)} doors")
        if doors
        else Finding("warning", "the account sees no door", "add it to the partitions that hold the doors")
    ]
    if client.config.partition:
        findings.append(Finding("ok", f"new entities go to the partition {await client.partition()}"))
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
