"""Stopping by the rule, on autoregressive chains whose distribution is a standard normal."""

import numpy as np
import pytest
from scipy import signal, stats

import farm
from farm.engines.base import Chains, Columns
from farm.inference import stages
from farm.inference.problem import Outputs
from farm.inference.settings import Sampler
from tests.support import STARTER


def attempt(seed, correlation=0.0, divergent=0.0, spare=0, later=False, caught=0, **sampler):
    rng, done = np.random.default_rng(seed), 100
    noise = rng.normal(0, np.sqrt(1 - correlation**2), (4, 8100))
    series = signal.lfilter([1], [1, -correlation], noise)

    def advance(draws):
        nonlocal done
        x, done = series[:, done : done + draws], done + draws
        flags = rng.random(x.shape) < divergent
        gradients = np.ones(x.shape)
        gradients[0] += 100 * (0 < caught < done - 100)
        return Chains(Columns(["x"], x[..., None]), flags, gradients, 1.0, np.ones(1))

    def translate(draws):
        return Outputs({"x": draws["x"]}, {"x": draws["x"]}, {})

    return stages.attempt(
        advance, translate, Sampler(**sampler), lambda: True, lambda: spare, later
    )


@pytest.mark.parametrize(("correlation", "kept"), [(0, 250), (0.4, 350), (0.65, 700), (0.75, 1000)])
def test_auto_keeps_as_many_draws_as_the_mixing_needs(correlation, kept):
    found = attempt(1, correlation, draws="auto")
    assert found.convergence.converged and found.outputs.values["x"].shape == (4, kept)
    assert attempt(1, correlation).outputs.values["x"].shape == (4, 1000)


def test_stopping_early_does_not_bias_a_probability():
    """At this correlation some chains stop at each length, which is when a bias could arise."""
    draws = [attempt(seed, 0.26, draws="auto").outputs.values["x"] for seed in range(400)]
    assert 0.2 < np.mean([x.shape[1] == 250 for x in draws]) < 0.8
    for cut in (-2, -1, 0):
        errors = np.array([(x < cut).mean() for x in draws]) - stats.norm.cdf(cut)
        assert abs(errors.mean()) < 3 * stats.sem(errors)
        assert errors.std() < stages.MOST_KOBE_ERROR


def test_slow_chains_run_on_and_are_thinned_while_the_effort_lasts():
    found = attempt(1, 0.9, spare=1e6)
    assert found.convergence.converged and found.length > 1000
    assert found.outputs.values["x"].shape == (4, 1000)
    assert not attempt(1, 0.9).convergence.converged


def test_a_later_attempt_that_is_failing_stops_when_its_effort_is_spent():
    found = attempt(1, 0.99, later=True)
    assert not found.convergence.converged and found.outputs.values["x"].shape == (4, 250)
    assert attempt(1, 0.99, spare=7000, later=True).length >= 1000
    assert attempt(1, 0.5, later=True).length == 1000


def test_a_later_attempt_is_given_up_soon_after_a_chain_is_caught():
    found = attempt(1, spare=1e6, later=True, caught=420)
    assert (found.outputs, found.length) == (None, 450) and "caught" in found.convergence.reasons[0]


def test_an_attempt_that_diverges_is_given_up_at_the_first_look():
    found = attempt(1, divergent=0.05)
    assert (found.outputs, found.length, found.convergence.converged) == (None, 100, False)


def test_the_estimate_gives_the_cost_with_auto_unless_the_grid_has_it():
    assert 'With draws = "auto"' in str(farm.plan({"base": STARTER}).estimate())
    already = farm.plan({"base": STARTER, "sampler": {"draws": "auto"}}).estimate()
    assert already.auto_core_hours is None and already.core_hours > 0
