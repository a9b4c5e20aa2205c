"""The folders in which releases are kept, each named after its commit."""

import json
from pathlib import Path

FOLDERS = Path(__file__).parent / "releases"
RELEASES = sorted(folder.name for folder in FOLDERS.glob("*") if folder.is_dir())


def read(release, name):
    return json.loads((FOLDERS / release / f"{name}.json").read_text(encoding="utf-8"))


def write(release, name, content):
    (FOLDERS / release).mkdir(parents=True, exist_ok=True)
    (FOLDERS / release / f"{name}.json").write_text(_lines(content) + "\n", encoding="utf-8")


def _lines(value, indent=""):
    """JSON with each row, record or field on a line."""
    flat, inner = json.dumps(value, ensure_ascii=False), indent + " "
    if isinstance(value, dict) and len(flat) > 120:
        lines = (f"{inner}{json.dumps(key)}: {_lines(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and len(flat) > 120:
        return "[\n" + ",\n".join(inner + json.dumps(item, ensure_ascii=False) for item in value) + f"\n{indent}]"
    return flat


def changed(released, live, path=""):
    """Where `live` lacks or contradicts `released`. An object may have gained fields."""
    if isinstance(released, dict) and isinstance(live, dict):
        return [
            found
            for key, value in released.items()
            for found in (changed(value, live[key], f"{path}.{key}") if key in live else [f"{path}.{key} is gone"])
        ]
    if isinstance(released, list) and isinstance(live, list) and len(released) == len(live):
        return [found for n, item in enumerate(released) for found in changed(item, live[n], f"{path}[{n}]")]
    return [] if released == live else [f"{path} was {released!r} and is {live!r}"]
