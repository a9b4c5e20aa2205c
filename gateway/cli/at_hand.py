"""Finding the gateway and a key for it in its own config, for a command that is run beside it."""

import hashlib
import re
import ssl
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from gateway.cli.terminal import ApiError
from gateway.port.config import Secret, Tls

DEFAULT_CONFIG = Path("gateway.toml")
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def login_from(config: Path) -> tuple[str, str, Tls]:
    """The address, the key that may do most, and how to know the certificate."""
    from gateway.config import read_table

    advice = "pass --key, or set ACCESS_GATEWAY_KEY"
    if not config.exists():
        raise ApiError(f"no API key was given, and there is no {config} to take one from; {advice}")
    table = read_table(config)
    try:
        keys = sorted(table.get("api_keys", {}).values(), key=_rank)
        key = next(filter(None, (_resolved(each["key"], config) for each in keys)), None)
        host, _, port = table.get("listen", "127.0.0.1:8080").rpartition(":")
        pinned = _pin_of(config.parent / table["tls"]["cert_file"]) if "tls" in table else None
    except (AttributeError, LookupError, TypeError, ValueError, OSError):
        raise ApiError(f"{config} does not say how to reach the gateway; {advice}") from None
    if key is None:
        raise ApiError(f"no API key in {config} can be read here; {advice}")
    return f"{'https' if pinned else 'http'}://{_LOOPBACK.get(host, host)}:{port}", key, pinned or Tls()


def _rank(key: dict[str, Any]) -> tuple[bool, bool]:
    return "targets" in key or "doors" in key, "admin" not in key["scopes"]


def _resolved(source: object, config: Path) -> str | None:
    try:
        secret = TypeAdapter[Any](Secret).validate_python(source, context={"directory": config.parent})
    except ValidationError:
        return None
    return str(secret.get_secret_value())


def _pin_of(certificate: Path) -> Tls:
    """It is made out to the gateway's public name, and not to the address on which it listens."""
    first = re.findall("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", certificate.read_text(), re.S)[0]
    return Tls(fingerprint=hashlib.sha256(ssl.PEM_cert_to_DER_cert(first)).hexdigest())
