import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import farm
from farm.cpue import index, likelihood, standardize
from farm.cpue.logbook import Columns, LogbookSource, read_logbook
from tests.cpue.test_standardize import centred, simulated

SIZES = {"bank": 1, "north": 2, "outside": 5}
IN_R = """
suppressMessages(library(glmmTMB))
given <- commandArgs(trailingOnly = TRUE)
d <- transform(subset(read.csv(given[1]), catch > 0), year = factor(year))
fit <- glmmTMB(as.formula(paste("catch / hooks ~ (1 | vessel) +", given[2])), d, Gamma(link = "log"))
cells <- expand.grid(year = levels(d$year), area = sort(unique(d$area)), vessel = "V01")
write.csv(cbind(cells, mean = predict(fit, cells, type = "response")), given[3])
"""


def shifting(rows, family="gamma"):
    """A stock that moves to the large, little-fished area."""
    table = simulated(rows, family=family).query("catch > 0")
    drift = table["area"].map({"north": -0.03, "bank": 0, "outside": 0.04}) * (table["year"] - 2010)
    return table.assign(catch=table["catch"] * np.exp(drift))


def weighted(cells):
    """The log index from mean CPUE by year and area."""
    return centred((cells.unstack() * pd.Series(SIZES)).sum(axis=1).to_numpy())


@pytest.fixture
def saved(tmp_path):
    def save(table):
        table.to_csv(path := tmp_path / "log.csv", index=False)
        return path

    return save


def by_likelihood(path, terms, sizes=SIZES):
    rows = read_logbook(LogbookSource(file=str(path)), Columns(terms=terms))
    plan = standardize.plan(rows, "gamma", False, sizes)
    at = likelihood.maximise(plan.design, "gamma")
    return index.log_index(plan.design, at.effects, at.sds, plan.weights, np.random.default_rng(1))


@pytest.mark.parametrize("term", ["year:area", "Area * Year"])
def test_a_fixed_interaction_gives_the_weighted_mean_of_the_cells(saved, term):
    table = shifting(1500)
    means = (table["catch"] / table["hooks"]).groupby([table["year"], table["area"]]).mean()
    assert_allclose(by_likelihood(saved(table), [(term, "fixed")]), weighted(means), atol=2e-3)


def test_an_areas_level_is_its_mean_over_the_seasons(saved):
    """Without noise, every effect is found exactly."""
    rng, names = np.random.default_rng(1), ["year", "area", "quarter"]
    cells = pd.MultiIndex.from_product([range(2001, 2007), SIZES, range(1, 5)], names=names)
    logs = rng.normal(size=(6, 3, 1)) + rng.normal(size=(1, 3, 4))
    table = pd.DataFrame({"cpue": np.exp(logs).ravel()}, cells).reset_index()
    found = by_likelihood(saved(table), [("year:area", "fixed"), ("area:quarter", "fixed")])
    assert_allclose(found, centred(np.exp(logs.mean(axis=2)) @ [*SIZES.values()]), atol=2e-3)


def test_a_cell_without_rows_needs_a_random_interaction_and_widens_its_year(saved):
    path = saved(shifting(1500, "lognormal").query("year != 2005 or area != 'outside'"))
    with pytest.raises(farm.InputError, match=r"no rows for 2005:outside.*--random"):
        farm.standardize(path, fixed="year:area")
    sizes = "Bank=1, north=2,outside=5"
    found = farm.standardize(path, random="year:area", area_weights=sizes, family="lognormal")
    assert found.index.set_index("year")["SE"].idxmax() == 2005
    assert "added 'area' as a fixed term" in " ".join(found.notes)
    assert not any("links" in line or "equally" in line for line in found.warnings)


def test_areas_without_weights_are_warned_of(saved):
    found = farm.standardize(saved(shifting(700).query("year < 2006")), fixed="year:area")
    assert "Every area counts equally" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": "area", "area_weights": SIZES}, "no effect without"),
        ({"fixed": "year:area", "area_weights": "north=1,bank=2"}, "area has bank, north, outside"),
        ({"fixed": "year:area", "area_weights": "north=1,North=2"}, "each area once"),
        ({"fixed": "year:area", "area_weights": "3,4,5"}, "each area once"),
        ({"fixed": "year:area", "area_weights": SIZES | {"bank": -1}}, "zero or more"),
        ({"fixed": "year:area:month"}, "two factors"),
        ({"continuous": "year:depth"}, "two factors"),
        ({"fixed": "year:depth", "continuous": "depth"}, "'depth' is continuous"),
        ({"fixed": "year:aera"}, "aera"),
        ({"fixed": "year:area", "random": "area"}, "nothing for 'area'"),
    ],
)
def test_bad_terms_and_weights_are_refused(saved, options, words):
    with pytest.raises(farm.InputError, match=words):
        farm.standardize(saved(shifting(1500)), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"fixed": "year:area", "random": "vessel"}, "year * area"),
        ({"random": "vessel,year:area"}, "year + area + (1 | year:area)"),
    ],
)
def test_the_index_is_within_a_hundredth_of_glmmtmbs(saved, tmp_path, glmmtmb, options, formula):
    path, answer = saved(shifting(10_000)), tmp_path / "cells.csv"
    (script := tmp_path / "fit.R").write_text(IN_R)
    subprocess.run(["Rscript", script, path, formula, answer], check=True)
    theirs = weighted(pd.read_csv(answer).set_index(["year", "area"])["mean"])
    ours = centred(farm.standardize(path, area_weights=SIZES, **options).index["standardised"])
    assert np.abs(ours - theirs).max() < np.log(1.01)
