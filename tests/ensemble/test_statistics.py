"""The array maths, against closed forms and other implementations."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import optimize, special, stats

from farm.ensemble import (
    diagnostics,
    kobe,
    predictive,
    quantiles,
    retrospective,
    stationarity,
    variance,
)
from farm.ensemble.retrospective import Trajectory
from farm.inputs.stock import Stock
from tests.support import need

CHAINS = Path(__file__).with_name("simulated_chains.csv")  # white, sticky, drifting, slow to start


def test_kobe_quadrants_and_their_edges():
    found = kobe.quadrant([1.5, 0.5, 1.5, 0.5, 1.0], [0.5, 0.5, 1.5, 1.5, 1.0])
    assert [kobe.COLOURS[i] for i in found] == ["green", "yellow", "orange", "red", "green"]
    with pytest.raises(ValueError, match="not a number"):
        kobe.quadrant([np.nan], [1])


def test_monte_carlo_error_sees_correlated_draws():
    rng = np.random.default_rng(1)
    free, sticky = (
        rng.integers(0, 2, (4, 1000 // run), np.int8).repeat(run, axis=1) for run in (1, 10)
    )
    assert kobe.monte_carlo_error(free)[0] == pytest.approx(0.5 / 4000**0.5, rel=0.3)
    assert kobe.monte_carlo_error(sticky)[0] == pytest.approx(0.5 / 400**0.5, rel=0.3)


@pytest.mark.parametrize("seed", range(10))
def test_pooled_sketches_give_the_quantiles_of_the_weighted_draws(seed):
    rng = np.random.default_rng(seed)
    runs = rng.integers(1, 30)
    draws = np.exp(
        rng.normal(rng.normal(0, 0.5, (runs, 1)), rng.uniform(0.05, 0.5, (runs, 1)), (runs, 4000))
    )
    weights = rng.dirichlet(np.ones(runs))
    found = quantiles.pooled([quantiles.sketch(x) for x in draws], weights)
    for key, share in quantiles.POINTS.items():
        assert weights @ (draws <= found[key]).mean(axis=1) == pytest.approx(share, abs=0.001)


def test_fixed_values_pool_to_themselves():
    found = quantiles.pooled([quantiles.sketch([x] * 9) for x in (1, 2)], [0.3, 0.7])
    assert list(found.values()) == [1, 1, 2, 2, 2]


def test_quantiles_equal_numpys():
    draws, shares = np.random.default_rng(1).normal(size=(101, 3)), [0, 0.025, 0.33, 1]
    assert quantiles.quantiles(draws, shares) == pytest.approx(np.quantile(draws, shares, axis=0))
    weighted = quantiles.weighted(draws, np.ones(101), shares)
    assert weighted == pytest.approx(np.quantile(draws, shares, axis=0, method="hazen"))


def test_variance_splits_as_in_a_balanced_analysis_of_variance():
    a, b = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    means = 2.0 * a + 1.0 * b + 0.5 * (a == b)
    found = variance.split(means, np.full(4, 0.6875), np.ones(4), {"a": a, "b": b})
    assert found["total"] == pytest.approx(2)
    assert [found["estimation"], *found["axes"].values(), found["rest"]] == pytest.approx(
        np.array([0.6875, 1, 0.25, 0.0625]) / 2
    )


def test_variance_is_not_credited_twice_when_a_lost_run_tangles_the_axes():
    a, b = np.array([0, 0, 1]), np.array([0, 1, 1])
    found = variance.split(2.0 * a, np.zeros(3), np.array([1, 2, 3]), {"a": a, "b": b})
    assert found["axes"] == pytest.approx({"a": 1, "b": 0}, abs=1e-6)


def test_rmse_and_the_runs_test_by_hand():
    assert diagnostics.rmse(np.full(10, 0.1), 1) == pytest.approx(
        {"rmse_percent": 100 * (0.1 / 4) ** 0.5, "rmse_plain_percent": 10}
    )
    assert diagnostics.rmse(np.ones(5), 2) == {"rmse_percent": None, "rmse_plain_percent": 100}
    two_runs = np.repeat([1.0, -1.0], 5)  # mean 6, variance 20/9
    assert diagnostics.runs_test_p(two_runs) == pytest.approx(stats.norm.cdf(-4 / (20 / 9) ** 0.5))
    assert diagnostics.runs_test_p(np.resize([1.0, -1.0], 10)) > 0.99


def test_the_predictive_check_equals_simulated_replicates():
    rng = np.random.default_rng(1)
    scores = rng.normal(0, 1.2, (20, 20_000))
    replicated = (rng.normal(size=scores.shape) ** 2).sum(0) > (scores**2).sum(0)
    assert diagnostics.predictive_p(scores) == pytest.approx(replicated.mean(), abs=0.01)


def test_information_criteria_of_a_normal_mean():
    rng = np.random.default_rng(1)
    y = np.append(rng.normal(size=29), 5)
    log_likelihood = stats.norm.logpdf(y[:, None], rng.normal(y.mean(), 30**-0.5, 4000))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, (30 / 29) ** 0.5)
    loo, k = predictive.psis_loo(log_likelihood)
    assert loo == pytest.approx(exact, abs=0.05)
    assert predictive.dic(log_likelihood) == pytest.approx(
        -2 * stats.norm.logpdf(y, y.mean()).sum() + 2, abs=0.2
    )
    assert predictive.waic(log_likelihood) == pytest.approx(-2 * exact.sum(), abs=0.2)
    weights, theirs = array_stats.psislw(log_likelihood.copy(), r_eff=1, axis=-1)
    assert k == pytest.approx(theirs, abs=0.02)
    assert loo == pytest.approx(special.logsumexp(weights + log_likelihood, axis=1), abs=1e-3)


def test_stacking_finds_the_optimum_that_scipy_finds():
    pointwise = np.random.default_rng(1).normal([[0], [-0.1], [0.1], [-3]], 1, (4, 60))
    best = optimize.minimize(
        lambda x: -np.log(special.softmax(x) @ np.exp(pointwise)).sum(), np.zeros(4)
    )
    assert predictive.stacking(pointwise) == pytest.approx(special.softmax(best.x), abs=0.005)


def test_stationarity_tests_agree_with_coda():
    need(shutil.which("Rscript"), "R with the coda package")
    script = (
        "x <- coda::mcmc(read.csv(commandArgs(TRUE)));"
        "cat(format(c(coda::geweke.diag(x)$z, coda::heidel.diag(x)[, 'pvalue']), digits = 12))"
    )
    theirs = np.array(
        subprocess.check_output(["Rscript", "-e", script, CHAINS]).split(), dtype=float
    )
    chains = np.loadtxt(CHAINS, delimiter=",", skiprows=1).T
    assert stationarity.geweke_z(chains) == pytest.approx(theirs[:4], rel=1e-6)
    assert stationarity.heidelberger_welch_p(chains) == pytest.approx(theirs[4:], abs=1e-4)
    assert (theirs[4:] > 0.05).tolist() == [True, True, False, True]


def test_peels_that_are_ten_percent_high_in_their_own_last_year_give_a_rho_of_a_tenth():
    full, index = np.linspace(5, 2, 10), np.exp([0, 0, 0, 0, 0, 0, 1, np.nan, 2, 4.0])
    peels = []
    for last in (8, 7, 6):
        medians = np.where(np.arange(10) == last, 1.1 * full, 7 * full)
        peels.append((last, Trajectory({"B": medians}, {"cpue": np.log(index) + 0.3})))
    stock = Stock(2000, np.ones(10), ("cpue",), index[:, None])
    found = retrospective.retrospective(stock, Trajectory({"B": full}, {}), peels)
    assert found["mohns_rho"] == pytest.approx({"B": 0.1})
    assert found["mase"] == pytest.approx(
        (0.3 + 0.3) / (2 + 1)
    )  # the year with no index is passed over


@pytest.mark.parametrize("spread", [0.01, 0.3, 30])
def test_stacking_reaches_the_optimum_and_weighs_twins_alike(spread):
    rng = np.random.default_rng(4)
    pointwise = np.repeat(rng.normal(0, spread, (100, 30)), 2, axis=0)
    weights = predictive.stacking(pointwise)
    density = np.exp(pointwise - pointwise.max(axis=0))
    slopes = (density / (weights @ density)).mean(axis=1)  # at the optimum, none is above 1
    assert slopes.max() < 1 + 2e-6
    assert weights.sum() == pytest.approx(1)
    assert weights[::2] == pytest.approx(weights[1::2], abs=1e-9)
