"""How many duties a node should have."""

from collections.abc import Collection


def fair_share(duties: int, nodes: Collection[str], node: str) -> int:
    """The shares add up to `duties`, and differ by one at most."""
    each, left_over = divmod(duties, len(nodes))
    return each + (sorted(nodes).index(node) < left_over)
