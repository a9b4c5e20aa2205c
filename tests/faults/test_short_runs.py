"""The fault harness, briefly. `make proof` is the long run."""

from tests.faults.harness import prove


async def test_one_node_on_sqlite(tmp_path, alternate):
    counts, found = await prove(tmp_path, seed=1, writes=500, kills=2, alternate=alternate)
    assert counts["writes"] >= 500 and not any(found.values()), found


async def test_two_nodes_on_postgresql(tmp_path, postgresql):
    counts, found = await prove(tmp_path, seed=2, writes=500, kills=2, database=postgresql.new_database())
    assert counts["writes"] >= 500 and not any(found.values()), found
