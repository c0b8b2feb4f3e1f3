"""What a pooled result must say of itself. The grids of ../shared/faults/advice are among these."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import farm
from farm.ensemble import variance
from farm.ensemble.diagnostics import diagnose
from farm.ensemble.quantiles import unpack
from farm.inputs.files import read_toml
from tests.report import stores
from tests.support import STARTER, cli, fit_here, flat, model_of, small_grid


def warned(results, words):
    return [line for line in results.summary()["warnings"] if words in line]


def test_every_command_and_export_gives_the_lost_weight(small_store, tmp_path):
    store = stores.spoiled(
        small_store, tmp_path / "s", ["converged", "unconverged", *["converged"] * 2]
    )
    (tmp_path / "p.toml").write_text("years = 2\nreplicates = 2\n[procedures.a]\n")
    commands = [["project", "--catch", "1"], ["mse", tmp_path / "p.toml", "--workers", 1]]
    commands += [["export", "--output", tmp_path / name] for name in ("a.csv", "a.xlsx", "a.nc")]
    losses = [
        "left out: 38% of the planned weight",
        "Filters leave out 1 of 4 runs: 12% of the planned weight",
    ]
    for command, *more in commands:
        done = cli(command, store, *more, "--filter", "m < 1.5")
        assert all(loss in done.stdout + done.stderr for loss in losses), command
    texts = [
        pd.read_csv(tmp_path / "a.csv")["warnings"][0],
        pd.read_excel(tmp_path / "a.xlsx").to_csv(),
    ]
    assert all(loss in text for loss in losses for text in texts)


def test_a_cap_is_named_beside_the_status_and_gives_no_impossible_advice(
    shared, fit, client, tmp_path
):
    results = fit(shared / "faults/advice/fishing-cap/grid.toml", tmp_path)
    found = results.project([3000], 3, target=0.6, client=client, progress=False)
    assert not any(row["p_green"] for row in found["rows"])
    for one, target in zip(results.summary()["ensembles"], found["targets"], strict=True):
        assert target["catch"] < 2.5 * one["quantities"]["MSY"]["50"]
        said = f"sets Fmsy, Bmsy and MSY. Go by B/K, which is {one['quantities']['B_K']['50']:.2f}"
        assert said in one["caveats"][0] and said in cli("summary", tmp_path).stdout
        assert any(said in line for line in found["warnings"])


def test_rmse_is_alike_across_families_and_a_run_without_one_is_named(shared, fit, monkeypatch):
    monkeypatch.chdir(shared / "faults/advice/filter-silent")
    with open("grid.toml", "rb") as file:
        grid = tomllib.load(file) | {"ensemble": {"filters": ["rmse_percent < 30"]}}
    levels = grid["axes"]["family"]
    levels["short"] = levels["production"] | {"indices": [{"name": "cpue", "years": [1984, 1989]}]}
    levels["cmsy"] = {"model": "cmsy", "r": {"range": [0.2, 0.8]}}
    results = fit(grid)
    one, other, short, _ = results.summary()["members"]
    for key in ("rmse_percent", "rmse_plain_percent"):
        assert one["diagnostics"][key] == pytest.approx(other["diagnostics"][key], rel=0.2)
    assert short["left_out"].startswith("cannot be scored for the filter")
    assert "family = cmsy" in warned(results, "cannot score")[0]


@pytest.mark.slow
def test_integrated_scores_agree_with_refitting_without_the_observation():
    model = model_of(
        STARTER | {"indices": ["cpue"], "extra_obs_sd": 0, "fixed_obs_sd": 0.02, "process_sd": 0.3}
    )
    # The first year's score converges slowly, since that observation also pins the starting depletion.
    found, series = diagnose(model, fit_here(model, draws=8000).values, ordered=False)
    seen, loo = np.flatnonzero(np.isfinite(model.stock.index[:, 0])), unpack(series["index"]["loo"])
    assert found["pareto_k_high"] <= 0.05
    for at in (0, 9, len(seen) - 1):
        without = model.refitted_to(model.stock.keeping(np.arange(30)[:, None] != seen[at]))
        v = flat(fit_here(without, draws=4000).values)
        expected = np.log(v["q"][:, 0] * v["Bmsy"] * v["B_Bmsy"][:, seen[at]])
        exact = np.log(
            stats.norm.pdf(np.log(model.stock.index[seen[at], 0]), expected, 0.02).mean()
        )
        assert loo[at] == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_stacking_prefers_the_run_that_exact_scores_prefer(shared, fit, seed):
    folder = shared / "faults/advice/stacking-pareto"
    grid = read_toml(folder / "grid.toml")
    grid["base"] |= {key: folder / grid["base"][key] for key in ("catch", "index")}
    assert fit(grid | {"seed": seed}).runs.weight[0] > 0.95


def test_unreliable_scores_set_no_weights(fit):
    wiggly = {"fixed_obs_sd": 0.02, "extra_obs_sd": 0, "process_sd": 0.3, "indices": ["cpue"]}
    wiggly["status_prior"] = {"on": "B_K", "year": 2000, "median": 0.8, "log_sd": 1}
    results = fit({"base": STARTER | wiggly, "axes": {"shape": ["fox", "schaefer"]}})
    assert "stacking" not in results.summary()["ensembles"][0]["kobe_by_weights"]
    with pytest.raises(farm.InputError, match="Pareto k"):
        results.select(weights="stacking")


def test_hindcast_weights_across_indices_and_a_one_sided_rho_are_warned_of(fit):
    grid = small_grid(axes={"indices": ["cpue", "survey"]}, diagnostics={"peels": 1})
    results = fit(grid | {"sampler": {"method": "mode", "draws": 100}})
    assert warned(results.select(weights="hindcast"), "predict different indices")
    assert not warned(
        results.select(weights="hindcast", only={"indices": "cpue"}), "different indices"
    )
    assert warned(results.select(filters="mohns_rho.B > -0.15"), "has one side")
    for filters in (["-0.15 < mohns_rho.B < 0.2"], ["mohns_rho.B > -0.15", "mohns_rho < 0.2"]):
        assert not warned(results.select(filters=filters), "mohns_rho.B > -0.15 has one side")
    rho = sorted(results.runs["mohns_rho.B"])
    between = results.select(filters=f"{rho[0] + 1e-6:.8f} < mohns_rho.B < {rho[1] + 1e-6:.8f}")
    assert between.runs.weight.tolist() == (results.runs["mohns_rho.B"] == rho[1]).tolist()


def test_confounded_axes_are_given_as_one_source():
    a, c = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    found = variance.split(3.0 * a + c, np.zeros(4), np.ones(4), {"a": a, "b": 1 - a, "c": c})
    assert variance.by_source(found) == pytest.approx({"c": 0.1, "a or b (confounded)": 0.9})
    assert found["axes"]["a"] == found["axes"]["b"]
    assert variance.confounded({"a": a[:3], "c": c[:3]}) == []


def test_cmsy_has_a_retrospective(shared, fit, tmp_path):
    fit(shared / "faults/advice/cmsy-peels/grid.toml", tmp_path)
    summary = json.loads(cli("summary", tmp_path, "--json").stdout)
    assert summary["refits"]["converged"] == 3
    assert summary["members"][0]["diagnostics"]["mohns_rho"].keys() >= {"B_Bmsy", "F_Fmsy"}
    assert any("default windows" in line for line in summary["warnings"])
