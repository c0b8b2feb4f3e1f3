import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import farm
from farm.grid import fraction
from farm.grid.axes import read_axis
from tests.support import STARTER, plan_of, small_grid


def axes_of(*sizes):
    return [read_axis(chr(97 + at), list(range(size))) for at, size in enumerate(sizes)]


def cells(sizes, runs, seed=1):
    return [tuple(cell) for cell in fraction.choose(axes_of(*sizes), runs, seed).tolist()]


def grid(runs, **sections):
    axes = {
        "shape": ["schaefer", "fox"],
        "process_sd": [0.03, 0.07],
        "fixed_obs_sd": [0.1, 0.2],
        "initial_depletion": [0.7, 0.9],
    }
    return {"base": STARTER, "axes": axes, "fraction": {"runs": runs}} | sections


@pytest.mark.parametrize("seed", range(12))
def test_fractions_are_nested_and_balanced_and_end_in_the_whole_grid(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([[1, 2, 3, 4, 5], [2, 4], [3]][seed % 3], 4).tolist()
    whole, before = math.prod(sizes), set()
    for runs in sorted({*rng.integers(max(sizes), whole + 1, 5).tolist(), whole}):
        now = set(cells(sizes, runs, seed))
        assert len(now) == runs and before <= now
        for size, levels in zip(sizes, zip(*now, strict=True), strict=True):
            assert np.ptp(np.bincount(levels, minlength=size)) <= (1 if runs <= whole / 2 else 2)
        before = now


@pytest.mark.parametrize(
    ("sizes", "runs", "strength"),
    [([2] * 9, 64, 3), ([2] * 8, 16, 3), ([3] * 4, 27, 3), ([4, 4, 4, 2, 2], 64, 3)],
)
def test_axes_of_one_prime_give_an_orthogonal_array(sizes, runs, strength):
    for seed in range(3):
        found = np.array(cells(sizes, runs, seed))
        for some in combinations(range(len(sizes)), strength):
            counts = Counter(map(tuple, found[:, some]))
            assert set(counts.values()) == {runs // math.prod(sizes[at] for at in some)}


def test_108_of_2592_are_balanced_and_nearly_orthogonal():
    sizes = [2] * 5 + [3] * 4
    found = np.array(cells(sizes, 108))
    assert all(set(np.bincount(x)) == {108 // n} for n, x in zip(sizes, found.T, strict=True))
    assert np.abs(np.corrcoef(found.T) - np.eye(9)).max() < 0.1


def test_the_confounded_effects_are_those_whose_columns_are_equal():
    axes = axes_of(*[2] * 6)
    signs = 2 * (places := fraction.choose(axes, 8, 1)) - 1
    columns = dict(zip("abcdef", signs.T, strict=True))
    columns |= {f"{a} x {b}": columns[a] * columns[b] for a, b in combinations("abcdef", 2)}
    equal = {(a, b) for a, b in combinations(columns, 2) if abs(columns[a] @ columns[b]) == 8}
    assert fraction.correlations(axes, places) == pytest.approx(dict.fromkeys(equal, 1))


def test_the_plan_says_what_is_confounded():
    said = "\n".join(farm.plan(grid(8)).notes)
    assert "8 of the axes' 16 runs. Every level of an axis has equally many." in said
    assert "axes with each other: none." in said
    assert "shape x process_sd with fixed_obs_sd x initial_depletion" in said
    odd = farm.plan(grid(3))
    assert "needs a multiple of 2" in "\n".join(odd.notes)
    assert "where the whole grid gives it 50%" in odd.warnings[0]


def test_the_order_of_axes_and_levels_and_their_weights_pick_no_other_runs():
    one = grid(4)
    one["axes"]["reporting"] = {"a": {}, "b": {"catch_multiplier": 1.2}}
    other = grid(4, axes={k: x[::-1] for k, x in reversed(grid(4)["axes"].items())})
    other["axes"]["reporting"] = {"b": {"catch_multiplier": 1.2, "weight": 3}, "a": {}}
    assert set(farm.plan(one).runs["id"]) == set(farm.plan(other).runs["id"])


def test_a_fraction_is_crossed_with_the_sampled_points_and_may_be_of_a_grid_too_large_to_run():
    sampled = {"runs": 3, "r": {"range": [0.2, 0.6]}}
    design = plan_of(grid(4, sampled=sampled)).design
    assert Counter(cell.levels[-1] for cell in design.cells) == {0: 4, 1: 4, 2: 4}
    axes = {key: np.linspace(0.1, 0.9, 70) for key in ("r", "process_sd", "fixed_obs_sd")}
    assert farm.plan(grid(70, axes=axes)).counts.runs == 70


def test_raising_it_keeps_the_fitted_runs(fit, copied_store, tmp_path):
    half = fit(small_grid(fraction={"runs": 2}), tmp_path / "store")
    assert half.summary()["runs"]["converged"] == 2
    assert farm.plan(small_grid(fraction={"runs": 3}), tmp_path / "store").counts.to_fit == 1
    assert farm.plan(small_grid(fraction={"runs": 3}), copied_store).counts.to_fit == 0
    level = half.summary()["members"][0]["levels"]
    with pytest.raises(farm.InputError, match="No run has"):
        other = {"low": "high", "high": "low"}[level["productivity"]]
        half.select(only=level | {"productivity": other})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (grid(17), r"\[fraction\] runs: is 17, but \[axes\] make only 16"),
        (grid(1), "would leave out a level"),
        (grid(0.5), r"\[fraction\] runs"),
        (grid(2, fraction={}), r"\[fraction\] runs"),
        (grid(2, axes={}), "make only 1"),
        (grid(2, ensemble={"by": ["shape", "process_sd"]}), "some ensembles .* with no run"),
        (grid(200, axes={k: list(range(1, 200)) for k in ("r", "K", "q")}), "no fraction"),
    ],
)
def test_a_fraction_that_cannot_be_run_is_refused(given, words):
    with pytest.raises(farm.InputError, match=words):
        farm.plan(given)
