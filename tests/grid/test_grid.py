import json

import numpy as np
import pytest
from scipy import stats

from farm.errors import InputError
from farm.grid.axes import toml_text
from tests.models.test_delay_difference import BIOLOGY, SPINY
from tests.support import GRIDS, STARTER, plan_of, small_grid, write_grid


def ids(grid):
    return {spec.id for spec in plan_of(grid).specs}


def test_axes_are_crossed_and_level_weights_multiply():
    plan = plan_of(small_grid())
    rows = [(*plan.design.levels([cell]).values(), cell.weight) for cell in plan.design.cells]
    assert rows == [
        ("schaefer", "low", 1),
        ("schaefer", "high", 3),
        ("fox", "low", 1),
        ("fox", "high", 3),
    ]
    settings = [json.loads(spec.settings) for spec in plan.specs]
    assert [(s["shape"]["m"], s["r"]["median"]) for s in settings] == [
        (2, 0.2),
        (2, 0.35),
        (1, 0.2),
        (1, 0.35),
    ]


def test_an_id_ignores_names_weights_order_and_spelling(tmp_path):
    header, *rows = (
        line.split(",") for line in (GRIDS / "starter/index.csv").read_text().splitlines()
    )
    (tmp_path / "moved.csv").write_text(
        "\n".join(f"{y};{b};{a}" for y, a, b in [header, *rows[::-1]])
    )
    base = {
        "index": "moved.csv",
        "indices": ["survey", "cpue"],
        "catch_multiplier": 1,
        "fixed_obs_sd": 0.1,
    }
    axes = {
        "speed": {
            "fast": {"weight": 9},
            "slow": {"r": {"log_sd": 0.3, "dist": "lognormal", "median": 0.2}},
        },
        "shape": [{"m": 1}, {"bmsy_k": 0.5}],
    }
    other = small_grid(
        name="Other", base=STARTER | base, axes=axes, sampler={"draws": 500, "time_limit": 9}
    )
    assert ids(write_grid(tmp_path / "grid.toml", other)) == ids(small_grid())


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"sampler": {"draws": 501}},
        {"sampler": {"draws": 500, "engine": "cmdstan"}},
        {"base": STARTER | {"catch_multiplier": 1.0001}},
        {"base": STARTER | {"fixed_obs_sd": 0.11}},
    ],
)
def test_an_id_follows_all_that_decides_the_draws(change):
    assert not ids(small_grid(**change)) & ids(small_grid())


def test_sampled_axes_fill_the_prior_evenly_and_more_runs_keep_the_earlier_ones():
    def sampled(runs):
        priors = {
            "process_sd": {"dist": "uniform", "lower": 0.02, "upper": 0.1},
            "K": {"median": 9e3, "cv": 0.2},
        }
        return small_grid(axes={"shape": ["fox", "schaefer"]}, sampled={"runs": runs, **priors})

    assert ids(sampled(5)) < ids(sampled(32))
    plan = plan_of(sampled(32))
    assert len(plan.specs) == 64
    shares = stats.uniform(0.02, 0.08).cdf(plan.design.sampled["process_sd"])
    assert (np.histogram(shares, 32, (0, 1))[0] == 1).all()


def test_runs_that_coincide_are_fitted_once_with_their_weights_added():
    structure = {
        "lagged": {"model": "delay_difference"},
        "from_biology": {"r": {"from": "life_history", "log_sd": 0.2}},
        "plain": {"weight": 2},
        "catch_only": {"model": "cmsy"},
    }
    axes = {"M": [0.15, 0.31], "steepness": [0.6, 0.8], "structure": structure}
    plan = plan_of({"base": STARTER | BIOLOGY, "axes": axes})
    weights = np.bincount(
        [cell.run for cell in plan.design.cells], [cell.weight for cell in plan.design.cells]
    )
    assert sorted(weights) == [1] * 8 + [4, 8]
    plain = [cell for cell in plan.design.cells if cell.weight == 2]
    assert plan.design.levels(plain) == {
        "M": [0.15, 0.31],
        "steepness": [0.6, 0.8],
        "structure": "plain",
    }


def test_peels_go_by_calendar_year_and_keep_the_catch():
    indices = [{"name": "cpue", "years": [1995, 2022]}, "survey"]
    plan = plan_of(
        {
            "base": STARTER | {"indices": indices},
            "diagnostics": {"peels": 3, "drop_each_index": True},
        }
    )
    assert (plan.design.members, len(plan.specs)) == (1, 6)
    ends = []
    for _, run in plan.design.peels[0]:
        stock = plan.specs[run].stock
        ends.append([1995 + np.flatnonzero(column > 0)[-1] for column in stock.index.T])
        assert (stock.catch == plan.specs[0].stock.catch).all()
    assert ends == [[2022, 2023], [2022, 2022], [2021, 2021]]
    assert plan.specs[plan.design.drops[0]["cpue"]].stock.index_names == ("survey",)


def test_a_peel_drops_status_priors_on_its_dropped_years():
    prior = {"on": "B_K", "year": 2023, "median": 0.5, "log_sd": 0.1}
    specs = plan_of({"base": STARTER | {"status_prior": prior}, "diagnostics": {"peels": 2}}).specs
    assert [json.loads(spec.settings)["status_prior"] for spec in specs] == [[prior], [prior], []]


def test_sampled_steepness_stays_in_its_range():
    base = {key: value for key, value in SPINY.items() if key != "steepness"}
    sampled = {"runs": 64, "steepness": {"dist": "normal", "mean": 0.8, "sd": 0.3}}
    points = plan_of({"base": base, "sampled": sampled}).design.sampled["steepness"]
    assert 0.2 < min(points) < 0.98 < max(points) <= 1


def test_a_peel_knows_nothing_of_the_years_that_it_drops(tmp_path):
    lines = (GRIDS / "starter/index.csv").read_text().splitlines()
    (tmp_path / "index.csv").write_text("\n".join([*lines[:-2], "2023,9,9", "2024,8,8"]))
    one, other = (
        [spec.id for spec in plan_of({"base": base, "diagnostics": {"peels": 3}}).specs]
        for base in (STARTER, STARTER | {"index": str(tmp_path / "index.csv")})
    )
    assert [a == b for a, b in zip(one, other, strict=True)] == [False, False, True, True]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"axis": {}}, "unknown key 'axis'. Did you mean 'axes'"),
        (
            {"base": STARTER | {"proces_sd": 0.1}},
            r"\[base\] unknown setting 'proces_sd'. Did you mean 'process_sd'",
        ),
        ({"base": STARTER | {"M": 0.2}}, r"\[base\] M: no run uses"),
        ({"base": STARTER | {"model": "prod"}}, "there is no model 'prod'"),
        ({"base": {"model": "production", "r": 0.3}}, "catch: is required"),
        ({"axes": {"shape": ["fox"], "other": {"a": {"shape": "fox"}}}}, "both set shape"),
        ({"axes": {"shape": "fox"}}, "must be a list"),
        ({"axes": {"shape": ["fox", "fox"]}}, "lists fox twice"),
        ({"axes": {"r": {"median": [0.2, 0.3]}}}, "must be a table of settings"),
        (
            {"axes": {"x": {"a": {"r": {"median": 1, "cv": -1}}}}},
            r"\[axes.x\] level a, r: cv must be",
        ),
        ({"axes": {"x": {"a": {"weight": -1}}}}, "weight: must be a number"),
        ({"axes": {"x": {"a": {"weight": 0}}}}, "has weight 0"),
        ({"axes": {"years": [[1995, 2005], [2010, 2024]]}}, "share no year"),
        (
            {"axes": {k: list(range(1, 100)) for k in ("K", "r", "q")}},
            "970,299 runs, but the limit",
        ),
        ({"sampled": {"runs": 4, "K": 9000}}, "must be a prior"),
        ({"sampler": {"chains": "4"}}, "chains: must be a whole number"),
        ({"diagnostics": {"peels": 29}}, "Use fewer"),
        ({"ensemble": {"by": ["shap"]}}, "Did you mean 'shape'"),
    ],
)
def test_a_faulty_grid_is_refused_with_its_place(change, words):
    with pytest.raises(InputError, match=words):
        plan_of(small_grid(**change))


@pytest.mark.parametrize(
    "path",
    [p for p in sorted(GRIDS.glob("*/*.toml")) if p.stem != "procedures"],
    ids=lambda p: f"{p.parent.name}/{p.stem}",
)
def test_every_shipped_grid_plans(path):
    assert len(plan_of(path).specs) > 1


def test_the_plan_says_what_a_family_ignores_and_what_life_history_gives():
    biology = {"recruitment_age": 4, "brody": 0.8, "M": 0.2, "steepness": 0.7}
    biology |= {"weight_at_recruitment": 0.6, "weight_before_recruitment": 0.37}
    grid = {"base": STARTER | biology, "axes": {"model": ["production", "delay_difference"]}}
    notes = "\n".join(plan_of(grid).notes)
    assert "production runs do not use M, brody" in notes and "To use them, set r" in notes
    assert "delay_difference runs do not use r." in notes
    grid["base"] |= {"r": {"from": "life_history", "log_sd": 0.2}}
    plan = plan_of(grid)
    r = json.loads(plan.specs[0].settings)["r"]["median"]
    assert f"life history: M 0.2 and steepness 0.7 give r {r:.3g} and Bmsy/K 0.5" in plan.account


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fixed.obsE = 0.2", "unknown setting 'fixed.obsE'. Did you mean 'fixed_obs_sd'"),
        ("K.prior = c(1, 2)", "That is R"),
        ("[diagnostics]\nshare_q = []", "share_q belongs under \\[base\\]"),
        ('[axes]\nmodel = ["delay_difference"]', "recruitment_age: is required.* brody"),
    ],
)
def test_a_jabba_users_slips_are_explained(tmp_path, line, words):
    base = "".join(f"{key} = {toml_text(value)}\n" for key, value in STARTER.items())
    (tmp_path / "grid.toml").write_text(f"[base]\n{base}{line}\n")
    with pytest.raises(InputError, match=words):
        plan_of(tmp_path / "grid.toml")
