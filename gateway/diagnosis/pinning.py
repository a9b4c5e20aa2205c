"""Reading a target's certificate, and writing its fingerprint into the config."""

import asyncio
import hashlib
import os
import shutil
import ssl
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from yarl import URL

from gateway.model.encoding import decode
from gateway.model.errors import CannotStart
from gateway.port import TargetConfig
from gateway.port.tls import client_context, unverified_context

_PATIENCE = 5.0


async def fingerprint(config: TargetConfig, context: ssl.SSLContext | None = None) -> str:
    """Raises OSError. Nothing is sent but the handshake."""
    url, context = URL(config.url), context or unverified_context(legacy=config.tls.legacy)
    async with asyncio.timeout(_PATIENCE):
        _, writer = await asyncio.open_connection(url.host, url.port, ssl=context)
    certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
    writer.transport.abort()
    return f"sha256:{hashlib.sha256(certificate).hexdigest()}"


async def pin_untrusted(path: Path, targets: Mapping[str, TargetConfig]) -> dict[str, str]:
    """A pin or an authority that is there is never replaced: a certificate that has changed may be someone else's."""
    bare = {n: c for n, c in targets.items() if c.url.startswith("https:") and not (c.tls.fingerprint or c.tls.ca_file)}
    found = zip(bare, await asyncio.gather(*map(_if_untrusted, bare.values())), strict=True)
    if pins := {name: pin for name, pin in found if pin}:
        _write(path, {name: {"fingerprint": pin} | _legacy(bare[name]) for name, pin in pins.items()})
    return pins


async def _if_untrusted(config: TargetConfig) -> str | None:
    try:
        try:
            await fingerprint(config, client_context(config.tls))
        except ssl.SSLCertVerificationError:
            return await fingerprint(config)
    except OSError:  # The check that follows says why.
        pass
    return None


def _legacy(config: TargetConfig) -> dict[str, Any]:
    return {"legacy": True} if config.tls.legacy else {}


def _write(path: Path, settings: Mapping[str, dict[str, Any]]) -> None:
    """Comments stay, and the file is replaced in one step: it may hold the only copy of `secret_key`."""
    path = path.resolve()
    document: Any = tomlkit.parse(decode(path.read_bytes()))
    for name, tls in settings.items():
        target = document["targets"][name]
        target.setdefault("tls", tomlkit.inline_table())
        target["tls"].update(tls)
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as new:
            new.write(tomlkit.dumps(document).encode())
            new.flush()
            os.fsync(new.fileno())
        shutil.copymode(path, new.name)
        if hasattr(os, "chown"):
            os.chown(new.name, path.stat().st_uid, path.stat().st_gid)
        Path(new.name).replace(path)
    except OSError as error:
        raise CannotStart(f"cannot write {path}: {error.strerror}") from None
