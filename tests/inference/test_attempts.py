import re

import numpy as np
import pytest

from farm.engines import cliff_sampler
from farm.engines.base import Request
from farm.engines.program import Program
from farm.engines.stanli import Stanli
from farm.inference import attempts
from farm.inference.modes import comparable_modes, unvisited
from farm.inference.problem import Outputs, Problem, SamplerArguments
from farm.inference.settings import Sampler

MIXTURE = Program(
    "mixture",
    """data { real gap; real share; }
    parameters { vector[3] u; }
    model {
      target += log_mix(share, normal_lpdf(u[1] | gap, 0.1), normal_lpdf(u[1] | 0, 0.1));
      u[2:3] ~ std_normal();
    }""",
)
FUNNEL = Program(
    "funnel",
    """parameters { vector[5] u; }
    model { u[1] ~ normal(0, 3); u[2:5] ~ normal(0, exp(u[1])); }""",
)


def arguments(program, **data):
    problem = Problem(program, data)
    starts = np.random.default_rng(0).uniform(-1, 6, (8, problem.density.size))
    return SamplerArguments(problem, comparable_modes(problem.search(starts)))


def fit(*parameterisations, **sampler):
    def translate(draws):
        return Outputs({"u": draws["u"]}, {"first": draws["u"][..., 0]}, {"u": draws["u"]})

    return attempts.fit(
        parameterisations, translate, Sampler(**sampler), Stanli(), np.random.default_rng(1)
    )


def test_two_comparably_good_solutions_never_pass_as_converged():
    found = fit(arguments(MIXTURE, gap=5.0, share=0.3), draws=400)
    assert found.convergence.modes == 2
    assert not found.convergence.converged
    assert "separate solutions" in found.convergence.advice
    assert sorted(found.values["u"][..., 0].mean(axis=1).round()) == [0, 0, 5, 5]


def test_a_negligible_second_solution_is_passed_over():
    found = fit(arguments(MIXTURE, gap=5.0, share=1e-5))
    assert (found.convergence.converged, found.convergence.modes, found.convergence.attempts) == (
        True,
        1,
        1,
    )
    assert found.values["u"].std(axis=(0, 1)) == pytest.approx([0.1, 1, 1], rel=0.08)


def test_two_solutions_that_the_chains_move_between_converge_on_their_shares():
    found = fit(arguments(MIXTURE, gap=0.45, share=0.3))
    assert (found.convergence.converged, found.convergence.modes) == (True, 2)
    assert (found.values["u"][..., 0] > 0.225).mean() == pytest.approx(0.3, abs=0.06)


def test_a_solution_that_no_draw_comes_near_is_noticed():
    modes = arguments(MIXTURE, gap=5.0, share=0.3).modes
    near_one = modes[0].point + modes[0].offsets(np.random.default_rng(1), 1000)
    assert [mode.point[0].round() for mode in unvisited(modes, near_one)] == [5]


@pytest.mark.filterwarnings("ignore:invalid value")  # the funnel overflows
def test_attempts_are_bounded_and_keep_the_number_of_draws():
    found = fit(arguments(FUNNEL), draws=100, max_depth=5, attempts=3)
    assert not found.convergence.converged
    assert found.convergence.attempts == 3
    assert found.values["u"].shape == (4, 100, 5)


def test_a_harder_attempt_rescues_a_run_that_misses():
    found = fit(arguments(MIXTURE, gap=0.0, share=0.5), max_depth=1, min_ess=1000)
    assert found.convergence.converged
    assert found.convergence.attempts > 1


def test_a_later_attempt_says_why_it_is_made(caplog):
    with caplog.at_level("INFO", attempts.PROGRESS.name):
        fit(arguments(MIXTURE, gap=0.0, share=0.5), max_depth=1, min_ess=1000)
    assert re.match(r"attempt 2 of 4, with WALNUTS, since .*(ESS|R-hat)", caplog.messages[0])


@pytest.mark.slow
def test_walnuts_reaches_down_a_funnel_that_nuts_misses():
    """The first coordinate is normal with sd 3, so 9.1% of it is under -4."""
    request = Request([{"u": np.zeros(5)}] * 4, np.ones(5), 100, 1500, 1, max_depth=6)
    nuts, walnuts = (
        (engine.sample(FUNNEL, {}, request).draws["u"][..., 0] < -4).mean()
        for engine in (Stanli(), cliff_sampler())
    )
    assert nuts < 0.02 and walnuts == pytest.approx(0.091, abs=0.045)


def test_the_mode_method_gives_the_normal_approximation_and_says_so():
    found = fit(arguments(MIXTURE, gap=0.0, share=0.5), method="mode")
    assert found.convergence.approximate
    assert found.convergence.rhat is None
    assert found.values["u"].std(axis=(0, 1)) == pytest.approx([0.1, 1, 1], rel=0.05)
    assert not fit(arguments(MIXTURE, gap=5.0, share=0.3), method="mode").convergence.converged
