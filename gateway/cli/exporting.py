"""The command `export`."""

import io
import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.api_client import DEFAULT_URL, CaFile, Key, Url, connect
from gateway.cli.terminal import run, stop, warn
from gateway.tabular.writer import HEADER, cells_of, write_csv, write_xlsx


def export(
    key: Key,
    file: Annotated[
        Path | None, typer.Argument(help="A .csv or .xlsx file. Without it, CSV on standard output.")
    ] = None,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
) -> None:
    """Write all people, without their PINs, in the form that `import` takes."""
    header, dated = dict.fromkeys(HEADER), list[str]()
    # The columns are known only after the last person, and a failure half-way must not leave half a staff list.
    with tempfile.TemporaryFile("w+") as spool:

        async def fetch() -> None:
            async with connect(url, key, ca_file) as api:
                async for person in api.pages("/v1/people", sync="false"):
                    if not person["deleted"]:
                        dated.extend([person["id"]] * bool(person["group_validity"]))
                        cells = cells_of(person)
                        header.update(dict.fromkeys(cells))
                        print(json.dumps(cells), file=spool)

        run(fetch())
        if dated:
            who = f"{len(dated)} people, such as {dated[0]}, have" if len(dated) > 1 else f"{dated[0]} has"
            warn(
                f"{who} memberships with dates, which the file lacks. "
                "This gateway keeps them on an import; another would give those groups without end."
            )
        spool.seek(0)
        people = map(json.loads, spool)
        try:
            with file.open("wb") if file else open(sys.stdout.fileno(), "wb", closefd=False) as output:
                if file and file.suffix.lower() == ".xlsx":
                    write_xlsx(output, list(header), people)
                    return
                # Without the byte-order mark, Excel takes a file for the local code page.
                with io.TextIOWrapper(output, encoding="utf-8-sig" if file else "utf-8", newline="") as text:
                    write_csv(text, list(header), people)
        except OSError as error:
            stop(f"cannot write {file or 'the output'}: {error.strerror}")
