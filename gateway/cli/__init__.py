"""The `access-gateway` command. Each command imports what it needs, so that the clients start quickly."""

import sys
from collections.abc import Callable

import typer

from gateway.cli import clients, doors, exporting, importing, local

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
    "check": local.check,
    "simulate": local.simulate,
    "status": clients.status,
    "import": importing.import_people,
    "export": exporting.export,
    "pause": clients.pause,
    "resume": clients.resume,
    "accept": clients.accept,
    "rename": clients.rename,
    "adopt": clients.adopt,
    "reconcile": clients.reconcile,
    "backup": local.backup,
    "restore": local.restore,
    "migrate": local.migrate,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
app.add_typer(doors.app, name="doors")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name that the terminal's code page lacks must not end the command.
            stream.reconfigure(errors="replace", line_buffering=True)
    app()
