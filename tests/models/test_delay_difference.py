import numpy as np
import pytest
from scipy import optimize

from farm.errors import InputError
from farm.inputs.files import read_toml
from farm.models.biology import Recruits, Schedule, yield_curve
from reports import simulated
from tests.support import GRIDS, fit_here, flat, model_of

FOLDER = GRIDS / "spiny_lobster"
SPINY = read_toml(FOLDER / "delay-difference.toml")["base"] | {
    "catch": str(FOLDER / "simulated_catch.csv"),
    "index": str(FOLDER / "simulated_cpue.csv"),
}
BIOLOGY = {key: SPINY[key] for key in Recruits.model_fields}


def at_fixed_values(luck=None, **settings):
    """Stan's outputs when every parameter is known."""
    model = model_of(SPINY | {"initial_depletion": 1, "recruitment_sd": 0} | settings)
    density = model.posterior.problem(model.posterior.table).density
    point = np.zeros((1, 1, density.size))
    point[..., model.posterior.table.size :] = 0 if luck is None else luck
    return model, flat(model.translate(density.outputs(point)).values)


@pytest.mark.parametrize(
    ("B0", "M", "R0"),
    [
        (350, 0.31, 0.101),
        (435, 0.31, 0.126),
        (579, 0.31, 0.167),
        (479, 0.31, 0.139),
        (531, 0.31, 0.153),
        (817, 0.15, 0.103),
    ],
)
def test_unfished_recruitment_is_that_of_gharsallis_table_8(B0, M, R0):
    assert at_fixed_values(K=B0, M=M)[1]["R0"] == pytest.approx(R0, abs=0.001)


def cohort_biomass(catch, K, M, h, start, lag, luck):
    """An age-structured stock with knife-edge selectivity and Ford-Walford growth."""
    weights = [370.51, 597.63]
    while len(weights) <= 400:
        weights.append(weights[-1] + 0.8 * (weights[-1] - weights[-2]))
    weights, ages = np.array(weights[1:]), np.arange(400)
    R0 = K / (np.exp(-M * ages) @ weights)

    def recruits(parents):
        return 4 * h * R0 * parents / (K * (1 - h) + parents * (5 * h - 1))

    steady = optimize.brentq(
        lambda s: recruits(start * K) * s**ages @ weights - start * K, 0, 0.99, xtol=1e-15
    )
    numbers, path = recruits(start * K) * steady**ages, [start * K] * lag
    for taken, factor in zip(catch, luck, strict=True):
        numbers = np.r_[
            recruits(path[-lag]) * factor, numbers[:-1] * np.exp(-M) * (1 - taken / path[-1])
        ]
        path.append(numbers @ weights)
    return np.array(path[lag - 1 :])


@pytest.mark.parametrize("seed", range(6))
def test_dynamics_equal_an_age_structured_model(seed):
    rng = np.random.default_rng(seed)
    K, M, h, start = rng.uniform([900, 0.15, 0.6, 0.6], [1500, 0.4, 1, 1.1]).tolist()
    lag, sd, z = int(rng.integers(1, 7)), 0.3 * (seed % 2), rng.standard_normal(25)
    settings = {"K": K, "M": M, "steepness": h, "initial_depletion": start, "recruitment_age": lag}
    model, values = at_fixed_values(z[:-1] if sd else None, recruitment_sd=sd, **settings)
    expected = cohort_biomass(model.stock.catch, K, M, h, start, lag, np.exp(sd * z - sd**2 / 2))
    assert values["B_Bmsy"][0] * values["Bmsy"] == pytest.approx(expected[:-1], rel=1e-8)
    now = model.population(values)
    assert now.step(model.stock.catch[-1] / now.biomass, z[-1:]).biomass == pytest.approx(
        expected[-1], rel=1e-8
    )
    assert model.deviations(values)[0, 1:] == pytest.approx(sd * z[:-1], abs=1e-8)


def test_catch_above_the_biomass_leaves_a_slope_towards_a_larger_stock():
    model = model_of(SPINY)
    density, table = model.posterior.problem(model.posterior.table).density, model.posterior.table
    for K in (0.3, 1, 2):  # times the largest catch
        point = np.zeros(density.size)
        point[table.place("K")] = np.log(K)
        value, gradient = density(point)
        assert np.isfinite(value)
        assert gradient[0] > 0


def test_mortality_steepness_and_both_sds_can_have_priors():
    settings = {
        "M": {"median": 0.3, "log_sd": 0.15},
        "steepness": {"dist": "beta", "mean": 0.75, "cv": 0.12},
        "recruitment_sd": {"dist": "uniform", "lower": 0.1, "upper": 0.3},
        "extra_obs_sd": {"median": 0.05, "log_sd": 0.5},
    }
    found = fit_here(model_of(SPINY | settings))
    assert found.convergence.converged
    assert all(found.values[name].std() > 0.01 for name in settings)
    assert found.values["steepness"].min() > 0.2


@pytest.mark.slow
def test_intervals_cover_simulated_truth(fit, tmp_path):
    grid, truths = simulated.simulated_grid(simulated.DELAY, simulated.delay_stock, 12, tmp_path)
    shares = simulated.shares_below(fit(grid), truths, "B_Bmsy")
    assert (np.abs(shares - 0.5) < 0.45).sum() >= 9  # fewer has a chance of 2.6%
    assert (np.abs(shares - 0.5) > 0.25).sum() >= 2  # nor are they far too wide


@pytest.mark.parametrize(("M", "h"), [(0.15, 0.6), (0.31, 0.9)])
def test_life_history_gives_the_production_curve_the_same_peak(M, h):
    _, delay = at_fixed_values(K=1000, M=M, steepness=h)
    data = {key: SPINY[key] for key in ("catch", "index")}
    from_biology = {"shape": "life_history", "r": {"from": "life_history", "log_sd": 0.2}}
    settings = model_of(
        {"model": "production", "M": M, "steepness": h} | data | BIOLOGY | from_biology
    ).settings
    m = settings.shape.a
    assert m ** (-1 / (m - 1)) == pytest.approx(delay["Bmsy"][0] / 1000, rel=1e-3)
    assert (settings.r.a / m, settings.r.b) == pytest.approx((delay["Fmsy"][0], 0.2), rel=1e-3)


def test_biology_by_age_agrees_with_delay_difference_where_they_coincide():
    """Weight that follows von Bertalanffy's curve itself is Ford-Walford growth."""
    weight = 1 - np.exp(-0.2 * np.array([3, 4]))
    by_age = {
        "growth_curve": {"linf": 1, "k": 0.2, "weight_exponent": 1},
        "maturity_ogive": {"age50": 4},
    }
    delayed = Recruits(
        recruitment_age=4,
        weight_before_recruitment=weight[0],
        weight_at_recruitment=weight[1],
        brody=np.exp(-0.2),
    )
    one, other = yield_curve(0.25, 0.7, Schedule.read(by_age)), yield_curve(0.25, 0.7, delayed)
    assert (one.bmsy_k, one.fmsy) == pytest.approx((other.bmsy_k, other.fmsy), rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"steepness": 0.2}, "above 0.2"),
        ({"steepness": {"median": 0.8, "cv": 0.2}}, "beta, normal or uniform"),
        ({"steepness": {"dist": "normal", "mean": 75, "sd": 10}}, "its mean is 75"),
        ({"M": 31}, "is a rate a year"),
        ({"weight_before_recruitment": 700}, "must be below"),
    ],
)
def test_impossible_biology_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        model_of(SPINY | settings)


def test_the_summary_warns_when_fmsy_is_only_the_cap_on_fishing(fit):
    steep = SPINY | {"steepness": 1, "M": 0.6, "brody": 0.3}
    warnings = fit({"base": steep, "sampler": {"method": "mode"}}).summary()["warnings"]
    assert any("the cap on fishing sets Fmsy" in warning for warning in warnings)
