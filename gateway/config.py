"""The config file."""

import base64
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import sqlalchemy as sa
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gateway.model.encoding import decode
from gateway.model.errors import CannotStart
from gateway.model.events import types_matching
from gateway.model.fields import field_errors, matching, suggestion
from gateway.port import Adapter, Secret, Section, TargetConfig
from gateway.port.config import File, HttpUrl, Tls, beside_config, resolve_secret

Scope = Literal[
    "people:read",
    "people:write",
    "doors:read",
    "doors:unlock",
    "doors:lockdown",
    "events:read",
    "operations",
    "scim",
    "admin",
]
Name = Annotated[str, matching(r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", "a name is 1 to 64 of A-Z a-z 0-9 . _ -")]
MatchKey = Literal["employeeNumber", "externalId", "userName", "email"]
_ADAPTERS = "access_gateway.adapters"


@cache
def adapter_class(vendor: str) -> type[Adapter]:
    installed = entry_points(group=_ADAPTERS)
    if vendor not in installed.names:
        raise ValueError(f"vendor must be one of {', '.join(sorted(installed.names))}")
    found: type[Adapter] = installed[vendor].load()
    return found


def _target_config(table: Any, info: ValidationInfo) -> TargetConfig:
    if not isinstance(table, dict):
        raise ValueError("must be a table")
    if "vendor" not in table:
        TargetConfig.model_validate(table, context=info.context)
    return adapter_class(str(table["vendor"])).Config.model_validate(table, context=info.context)


def _checked_defaults(defaults: Any) -> dict[str, dict[str, Any]]:
    if not (isinstance(defaults, dict) and all(isinstance(keys, dict) for keys in defaults.values())):
        raise ValueError("target_defaults: must hold a table for each vendor, such as [target_defaults.2n]")
    for vendor, keys in defaults.items():
        try:
            known = adapter_class(vendor).Config.model_fields.keys() - {"vendor", "url"}
        except ValueError as error:
            raise ValueError(f"target_defaults.{vendor}: the {error}") from None
        for key in keys.keys() - known:
            hint = "; each target has its own" if key in ("vendor", "url") else suggestion(key, known, cutoff=0)
            raise ValueError(f"target_defaults.{vendor}: unknown key {key!r}{hint}")
    return defaults


def _over_defaults(own: Any, defaults: dict[str, dict[str, Any]]) -> Any:
    """Key by key: a target's own `tls` or `tags` replaces the default as a whole."""
    return defaults.get(str(own.get("vendor")), {}) | own if isinstance(own, dict) else own


def _at_least(length: int) -> AfterValidator:
    def check(secret: SecretStr) -> SecretStr:
        if len(secret.get_secret_value()) < length:
            raise ValueError(f"must have at least {length} characters")
        return secret

    return AfterValidator(check)


def database_url(text: str, directory: Path) -> sa.URL:
    """Raises ValueError."""
    try:
        url = sa.make_url(text.replace("postgres://", "postgresql://", 1))
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() == "postgresql":
        return url
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise ValueError("must be sqlite:///FILE or postgresql://...")
    return url.set(database=str(directory / (url.database or "")))


class ApiKey(Section):
    key: Annotated[Secret, _at_least(24)]
    scopes: frozenset[Scope] = Field(min_length=1)
    # Confine what the key does directly: operations, doors and the target routes.
    targets: tuple[str, ...] | None = None
    doors: tuple[Annotated[str, matching(r"^[^/]+/[^/]+$", "a door is written target/id")], ...] | None = None


class Webhook(Section):
    url: HttpUrl
    secret: Secret
    types: Annotated[list[str], AfterValidator(types_matching)] = Field(default_factory=list)
    tls: Tls = Tls()
    timeout: float = Field(15, gt=0, le=600)

    @field_validator("secret")
    @classmethod
    def _standard_form(cls, secret: SecretStr) -> SecretStr:
        if len(signing_key(secret)) < 24:
            raise ValueError("must be whsec_ followed by at least 24 random bytes in base64")
        return secret


def signing_key(secret: SecretStr) -> bytes:
    try:
        text = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""


class ServerTls(Section):
    cert_file: File
    key_file: File


class Limits(Section):
    body_bytes: int = Field(16 << 20, ge=1024)
    waiters: int = Field(1000, ge=1)
    streams: int = Field(100, ge=1)
    pin_tries_per_hour: int = Field(30, ge=1)


class DoorRules(Section):
    max_unlock_seconds: int = Field(300, ge=1, le=86400)
    unlocks_per_minute: int = Field(20, ge=1)


class VisitorRules(Section):
    keep_days: float = Field(7, ge=0, le=3650)


class ScimRules(Section):
    # None: by employee number, and then by user name and work address together.
    match: tuple[MatchKey, ...] | None = None
    cards: bool = False
    card_digits: Literal["hex", "decimal"] | None = None


class EventRules(Section):
    retention_days: float = Field(90, gt=0)
    heartbeat: float = Field(10, gt=0)


class ReconcileRules(Section):
    interval: float = Field(3600, ge=0, description="Seconds; 0 turns the schedule off")
    max_removal_share: float = Field(0.2, ge=0, le=1)
    always_remove_up_to: int = Field(2, ge=0)


class Config(Section):
    site: Annotated[
        str,
        matching(r"^[A-Za-z0-9][A-Za-z0-9_-]{0,27}$", "must be 1 to 28 of A-Z a-z 0-9 _ -"),
        BeforeValidator(resolve_secret),
    ]
    listen: str = "127.0.0.1:8080"
    database: Secret = Field(SecretStr("sqlite:///gateway.db"), validate_default=True)
    secret_key: Annotated[Secret, _at_least(32)]
    previous_secret_key: Secret | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    metrics_need_key: bool = False
    pin_digits: int = Field(8, ge=4, le=15)
    tls: ServerTls | None = None
    limits: Limits = Limits()
    doors: DoorRules = DoorRules()
    visitors: VisitorRules = VisitorRules()
    scim: ScimRules = ScimRules()
    events: EventRules = EventRules()
    reconcile: ReconcileRules = ReconcileRules()
    api_keys: dict[Name, ApiKey] = Field(default_factory=dict)
    targets: dict[Name, Annotated[TargetConfig, PlainValidator(_target_config)]] = Field(default_factory=dict)
    webhooks: dict[Name, Webhook] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and "target_defaults" in table):
            return table
        defaults, targets = _checked_defaults(table["target_defaults"]), table.get("targets", {})
        if isinstance(targets, dict):
            targets = {name: _over_defaults(own, defaults) for name, own in targets.items()}
        return {key: value for key, value in table.items() if key != "target_defaults"} | {"targets": targets}

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.strip().rpartition(":")
        if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
            raise ValueError("must be host:port, such as 127.0.0.1:8080")
        return listen.strip()

    @field_validator("database")
    @classmethod
    def _beside_the_file(cls, database: SecretStr, info: ValidationInfo) -> SecretStr:
        url = database_url(database.get_secret_value(), beside_config(Path(), info))
        return SecretStr(url.render_as_string(hide_password=False))

    @model_validator(mode="after")
    def _keys_are_sound(self) -> Self:
        owners: dict[SecretStr, str] = {}
        for name, api_key in self.api_keys.items():
            if owners.setdefault(api_key.key, name) != name:
                raise ValueError(f"api_keys {owners[api_key.key]} and {name} have the same key")
            for target in (*(api_key.targets or ()), *(door.partition("/")[0] for door in api_key.doors or ())):
                if target not in self.targets:
                    raise ValueError(
                        f"api_keys.{name} names no known target: {target!r}{suggestion(target, self.targets)}"
                    )
        return self

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def secret_keys(self) -> tuple[str, str | None]:
        """The present one, and the previous."""
        previous = self.previous_secret_key
        return self.secret_key.get_secret_value(), previous.get_secret_value() if previous else None

    @property
    def database_url(self) -> sa.URL:
        return sa.make_url(self.database.get_secret_value())


def parse_config(table: dict[str, Any], directory: Path, source: str = "the config") -> Config:
    """Paths are relative to `directory`. Raises `CannotStart`, naming all that is wrong."""
    try:
        return Config.model_validate(table, context={"directory": directory})
    except ValidationError as error:
        lines = (f"{e['field']}: {e['message']}".removeprefix(": ") for e in field_errors(error, Section))
        raise CannotStart("\n  ".join([f"{source} is not valid:", *lines])) from None


_BACKSLASH = "write a value with a backslash within 'single quotes'"


def _with_control_characters(value: object, name: str) -> Iterator[str]:
    """In double quotes, the \\n of CORP\\netadmin is a line break."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _with_control_characters(inner, f"{name}.{key}".removeprefix("."))
    elif isinstance(value, list):
        for inner in value:
            yield from _with_control_characters(inner, name)
    elif isinstance(value, str) and any(char < " " for char in value.rstrip("\n")):
        yield name


def load_config(path: Path, *, store_only: bool = False) -> Config:
    """With `store_only`, the secrets of targets, keys and webhooks need not be at hand."""
    table = read_table(path)
    if store_only:
        table = {key: table[key] for key in ("site", "database") if key in table} | {"secret_key": "-" * 32}
    return parse_config(table, path.resolve().parent, str(path))


def read_table(path: Path) -> dict[str, Any]:
    """Raises `CannotStart`."""
    try:
        table = tomllib.loads(decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise CannotStart(f"cannot read {path}: {error.strerror}; `access-gateway init` writes a config") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise CannotStart(f"{path} is not UTF-8 (line {line}); save it again as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        hint = f"; {_BACKSLASH}" if "Unescaped" in str(error) or "hex value" in str(error) else ""
        raise CannotStart(f"{path} is not valid TOML: {error}{hint}") from None
    if name := next(_with_control_characters(table, ""), None):
        raise CannotStart(f"{path} is not valid:\n  {name}: holds a line break or a control character; {_BACKSLASH}")
    return table
