"""The `access-gateway` command. Each command imports what it needs, so that the clients start quickly."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from gateway.cli import (
    cards,
    checking,
    doors,
    events,
    exporting,
    groups,
    importing,
    local,
    lockdowns,
    people,
    status,
    targets,
)

app = typer.Typer(
    help="One API for Genetec Security Center, 2N intercoms and tribefire.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They would show local variables, and secrets with them.
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": local.demo,
    "init": local.init,
    "serve": local.serve,
    "check": checking.check,
    "simulate": local.simulate,
    "status": status.status,
    "events": events.events,
    "import": importing.import_people,
    "export": exporting.export,
    "pause": targets.pause,
    "resume": targets.resume,
    "accept": targets.accept,
    "rename": targets.rename,
    "adopt": targets.adopt,
    "reconcile": targets.reconcile,
    "backup": local.backup,
    "restore": local.restore,
    "migrate": local.migrate,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
_SUBJECTS = {
    "people": people.app,
    "visitors": people.visitors,
    "cards": cards.app,
    "groups": groups.app,
    "doors": doors.app,
    "lockdown": lockdowns.app,
}
for name, commands in _SUBJECTS.items():
    app.add_typer(commands, name=name, rich_help_panel="The daily jobs")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"access-gateway {version('access-gateway')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name that the terminal's code page lacks must not end the command.
            stream.reconfigure(errors="replace", line_buffering=True)
    app()
