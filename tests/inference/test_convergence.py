import numpy as np
import pytest
from arviz_stats.base import array_stats

from farm.inference.convergence import check, split_rhat
from farm.inference.settings import Sampler


@pytest.mark.parametrize("seed", range(5))
def test_rhat_of_many_columns_equals_arviz_column_by_column(seed):
    rng = np.random.default_rng(seed)
    draws = rng.standard_t(3, (rng.integers(2, 6), rng.integers(50, 300), 4))
    draws[0, :, 1] += 1  # one chain elsewhere
    draws[1, :, 2] *= 4  # one chain wider
    draws[..., 3] = draws[..., 3].round()  # ties
    expected = [float(array_stats.rhat(draws[..., column])) for column in range(4)]
    assert split_rhat(draws) == pytest.approx(expected, rel=1e-9)


def convergence(key=None, other=None, divergent=0, **rule):
    noise = np.random.default_rng(1).standard_normal((4, 1000))
    diverged = np.arange(4000).reshape(4, 1000) < divergent
    return check(
        {"K": noise if key is None else key(noise)},
        {"q": noise if other is None else other(noise)},
        diverged,
        Sampler(**rule),
    )


def apart(by):
    return lambda noise: noise + by * np.array([[0], [0], [1], [1]])


def test_good_chains_pass_with_up_to_half_a_percent_of_divergences():
    assert convergence(divergent=20).converged
    assert convergence(divergent=21).reasons == ["0.6% of transitions diverged (limit 0.5%)"]
    assert convergence(divergent=21, max_divergent=0.01).converged


def test_key_quantities_are_held_to_a_stricter_rhat_than_the_rest():
    assert convergence(other=apart(0.4)).converged
    assert convergence(key=apart(0.4)).reasons[0].startswith("R-hat of K")
    assert convergence(other=apart(1)).reasons[0].startswith("R-hat of q")


def test_too_few_effective_draws_fail():
    assert (
        "bulk ESS of K"
        in convergence(key=lambda noise: noise[:, :50].repeat(20, axis=1), max_rhat=2).reasons[0]
    )


@pytest.mark.parametrize(
    "broken", [np.zeros_like, lambda noise: np.where(noise > 3, np.nan, noise)]
)
def test_stuck_or_invalid_chains_never_pass(broken):
    assert not convergence(key=broken).converged
