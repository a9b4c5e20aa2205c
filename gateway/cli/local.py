"""The commands that work on this machine, from a config file or from nothing."""

import os
import secrets
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated, Literal

import typer

from gateway import logs
from gateway.cli.at_hand import DEFAULT_CONFIG
from gateway.cli.terminal import run, say, stop
from gateway.services.wording import counted

ConfigFile = Annotated[Path, typer.Option("--config", envvar="ACCESS_GATEWAY_CONFIG", help="The config file.")]


def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 8080, if that is free.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after the tour.")] = False,
) -> None:
    """Start a gateway with simulated targets, show what it does, and keep serving."""
    from gateway.cli.demo import run_demo

    logs.configure("error")
    run(run_demo(port, once))


def init(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Write a commented config with fresh secrets, readable only by you."""
    key = secrets.token_urlsafe(32)
    template = Template(files("gateway.cli").joinpath("template.toml").read_text())
    text = template.substitute(site=f"site{secrets.token_hex(3)}", secret_key=secrets.token_urlsafe(48), admin_key=key)
    try:
        with os.fdopen(os.open(config, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600), "w") as file:
            file.write(text)
    except FileExistsError:
        stop(f"{config} exists, and its secret_key may be all that opens a store; name another file with --config")
    except OSError as error:
        stop(f"cannot write {config}: {error.strerror}")
    say(f"Wrote {config}; your API key is in it, under [api_keys.admin]. Add your targets, then:")
    say(f"  access-gateway check --config {config}\n  access-gateway serve --config {config}")


def serve(
    config: ConfigFile = DEFAULT_CONFIG,
    restored: Annotated[
        bool, typer.Option("--restored", help="The store was put back, as from a snapshot. For one start only.")
    ] = False,
) -> None:
    """Run the gateway. SIGHUP reloads the config; SIGTERM stops it cleanly."""
    from gateway import server
    from gateway.config import load_config

    async def work() -> None:
        loaded = load_config(config)
        logs.configure(loaded.log_level)
        await server.serve(loaded, config, restored=restored)

    run(work())


def simulate(
    vendor: Literal["genetec", "2n", "tribefire"],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 0,
    latency_ms: Annotated[float, typer.Option(min=0, help="How long each request takes.")] = 0,
    serial: Annotated[bool, typer.Option("--serial", help="One request at a time, event listening aside.")] = False,
    model: Annotated[str | None, typer.Option(help="The 2N model; by default a Verso.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="HTTPS, with a new self-signed certificate.")] = False,
    alternate: Annotated[bool, typer.Option("--alternate", help="The other reading of each unconfirmed fact.")] = False,
    count: Annotated[int, typer.Option(min=1, max=1000, help="This many, on consecutive ports.")] = 1,
) -> None:
    """Run a simulated target on 127.0.0.1. User, password and application id are all `demo`."""
    from gateway.cli.simulating import make_simulator, run_simulators

    if model and vendor != "2n":
        stop("--model is for 2n")
    try:
        made = [make_simulator(vendor, model, alternate, latency_ms=latency_ms, serial=serial) for _ in range(count)]
    except ValueError as error:
        stop(error)
    run(run_simulators(vendor, made, port, tls))


def backup(
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="The file to write.")],
    config: ConfigFile = DEFAULT_CONFIG,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an older backup.")] = False,
) -> None:
    """Make a consistent copy of a SQLite store, also while it is in use."""
    from gateway.config import load_config
    from gateway.store.copies import back_up

    async def work() -> None:
        back_up(load_config(config, store_only=True).database_url, destination, overwrite=overwrite)

    run(work())
    say(f"Wrote {destination}. It opens only with this config's secret_key, so keep that too.")


def restore(
    copy: Annotated[Path, typer.Argument(metavar="COPY", help="A backup, or any copy of the store's file.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Put a copy in the place of a stopped gateway's SQLite store, and keep the store that it replaces."""
    from gateway.config import load_config
    from gateway.store.copies import put_back

    async def work() -> tuple[Path | None, list[str]]:
        loaded = load_config(config)
        return await put_back(loaded.database_url, copy, loaded.site, *loaded.secret_keys), list(loaded.targets)

    kept, targets = run(work())
    say(f"Restored {copy}." + (f" The store that it replaced is kept as {kept}." if kept else ""))
    say("It has forgotten all later changes, revocations among them. Next:")
    say(f"  1. access-gateway serve --config {config}")
    say("  2. Send the later changes again.")
    say(f"  3. For each target ({', '.join(targets) or 'there is none yet'}), read what would change, then confirm it:")
    say("       access-gateway reconcile TARGET --dry-run\n       access-gateway reconcile TARGET")


def migrate(
    destination: Annotated[str, typer.Argument(metavar="DEST", help="postgresql://..., an empty database.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Move a stopped gateway's SQLite store to PostgreSQL. The file is left as it is."""
    from gateway.config import database_url, load_config
    from gateway.store.copies import move

    try:
        url = database_url(destination, Path.cwd())
    except ValueError:
        stop("the destination must be postgresql://...")

    async def work() -> dict[str, int]:
        return await move(load_config(config).database_url, url)

    counts = run(work())
    people = counted(counts["people"], "person", "people")
    deliveries = counted(counts["deliveries"], "delivery", "deliveries")
    say(f"Moved {people}, {deliveries} and {counted(counts['events'], 'event')}.")
    say(f"Now set `database` in {config} to that address, and start the gateway.")
