"""The fault harness, briefly. `make proof` is the long run."""

from tests.faults.harness import prove


def assert_sound(counts, found):
    assert not any(found.values()), {kind: some for kind, some in found.items() if some}
    assert counts["tried_at_once"] and counts["grant_writes"] and counts["doors_called_shut"], counts


async def test_one_node_whose_store_is_restored(tmp_path):
    assert_sound(*await prove(tmp_path, seed=1, writes=100, kills=0))


async def test_one_node_that_is_killed_under_the_alternate_reading(tmp_path):
    assert_sound(*await prove(tmp_path, seed=2, writes=100, kills=1, alternate=True, store_restores=()))


async def test_two_nodes_on_postgresql(tmp_path, postgresql):
    assert_sound(*await prove(tmp_path, seed=3, writes=60, kills=1, database=postgresql.new_database()))
