"""The config that every target has, and the pieces from which an adapter builds its own."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from yarl import URL

from gateway.model.encoding import decode
from gateway.model.fields import Id, suggestion


class Section(BaseModel):
    """A table of the config file."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and (unknown := [key for key in table if key not in cls.model_fields]):
            notes = (f"unknown key {key!r}{suggestion(key, cls.model_fields, cutoff=0)}" for key in unknown)
            raise ValueError(" ".join(notes))
        return table


def beside_config(path: Path, info: ValidationInfo) -> Path:
    directory: Path = (info.context or {}).get("directory", Path.cwd())
    return directory / path.expanduser()


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    path = beside_config(path, info)
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def resolve_secret(source: object, info: ValidationInfo) -> object:
    match source:
        case str() | SecretStr():
            return source
        case {"env": str(name), **rest} if not rest:
            if not os.environ.get(name):
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = beside_config(Path(name), info)
            try:
                return decode(path.read_bytes()).strip()
            except OSError as error:
                raise ValueError(f"cannot read {path}: {error.strerror}") from None
            except UnicodeDecodeError:
                raise ValueError(f"{path} is neither UTF-8 nor UTF-16") from None
    raise ValueError('must be a string, { env = "NAME" } or { file = "path" }')


def _http_url(text: str) -> str:
    url = URL(text.strip())
    if url.scheme not in ("http", "https") or not url.host:
        raise ValueError("must start with http:// or https:// and name a host")
    if url.user or url.password:
        raise ValueError("must not hold a user name or password")
    return str(url)


Secret = Annotated[SecretStr, BeforeValidator(resolve_secret)]
File = Annotated[Path, AfterValidator(_existing_file)]
HttpUrl = Annotated[str, AfterValidator(_http_url)]


class Tls(Section):
    """How a server's certificate is checked. With nothing set, by the system's authorities."""

    ca_file: File | None = None
    fingerprint: str | None = None
    legacy: bool = Field(False, description="Also allow TLS 1.0 and weak ciphers, for old devices")

    @field_validator("fingerprint")
    @classmethod
    def _sha256(cls, text: str) -> str | None:
        if text == "sha256:...":  # As `init` writes it. Like no fingerprint, it trusts only the system's authorities.
            return None
        digits = text.lower().removeprefix("sha256:").replace(":", "").replace(" ", "")
        if not re.fullmatch(r"[0-9a-f]{64}", digits):
            raise ValueError("must be sha256: followed by 64 hex digits")
        return digits

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.ca_file and self.fingerprint:
            raise ValueError("give either ca_file or fingerprint")
        return self


class TargetConfig(Section):
    vendor: str
    url: HttpUrl
    username: str = Field(min_length=1)
    password: Secret
    tls: Tls = Tls()
    timeout: float = Field(30, gt=0, le=600)
    batch_size: int = Field(50, ge=1, le=1000)
    max_connections: int = Field(4, ge=1, le=64)
    max_reply_bytes: int = Field(32 << 20, ge=1024)
    probe_interval: float = Field(5, gt=0, le=3600)
    paused: bool = Field(False, description="Start paused, until the first resume")
    events: bool = True
    tags: tuple[Id, ...] = Field((), max_length=100)
    keep_parked_days: float = Field(30, ge=0, le=3650)

    @model_validator(mode="after")
    def _usable_url(self) -> Self:
        if URL(self.url).query_string or URL(self.url).fragment:
            raise ValueError("url must not have a query or fragment")
        if self.tls != Tls() and not self.url.startswith("https:"):
            raise ValueError("tls is set, so url must start with https://")
        return self

    @property
    def address(self) -> str:
        """Equal for two configs that lead to the same records, as far as their spelling tells."""
        url = URL(self.url)
        host = "127.0.0.1" if url.host == "localhost" else url.host
        return f"{self.vendor} {host}:{url.port}{url.path.rstrip('/').lower()}"

    def secrets(self) -> list[str]:
        return [value.get_secret_value() for value in vars(self).values() if isinstance(value, SecretStr)]
