"""A user's own program, from the grid to the store and every output."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import farm
from farm.engines import native
from farm.models.own_stan import planner
from farm.report.explorer import app as explorer
from farm.report.figures.pool import DrawCache
from tests.models.own_example import GROWTH, NORMAL, normal, published, stanli_alone  # noqa: F401
from tests.support import STARTER, need, plan_of

QUICK = {"draws": "auto"}


@pytest.fixture(scope="module")
def pooled(fit, tmp_path_factory):
    """An own program beside a built-in family, with refits. Its files are gone once it is fitted."""
    folder = tmp_path_factory.mktemp("own")
    levels = {"own": {"weight": 3}, "ours": {"model": "production", "r": STARTER["r"]}}
    grid = {
        "base": published(folder, keep=["x", "expected"]),
        "axes": {"family": levels},
        "diagnostics": {"peels": 2, "drop_each_index": True},
        "sampler": QUICK,
    }
    fit(grid, folder / "store")
    for path in ("old.stan", "include/growth.stan"):
        (folder / path).unlink()
    return folder / "store"


def own_draws(store):
    results = farm.open(store).select(only={"family": "own"})
    return (
        results.posterior.isel(run=0).stack(sample=("chain", "draw")).dropna("sample", subset=["r"])
    )


def test_axes_and_sampled_axes_give_the_exact_posteriors(fit, tmp_path):
    grid = {
        "base": normal(tmp_path, **{"set.y": None}),
        "axes": {"set.prior_mean": [-1, 0.5]},
        "sampled": {"runs": 2, "set.y": {"dist": "uniform", "lower": 0.1, "upper": 2}},
    }
    found = fit(grid).summary()
    means = [(m["levels"]["set.y"] + m["levels"]["set.prior_mean"]) / 2 for m in found["members"]]
    assert len(set(means)) == 4
    assert [m["quantities"]["a"]["50"] for m in found["members"]] == pytest.approx(means, abs=0.08)
    green = stats.norm(means, 0.5**0.5).sf(0).mean()
    assert found["ensembles"][0]["kobe"]["green"] == pytest.approx(green, abs=0.02)
    assert found["ensembles"][0]["year"] == 2024


def test_a_published_program_gives_the_posterior_that_quadrature_does(pooled):
    """q is integrated out by hand. The program counts its observations as stanli once got wrong."""
    catch = pd.read_csv(STARTER["catch"], index_col=0).sum(axis=1).to_numpy()
    index = pd.read_csv(STARTER["index"], index_col=0).to_numpy()
    logK, log_r = np.meshgrid(np.linspace(8.6, 10.6, 300), np.linspace(-1.6, -0.5, 200))
    x = [np.full(logK.shape, 0.9)]
    for taken in catch[:-1]:
        step = np.exp(log_r) * (1 - x[-1]) - taken / np.exp(logK) / x[-1]
        x.append(np.maximum(x[-1] * np.exp(step), 1e-9))
    residuals = np.log(index)[:, :, None, None] - np.log(x)[:, None]
    squares = np.nansum((residuals - np.nanmean(residuals, axis=0)) ** 2, axis=(0, 1))
    density = -squares / 0.18 - (logK - 9.4) ** 2 / 0.08 - (log_r - np.log(0.35)) ** 2 / 0.02
    weights, draws = np.exp(density - density.max()), own_draws(pooled)
    for ours, exact in ((draws["logK"], logK), (draws["B_Bmsy"].sel(year=2024), 2 * x[-1])):
        mean = np.average(exact, weights=weights)
        sd = np.average((exact - mean) ** 2, weights=weights) ** 0.5
        assert float(ours.mean()) == pytest.approx(mean, abs=0.15 * sd)
        assert float(ours.std()) == pytest.approx(sd, rel=0.15)


def test_the_store_keeps_the_program_its_include_and_the_kept_variables(pooled):
    (kept,) = (pooled / "records/programs").glob("old-*.stan")
    assert GROWTH in kept.read_text() and "logK ~ normal(9.4, 0.2);" in kept.read_text()
    draws = own_draws(pooled)
    assert draws["B_Bmsy"].values == pytest.approx(2 * draws["x"].values[:-1], rel=1e-5)
    assert draws["MSY"].values == pytest.approx(
        (draws["r"] * np.exp(draws["logK"])).values / 4, 1e-5
    )
    second = (np.exp(draws["log_q"][1]) * draws["x"][2]).values
    assert draws["expected"].sel(expected_cell="3,2").values == pytest.approx(second, rel=1e-5)
    assert "seen" not in draws and farm.verify(pooled).whole == 10


def test_it_is_pooled_by_its_weight_and_has_residuals_peels_and_dropped_indices(pooled):
    found = farm.open(pooled).summary()
    own, ours = found["members"]
    assert (found["runs"]["converged"], found["refits"]["converged"]) == (2, 8)
    assert found["ensembles"][0]["kobe"]["red"] == pytest.approx(
        0.75 * own["kobe"]["red"] + 0.25 * ours["kobe"]["red"]
    )
    assert own["diagnostics"].keys() == ours["diagnostics"].keys()
    assert own["diagnostics"]["runs_test_p"].keys() == {"cpue", "survey"}
    assert 0 < abs(own["diagnostics"]["mohns_rho"]["B_Bmsy"]) < 0.3 < own["diagnostics"]["mase"]


def test_a_peel_loses_the_last_index_values_and_a_drop_loses_a_column(tmp_path):
    refits = {"peels": 1, "drop_each_index": True}
    plan = plan_of({"base": published(tmp_path), "diagnostics": refits})
    whole, peel, no_cpue, _ = (plan.model(run).data() for run in range(4))
    assert peel["cpue"] == [*whole["cpue"][:-1], [-1, -1]] and peel["C"] == whole["C"]
    assert no_cpue["I"] == 1 and no_cpue["cpue"] == [row[1:] for row in whole["cpue"]]


def test_exports_have_it_and_say_that_it_is_unchecked(pooled, tmp_path, capsys):
    results = farm.open(pooled)
    assert "old.stan is unchecked" in " ".join(results.summary()["warnings"])
    book = openpyxl.load_workbook(results.export(tmp_path / "all.xlsx"))
    assert "logK" in {str(x) for sheet in book for row in sheet.values for x in row}
    with xr.open_dataset(results.export(tmp_path / "all.nc"), group="posterior") as saved:
        assert {"logK", "x", "B_Bmsy"} <= set(saved)
    assert "is unchecked" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("tables", [True, False])
def test_the_report_and_every_tab_of_the_explorer_show_it(tables, pooled, fit, tmp_path):
    results = farm.open(pooled) if tables else fit({"base": normal(tmp_path)})
    page = results.report(tmp_path / "report.html").read_text("utf-8")
    assert ".stan is unchecked" in page and "own Stan program" in page
    app = explorer.Explorer(results._snapshot, DrawCache())
    for tab in range(len(explorer.TABS)):
        app.tabs.active = tab
    assert "unchecked" in app.headline.object


def test_projections_and_evaluations_refuse_with_the_reason(pooled, client):
    results = farm.open(pooled)
    with pytest.raises(farm.InputError, match="stan runs cannot be stepped forward"):
        results.project(500)
    with pytest.raises(farm.InputError, match="stan runs cannot be stepped forward"):
        results.mse({"procedures": {"flat": {"rule": "constant", "catch": 500}}}, client=client)
    assert results.select(only={"family": "ours"}).project(500, progress=False)["rows"]


def test_an_edit_to_an_include_refits_only_the_runs_that_use_it(fit, tmp_path):
    (part := tmp_path / "prior.stan").write_text("a ~ normal(prior_mean, 1);")
    split = NORMAL.replace("a ~ normal(prior_mean, 1);", "#include prior.stan")
    programs = [normal(tmp_path, split, "split.stan")["program"], normal(tmp_path)["program"]]
    part.write_text("a ~ normal(prior_mean, 2);")
    grid = {"base": normal(tmp_path), "axes": {"program": programs}, "sampler": QUICK}
    before = fit(grid, store := tmp_path / "store").runs
    part.write_text("a ~ normal(prior_mean, 2); // the same")
    assert farm.plan(grid, store).counts.to_fit == 0
    part.write_text("a ~ normal(prior_mean - 3, 1);")
    plan = farm.plan(grid, store)
    assert list(plan.runs["state"]) == ["to fit", "stored"]
    assert "a file that it includes, differs" in plan.changes[0]
    after = fit(grid, store).runs
    assert after.iloc[1].equals(before.iloc[1]) and after["green"][0] < 0.15 < before["green"][0]


@pytest.mark.slow
def test_given_inits_integer_data_and_constrained_parameters(fit, tmp_path):
    source = """data { int n[3]; }
    parameters { real<lower=0> rate; simplex[3] share; }
    model { if (rate < 50) reject("far"); sum(n) ~ poisson(rate); n ~ multinomial(share); }
    generated quantities { vector[3] B_Bmsy = 3 * share; vector[3] F_Fmsy = rate / 300 * [0, 1, 1]'; }"""
    unset = dict.fromkeys(("data", "set.y", "outputs.B_Bmsy", "outputs.F_Fmsy"))
    base = normal(tmp_path, source, **unset, **{"set.n": [100, 100, 100]})
    with pytest.raises(farm.InputError, match="Give `inits`"):
        farm.plan({"base": base})
    (inits := tmp_path / "inits.json").write_text(json.dumps([{"rate": 100}, {"rate": 400}]))
    (run,) = fit({"base": base | {"inits": str(inits)}}).summary()["members"]
    assert run["state"] == "converged"
    green = stats.beta(101, 202).sf(1 / 3) * stats.gamma(301).cdf(300)
    assert run["kobe"]["green"] == pytest.approx(green, abs=0.04)


@pytest.mark.slow
def test_programs_may_give_one_name_different_shapes(fit, tmp_path):
    shapes = {"one": ("real", 1), "two": ("vector[2]", 2), "three": ("vector[3]", 3)}
    levels = {"ours": STARTER}
    for name, (kind, mean) in shapes.items():
        source = NORMAL.replace("real a;", f"real a; {kind} q;")
        source = source.replace("model {", f"model {{ q ~ normal({mean}, 0.01);")
        levels[name] = normal(tmp_path, source, f"{name}.stan")
    draws = fit({"axes": {"level": levels}, "sampler": QUICK}).posterior.mean(["chain", "draw"])
    nan = np.nan
    assert np.isfinite(draws["q"].values).tolist() == [[True, True]] + [[False, False]] * 3
    np.testing.assert_allclose(draws["q_single"], [nan, 1, nan, nan], 0.01)
    np.testing.assert_allclose(draws["q_by_element"][2:], [[2, 2, nan], [3, 3, 3]], 0.01)


@pytest.mark.slow
def test_a_run_that_misses_the_rule_is_tried_again_and_left_out(fit, tmp_path):
    sampler = {"draws": 100, "min_ess": 1e5, "attempts": 3, "warmup": 100}
    (run,) = fit({"base": normal(tmp_path), "sampler": sampler}).summary()["members"]
    assert (run["state"], run["attempts"], run["weight"]) == ("unconverged", 3, 0)


@pytest.mark.slow
def test_an_output_that_is_negative_in_some_draws_fails_its_run(fit, tmp_path):
    (run,) = fit({"base": normal(tmp_path, **{"outputs.B_Bmsy": "x - 1"})}).summary()["members"]
    assert "outputs.B_Bmsy is negative or undefined in some draws" in run["left_out"]


@pytest.mark.slow
def test_a_program_that_hangs_or_floods_its_log_fails_its_own_run_only(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("farm.schedule.runner.MOST_PRINTED", 10**6)
    monkeypatch.setattr(planner, "_TRIAL_SECONDS", (10, 10))
    faults = {
        "sound": "",
        "hangs": "real z = 1; while (z > 0) z = exp(a) + 1; target += z;",
        "floods": f'for (i in 1:50) print("{"x" * 5000}", a);',
    }
    sources = {name: NORMAL.replace("model {", "model {" + text) for name, text in faults.items()}
    programs = [normal(tmp_path, x, f"{name}.stan")["program"] for name, x in sources.items()]
    grid = {"base": normal(tmp_path), "axes": {"program": programs}, "sampler": {"time_limit": 15}}
    sound, hangs, floods = fit(grid).summary()["members"]
    assert [run["state"] for run in (sound, hangs, floods)] == ["converged", "failed", "failed"]
    assert "printed more than" in floods["left_out"]


@pytest.mark.slow
def test_a_run_that_the_plan_could_not_try_does_not_spoil_a_later_one(fit, tmp_path, monkeypatch):
    grid, store = {"base": normal(tmp_path), "sampler": QUICK}, tmp_path / "store"
    with monkeypatch.context() as patch:
        patch.setattr(planner.Trials, "ask", lambda *_: planner.Trial(failure="it crashed"))
        assert "could not be tried" in farm.plan(grid).warnings[0]
        assert fit(grid, store).summary()["runs"]["failed"] == 1
    assert fit(grid, store).summary()["ensembles"][0]["year"] == 2024


@pytest.mark.slow
def test_a_native_stan_clears_the_mark(tmp_path, monkeypatch):
    need(native.at_hand(), "httpstan or CmdStan")
    monkeypatch.setattr(planner, "_natives", native.at_hand)
    plan = farm.plan({"base": published(tmp_path), "sampler": {"engine": "stanli"}})
    assert not plan.warnings and "on which stanli agrees with" in " ".join(plan.data)
