"""`farm init --stan FAMILY` writes a grid whose program has the built-in family's posterior."""

import re
import tomllib

import numpy as np
import pytest

import farm
from tests.models import age_example
from tests.models.test_reference_programs import lognormal
from tests.support import GRIDS, ROOT

# The built-in family's settings for each run of its template.
CASES = {
    "production": [
        {
            "K": lognormal(8000, 0.8),
            "r": lognormal(0.35, 0.3),
            "initial_depletion": lognormal(0.9, 0.25),
            "shape": shape,
        }
        for shape in ("schaefer", "fox")
    ],
    "delay_difference": [
        {
            "recruitment_age": 3,
            "weight_at_recruitment": 600,
            "weight_before_recruitment": 370,
            "brody": 0.8,
            "K": lognormal(12_000, 0.5),
            "initial_depletion": lognormal(0.9, 0.2),
            "M": lognormal(0.3, 0.2),
            "steepness": {"dist": "normal", "mean": mean, "sd": 0.05},
            "recruitment_sd": lognormal(0.3, 0.2),
        }
        for mean in (0.6, 0.8)
    ],
    "age_structured": [
        age_example.AS_THE_TEMPLATE | {"steepness": {"dist": "normal", "mean": mean, "sd": 0.05}}
        for mean in (0.6, 0.8)
    ],
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CXX", "none")  # which spares the plan its check against native Stan


def test_every_reference_program_has_a_grid():
    programs = {path.stem for path in (ROOT / "stan/reference").glob("*.stan")}
    assert {path.name for path in (GRIDS / "own_stan").iterdir()} == programs


@pytest.mark.parametrize("family", CASES)
def test_its_grid_plans_with_and_without_standard_errors(family, tmp_path):
    farm.init(".", stan=family)
    assert len(farm.plan("grid.toml").runs) == len(CASES[family])
    grid = tomllib.loads((tmp_path / "grid.toml").read_text())
    (tmp_path / "se.csv").write_text(
        re.sub(r",[\d.]+", ",0.2", (tmp_path / "index.csv").read_text())
    )
    grid["base"]["set"] |= {"with_se": 1, "index_se": {"from": "index_se", "missing": 0}}
    grid["base"]["index_se"] = "se.csv"
    assert len(farm.plan(grid).runs) == len(CASES[family])


def logs(results, run):
    """By quantity, chain and draw."""
    draws = results.posterior.isel(run=run, year=[0, 15, -1])
    found = [draws[name].values for name in ("K", "MSY", "Fmsy")]
    for name in ("B_Bmsy", "F_Fmsy"):
        found += list(draws[name].transpose("year", ...).values)
    return np.log(found)


def mean_and_its_variance(x):
    """The Monte Carlo error comes from the means of ten batches in each chain."""
    batches = x.reshape(len(x), 10 * x.shape[1], -1).mean(axis=2)
    return batches.mean(axis=1), batches.var(axis=1, ddof=1) / batches.shape[1]


@pytest.mark.slow
@pytest.mark.parametrize("family", CASES)
def test_it_agrees_with_its_family_within_monte_carlo_error(family, fit):
    farm.init(".", stan=family)
    base = {"model": family, "catch": "catch.csv", "index": "index.csv"}
    levels = {f"run_{i}": settings for i, settings in enumerate(CASES[family])}
    # Split HMC may linger in a tail for longer than a batch of 100 draws, which hides its error.
    sampler = {"draws": 5000} if family == "production" else {}
    own = fit("grid.toml")
    built_in = fit({"base": base, "axes": {"case": levels}, "sampler": sampler})
    assert {*own.runs.state, *built_in.runs.state} == {"converged"}
    for run in range(len(levels)):
        ours, theirs = logs(own, run), logs(built_in, run)
        centre = theirs.mean(axis=(1, 2), keepdims=True)
        for power in (1, 2):
            (a, a_var), (b, b_var) = (
                mean_and_its_variance((x - centre) ** power) for x in (ours, theirs)
            )
            assert (np.abs(a - b) < 4 * np.sqrt(a_var + b_var)).all()
    assert own.runs.rmse_percent.to_numpy() == pytest.approx(built_in.runs.rmse_percent, rel=0.1)
