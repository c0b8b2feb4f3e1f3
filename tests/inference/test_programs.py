"""Programs as other people write them, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from farm.engines.base import Columns, FitError
from farm.engines.program import Program
from farm.engines.stanli import Density, Stanli
from farm.inference import problem, programs
from farm.inference.problem import Outputs
from farm.inference.settings import Sampler

CONSTRAINED = """
parameters {
  real<lower=0> x; simplex[3] s; matrix<lower=0>[2, 3] m; vector[0] none; array[2] vector[3] a;
}
model { // } model {
  x ~ gamma(10, 2);
  s ~ dirichlet([10, 20, 30]');
  for (i in 1:2) for (j in 1:3) { m[i, j] ~ gamma(20 * i + j, 1); a[i, j] ~ normal(10 * i + j, 1); }
}
generated quantities { real noise = normal_rng(0, 1); }"""
PLACES = np.array([[1], [2]]), np.array([1, 2, 3])


def fit(source, inits=(), native=False, **sampler):
    def translate(draws):
        values = {name: draws[name] for name in draws.shapes}
        return Outputs(values, {"x": values["x"]}, values)

    sampler, rng = Sampler(**{"draws": 500} | sampler), np.random.default_rng(1)
    with np.errstate(all="ignore"):
        return programs.fit(
            Program("p", source), {}, translate, sampler, Stanli(), rng, inits, native
        )


@pytest.mark.parametrize("native", [False, True])
def test_constrained_parameters_of_any_shape_match_their_distributions(native, monkeypatch):
    if native:
        monkeypatch.delattr(problem, "density_of")
    found = fit(CONSTRAINED, native=native)
    mean = {name: x.mean(axis=(0, 1)) for name, x in found.values.items()}
    assert found.convergence.converged
    assert ("Stan's warm-up" in found.log[-1]) == native
    assert mean["x"] == pytest.approx(5, abs=0.25)
    assert mean["s"] == pytest.approx(np.array([1, 2, 3]) / 6, abs=0.01)
    assert mean["m"] == pytest.approx(20 * PLACES[0] + PLACES[1], abs=0.8)
    assert mean["a"] == pytest.approx(10 * PLACES[0] + PLACES[1], abs=0.2)


def test_the_reported_mode_is_on_the_parameters_own_scale():
    found = fit(CONSTRAINED, method="mode")
    assert found.convergence.approximate
    assert found.convergence.converged
    assert found.estimates["mode[x]"]["50"] == pytest.approx(9 / 2, rel=1e-3)
    assert found.values["noise"].std() == pytest.approx(1, abs=0.1)


FAR = """parameters { real x; real<lower=0> y; }
model { if (x < 50) reject("too low"); x ~ normal(60, 1); y ~ gamma(10, 1); }"""


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("inits", [[{"x": 55}], [{"x": 55 + i, "y": 1} for i in range(4)]])
def test_a_program_that_starts_only_from_its_inits(inits, native):
    found = fit(FAR, inits, native)
    assert found.convergence.converged
    assert found.values["x"].mean() == pytest.approx(60, abs=0.2)


@pytest.mark.parametrize(
    ("inits", "message"),
    [([], "Give `inits`"), ([{"x": 55, "y": -1}], r"\by\b")],
)
def test_bad_or_missing_inits_are_named(inits, message):
    with pytest.raises(FitError, match=message):
        fit(FAR, inits)


def test_a_posterior_without_a_mode_is_sampled_but_not_approximated():
    """The density grows without bound as x falls, where there is next to no mass."""
    source = """parameters { real<lower=0> x; vector[30] u; }
    model { x ~ gamma(20, 20); u ~ normal(0, x); }"""
    found = fit(source, draws=1000)
    assert found.convergence.converged
    exact = stats.gamma(20, scale=1 / 20).ppf([0.1, 0.5, 0.9])
    assert np.quantile(found.values["x"], [0.1, 0.5, 0.9]) == pytest.approx(exact, rel=0.08)
    assert not fit(source, method="mode").convergence.converged


def test_outputs_are_those_that_the_sampler_writes():
    density = Density(Program("p", CONSTRAINED), {})
    sampled = density.model.sample(chains=1, warmup=20, samples=1, refresh=0)
    theirs = Columns(sampled.names, sampled.draws()[0, 0])
    ours = density.outputs(density.unconstrain(theirs))
    assert list(ours.names) == list(theirs.names)
    assert ours.values[:-1] == pytest.approx(theirs.values[:-1])
    assert ours["a"] == pytest.approx(sampled["a"][0])
