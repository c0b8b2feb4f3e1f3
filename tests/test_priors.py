import shutil

import numpy as np
import pytest
from scipy import stats

from farm import priors
from farm.engines.base import Request
from farm.engines.program import read_program
from farm.engines.stanli import Density, Stanli
from farm.models.prior_table import Parameter, PriorTable, standard_deviation
from tests.support import ROOT

S = np.sqrt(np.log(1.25))
FORMS = [
    ({"median": 2, "log_sd": 0.3}, stats.lognorm(0.3, scale=2)),
    ({"median": 2, "cv": 0.5}, stats.lognorm(S, scale=2)),
    ({"mean": 2, "cv": 0.5}, stats.lognorm(S, scale=2 * np.exp(-S * S / 2))),
    ({"range": [0.1, 1]}, stats.lognorm(np.log(10) / 4, scale=0.1**0.5)),
    ({"resilience": "very low"}, stats.lognorm(np.log(0.1 / 0.015) / 4, scale=0.0015**0.5)),
    ({"dist": "uniform", "lower": 2, "upper": 5}, stats.uniform(2, 3)),
    ({"dist": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    (
        {"dist": "normal", "mean": 1, "sd": 0.2, "lower": 0.7, "upper": 1.1},
        stats.truncnorm(-1.5, 0.5, 1, 0.2),
    ),
    ({"dist": "beta", "mean": 0.75, "cv": 1 / 27**0.5}, stats.beta(6, 2)),
    ({"dist": "inverse_gamma", "shape": 5, "scale": 2}, stats.invgamma(5, scale=2)),
]
SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]


@pytest.mark.parametrize(("given", "expected"), FORMS)
def test_each_form_is_the_distribution_that_it_names(given, expected):
    prior = priors.parse(given, rate=True)
    assert prior.quantile(SHARES) == pytest.approx(expected.ppf(SHARES))
    assert prior.scaled(7).quantile(SHARES) == pytest.approx(7 * expected.ppf(SHARES))
    assert priors.parse(prior.to_json()).quantile(SHARES) == pytest.approx(expected.ppf(SHARES))
    assert prior.moments() == pytest.approx(expected.stats(), rel=2e-3)


def test_inverse_gamma_variance_is_on_the_variance():
    prior = priors.parse({"dist": "inverse_gamma_variance", "shape": 4, "scale": 0.01}, sd=True)
    variance = stats.invgamma(4, scale=0.01)
    assert prior.quantile(SHARES) ** 2 == pytest.approx(variance.ppf(SHARES))
    assert prior.moments()[0] == pytest.approx(variance.expect(np.sqrt))


@pytest.mark.parametrize(("dist", "shape"), [("inverse_gamma", 2), ("inverse_gamma_variance", 1)])
def test_a_vague_inverse_gamma_has_no_moments(dist, shape):
    prior = priors.parse({"dist": dist, "shape": shape, "scale": 1}, sd=True)
    assert prior.moments() == (np.inf, np.inf)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"median": -1, "log_sd": 0.2}, "median must be a number above zero"),
        ({"median": 1, "log_sd": 0}, "log_sd must be"),
        ({"median": 1, "sd": 0.2}, "a lognormal prior takes"),
        ({"median": 1, "logsd": 0.2}, "Did you mean 'log_sd'"),
        ({"range": [1, 0.1]}, "lower end first"),
        ({"dist": "uniform", "lower": 3, "upper": 2}, "must be below upper"),
        ({"dist": "beta", "mean": 0.9, "cv": 0.5}, "needs a cv below 0.333"),
        ({"dist": "normal", "mean": -9, "sd": 1}, "no weight within its bounds"),
        (
            {"dist": "inverse_gamma_variance", "shape": 1, "scale": 1},
            "only for a standard deviation",
        ),
        ({"resilience": "low"}, "only for r"),
        ([0.3, 0.5], "names its numbers"),
        (True, "must be a number"),
        (0, "above zero"),
    ],
)
def test_an_impossible_prior_says_why(given, words):
    with pytest.raises(ValueError, match=words):
        priors.parse(given)


@pytest.fixture(scope="module")
def priors_only(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stan")
    for part in ("functions", "data"):
        shutil.copytree(ROOT / "stan" / part, folder / part)
    (folder / "priors.stan").write_text(
        """functions {\n#include functions/bounds.stan\n#include functions/priors.stan\n}
        data {\n#include data/priors.stan\n}
        parameters { vector[n_logged + n_boxed] u; }
        transformed parameters {
          vector[n_parameters] log_parameter = log_parameters(u, logged_coordinate,
              logged_prior, boxed_coordinate, boxed_prior, log_fixed, parameter_place);
        }
        model {
          target += log_prior(u, logged_coordinate, logged_prior, boxed_coordinate, boxed_prior);
        }"""
    )
    return read_program(folder / "priors.stan")


def test_stan_samples_each_prior_that_it_is_passed(priors_only):
    forms = [Parameter(priors.parse(given, rate=True)) for given, _ in FORMS]
    eased = Parameter(priors.parse(FORMS[0][0]), edge=2)
    table = PriorTable({"fixed": Parameter(priors.parse(3)), "forms": forms, "eased": eased})
    request = Request([{"u": np.zeros(table.size)}] * 2, np.ones(table.size), 400, 4000, seed=1)
    found = table.values(
        Stanli().sample(priors_only, table.stan_data(), request).draws["log_parameter"]
    )
    assert (found["fixed"] == 3).all()
    columns = [*np.moveaxis(found["forms"], 2, 0), found["eased"]]
    for draws, (_, expected) in zip(columns, [*FORMS, FORMS[0]], strict=True):
        assert expected.cdf(np.quantile(draws, SHARES)) == pytest.approx(SHARES, abs=0.035)


def test_without_the_jacobian_the_mode_is_on_the_parameters_own_scale(priors_only):
    sd = standard_deviation(priors.inverse_gamma(4, 0.01), bound=0.2)
    table = PriorTable({"all": [*(Parameter(priors.parse(FORMS[i][0])) for i in (0, 7, 8)), sd]})
    density = Density(priors_only, table.stan_data(jacobian=False))
    found = table.values(density.outputs(density.optimise(np.zeros(4)))["log_parameter"])["all"]
    assert found == pytest.approx([2 * np.exp(-0.09), 1, 5 / 6, np.sqrt(0.02 / 9)], rel=1e-3)
