"""Whom a visitor can ring."""

from simulators.twon.directory.store import Store


def can_be_called(store: Store, uuid: str) -> bool:
    """Calling is set apart from access, so neither `enabled` nor the validity counts."""
    tried = set()
    while (entry := store.get(uuid.upper())) is not None and entry.key not in tried:
        if any(path.startswith("callPos[") and path.endswith(".peer") and peer for path, peer in entry.values.items()):
            return True
        tried.add(entry.key)
        uuid = entry.values.get("deputy", "")
    return False
