"""Running a command, and talking to whoever ran it."""

import asyncio
import json
import os
import stat
import sys
import traceback
from collections.abc import Coroutine, Iterable, Sequence
from enum import IntEnum
from typing import IO, Any, NoReturn, TypeVar

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gateway.model.errors import CannotStart, StoreUnavailable
from gateway.tabular import Unreadable

T = TypeVar("T")


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    CANNOT_RUN = 2
    PENDING = 3
    BRAKE = 4


class ApiError(Exception):
    """The gateway could not be reached, or refused the request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def printable(text: object) -> str:
    """Names come from devices and files, and must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in str(text))


def say(text: str = "") -> None:
    print(printable(text))


def show_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def warn(message: object) -> None:
    print(f"access-gateway: {printable(message)}", file=sys.stderr)


def stop(message: object) -> NoReturn:
    warn(message)
    raise typer.Exit(Exit.CANNOT_RUN)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def will_ask(*, yes: bool) -> bool:
    return not yes and bool(sys.stdin) and sys.stdin.isatty()


def confirm(question: str, *, yes: bool) -> None:
    """Only a person at a terminal is asked: a script has said what it wants."""
    if will_ask(yes=yes) and not typer.confirm(printable(question), err=True):
        stop("nothing was changed")


def csv_output() -> IO[str]:
    """UTF-8 whatever the terminal's code page is, with the mark by which Excel knows that in a file."""
    is_file = stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    return open(sys.stdout.fileno(), "w", encoding="utf-8-sig" if is_file else "utf-8", newline="", closefd=False)


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run to the end, on uvloop where there is one. What the user can mend ends the command with a plain message."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        from asyncio import new_event_loop  # type: ignore[assignment]
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            return runner.run(work)
    except (CannotStart, StoreUnavailable, Unreadable, ApiError) as error:
        stop(error)
    except (typer.Exit, typer.Abort):
        raise
    except Exception as error:  # Python's own exit code, 1, would read as "the rest went through".
        traceback.print_tb(error.__traceback__)
        stop(f"failed unexpectedly ({type(error).__name__})")
