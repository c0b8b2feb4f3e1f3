from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from farm.errors import InputError
from farm.inference.ridge import Ridge
from farm.models.production import guide
from farm.models.production.posterior import Posterior
from farm.models.production.settings import shape_for
from tests.support import GRIDS, STARTER, fit_here, flat, model_of

YEARS = np.arange(1995, 2025)
BASE = STARTER | {
    "K": {"median": 9000, "log_sd": 0.5},
    "initial_depletion": {"median": 0.9, "log_sd": 0.2},
}
VARIANTS = {
    "defaults": {},
    "fox with quiet years": {
        "shape": "fox",
        "indices": ["survey"],
        "process_error_from": "first_index",
    },
    "estimated shape": {"shape": {"m": 1.0, "log_sd": 0.3}, "catch_error": {"log_sd": 0.2}},
    "under-reported and impaired": {
        "catch_error": {"log_sd": 0.1, "under_reported": True},
        "impaired_below": 0.5,
        "depletion_bounds": [0.55, 0.9],
    },
    "shared": {
        "share_q": [["cpue", "survey"]],
        "share_obs_sd": [["cpue", "survey"]],
        "shape": {"m": 1.4},
    },
    "status priors": {
        "status_prior": [
            {"on": on, "year": year, "median": 0.8, "log_sd": 0.3}
            for on, year in (("B_K", 1995), ("B_Bmsy", 2010), ("F_Fmsy", 2024))
        ],
    },
    "index ends early": {
        "indices": [{"name": "cpue", "years": [1995, 2020]}],
        "q": {"median": 3e-4, "cv": 1},
    },
    "barely outlives its catch": {
        "indices": [{"name": "cpue", "years": [1995, 2008]}],
        "K": {"median": 5000, "log_sd": 0.05},
        "r": {"median": 0.35, "log_sd": 0.05},
        "shape": {"m": 1.5},
    },
    "auxiliary": {
        "auxiliary": [
            {"on": on, "lag": lag, "file": str(GRIDS / "starter/index.csv"), "column": "cpue"}
            for on, lag in (("effort", 0), ("F", 2), ("B_Bmsy", 1))
        ]
    },
}


def log_density(model, v):
    """The model as its equations are written, over the logs of all that it samples."""
    s, stock, normal = model.to_json(), model.stock, stats.norm.logpdf

    def prior(x, given):
        return normal(np.log(x), np.log(given["median"]), given["log_sd"])

    def sd_prior(sd, shape, scale, bound):
        return (stats.invgamma.logpdf(sd**2, shape, scale=scale) + 2 * np.log(sd)).sum() - 500 * (
            np.log(sd / bound).clip(0) ** 2
        ).sum()

    K, r, m, B = v["K"], v["r"], v["m"], v["B_Bmsy"] * v["Bmsy"]
    P, F = B / K, v["F_Fmsy"] * r / m
    total = (
        prior(K, s["K"]) + prior(r, s["r"]) + prior(v["initial_depletion"], s["initial_depletion"])
    )
    total += sd_prior(v["process_sd"], 4, 0.01, 0.2) + sd_prior(
        np.unique(v["extra_obs_sd"]), 1e-3, 1e-3, 1
    )
    total += prior(v["q"], s["q"]["cpue"]).sum() if s["q"] else np.log(np.unique(v["q"])).sum()
    if "log_sd" in s["shape"]:
        total += normal(np.log(m), np.log(s["shape"]["m"]), s["shape"]["log_sd"])
    if "catch_error" in s:
        total += normal(np.log(F * B / stock.catch), 0, s["catch_error"]["log_sd"]).sum()
    growth = -r * P * np.log(P) if m == 1 else r / (m - 1) * P * (1 - P ** (m - 1))
    growth *= np.minimum(1, P / s["impaired_below"]) if s["impaired_below"] else 1
    medians = np.r_[v["initial_depletion"], np.maximum(P + growth - F * P, 0.001)[:-1]]
    total += normal(
        np.log(P / medians), 0, np.where(s["process_error_from"] > YEARS, 0.01, v["process_sd"])
    ).sum()
    total += np.nansum(
        normal(np.log(stock.index / v["q"] / B[:, None]), 0, np.hypot(0.1, v["extra_obs_sd"]))
    )
    total -= 500 * (np.log(P / P.clip(*s["depletion_bounds"])) ** 2).sum()
    status = {
        "B_K": P,
        "B_Bmsy": v["B_Bmsy"],
        "F_Fmsy": v["F_Fmsy"],
        "effort": F,
        "F": -np.log(1 - F.clip(max=0.99)),
    }
    total += sum(prior(status[one["on"]][one["year"] - 1995], one) for one in s["status_prior"])
    for i, one in enumerate(s["auxiliary"]):
        x, lag, q, sd = status[one["on"]], one["lag"], v["auxiliary_q"][i], v["auxiliary_sd"][i]
        expected = [x[t] if not (lag and t) else x[max(t - lag, 0) : t].mean() for t in range(30)]
        total += normal(np.log(stock.index[:, 0] / q / expected), 0, np.hypot(0.1, sd)).sum()
        total += sd_prior(sd, 1e-3, 1e-3, 1) + (
            np.log(q) if one["on"] == "effort" else normal(np.log(q), 0, 0.1)
        )
    return total


@pytest.mark.parametrize("variant", VARIANTS)
def test_stans_density_is_the_models_in_all_coordinates(variant):
    model, rng = model_of(BASE | VARIANTS[variant]), np.random.default_rng(1)
    posterior = Posterior(model.settings, model.stock)
    parameterisations = list(posterior.parameterisations(rng))
    assert [bool(arguments.problem.data["n_guided"]) for arguments in parameterisations] == [
        True,
        True,
        False,
    ]
    assert (
        parameterisations[1].problem.data["n_walked"]
        < parameterisations[0].problem.data["n_walked"]
    )
    size = posterior.table.size
    place, line = np.hstack([np.zeros((2, 1)), rng.normal(0, 0.05, (2, size))])
    ridge = Ridge(place, line + np.eye(size + 1)[-1] * 2, np.array([0.03, -0.05]), 0.3)
    for arguments, bend in zip(
        parameterisations * 2, [{}] * 3 + [ridge.stan_data()] * 3, strict=True
    ):
        problem, mode, gaps = arguments.problem, arguments.modes[0], []
        density = replace(problem, data=problem.data | bend).density
        for point in mode.point + 0.7 * mode.offsets(rng, 4):
            steps = 1e-6 * np.eye(len(point))
            ahead, behind = density.outputs(point + steps), density.outputs(point - steps)
            slopes = np.hstack(
                [ahead[k] - behind[k] for k in ("log_parameter", "log_misreport", "log_P")]
            )
            log_jacobian = np.linalg.slogdet(slopes[:, slopes.any(axis=0)])[1]
            values = posterior.values(density.outputs(point))[0]
            gaps.append(density(point)[0] - log_density(model, values) - log_jacobian)
        assert np.ptp(gaps) < 1e-5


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
    assert problem.data["bend"] > 0
    wanted = rng.normal(0, 1, (5, table.size))
    points = np.hstack([guide.unbent(wanted, problem.data), np.zeros((5, len(YEARS)))])
    found = table.values(problem.density.outputs(points)["log_parameter"])
    for name in ("K", "r", "q"):
        assert np.log(found[name]).reshape(5, -1) == pytest.approx(wanted[:, table.place(name)])
