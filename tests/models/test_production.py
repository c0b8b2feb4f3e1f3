import json

import numpy as np
import pytest
from scipy.special import expit

from farm.errors import InputError
from farm.grid.spec import rebuild
from farm.models.production import ridges
from farm.models.production.dynamics import Curve
from farm.models.production.posterior import Posterior
from farm.models.production.settings import shape_for
from tests.support import GRIDS, STARTER, fit_here, flat, model_of, plan_of

YEARS = np.arange(1995, 2025)
BASE = STARTER | {
    "K": {"median": 9000, "log_sd": 0.5},
    "initial_depletion": {"median": 0.9, "log_sd": 0.2},
}


def test_units_of_catch_and_index_change_no_status(tmp_path):
    for name, factors in (("catch", [1, 1000, 1000]), ("index", [1, 1e-6, 37])):
        table = np.genfromtxt(STARTER[name], delimiter=",", skip_header=1) * factors
        np.savetxt(tmp_path / f"{name}.csv", table, "%.12g", ",", header="year,a,b", comments="")
    scaled = STARTER | {name: str(tmp_path / f"{name}.csv") for name in ("catch", "index")}
    one, other = (
        flat(fit_here(model_of(s), seed).values) for seed, s in enumerate((STARTER, scaled))
    )
    for name, factor in (("B_Bmsy", 1), ("F_Fmsy", 1), ("K", 1000), ("q", np.array([1e-9, 0.037]))):
        a, b = np.log(one[name] * factor), np.log(other[name])
        assert (np.abs(a.mean(0) - b.mean(0)) < 0.12 * a.std(0)).all()  # 4 Monte Carlo errors


def test_every_parameter_can_be_fixed_and_a_zero_catch_is_fine(tmp_path):
    lines = (GRIDS / "starter/catch.csv").read_text().splitlines()
    (tmp_path / "catch.csv").write_text("\n".join([lines[0], "1995,0,0", *lines[2:-1], "2024,0,0"]))
    fixed = {
        "K": 10_000,
        "r": 0.35,
        "initial_depletion": 0.95,
        "process_sd": 0.04,
        "extra_obs_sd": 0,
    }
    settings = fixed | {"q": {"cpue": 0.00025, "survey": 0.2}, "catch_error": {"log_sd": 0.1}}
    found = fit_here(
        model_of(STARTER | settings | {"catch": str(tmp_path / "catch.csv")}), draws=400
    )
    assert found.convergence.converged
    assert found.values["K"] == pytest.approx(10_000)
    assert found.values["q"][0, 0] == pytest.approx([0.00025, 0.2])
    assert not found.values["F_Fmsy"][..., [0, -1]].any()


def test_without_process_error_the_path_follows_the_equation():
    model = model_of(BASE | {"process_sd": 0})
    assert (
        np.abs(model.deviations(flat(fit_here(model, draws=100, attempts=1).values))).max() < 1e-9
    )


@pytest.mark.parametrize("share", [0.1, 0.36, 0.37, 0.42, 0.5, 0.8])
def test_bmsy_k_gives_the_shape_that_peaks_there(share):
    m = shape_for(share)
    assert m ** (-1 / (m - 1)) == pytest.approx(share)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"shape": "shaefer"}, "Did you mean 'schaefer'"),
        ({"shape": {"bmsy_k": 1.2}}, "bmsy_k"),
        ({"K": {"median": 9, "log_sd": 0.3}}, "units of the catch"),
        ({"initial_depletion": 90}, "is B/K"),
        ({"share_q": [["cpue", "survy"]]}, "Did you mean 'survey'"),
        ({"q": {"cpue": 1, "survey": 2}, "share_q": [["cpue", "survey"]]}, "give them one prior"),
        ({"process_error_from": 1900}, "outside the years"),
        ({"fixed_obs_sd": 0, "extra_obs_sd": 0}, "no observation error"),
        ({"status_prior": {"on": "B", "year": 2000, "median": 1, "log_sd": 1}}, "status_prior.on"),
        ({"r": {"from": "life_history", "log_sd": 0.2}}, "M: is required"),
        (
            {
                "shape": "life_history",
                "M": 0.31,
                "steepness": 0.9,
                "growth_curve": {"linf": 1, "k": 0.15},
            }
            | {"maturity_ogive": {"age50": 5, "age95": 7}, "selectivity_ogive": {"age50": 8}},
            "yield has no peak",
        ),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        model_of(STARTER | settings)


def test_a_collapse_that_the_bounds_allow_keeps_its_share():
    """After the last index the states follow the process alone, which a simulation can repeat."""
    known = {"K": 9000, "r": 0.35, "initial_depletion": 0.9, "process_sd": 0.08, "extra_obs_sd": 0}
    early = {"indices": [{"name": "cpue", "years": [1995, 2004]}], "depletion_bounds": [1e-4, 3]}
    model = model_of(STARTER | known | early)
    found, rng = fit_here(model), np.random.default_rng(1)
    paths = flat(found.values)["B_Bmsy"] / 2
    P = paths[:, 9]
    for catch in model.stock.catch[9:-1]:
        median = np.maximum(P + 0.35 * P * (1 - P) - catch / 9000, 0.001)
        P = median * np.exp(0.08 * rng.standard_normal(len(P)))
    assert found.convergence.converged
    assert 0.1 < (P < 0.005).mean() < 0.9
    assert (paths[:, -1] < 0.005).mean() == pytest.approx((P < 0.005).mean(), abs=0.04)


@pytest.mark.parametrize("jacobian", [True, False])
def test_a_search_can_start_at_any_values_of_the_parameters(jacobian):
    model, rng = model_of(BASE), np.random.default_rng(1)
    posterior = Posterior(model.settings, model.stock, jacobian)
    problem, table = next(posterior.parameterisations(rng)).problem, posterior.table
    assert problem.data["harvest_curvature"] > 0
    wanted = rng.normal(0, 1, (5, table.size))
    points = np.hstack([ridges.straightened(wanted, problem.data), np.zeros((5, len(YEARS)))])
    found = table.values(problem.density.outputs(points)["log_parameter"])
    for name in ("K", "r", "q"):
        assert np.log(found[name]).reshape(5, -1) == pytest.approx(wanted[:, table.place(name)])


def test_a_search_can_start_at_any_values_between_bounds():
    r, K = ({"dist": "uniform", "lower": a, "upper": b} for a, b in ((0.01, 1), (1000, 40_000)))
    model, rng = model_of(STARTER | {"r": r, "K": K}), np.random.default_rng(1)
    posterior = Posterior(model.settings, model.stock)
    problem, table = next(posterior.parameterisations(rng)).problem, posterior.table
    assert sorted(problem.data["bent_coordinate"]) == [1, 2]
    wanted = rng.normal(0, 1, (5, table.size))
    states = np.zeros((5, problem.density.size - table.size))
    points = np.hstack([ridges.straightened(wanted, problem.data), states])
    found = table.values(problem.density.outputs(points)["log_parameter"])
    assert found["r"] == pytest.approx(0.01 + 0.99 * expit(wanted[:, 1]))
    assert found["K"] * model.stock.catch.max() == pytest.approx(
        1000 + 39_000 * expit(wanted[:, 0])
    )
    assert np.log(found["q"]) == pytest.approx(wanted[:, table.place("q")])


@pytest.mark.slow
@pytest.mark.parametrize("run", range(3))
def test_wide_uniform_priors_converge(run):
    spec = plan_of(GRIDS / "spiny_lobster/production.toml").specs[run]
    found = fit_here(rebuild(spec.model, json.loads(spec.settings), spec.stock))
    assert found.convergence.converged, found.log


@pytest.mark.parametrize(("r", "advice"), [(1.9, "upper bound"), (0.3, "Raise `draws`")])
def test_a_run_that_misses_with_r_near_2_is_told_to_bound_it(r, advice):
    model = model_of(STARTER | {"r": {"median": r, "log_sd": 0.02}})
    assert advice in fit_here(model, draws=20, attempts=1).convergence.advice


def fletcher(P, r, n):
    """The hybrid in Fletcher's own terms, a shape n and MSY over K, as the bdm package has it."""
    peak = (1 / n) ** (1 / (n - 1))
    msy, gamma = r * peak / 2, n ** (n / (n - 1)) / (n - 1)
    return np.where(peak >= P, r * P * (1 - P / (2 * peak)), gamma * msy * P * (1 - P ** (n - 1)))


@pytest.mark.parametrize("shape", [{"m": 0.6}, {"m": 1}, {"bmsy_k": 0.65}, {"m": 3, "log_sd": 0.2}])
def test_the_hybrid_is_fletchers_in_the_fit_its_reference_points_and_its_future(shape):
    model = model_of(BASE | {"shape": shape | {"hybrid": True}, "process_sd": 0})
    v = flat(fit_here(model, method="mode", draws=100).values)
    v = {name: x[:5] for name, x in v.items()}
    K, r, m, P = v["K"], v["r"], v["m"], v["B_Bmsy"].T * v["Bmsy"] / v["K"]
    after = P + fletcher(P, r, m) - model.stock.catch[:, None] / K
    assert P[1:] == pytest.approx(after[:-1], rel=1e-7)

    grid = np.linspace(0, 1, 100_001)[1:, None]
    surplus = fletcher(grid, r, m)
    assert v["MSY"] == pytest.approx(surplus.max(axis=0) * K, rel=1e-6)
    assert v["Bmsy"] == pytest.approx(grid[surplus.argmax(axis=0), 0] * K, rel=1e-4)
    assert v["F_Fmsy"] == pytest.approx((model.stock.catch[:, None] / P / K / v["Fmsy"]).T)
    assert v["Fmsy"] == pytest.approx(v["MSY"] / v["Bmsy"])
    shares, catches = model.production_curve(v)
    assert catches == pytest.approx(fletcher(shares, r, m) * K, abs=1e-4)

    for rate in (0.02, 0.4):  # to either side of the peak
        now, expected = model.population(v), P[-1]
        for _ in range(15):
            now = now.step(np.full(5, rate), None)
            expected = expected * (1 - rate) + fletcher(expected, r, m)
        assert now.biomass == pytest.approx(expected * K, rel=1e-7)
    for pressure in (0.5, 1.5):
        steady = Curve.of(v, model.settings).equilibrium(np.array(pressure))
        assert fletcher(steady, r, m) == pytest.approx(pressure * v["Fmsy"] * steady, rel=1e-7)


def test_a_hybrid_has_its_own_id_unless_it_is_schaefers_curve():
    def run(shape):
        return plan_of({"base": STARTER | {"shape": shape}}).specs[0].id

    for shape in ({"m": 1.5}, {"bmsy_k": 0.4}, {"m": 2, "log_sd": 0.2}):
        assert run(shape | {"hybrid": True}) != run(shape | {"hybrid": False}) == run(shape)
    assert run({"m": 2, "hybrid": True}) == run({"bmsy_k": 0.5, "hybrid": True}) == run("schaefer")


def test_a_hybrid_from_life_history_keeps_the_biologys_peak():
    biology = {"M": 0.2, "steepness": 0.7, "r": {"from": "life_history", "log_sd": 0.2}}
    biology |= {"growth_curve": {"linf": 1, "k": 0.15}, "maturity_ogive": {"age50": 5}}
    plain, hybrid = (
        model_of(STARTER | biology | {"shape": {"from": "life_history", **more}}).settings
        for more in ({}, {"hybrid": True})
    )
    assert hybrid.hybrid and hybrid.shape.a == plain.shape.a
    assert hybrid.r.a / 2 == pytest.approx(plain.r.a / plain.shape.a)


def test_the_hybrid_converges_under_nuts():
    assert fit_here(
        model_of(BASE | {"shape": {"bmsy_k": 0.4, "hybrid": True}})
    ).convergence.converged
