"""A user's own program on the one-machine SLURM."""

import pytest

import farm
from tests.models.own_example import GROWTH, published, stanli_alone  # noqa: F401
from tests.schedule.test_slurm import PROFILE, real_slurm  # noqa: F401
from tests.schedule.watching import draws_of

pytestmark = pytest.mark.slow


def test_a_grid_runs_on_slurm_and_an_edited_include_refits_only_its_runs(fit, tmp_path):
    base, other = published(tmp_path / "a"), published(tmp_path / "b")
    (part := tmp_path / "b/include/growth.stan").write_text(GROWTH.replace("(1 - x)", "-log(x)"))
    axes = {"program": [base["program"], other["program"]], "set.r_median": [0.3, 0.4]}
    grid, store = {"base": base, "axes": axes, "sampler": {"draws": "auto"}}, tmp_path / "store"
    farm.run(grid, store, cluster=PROFILE | {"jobs": 1}, progress=False)
    before = draws_of(store)
    fit(grid, tmp_path / "local")
    assert len(before) == 4 and before == draws_of(tmp_path / "local")
    part.write_text(GROWTH.replace("(1 - x)", "(1 - x^2)"))
    assert list(farm.plan(grid, store).runs["state"]) == ["stored"] * 2 + ["to fit"] * 2
    farm.run(grid, store, cluster=PROFILE | {"jobs": 1}, progress=False)
    assert len(draws_of(store).items() & before.items()) == 2
