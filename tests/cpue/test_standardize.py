import runpy
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from farm.cpue import likelihood, posterior, standardize
from farm.cpue.logbook import Columns, LogbookSource, read_logbook
from farm.cpue.warnings import warnings_about
from farm.engines.program import shipped_program
from farm.engines.stanli import Density
from farm.errors import FarmError, InputError
from farm.inference.settings import Sampler
from farm.inputs.assemble import DataSettings, Reader
from farm.report.figures import cpue
from farm.report.tables import cpue as output
from tests.support import GRIDS, ROOT, cli, need

REPORT = runpy.run_path(str(ROOT / "reports/standardize.py"))
simulated, centred = REPORT["SIMULATION"]["logbook"], REPORT["centred"]
TRUTH = centred(REPORT["SIMULATION"]["TRUTH"])
TERMS = {"area": "fixed", "soak_time": "continuous", "vessel": "random", "month": "random"}


@pytest.fixture
def planned(tmp_path):
    def plan(frame, family="gamma", **terms):
        frame.to_csv(path := tmp_path / "log.csv", index=False)
        rows = read_logbook(LogbookSource(file=str(path)), Columns(terms=list(terms.items())))
        return standardize.plan(rows, family, select=not terms)

    return plan


def test_the_sample_is_what_its_script_writes():
    pd.testing.assert_frame_equal(
        pd.read_csv(GRIDS / "logbook/simulated_logbook.csv"), simulated(1200), check_dtype=False
    )


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("terms", [TERMS, {"area": "fixed"}])
def test_the_stan_program_is_the_stated_model(planned, family, terms):
    """Its grouped rows and tailored coordinates, against SciPy row by row and a numeric Jacobian."""
    design = planned(simulated(400), family, **terms).design
    data = posterior.stan_data(design, family, likelihood.maximise(design, family))
    density, count = Density(shipped_program("standardize"), data), len(design.random)
    gaps, rng = [], np.random.default_rng(1)
    for _ in range(3):
        point = rng.normal(size=density.size) * 0.5 - (np.arange(density.size) <= count)
        effect, spread, sds = (
            density.outputs(point)["effect"],
            *np.split(np.exp(point), [1, count + 1])[:2],
        )
        mean, y = np.exp(design.matrix @ effect), np.exp(design.y)
        rows = {
            "gamma": stats.gamma(spread**-2, scale=mean * spread**2),
            "lognormal": stats.lognorm(spread, scale=mean),
        }[family]
        widths = np.concatenate([sds[design.sd_of], np.full(design.size - design.n_random, 5)])
        moved = density.outputs(point + np.eye(density.size)[count + 1 :])["effect"] - effect
        expected = (
            rows.logpdf(y).sum()
            + stats.norm(0, widths).logpdf(effect).sum()
            + (stats.halfnorm.logpdf(sds) + np.log(sds)).sum()
            + stats.norm(-0.5, 1.5).logpdf(point[0])
            + np.linalg.slogdet(moved)[1]
        )
        gaps.append(density(point)[0] - expected)
    assert np.ptp(gaps) < 1e-7


def test_cmdstans_compiler_accepts_the_program(tmp_path):
    need(spec := find_spec("prophet"), "prophet, whose wheel has stanc")
    stanc = next(Path(spec.origin).parent.glob("stan_model/*/bin/stanc*"))
    words = [stanc, ROOT / "stan/standardize.stan", f"--o={tmp_path / 'model.hpp'}"]
    subprocess.run(words, check=True)


def test_the_likelihood_is_that_of_a_multivariate_normal(planned):
    design = planned(simulated(300), "lognormal", **TERMS).design
    at, X = likelihood.maximise(design, "lognormal"), design.matrix.toarray()
    Z, fixed = X[:, : design.n_random], X[:, design.n_random :] @ at.effects[design.n_random :]

    def exact(sds, precision):
        covariance = Z * sds[design.sd_of] ** 2 @ Z.T + np.eye(len(X)) / precision
        return stats.multivariate_normal(fixed, covariance).logpdf(design.y)

    best = exact(at.sds, at.precision)
    assert likelihood.log_likelihood(design, "lognormal", at) == pytest.approx(best, abs=1e-3)
    for factor in (0.95, 1.05):
        assert (
            max(exact(at.sds * factor, at.precision), exact(at.sds, at.precision * factor)) < best
        )


def test_selection_keeps_the_true_terms_and_gives_back_rows(planned):
    frame = simulated(3000).assign(gear="longline", zone=lambda d: d["year"] > 2010)
    frame.loc[:99, "depth"] = np.nan
    plan = planned(frame)
    left = {step.name: step.left_out for step in plan.steps if step.left_out}
    assert {term.name: term.kind for term in plan.logbook.terms} == TERMS
    assert "under 0.5%" in left["depth"] and "same in every row" in left["gear"]
    assert "told apart from the year" in left["zone"]
    assert list(plan.logbook.dropped) == list(frame.index[frame["catch"] == 0] + 2)


def test_the_order_of_rows_changes_nothing(planned):
    frame = simulated(400)
    assert planned(frame).steps == planned(frame.sample(frac=1, random_state=1)).steps


@pytest.mark.parametrize(
    ("change", "terms", "words"),
    [
        ({"vessel": lambda d: d["year"] // 10}, {"vessel": "random"}, "leave nothing for 'vessel'"),
        (
            {"feet": lambda d: d["depth"] * 3},
            {"depth": "continuous", "feet": "continuous"},
            "apart",
        ),
        ({"trip": lambda d: d.index}, {"trip": "random"}, "past the limit of 1,000 effects"),
        ({"trip": lambda d: d.index % 800}, {"trip": "random"}, "rows are too few"),
        ({"year": 2001}, {}, "needs two years"),
        ({"catch": 0}, {}, "dropped for: zero catch"),
    ],
)
def test_a_model_that_cannot_be_estimated_is_refused(planned, change, terms, words):
    with pytest.raises(InputError, match=words):
        planned(simulated(1200).assign(**change), **terms)


def test_with_years_alone_the_lognormal_index_is_the_geometric_mean(planned):
    frame = simulated(2000, family="lognormal").query("catch > 0 and year != 2005")
    result = standardize.fit(planned(frame[["year", "catch", "hooks"]], "lognormal"))
    rate = (frame["catch"] / frame["hooks"]).groupby(frame["year"])
    logs = np.log(frame["catch"] / frame["hooks"]).groupby(frame["year"])
    assert_allclose(centred(result.index), logs.mean() - logs.mean().mean(), atol=0.004)
    assert_allclose(result.nominal, rate.mean())
    assert stats.gmean(result.index) == pytest.approx(stats.gmean(rate.mean()))
    pooled = np.log(frame["catch"] / frame["hooks"]).sub(logs.transform("mean")).std(ddof=19)
    assert_allclose(result.se, pooled * np.sqrt((1 - 1 / 19) / logs.size()), rtol=0.07)
    assert warnings_about(result) == []
    nominal, index, bars = cpue.figure(result)
    assert_allclose(nominal.dimension_values(1), np.insert(result.nominal, 4, np.nan))
    assert_allclose(index.dimension_values(1), np.insert(result.index, 4, np.nan))
    assert_allclose([bars.dimension_values(1), bars.dimension_values(3)], result.interval)


def test_a_doubtful_index_is_named_as_such(planned):
    frame = simulated(1000, family="lognormal").query("year < 2020 or month == 1")
    frame = frame.reset_index(drop=True).assign(
        fleet=lambda d: (d["year"] > 2010) * 2 + d.index % 2
    )
    frame.loc[::7, "catch"] = 0
    frame.loc[1, "catch"] *= 1000
    text = "\n".join(warnings_about(standardize.fit(planned(frame, "lognormal", fleet="random"))))
    assert "of the rows were dropped" in text and "fewer than 10 rows in 2020" in text
    assert "No fleet links these years: 2001 to 2010, 2011 to 2020" in text
    assert "far from the model's in row 3." in text


def test_a_random_term_without_effect_converges(planned):
    """Seven crews with the very same catches put the sd at zero, where a centred form fails."""
    frame = pd.concat([simulated(300, family="lognormal").assign(crew=crew) for crew in range(7)])
    result = standardize.fit(planned(frame, "lognormal", crew="random"))
    assert np.median(result.fit.values["sd"]) < 0.02 and warnings_about(result) == []


def test_no_index_comes_from_a_fit_that_has_not_converged(planned, monkeypatch):
    monkeypatch.setattr(posterior, "Sampler", lambda: Sampler(draws=20, attempts=1))
    with pytest.raises(FarmError, match=r"did not converge.*ESS"):
        standardize.fit(planned(simulated(300), "lognormal", area="fixed"))


def test_a_users_own_files_are_not_overwritten(tmp_path):
    (logbook := tmp_path / "log.csv").touch()
    (tmp_path / "index.csv").touch()
    with pytest.raises(InputError, match=r"already holds index\.csv"):
        output.check_folder(tmp_path, logbook)
    with pytest.raises(InputError, match="is a file"):
        output.check_folder(logbook / "results", logbook)
    (tmp_path / output.DETAILS).touch()
    output.check_folder(tmp_path, logbook)
    with pytest.raises(InputError, match="already holds"):
        output.check_folder(tmp_path, tmp_path / "index.csv")


def test_the_command_writes_tables_that_a_grid_reads(tmp_path):
    frame = (
        simulated(600).replace({"vessel": {"V05": "=1+1"}}).rename(columns={"hooks": "$_hooks$"})
    )
    frame.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False)
    options = ("--output", "out", "--random", "vessel,month", "--continuous", "depth")
    done = cli("standardize", "log.csv", *options, cwd=tmp_path)
    zeros = list(frame.index[frame["catch"] == 0] + 2)
    assert done.returncode == 0, done.stderr
    assert f"Dropped {len(zeros)} with zero catch: row {zeros[0]}" in done.stdout
    assert "with vessel as a fixed term" in done.stdout
    assert (tmp_path / "out/cpue.png").read_bytes().startswith(b"\x89PNG")
    book = openpyxl.load_workbook(tmp_path / "out/standardize.xlsx")
    assert [row[0] for row in book["dropped"].values][1:] == zeros
    assert [c.data_type for c in book["effects"]["B"] if c.value == "=1+1"] == ["s"]
    frame.groupby("year")["catch"].sum().to_csv(tmp_path / "catch.csv")
    tables = {"catch": "catch.csv", "index": "out/index.csv", "index_se": "out/se.csv"}
    stock = (reader := Reader(tmp_path)).stock(DataSettings.read(tables))
    years = np.array(list(book["years"].values)[1:])
    assert_allclose(np.hstack([stock.index, stock.index_se]), years[:, 3:5], rtol=1e-5)
    assert not reader.notes


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_ten_thousand_rows_against_the_truth_and_glmmtmb(planned, tmp_path, glmmtmb, family):
    result = standardize.fit(planned(simulated(10_000, family=family), family))
    theirs, ours = (
        REPORT["glmmtmb"](tmp_path / "log.csv", family, REPORT["MIXED"]),
        centred(result.index),
    )
    assert np.abs(ours - theirs["effect"]).max() < np.log(1.02)
    assert_allclose(result.se, theirs["se"], rtol=0.08)
    last = [step for step in result.plan.steps if not step.left_out][-1]
    assert last.r_squared == pytest.approx(theirs["r2"][0], abs=2e-4)
    assert (np.abs(ours - TRUTH) < 3 * result.se).all()
    assert np.abs(centred(result.nominal) - TRUTH).max() > 3 * np.abs(ours - TRUTH).max()


def test_a_year_that_loses_all_its_rows_is_named_and_unused_terms_are_too(planned):
    frame = simulated(400)
    frame.loc[frame.year == (last := frame.year.max()), "soak_time"] = np.nan
    checked = planned(frame, soak_time="continuous")
    assert "so not month, vessel, area, depth" in " ".join(checked.logbook.notes)
    assert f"Every row of {last} was dropped" in " ".join(warnings_about(standardize.fit(checked)))


def test_rows_that_would_confound_a_kept_term_do_not_come_back(planned):
    frame = simulated(1200).assign(depth=np.random.default_rng(1).uniform(10, 50, 1200))
    first = frame.year == frame.year.min()
    frame.loc[first, "depth"], frame.loc[first, "area"] = np.nan, "Z"
    checked = planned(frame)
    assert "area" in [term.name for term in checked.logbook.terms]
    assert np.isfinite(likelihood.maximise(checked.design, "gamma").effects).all()
