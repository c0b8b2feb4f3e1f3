"""The fast age-structured program has the posterior of its reference program, and of its revision."""

import numpy as np
import pytest

from tests.models.age_example import SETTINGS, tristan
from tests.models.age_reference import AgePair
from tests.models.reference import assert_agree
from tests.support import model_of


def lognormal(median, log_sd):
    return {"median": median, "log_sd": log_sd}


def uniform(lower, upper):
    return {"dist": "uniform", "lower": lower, "upper": upper}


def without(settings, *keys):
    return {key: value for key, value in settings.items() if key not in keys}


EXAMPLE = tristan() | {"length_classes": {"width": 5, "last": 180}, "max_age": 14}
AS_WRITTEN = without(SETTINGS, "selectivity") | {
    "M": lognormal(0.25, 0.1),
    "steepness": {"dist": "normal", "mean": 0.7, "sd": 0.1},
    "recruitment_sd": lognormal(0.4, 0.2),
}
OPTIONS = without(EXAMPLE, "share_obs_sd") | {
    "M": uniform(0.15, 0.4),
    "steepness": {"dist": "beta", "mean": 0.75, "cv": 0.12},
    "recruitment_sd": {"dist": "inverse_gamma_variance", "shape": 20, "scale": 3},
    "recruitment_autocorrelation": 0.5,
    "maturity": {"length50": 60, "length95": 68},
    "minimum_size": {"1980": 70, "2009": 67},
    "large_males": {"from_length": 102, "factor": 0.6},
    "fishing_prior": {"year": 2009, **lognormal(0.1, 0.3)},
    "composition_weight": {"commercial": 0.2, "survey_start": 0.05},
    "share_q": [["leg1", "leg2"]],
    "q": {"longline": lognormal(0.01, 0.5)},
    "selectivity": {"decline": {"male": 0, "female": uniform(0.01, 0.2)}},
    "survey_selectivity": {"length50": lognormal(58, 0.1), "female_scale": uniform(0.1, 0.7)},
}
CASES = {
    "the example": EXAMPLE,
    "as the reference is written": AS_WRITTEN,
    "options": OPTIONS,
    "at the cap, with females caught first": without(SETTINGS, "lengths")
    | {
        "K": lognormal(200, 0.02),
        "max_fishing": 0.6,
        "selectivity": {"female_scale": lognormal(1.5, 0.05)},
    },
    "no index, minimum size or deviations": without(SETTINGS, "index", "indices", "minimum_size")
    | {"recruitment_sd": 0},
}


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * (x == "the example")) for x in CASES]
)
def test_the_fast_program_is_the_reference_in_every_parameterisation(case):
    pair, rng = AgePair(model_of(CASES[case])), np.random.default_rng(1)
    assert bool(pair.replaced) == (case != "as the reference is written")
    reference = pair.reference()
    for problem, mode in pair.parameterisations(rng):
        for values in assert_agree(pair.fast(problem, mode), reference, mode, rng):
            assert (values["catch_shortfall"] > 1e-3) == case.startswith("at the cap")


def test_without_the_jacobian_it_is_the_density_of_the_parameters_themselves():
    """q is flat on its log, and that is its own scale."""
    pair, rng = AgePair(model_of(EXAMPLE)), np.random.default_rng(1)
    problem, mode = pair.untuned(rng, jacobian=False)
    fast, reference, gaps = pair.fast(problem, mode), pair.reference(), []
    for point in mode.point + 0.7 * mode.offsets(rng, 3):
        values = fast.values(point[None])
        logged = [name for name in fast.free if name not in ("q", "deviation")]
        logs = sum(np.log(np.ravel(values[name])[fast.free[name]]).sum() for name in logged)
        gaps.append(problem.density(point)[0] - reference(values)[0] + logs)
    assert np.ptp(gaps) < 1e-6


POINTS = {  # Three of each. The last lies past the cap on fishing.
    "K": [900, 1300, 280],
    "initial_depletion": [0.6, 0.8, 0.5],
    "steepness": [0.9, 0.7, 0.8],
    "M": [0.25, 0.3, 0.2],
    "recruitment_sd": [0.4, 0.3, 0.6],
    "length50": [64, 58, 70],
    "slope": [0.25, 0.4, 0.15],
    "decline": [0.03, 0.05, 0.02],
    "female_scale": [0.45, 0.3, 0.6],
    "q": [[0.01, 0.025, 0.025], [0.008, 0.02, 0.02], [0.03, 0.05, 0.05]],
    "extra_obs_sd": [[0.1, 0.2, 0.2], [0.15, 0.1, 0.1], [0.5, 0.6, 0.6]],
    "deviation": [0.3 * np.cos(np.arange(24) * k) for k in (1, 2, 3)],
}
PINNED = {  # As in test_revisions.py, whose rules hold here.
    1: {
        "the example": [146.43299, -1786.05095, 248.41415, 4.52373, 0.21805],
        "options": [-969.73011, -818.75936, 131.5007, 1.54427, 0.58572],
    }
}


def figures(case):
    pair = AgePair(model_of(CASES[case]))
    fast = pair.fast(*pair.untuned(np.random.default_rng(1)))
    given = {name: POINTS[name] for name in ("q", "extra_obs_sd", "deviation")} | {
        one: np.multiply(POINTS[name], 1 + 0.02 * number)
        for name, elements in pair.elements.items()
        for number, one in enumerate(elements.ravel())
    }
    points = [fast.point_at({name: x[i] for name, x in given.items()}) for i in range(3)]
    first, *others = map(fast.log_density, points)
    v = fast.values(points[0][None])
    assert fast.values(points[2][None])["catch_shortfall"] > 0.01
    return [*(np.array(others) - first), v["MSY"][0], v["B_Bmsy"][0, -1], v["F_Fmsy"][0, -1]]


@pytest.mark.parametrize("case", PINNED[1])
def test_the_posterior_is_that_of_its_revision(case):
    pinned = PINNED[model_of(CASES[case]).revision][case]
    assert figures(case) == pytest.approx(pinned, rel=1e-7, abs=1e-4), "the posterior has changed"
