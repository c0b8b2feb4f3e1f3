import farm


def test_a_grid_runs(small_store):
    assert farm.open(small_store).summary()["runs"]["converged"] == 4
