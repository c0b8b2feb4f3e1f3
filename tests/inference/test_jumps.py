"""Jumps weigh separate modes rightly, on a mixture whose moments are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from farm.engines import cliff_sampler
from farm.engines.program import Program
from farm.engines.stanli import Stanli
from farm.inference import attempts
from farm.inference.adaptation import AdaptationState
from farm.inference.jumps import Table
from farm.inference.problem import Outputs, Problem, SamplerArguments
from farm.inference.settings import Sampler

# A narrow peak and a wide one, over 20 of its sds away. x[3] follows the pair on a curve, and its sd
# differs between them, which a table of the highest densities cannot see.
MIXTURE = Program(
    "mixture",
    """
    data { real share; }
    parameters { vector[4] x; }
    model {
      real mean = x[1] + 0.1 * square(x[2]);
      target += log_mix(share,
                        normal_lpdf(x[1:2] | [3, 1]', [0.5, 1]') + normal_lpdf(x[3] | mean, 0.4),
                        normal_lpdf(x[1:2] | [-1, -1]', [0.05, 0.2]') + normal_lpdf(x[3] | mean, 0.25));
      x[4] ~ normal(x[3], 1);
    }
    """,
)
STARTS = np.array([[-1.0, -1, -1, -1], [3, 1, 3, 3]])


def arguments(share):
    problem = Problem(MIXTURE, {"share": share})
    modes = problem.search(STARTS)
    return SamplerArguments(problem, modes, jumps=[Table.around(modes, [0, 1], [], STARTS)])


def fit(arguments, **settings):
    def translate(draws):
        return Outputs({"x": draws["x"]}, {"K": draws["x"][..., 2]}, {"x": draws["x"]})

    sampler, rng = Sampler(**settings), np.random.default_rng(1)
    return attempts.fit([arguments], translate, sampler, Stanli(), rng)


def check(x, share):
    """Each mean is within four standard errors, which come from the means of 20 batches."""
    wide = x[..., 0] > 0
    residual = x[..., 2] - x[..., 0] - 0.1 * x[..., 1] ** 2
    for found, first, second in (
        (wide, 1, 0),
        (x[..., 0], 3, -1),
        (x[..., 1] ** 2, 2, 1.04),
        (x[..., 3], 3.2, -0.896),
        (residual**2, 0.16, 0.0625),
    ):
        batches = found.reshape(20, -1).mean(axis=1)
        error = batches.std(ddof=1) / np.sqrt(20)
        assert abs(batches.mean() - share * first - (1 - share) * second) < 4 * error
    assert wide.mean() == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("share", [0.1, 0.7])
def test_each_mode_gets_its_weight(share):
    found = fit(arguments(share))
    assert found.convergence.converged
    assert (found.convergence.modes, found.convergence.attempts) == (2, 1)
    check(found.values["x"], share)


def test_a_wrong_table_changes_no_weight():
    check(fit(replace(arguments(0.2), jumps=arguments(0.7).jumps)).values["x"], 0.2)


def test_a_table_may_have_one_coordinate():
    found = arguments(0.7)
    table = Table.around(found.modes, [0], [], STARTS)
    check(fit(replace(found, jumps=[table])).values["x"], 0.7)


def test_walnuts_jumps_too():
    state = AdaptationState(arguments(0.3), cliff_sampler(), np.random.default_rng(1), Sampler())
    state.pilot(70)
    check(state.sample(600).draws["x"], 0.3)


def test_without_jumps_the_run_fails_and_names_the_modes():
    convergence = fit(replace(arguments(0.5), jumps=()), attempts=1).convergence
    assert not convergence.converged
    assert "separate solutions (K near -0.9 or 3.1)" in convergence.advice


@pytest.mark.parametrize(("share", "normal"), [(1e-9, True), (0.05, False)])
def test_a_table_is_needless_where_the_pair_is_normal(share, normal):
    found = arguments(share)
    assert found.jumps[0].is_near_normal(found.modes[0]) == normal
