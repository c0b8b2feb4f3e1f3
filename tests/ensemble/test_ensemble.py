"""Pooling, checked against the stored draws themselves."""

import numpy as np
import pytest
import xarray as xr

import farm
from farm.ensemble import weights
from farm.ensemble.filters import Filter
from farm.ensemble.member import Member
from tests.support import STARTER, small_grid


@pytest.fixture(scope="module")
def results(small_store):
    return farm.open(small_store)


def test_kobe_probabilities_of_every_year_are_those_of_the_weighted_draws(results):
    draws = results.posterior.load()
    low, high = draws.B_Bmsy < 1, draws.F_Fmsy > 1
    assert draws.weight.values == pytest.approx([1 / 8, 3 / 8, 1 / 8, 3 / 8])
    for colour, inside in {
        "green": ~low & ~high,
        "yellow": low & ~high,
        "orange": ~low & high,
        "red": low & high,
    }.items():
        expected = (inside.mean(("chain", "draw")) * draws.weight).sum("run")
        assert results.kobe()[colour].values == pytest.approx(expected.values, abs=1e-12)
        assert results.summary()["ensembles"][0]["kobe"][colour] == pytest.approx(
            float(expected[-1])
        )
    assert results.kobe().red.max() > 0.05


def test_quantiles_are_those_of_the_weighted_draws(results):
    last = results.posterior.isel(year=-1).load()
    for name, points in results.summary()["ensembles"][0]["quantities"].items():
        if name != "m":
            below = [
                float(((last[name] <= x).mean(("chain", "draw")) * last.weight).sum())
                for x in points.values()
            ]
            assert below == pytest.approx([0.025, 0.1, 0.5, 0.9, 0.975], abs=0.002)


def test_variance_shares_add_up_to_the_variance_of_the_draws(results):
    logs, weight = np.log(results.posterior.B_Bmsy[..., -1].values), results.runs.weight.values
    split = results.summary()["ensembles"][0]["variance"]["B_Bmsy"]
    mean = weight @ logs.mean(axis=(1, 2))
    assert split["total"] == pytest.approx(
        weight @ ((logs - mean) ** 2).mean(axis=(1, 2)), rel=1e-4
    )
    assert split["estimation"] + sum(split["axes"].values()) + split["rest"] == pytest.approx(1)


def test_weights_filters_and_levels_change_with_no_refit(results):
    assert results.select(weights="equal").runs.weight.tolist() == [0.25] * 4
    assert results.select(only={"shape": "fox"}).runs.weight.tolist() == [0.25, 0.75]
    summary = results.select(filters="m > 1.5").summary()
    assert [m["left_out"] for m in summary["members"]] == [
        None,
        None,
        *["fails the filter m > 1.5"] * 2,
    ]
    (ensemble,) = summary["ensembles"]
    assert ensemble["retained_weight"] == 0.5
    assert [(row["planned"], row["retained"]) for row in ensemble["levels"]] == [
        (0.5, 1),
        (0.5, 0),
        (0.25, 0.25),
        (0.75, 0.75),
    ]
    assert results.select(filters="runs_test_p.cpue > 1").summary()["ensembles"][0]["kobe"] is None


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"weights": "aic"}, "no 'aic' weights"),
        ({"weights": "hindcast"}, "Set `peels`"),
        ({"filters": "rmse < 30"}, "which no run has"),
        ({"filters": "mase < 1"}, "needs `peels`"),
        ({"filters": "runs_test_p.cpu > 0.05"}, "Did you mean 'cpue'"),
        ({"filters": "K = 3"}, "must be a name"),
        ({"only": {"shape": "foxx"}}, "Did you mean 'fox'"),
    ],
)
def test_a_bad_choice_is_refused(results, choice, words):
    with pytest.raises(farm.InputError, match=words):
        results.select(**choice)


def test_likelihood_weights_across_different_data_are_refused_before_fitting(fit, tmp_path):
    grid = small_grid(axes={"indices": ["cpue", "survey"]}, ensemble={"weights": "stacking"})
    with pytest.raises(farm.InputError, match="fitted to different data"):
        fit(grid, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_stacking_favours_the_true_structure_over_a_badly_wrong_one(fit):
    wrong = {"r": 0.02, "K": 500_000, "process_sd": 0.005, "shape": "fox"}
    results = fit(small_grid(axes={"structure": {"true": {}, "wrong": wrong | {"weight": 9}}}))
    assert results.runs.state.tolist() == ["converged"] * 2
    assert results.select(weights="stacking").runs.weight[0] > 0.9


def test_a_test_that_does_not_apply_is_neither_passed_nor_failed():
    def member(**found):
        return Member(None, "converged", {"diagnostics": found})

    members = [
        member(rmse_percent=10, runs_test_p={"a": 0.5, "b": 0.01}, mase=0.5),
        member(rmse_percent=40, mase=2, mohns_rho={"B": 0.1, "F": 0.3}),
        member(),
        member(rmse_percent=10, mase=None, peels_unconverged=1),
    ]
    assert [weights.share_passed(m) for m in members] == [2.5 / 3, 1 / 4, None, 1 / 4]
    assert weights.weigh("diagnostics", members, np.ones(4)) == pytest.approx(
        [15 / 32, 9 / 64, 1 / 4, 9 / 64]
    )
    assert weights.weigh("hindcast", members, np.ones(4)) == pytest.approx([0.6, 0.15, 0.25, 0])


def test_mixed_families_pool_only_ratios_and_msy_and_are_also_shown_without_catch_only_runs(fit):
    results = fit(small_grid(axes={"model": ["production", "cmsy"]}))
    summary = results.summary()
    (ensemble,), (fitted, catch_only) = summary["ensembles"], summary["members"]
    assert list(ensemble["quantities"]) == ["B_Bmsy", "F_Fmsy", "B_K", "MSY"]
    assert ensemble["without_catch_only"]["kobe"] == pytest.approx(fitted["kobe"])
    assert ensemble["kobe"]["red"] == pytest.approx(
        (fitted["kobe"]["red"] + catch_only["kobe"]["red"]) / 2
    )
    assert results.posterior.q.isnull().all(("chain", "draw", "index")).values.tolist() == [
        False,
        True,
    ]


def test_groups_are_never_pooled(fit, copied_store):
    summary = fit(small_grid(ensemble={"by": ["shape"]}), copied_store).summary()
    assert [one["group"] for one in summary["ensembles"]] == [
        {"shape": "schaefer"},
        {"shape": "fox"},
    ]
    assert [member["weight"] for member in summary["members"]] == [0.25, 0.75] * 2


def test_runs_that_end_in_different_years_are_pooled_in_the_last_that_all_cover(fit, tmp_path):
    results = fit(
        small_grid(axes={"span": {"short": {"years": [1995, 2012]}, "full": {}}}), tmp_path
    )
    (ensemble,), draws = (
        results.summary()["ensembles"],
        results.posterior.B_Bmsy.sel(year=2012).values,
    )
    assert ensemble["year"] == 2012
    assert ensemble["quantities"]["B_Bmsy"]["50"] == pytest.approx(np.median(draws), rel=1e-3)
    assert results.kobe().set_index("year").weight[[2012, 2013]].tolist() == pytest.approx([1, 0.5])
    with pytest.raises(farm.InputError, match="no common future"):
        results.project([100])
    full = results.select(only={"span": "full"})
    assert "pooled in 2012" in results.summary()["warnings"][0]
    assert not full.summary()["warnings"]
    assert full.project([100])["rows"][0]["year"] == 2025
    assert results.select(filters="B_K > 0")._snapshot.advice("projection") is None
    shown_only = {"short": {"years": [1995, 2012], "weight": 0}, "full": {}}
    results = fit(small_grid(axes={"span": shown_only}), tmp_path)
    assert results.summary()["ensembles"][0]["year"] == 2024
    assert results._snapshot.advice("projection")["rows"][0]["year"] == 2025


def test_a_filter_on_one_index_spares_another_whose_name_starts_alike():
    found = {"runs_test_p": {"JPN": 0.5, "JPN.II": 0.01}, "influence": {"JPN.II": {"B_Bmsy": 0.3}}}
    member = Member(None, "converged", {"diagnostics": found})
    texts = (
        "runs_test_p.JPN > 0.05",
        "runs_test_p > 0.05",
        "influence.JPN < 0.1",
        "influence.JPN.II < 0.1",
    )
    assert [not Filter.parse(text, found).objection(member) for text in texts] == [
        True,
        False,
        True,
        False,
    ]


def test_refits_give_diagnostics_and_never_join_the_ensemble(fit, tmp_path):
    grid = {
        "base": STARTER,
        "sampler": {"draws": 500},
        "diagnostics": {"peels": 2, "drop_each_index": True},
    }
    results = fit(grid, tmp_path)
    summary = results.summary()
    (member,) = summary["members"]
    assert (summary["runs"]["planned"], summary["refits"]["converged"], member["weight"]) == (
        1,
        4,
        1,
    )
    assert results.posterior.sizes["run"] == 1
    alone = fit({"base": STARTER | {"indices": ["survey"]}, "sampler": {"draws": 500}}).summary()[
        "members"
    ][0]
    assert member["diagnostics"]["rmse_without"]["cpue"] == alone["diagnostics"]["rmse_percent"]
    change = alone["quantities"]["B_Bmsy"]["50"] / member["quantities"]["B_Bmsy"]["50"] - 1
    assert member["diagnostics"]["influence"]["cpue"]["B_Bmsy"] == pytest.approx(change, abs=1e-5)
    assert member["diagnostics"]["tests"].keys() >= {"retrospective_B", "hindcast"}
    fit(grid | {"ensemble": {"filters": ["mase < 0"]}}, tmp_path)
    assert xr.open_zarr(tmp_path).weight.values.tolist() == [0]


def test_a_run_that_serves_two_groups_has_its_weight_in_each(fit, tmp_path):
    levels = {
        "fitted": {"model": "production"},
        "cmsy": {"model": "cmsy", "r": {"resilience": "medium"}},
    }
    grid = small_grid(
        axes={"shape": ["schaefer", "fox"], "model": levels}, ensemble={"by": "shape"}
    )
    results = fit(grid, tmp_path)
    assert results.runs.model_level.tolist() == ["fitted", "cmsy"] * 2
    draws = results.posterior
    assert len(set(draws.run.values)) == 3
    for shape in ("schaefer", "fox"):
        assert draws.weight.values[draws["shape"].values == shape].tolist() == [0.5, 0.5]
    assert xr.open_zarr(tmp_path).weight.values.tolist() == [0.5] * 4


@pytest.mark.parametrize(
    "text",
    ["runs_test_p.Survey > 0.05", "mohns_rho.SSB < 0.2", "influence.cpeu < 1", "q[cpeu] < 1"],
)
def test_a_misspelt_part_is_refused_before_any_fit(fit, tmp_path, text):
    refits = {"peels": 1, "drop_each_index": True}
    with pytest.raises(farm.InputError, match="has no"):
        fit(small_grid(ensemble={"filters": text}, diagnostics=refits), tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_run_cannot_pass_a_filter_by_lacking_its_refit():
    member = Member(None, "converged", {"diagnostics": {"influence": {}, "drops_unconverged": 1}})
    assert "cannot be scored" in Filter.parse("influence < 0.2", ["influence"]).objection(member)


def test_the_share_of_tests_passed_is_a_filter_and_no_level_is_no_choice(results):
    assert not results.select(filters="share_passed > 1").runs.weight.any()
    with pytest.raises(farm.InputError, match="one level of 'shape'"):
        results.select(only={"shape": []})


def test_losing_one_end_of_a_sampled_setting_shows_in_its_retained_weight(fit):
    sampled = {"runs": 4, "initial_depletion": {"dist": "uniform", "lower": 0.6, "upper": 1}}
    results = fit(small_grid(axes={}, sampled=sampled, sampler={"method": "mode"}))
    levels = results.select(filters="initial_depletion > 0.8").summary()["ensembles"][0]["levels"]
    assert [(row["axis"], row["planned"], row["retained"]) for row in levels] == [
        ("initial_depletion", 0.5, 0),
        ("initial_depletion", 0.5, 1),
    ]
