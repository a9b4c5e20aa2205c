"""From a failure to what an operator can do about it."""

import asyncio
import hashlib

from yarl import URL

from gateway.model.errors import Code, Failure, TargetError
from gateway.port import Finding
from gateway.port.link import UNTRUSTED_CERTIFICATE
from gateway.port.tls import unverified_context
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
            pin = await _fingerprint(target)
            fix = f'if the device shows the same fingerprint, set tls = {{ fingerprint = "sha256:{pin}" }}'
        except TargetError:
            fix = "set tls.ca_file, or tls.fingerprint"
    return Finding("problem", f"{context}{failure.code}: {failure.message}", fix)


async def _fingerprint(target: Target) -> str:
    url, context = URL(target.config.url), unverified_context(legacy=target.config.tls.legacy)
    with target.link.translated(5):
        _, writer = await asyncio.wait_for(asyncio.open_connection(url.host, url.port, ssl=context), 5)
    certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    writer.transport.abort()
    return hashlib.sha256(certificate).hexdigest()
