"""Each fast program has the posterior of its reference program, whatever the options."""

from dataclasses import replace

import numpy as np
import pytest

from farm.inference.ridge import Ridge
from tests.models.reference import PAIRS, assert_agree
from tests.models.test_delay_difference import SPINY
from tests.support import GRIDS, STARTER, model_of


def lognormal(median, log_sd):
    return {"median": median, "log_sd": log_sd}


def inverse_gamma(shape, scale, dist="inverse_gamma"):
    return {"dist": dist, "shape": shape, "scale": scale}


def series(on, **more):
    return {"on": on, "file": str(GRIDS / "starter/index.csv"), "column": "cpue", **more}


BOTH = [["cpue", "survey"]]
SHORT = {"indices": [{"name": "cpue", "years": [1995, 2008]}]}
STATUS = [
    {"on": on, "year": year, **lognormal(0.8, 0.3)}
    for on, year in (("B_K", 1995), ("B_Bmsy", 2010), ("F_Fmsy", 2024))
]
PRODUCTION = {
    "defaults": {},
    "fox with years before process error": {
        "shape": "fox",
        "indices": ["survey"],
        "process_error_from": "first_index",
        "status_prior": STATUS,
    },
    "estimated shape and catch": {"shape": {"m": 1, "log_sd": 0.3}, "catch_error": {"log_sd": 0.2}},
    "under-reported, impaired and at its bounds": {
        "catch_error": {"log_sd": 0.1, "under_reported": True},
        "impaired_below": 0.5,
        "depletion_bounds": [0.55, 0.9],
        "status_prior": STATUS,
    },
    "shared": {"share_q": BOTH, "share_obs_sd": BOTH, "shape": {"m": 1.4}},
    "standard errors and a gap in the catch": {
        "catch": "gaps.csv",
        "index_se": "se.csv",
        "fixed_obs_sd": {"survey": 0.2},
        "q": {"survey": lognormal(0.2, 0.5)},
    },
    "barely outlives its catch": SHORT
    | {"K": lognormal(5000, 0.05), "r": lognormal(0.35, 0.05), "shape": {"m": 1.5}},
    "collapses to the floor": SHORT
    | {"K": lognormal(4000, 0.02), "r": 0.2, "depletion_bounds": [0, 3], "process_sd": 0.05},
    "auxiliary": {
        "auxiliary": [series("effort"), series("F", lag=2), series("B_Bmsy", lag=1)],
    },
    "auxiliary with priors": {
        "auxiliary": [
            series("F_Fmsy", q=lognormal(2, 0.5), extra_obs_sd=lognormal(0.3, 0.5)),
            series("B_K", q=2.5, se="se.csv", extra_obs_sd=0),
        ],
    },
    "hybrid on both sides of its peak": {
        "shape": {"bmsy_k": 0.6, "hybrid": True},
        "status_prior": STATUS,
        "auxiliary": [series("F_Fmsy")],
    },
    "hybrid with an estimated shape": {
        "shape": {"m": 1.2, "log_sd": 0.4, "hybrid": True},
        "initial_depletion": lognormal(0.4, 0.1),
        "impaired_below": 0.3,
    },
    "hybrid that barely outlives its catch": SHORT
    | {"K": lognormal(7000, 0.05), "r": lognormal(0.4, 0.05), "shape": {"m": 1, "hybrid": True}},
    "bounded priors": {
        "K": {"dist": "uniform", "lower": 4000, "upper": 30_000},
        "r": {"dist": "normal", "mean": 0.4, "sd": 0.2, "upper": 1.5},
        "initial_depletion": {"dist": "beta", "mean": 0.85, "cv": 0.1},
        "process_sd": {"dist": "uniform", "lower": 0.02, "upper": 0.3},
        "q": {"survey": {"dist": "normal", "mean": 0.2, "sd": 0.1}},
        "extra_obs_sd": {"dist": "normal", "mean": 0, "sd": 0.2},
    },
    "wide uniform priors": {
        "K": {"dist": "uniform", "lower": 1000, "upper": 40_000},
        "r": {"dist": "uniform", "lower": 0.01, "upper": 1},
        "q": {"dist": "uniform", "lower": 1e-9, "upper": 1},
    },
    "inverse gamma priors": {
        "K": inverse_gamma(5, 40_000),
        "r": inverse_gamma(8, 2.5),
        "q": {"cpue": inverse_gamma(0.001, 0.001), "survey": inverse_gamma(3, 0.5)},
        "process_sd": inverse_gamma(20, 5),
        "extra_obs_sd": inverse_gamma(30, 40, "inverse_gamma_variance"),
    },
    "process sd at its bound": {"process_sd": inverse_gamma(50, 4, "inverse_gamma_variance")},
    "fixed": {"K": 10_000, "initial_depletion": 0.95, "q": {"cpue": 0.00025}, "extra_obs_sd": 0},
    "no process error": {"process_sd": 0, "process_error_from": 2000},
}
TWO_INDICES = {"catch": "gaps.csv", "index": STARTER["index"], "K": lognormal(12_000, 0.5)}
VAGUE = inverse_gamma(0.001, 0.001, "inverse_gamma_variance")
DELAY = {
    "as the example": {},
    "as the reference is written": {
        "initial_depletion": lognormal(0.7, 0.2),
        "M": lognormal(0.3, 0.2),
        "steepness": {"dist": "normal", "mean": 0.8, "sd": 0.1},
        "recruitment_sd": lognormal(0.3, 0.3),
        "extra_obs_sd": VAGUE,
    },
    "at the cap on fishing": {
        "K": lognormal(130, 0.02),
        "initial_depletion": lognormal(0.9, 0.05),
        "M": lognormal(0.2, 0.05),
    },
    "starts as nearly all recruits": {"initial_depletion": 0.02, "K": 9000, "steepness": 0.99},
    "other priors": {
        "K": inverse_gamma(5, 2500),
        "M": {"dist": "uniform", "lower": 0.2, "upper": 0.4},
        "steepness": {"dist": "beta", "mean": 0.75, "cv": 0.12},
        "recruitment_sd": inverse_gamma(200, 500, "inverse_gamma_variance"),
        "q": {"dist": "uniform", "lower": 0.001, "upper": 0.1},
        "recruitment_age": 1,
    },
    "two indices": TWO_INDICES
    | {"index_se": "se.csv", "extra_obs_sd": VAGUE, "q": {"survey": inverse_gamma(3, 0.5)}},
    "shared": TWO_INDICES | {"share_q": BOTH, "share_obs_sd": BOTH, "extra_obs_sd": VAGUE},
    "no deviations and no growth": {"recruitment_sd": 0, "brody": 0, "q": 0.01},
}
CASES = {f"production, {name}": STARTER | more for name, more in PRODUCTION.items()} | {
    f"delay-difference, {name}": SPINY | more for name, more in DELAY.items()
}


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = (GRIDS / "starter/catch.csv").read_text().splitlines()
    (tmp_path / "gaps.csv").write_text("\n".join([*lines[:4], "1998,0,0", *lines[5:]]))
    errors = [f"{1995 + t},{0.1 + t % 3 / 20},{0.3 - t % 4 / 20}" for t in range(30)]
    (tmp_path / "se.csv").write_text("\n".join(["year,cpue,survey", *errors]))


def problems(pair, rng):
    """Every parameterisation; and again whitened and on a learnt ridge, if the program can be."""
    for arguments in pair.parameterisations(rng):
        problem, mode = arguments.problem, arguments.modes[0]
        yield problem, mode
        if "whitening" in problem.data:
            size = len(problem.data["whitening"])
            line, *places = np.hstack([np.zeros((3, 1)), rng.normal(0, 0.02, (3, size))])
            line[-1] += 2
            ridge = Ridge(np.array(places), line, rng.normal(0, 0.01, 4), np.array([0.1, -0.05]))
            whitening = np.eye(size) + np.tril(rng.normal(0, 0.003, (size, size)))
            bent = problem.data | ridge.stan_data() | {"whitening": whitening}
            yield replace(problem, data=bent), mode


@pytest.mark.usefixtures("tables")
@pytest.mark.parametrize("case", CASES)
def test_the_fast_program_is_the_reference_in_every_parameterisation(case):
    model, rng = model_of(CASES[case]), np.random.default_rng(1)
    pair = PAIRS[model.name](model)
    reference = pair.reference()
    for problem, mode in problems(pair, rng):
        assert_agree(pair.fast(problem, mode), reference, mode, rng)


@pytest.mark.parametrize(("settings", "count"), [(STARTER, 3), (SPINY, 2)])
def test_each_parameterisation_is_another(settings, count):
    model = model_of(settings)
    pair = PAIRS[model.name](model)
    found = list(pair.parameterisations(np.random.default_rng(1)))
    point = found[0].modes[0].point
    assert len({arguments.problem.density(point)[0] for arguments in found}) == count
