"""Each definition of status, against the same sum done by hand on the posterior."""

import json

import numpy as np
import pandas as pd
import pytest

import farm
from tests.support import cli, small_grid

WCPFC = {"biomass_years": [2019, 2022], "fishing_years": [2018, 2021]}
DEFINITIONS = [
    {"overfished_below": {"B_Bmsy": 0.867}, "intervals": [90]},
    WCPFC | {"overfished_below": {"B_K": 0.45}, "overfishing_above": {"F_Fmsy": 0.9}},
    {"limit": {"B_K": 0.4}, "fishing_limit": {"F_Fmsy": 0.8}},
    {"fishing_years": [2020, 2022], "limit": {"B_Bmsy": 0.9}},
    {"biomass_at": "end", "limit": {"B_K": 0.4}},
    {"biomass_at": "end", "biomass_years": [2021, 2023]},
]


def by_hand(draws, stated):
    """Each run's probabilities, and its deciding ratios."""
    last = int(draws.year[-1])

    def mean(name):
        first, end = stated.get(
            "fishing_years" if name == "F_Fmsy" else "biomass_years", [last] * 2
        )
        if stated.get("biomass_at") != "end" or name == "F_Fmsy":
            return draws[name].sel(year=slice(first, end)).mean("year", skipna=False)
        years = range(first + 1, end + 2)
        return sum(
            draws[name].sel(year=y, drop=True) if y <= last else draws[f"{name}_end"] for y in years
        ) / len(years)

    def past(key, default):
        ((name, level),) = stated.get(key, default).items()
        return mean(name) > level if name == "F_Fmsy" else mean(name) < level

    low, high = past("overfished_below", {"B_Bmsy": 1}), past("overfishing_above", {"F_Fmsy": 1})
    events = {
        "green": ~low & ~high,
        "yellow": low & ~high,
        "orange": ~low & high,
        "red": low & high,
    }
    for key, name in (("limit", "p_below_limit"), ("fishing_limit", "p_above_fishing_limit")):
        events |= {name: past(key, {})} if key in stated else {}
    drawn = mean("F_Fmsy").notnull()
    shares = {
        name: (x.sum(("chain", "draw")) / drawn.sum(("chain", "draw"))).values
        for name, x in events.items()
    }
    return shares, mean("B_Bmsy")


def assert_as_by_hand(results, stated):
    draws = results.posterior[["B_Bmsy", "F_Fmsy", "B_K", "B_Bmsy_end", "B_K_end"]].load()
    chosen, (expected, biomass) = results.select(**stated), by_hand(draws, stated)
    summary, weight = chosen.summary(), draws.weight.values
    (ensemble,), members = summary["ensembles"], [m for m in summary["members"] if m["kobe"]]
    table = chosen.kobe().set_index("year").loc[ensemble["year"]]
    for name, shares in expected.items():
        assert [(m | m["kobe"])[name] for m in members] == pytest.approx(shares, abs=1e-9)
        assert (ensemble | ensemble["kobe"])[name] == pytest.approx(weight @ shares, abs=1e-9)
        assert table.get(name, weight @ shares) == pytest.approx(weight @ shares, abs=1e-9)
    for point in ["50", *["5", "95"] * ("intervals" in stated)]:
        found = [member["quantities"]["B_Bmsy"][point] for member in members]
        assert found == pytest.approx(
            biomass.quantile(float(point) / 100, ("chain", "draw")).values, rel=1e-5
        )


@pytest.fixture(scope="module")
def families(fit):
    biology = {"recruitment_age": 3, "weight_at_recruitment": 8, "weight_before_recruitment": 4}
    biology |= {"brody": 0.9, "M": 0.3, "steepness": 0.7}
    levels = {"production": {"weight": 2}, "cmsy": {"model": "cmsy"}}
    levels["delay"] = {"model": "delay_difference"} | biology
    return fit(small_grid(axes={"family": levels}))


@pytest.mark.parametrize("stated", DEFINITIONS)
def test_every_figure_is_the_sum_done_by_hand(families, stated):
    assert_as_by_hand(families, stated)


def test_the_age_structured_family_too(fit):
    from tests.models.age_example import SETTINGS

    results = fit({"base": SETTINGS, "sampler": {"method": "mode", "draws": 100}})
    last = int(results.posterior.year[-1])
    stated = {"biomass_at": "end", "biomass_years": [last - 2, last], "limit": {"B_K": 0.6}}
    assert_as_by_hand(results, stated)


def test_the_grids_definition_refits_nothing_and_every_output_names_it(fit, copied_store, tmp_path):
    grid = small_grid(status=DEFINITIONS[1])
    assert farm.plan(grid, copied_store).counts.to_fit == 0
    results = fit(grid, copied_store)
    text = "Overfished is mean B in 2019-2022 below 0.45 K, "
    text += "and overfishing is mean F in 2018-2021 above 0.9 Fmsy."
    assert results.summary()["status_text"] == results.project([500], 2)["status_text"] == text
    assert text in cli("summary", copied_store).stdout
    assert pd.read_csv(results.export(tmp_path / "k.csv", tables="kobe"))["definition"][0] == text
    usual = results.select(status={})
    assert usual._snapshot.advice("projection") is None  # it was made under the other definition
    options = ["--biomass-years", "2019,2022", "--fishing-years", "2018-2021"]
    options += ["--overfished-below", "B_K=0.45", "--overfishing-above", "0.9"]
    fit(small_grid(), copied_store)
    found = json.loads(cli("summary", copied_store, "--json", *options).stdout)
    assert found["ensembles"][0]["kobe"] == pytest.approx(results.summary()["ensembles"][0]["kobe"])
    assert found["ensembles"][0]["kobe"] != usual.summary()["ensembles"][0]["kobe"]


def test_the_end_of_the_last_year_is_where_a_projection_starts(families):
    (ensemble,) = families.select(biomass_at="end").summary()["ensembles"]
    overfished = ensemble["kobe"]["yellow"] + ensemble["kobe"]["red"]
    assert families.project([0], 1)["rows"][0]["p_overfished"] == pytest.approx(
        overfished, abs=1e-3
    )


@pytest.mark.parametrize("stated", DEFINITIONS[1::3])
def test_the_kobe_plot_follows_the_definition(families, stated):
    from farm.report.figures import status
    from farm.report.figures.pool import DrawCache, Pool

    snapshot = families.select(**stated)._snapshot
    pool, row = (
        Pool.of_ensemble(snapshot, snapshot.ensembles[0], DrawCache()),
        snapshot.summary()["ensembles"][0],
    )
    panel, ((ratio, level),) = (
        status.kobe(pool).panels[0],
        stated.get("overfished_below", {"B_Bmsy": 1}).items(),
    )
    last = next(mark for mark in panel.marks if mark.label == str(row["year"]))
    assert panel.x.rule == level
    assert np.r_[last.x, last.y] == pytest.approx(
        [row["quantities"][k]["50"] for k in (ratio, "F_Fmsy")], rel=0.02
    )
    below = next(
        mark.label for mark in status.majuro(pool).panels[0].marks if mark.label[:5] == "Below"
    )
    risk = row.get("p_below_limit", row["kobe"]["yellow"] + row["kobe"]["red"])
    assert below.endswith(f"{risk:.0%}")


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (
            {"biomass_years": [2020, 2030]},
            r"\[status\] biomass_years: must lie within 1995 to 2024",
        ),
        ({"limit": {"B_K": 20}}, "limit.B_K: must be less than"),
        ({"limit": {"B_K": 0.2, "B_Bmsy": 0.5}}, "takes one level"),
        ({"overfished": 0.8}, "Did you mean 'overfished_below'"),
    ],
)
def test_a_bad_definition_is_refused_before_any_fit(stated, words):
    with pytest.raises(farm.InputError, match=words):
        farm.plan(small_grid(status=stated))
