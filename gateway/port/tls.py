"""A `Tls` config in the form that aiohttp takes."""

import ssl
from functools import cache

import aiohttp

from gateway.model.errors import CannotStart
from gateway.port.config import Tls


class _Pinned(aiohttp.TCPConnector):
    """Checks a pin on a context of our own; aiohttp offers only one of the two at a time."""

    pin: aiohttp.Fingerprint

    def _get_fingerprint(self, req: aiohttp.ClientRequest) -> aiohttp.Fingerprint:
        return self.pin


def connector(tls: Tls, socket_factory: aiohttp.SocketFactoryType | None = None) -> aiohttp.TCPConnector:
    if not tls.fingerprint:
        return aiohttp.TCPConnector(limit=0, socket_factory=socket_factory, ssl=client_context(tls))
    pin = aiohttp.Fingerprint(bytes.fromhex(tls.fingerprint))
    if not tls.legacy:
        return aiohttp.TCPConnector(limit=0, socket_factory=socket_factory, ssl=pin)
    if not hasattr(aiohttp.TCPConnector, "_get_fingerprint"):  # Without it the pin would go unchecked.
        raise CannotStart("this version of aiohttp cannot combine a fingerprint with legacy TLS")
    pinned = _Pinned(limit=0, socket_factory=socket_factory, ssl=unverified_context(legacy=True))
    pinned.pin = pin
    return pinned


def client_context(tls: Tls) -> ssl.SSLContext:
    """Raises `CannotStart` if the CA file holds no certificate."""
    if tls.ca_file is None:
        return _system_context(tls.legacy)
    try:
        return _allowing(ssl.create_default_context(cafile=tls.ca_file), tls.legacy)
    except OSError as error:
        raise CannotStart(f"{tls.ca_file} cannot be used as a ca_file: {error}") from None


def unverified_context(*, legacy: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return _allowing(context, legacy)


@cache  # Loading the system's authorities takes tens of milliseconds and about a megabyte.
def _system_context(legacy: bool) -> ssl.SSLContext:
    return _allowing(ssl.create_default_context(), legacy)


def _allowing(context: ssl.SSLContext, legacy: bool) -> ssl.SSLContext:
    if legacy:
        context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
        context.set_ciphers("DEFAULT:@SECLEVEL=0")
    return context
