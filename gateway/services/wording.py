"""Counts in messages. The commands and the importer use it too, so it imports nothing."""


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
