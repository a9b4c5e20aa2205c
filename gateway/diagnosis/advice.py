"""From a failure to what an operator can do about it."""

from gateway.diagnosis.pinning import fingerprint
from gateway.model.errors import Code, Failure
from gateway.port import Finding
from gateway.port.link import UNTRUSTED_CERTIFICATE
from gateway.targets import Target

_ADVICE = {
    Code.UNREACHABLE: "check url, and that nothing between here and there blocks its port",
    Code.TIMEOUT: "check that url names the API's port, or raise timeout",
    Code.AUTH_FAILED: "check username and password",
    Code.FORBIDDEN: "give the account the missing privilege",
    Code.UPSTREAM_ERROR: "check that url leads to the vendor's API, and look at the target's own log",
}


async def problem(target: Target, failure: Failure, context: str = "") -> Finding:
    fix = target.adapter.advise(failure) or _ADVICE.get(failure.code, "")
    if failure.vendor_code == UNTRUSTED_CERTIFICATE:
        try:
            pin = await fingerprint(target.config)
            fix = f'if the device shows the same fingerprint, set tls = {{ fingerprint = "{pin}" }}'
            fix += "" if target.config.tls.fingerprint or target.config.tls.ca_file else ", or run check --pin"
        except OSError:
            fix = "set tls.ca_file, or tls.fingerprint"
    return Finding("problem", f"{context}{failure.code}: {failure.message}", fix)
