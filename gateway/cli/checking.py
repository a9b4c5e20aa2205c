"""The command `check`."""

import asyncio
import json
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway import logs
from gateway.cli.at_hand import DEFAULT_CONFIG
from gateway.cli.local import ConfigFile
from gateway.cli.terminal import Exit, run, say, stop
from gateway.services.wording import counted

if TYPE_CHECKING:
    from gateway.port import Finding


def check(
    config: ConfigFile = DEFAULT_CONFIG,
    write: Annotated[
        bool, typer.Option("--write", help="Also create, change and remove a disabled test person.")
    ] = False,
    only: Annotated[list[str] | None, typer.Option("--target", help="Only this target; may be repeated.")] = None,
    group: Annotated[
        str | None, typer.Option(help="The remote group that the test person joins. By default, one that is granted.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(help="Save the exchange here, without secrets and others' personal data.")
    ] = None,
    pin: Annotated[
        bool, typer.Option("--pin", help="First write the fingerprints of untrusted certificates into the config.")
    ] = False,
) -> None:
    """Validate the config, then probe each target and say what to fix. Exits with 1 if there is a problem."""
    from gateway.config import load_config
    from gateway.diagnosis.pinning import pin_untrusted
    from gateway.diagnosis.recording import FORMAT, Recorder
    from gateway.diagnosis.store import look_at_store
    from gateway.diagnosis.target import Scope, diagnose
    from gateway.port.tls import client_context
    from gateway.server import server_context
    from gateway.targets import Target

    async def work() -> dict[str, list["Finding"]]:
        loaded = load_config(config)
        if unknown := set(only or ()) - loaded.targets.keys():
            stop(f"{config} has no target {min(unknown)}")
        if pin:
            _tell_of_pins(await pin_untrusted(config, {name: loaded.targets[name] for name in only or loaded.targets}))
            loaded = load_config(config)
        targets = [Target(name, loaded.targets[name], loaded.site) for name in only or loaded.targets]
        for webhook in loaded.webhooks.values():
            client_context(webhook.tls)
        if loaded.tls:
            server_context(loaded.tls)
        say(f"{config} is valid.")
        of_store, known = await look_at_store(loaded)
        groups = ([*filter(None, [group]), *sorted(known.granted.get(t.name, set()) - {group})] for t in targets)
        scopes = [Scope(write, names, secrets.randbits(48)) for names in groups]
        recorders = [Recorder(target) for target in targets] if record else []
        of_targets = await asyncio.gather(*map(diagnose, targets, repeat(known), scopes))
        titles = ["store", *(f"{t.name} ({t.config.vendor}, {t.config.url})" for t in targets)]
        for title, findings in zip(titles, [of_store, *of_targets], strict=True):
            say(f"\n{title}")
            for level, message, fix in findings:
                say(f"  {level:8}{message}" + f"\n          Fix: {fix}" * bool(fix))
        if record:
            documents = map(Recorder.document, recorders, scopes, of_targets)
            recorded = {target.name: document for target, document in zip(targets, documents, strict=True)}
            _save(record, json.dumps({"format": FORMAT, "targets": recorded}, indent=1))
            say(f"\nThe exchange is in {record}. Read it before you send it to anyone.")
        return dict(zip(["the store", *(t.name for t in targets)], [of_store, *of_targets], strict=True))

    if record and (record.exists() or not record.parent.is_dir()):
        stop(f"{record} exists already" if record.exists() else f"there is no directory {record.parent}")
    logs.configure("error")
    raise typer.Exit(_sum_up(run(work())))


def _sum_up(found: Mapping[str, Sequence["Finding"]]) -> Exit:
    levels = {name: Counter(finding.level for finding in findings) for name, findings in found.items()}
    broken = [name for name, counts in levels.items() if counts["problem"]]
    warned = [name for name, counts in levels.items() if counts["warning"] and not counts["problem"]]
    targets = len(found) - 1
    fine = targets - len({*broken, *warned} - {"the store"})
    say(f"\nSummary: {fine} of {counted(targets, 'target')} {'is' if 1 in (fine, targets) else 'are'} fine.")
    for title, names in (("Problems", broken), ("Warnings", warned)):
        if names:
            say(f"{title}: {', '.join(names)}.")
    return Exit.REFUSED if broken else Exit.DONE


def _tell_of_pins(pinned: Mapping[str, str]) -> None:
    for name, fingerprint in pinned.items():
        say(f"Pinned {name}: {fingerprint}")
    say("Compare these with what the devices themselves show.\n" if pinned else "There was nothing to pin.\n")


def _save(path: Path, text: str) -> None:
    try:
        path.write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        stop(f"cannot write {path}: {error.strerror}")
