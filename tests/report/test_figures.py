"""The numbers in the figures, against the stored draws and the summary."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy import stats

import farm
from farm.errors import InputError
from farm.models.abilities import FigureData
from farm.priors import Prior, inverse_gamma
from farm.report.figures import (
    across,
    advice,
    bokeh_plots,
    fits,
    mse,
    parameters,
    refits,
    status,
)
from farm.report.figures.figure import KOBE
from farm.report.figures.pool import DrawCache, Pool
from farm.report.words import percent
from tests.report.stores import FORMULA, IMAGE, MATHS, SCRIPT


def pool_of(results):
    snapshot = results._snapshot
    return Pool.of_ensemble(snapshot, snapshot.ensembles[0], DrawCache())


def marked(panel, label, kind=None):
    return next(m for m in panel.marks if m.label == label and kind in (None, m.kind))


@pytest.mark.parametrize("skew", [0.1, 0.6])
def test_regions_hold_their_share_of_new_draws(skew):
    def cloud(seed, centre):
        z = np.random.default_rng(seed).normal(size=(2, 6000))
        return np.c_[centre * np.exp(skew * z[0]), np.exp(-skew * z[0] + 0.1 * z[1])]

    seen, weights = np.r_[cloud(1, 1), cloud(2, 2.5)], np.repeat([0.9, 0.1], 6000)
    found = status.regions(*seen.T, weights)
    assert list(found) == [0.95, 0.8, 0.5]
    new = np.r_[cloud(3, 1), cloud(4, 2.5)]
    for share, parts in found.items():
        inside = sum(Outline(ring).contains_points(new) * 1 for part in parts for ring in part) % 2
        assert np.average(inside, weights=weights) == pytest.approx(share, abs=0.02)


def test_a_year_without_catch_has_no_regions():
    assert status.regions(np.linspace(1, 2, 100), np.zeros(100), np.ones(100)) == {}


def test_each_quadrant_has_its_colour_and_probability(awkward):
    results = farm.open(awkward)
    shares = results.summary()["ensembles"][0]["kobe"]
    panel = status.kobe(pool_of(results)).panels[0]
    colours = {(False, False): "green", (True, False): "yellow", (False, True): "orange"}
    for box in (m for m in panel.marks if m.kind == "boxes"):
        colour = colours.get((box.x[0] < 1, box.y2[0] > 1), "red")
        assert box.colour == KOBE[colour] and box.label.endswith(f" {percent(shares[colour])}")
    corners = {
        colours.get((x < 1, y > 1), "red"): text
        for m in panel.marks
        if m.kind == "words"
        for x, y, text in zip(m.x, m.y, m.texts, strict=True)
    }
    assert corners == {colour: percent(share) for colour, share in shares.items()}
    three = status.kobe(pool_of(results), colours=3)
    assert f"One of the two: {percent(shares['yellow'] + shares['orange'])}" in three.keys()  # noqa: SIM118
    assert KOBE["orange"] not in {m.colour for m in three.panels[0].marks}


def test_bands_pool_the_same_year_of_runs_with_different_years(awkward):
    results = farm.open(awkward)
    figure, draws = status.trajectories(pool_of(results)), results.posterior
    assert [p.y.label for p in figure.panels] == ["B/K", "B/Bmsy", "F/Fmsy"]  # two families: no B
    assert "only 1997-2022" in figure.caption
    for panel, name in zip(figure.panels, ("B_K", "B_Bmsy", "F_Fmsy"), strict=True):
        values = draws[name].sel(year=slice(1997, 2022)).values.reshape(-1, 26)
        weights = np.repeat(draws.weight.values, len(values) // 3)
        low, middle = np.quantile(values, [0.1, 0.5], 0, weights=weights, method="inverted_cdf")
        assert marked(panel, "Median").x.tolist() == list(range(1997, 2023))
        assert marked(panel, "Median").y == pytest.approx(middle, rel=0.01)
        assert marked(panel, "80% interval").y == pytest.approx(low, rel=0.02)


def test_a_sample_of_the_draws_keeps_the_weights(small, monkeypatch):
    monkeypatch.setattr("farm.report.figures.pool.DRAWS", 2000)
    pool = pool_of(small)
    expected = small.summary()["ensembles"][0]["quantities"]["B_Bmsy"]
    assert len(pool.mass) <= 2004
    assert pool.bands("B_Bmsy")[:, -1] == pytest.approx(list(expected.values()), rel=0.025)


def test_bars_by_year_are_the_probabilities(small):
    panel, table = status.kobe_by_year(pool_of(small)).panels[0], small.kobe()
    for colour, meaning in status.QUADRANTS.items():
        bar = marked(panel, meaning)
        assert bar.y2 - bar.y == pytest.approx(100 * table[colour].values, abs=1e-6)


def test_a_level_shows_what_the_summary_gives_for_it(small):
    B, _, bars = across.by_level(pool_of(small)).panels
    row = list(B.y.ticks.values()).index("shape: fox")
    expected = small.select(only={"shape": "fox"}).summary()["ensembles"][0]
    assert marked(B, "Median").x[row] == pytest.approx(expected["quantities"]["B_Bmsy"]["50"])
    assert marked(bars, "Neither").x2[row] == pytest.approx(100 * expected["kobe"]["green"])
    fox = marked(status.kobe(pool_of(small), "shape").panels[0], "fox")
    assert fox.x == pytest.approx(small.runs.query("shape == 'fox'")["B_Bmsy_median"].values)


def test_lost_weight_is_shown(troubled):
    figure = across.weights(farm.open(troubled)._snapshot.ensembles[0])
    assert marked(figure.panels[0], "Planned").x2 == pytest.approx([50, 50, 25, 75])
    assert marked(figure.panels[0], "Retained").x2 == pytest.approx([100, 0, 100, 0])
    assert figure.stamp == "Unfinished: 1 of 4 runs to come"


def test_residuals_belong_to_their_index_and_year(awkward):
    run = fits.Run(farm.open(awkward)._snapshot, 0)
    fitted, left = fits.index_fits(run), fits.residuals(run)
    assert [panel.title for panel in fitted.panels] == [MATHS, IMAGE]
    for fit, residual in zip(fitted.panels, left.panels[2:], strict=True):
        observed, line, dots = marked(fit, "Observed"), marked(fit, "Fit"), residual.marks[-1]
        seen = np.isfinite(observed.y)
        assert dots.x.tolist() == observed.x[seen].tolist()
        assert dots.y == pytest.approx(np.log(observed.y / line.y)[seen], abs=0.01)


def test_refit_figures_give_the_diagnostics_again(awkward):
    run = fits.Run(farm.open(awkward)._snapshot, 0)
    found, panel = run.member.diagnostics, refits.retrospective(run).panels[0]
    whole, ends = marked(panel, "All data"), [m for m in panel.marks if m.kind == "dots"]
    rho = np.mean([end.y[0] / whole.y[whole.x == end.x[0]][0] - 1 for end in ends])
    assert rho == pytest.approx(found["mohns_rho"]["B"])
    panel = refits.hindcasts(run).panels[0]
    *forecasts, observed = [m for m in panel.marks if m.kind == "dots"]
    at = dict(zip(observed.x, np.log(observed.y), strict=True))
    model = sum(abs(at[m.x[0]] - np.log(m.y[0])) for m in forecasts)
    naive = sum(abs(at[m.x[0]] - at[m.x[0] - 1]) for m in forecasts)
    assert model / naive == pytest.approx(found["mase_by_index"][MATHS])
    paths, _, bars, _ = refits.influence(run).panels
    without = run.snapshot.members[run.snapshot.design.drops[0][MATHS]].diagnostics
    change = (
        marked(paths, f"Without {MATHS} ({without['rmse_percent']:.1f}%)").y[-1]
        / marked(paths, f"All indices ({found['rmse_percent']:.1f}%)").y[-1]
    ) - 1
    assert bars.marks[0].x2[list(bars.y.ticks.values()).index(MATHS)] == pytest.approx(100 * change)


def test_prior_densities_match_scipy():
    x = np.linspace(0.05, 0.9, 20)
    for prior, expected in (
        (Prior("lognormal", 0.3, 0.5), stats.lognorm(0.5, scale=0.3).pdf(x)),
        (Prior("beta", 1, 1, 0.2, 0.6), stats.uniform(0.2, 0.4).pdf(x)),
        (inverse_gamma(0.001, 0.001), 2 * x * stats.invgamma(0.001, scale=0.001).pdf(x**2)),
    ):
        assert parameters.prior_density(prior, x) == pytest.approx(expected, rel=0.01)


def test_a_familys_figure_is_split_by_panel_and_series():
    table = {"x": [1, 2, 3, 4], "y": [5, 6, 7, 8], "series": list("abab"), "panel": list("ppqq")}
    figure = parameters.family_figure(
        FigureData("n", "T", "x", "y", table, table | {"y": [0, 1, 2, 3]})
    )
    assert [panel.title for panel in figure.panels] == ["p", "q"]
    assert marked(figure.panels[1], "b", "line").y.tolist() == [8]
    assert marked(figure.panels[1], "a", "dots").y.tolist() == [2]


def test_advice_figures_show_their_own_group(grouped):
    snapshot = farm.open(grouped)._snapshot
    ensemble, found = snapshot.ensembles[1], snapshot.advice("projection")
    figure = advice.strategy_matrix(advice.Advice.of(ensemble, "projection", found))
    assert figure.stamp == f"stock = {SCRIPT}. Approximate"
    rows = [row for row in found["rows"] if row["group"] == ensemble.group]
    for panel, name in zip(
        figure.panels, ("p_F_below_Fmsy", "p_B_above_Bmsy", "p_green"), strict=True
    ):
        cells = panel.marks[-1]
        shown = {
            (float(panel.y.ticks[y]), int(panel.x.ticks[x])): f"{text}%"
            for x, y, text in zip(cells.x, cells.y, cells.texts, strict=True)
        }
        assert shown == {(row["catch"], row["year"]): percent(row[name]) for row in rows}
    found = snapshot.advice("mse")
    panel = mse.trade_offs(advice.Advice.of(ensemble, "mse", found)).panels[2]
    key = (ensemble.group, FORMULA, None)
    row = next(r for r in found["performance"] if (r["group"], r["procedure"], r["run"]) == key)
    dot = marked(panel, FORMULA)
    assert (dot.x[0], dot.y[0]) == (row["mean_catch"], row["final_B_K"])


def test_a_moved_plot_is_the_plot_drawn_afresh(small):
    old, new = (status.kobe(pool_of(x)) for x in (small, small.select(only={"shape": "fox"})))
    moved, fresh = map(bokeh_plots.draw, (old, new))
    assert not bokeh_plots.move(moved, old, replace(new, stamp="Approximate"))
    assert bokeh_plots.move(moved, old, new)
    for one, other in zip(moved.renderers, fresh.renderers, strict=True):
        for name, column in one.data_source.data.items():
            if name in ("xs", "ys"):
                column, expected = column[0][0][0], other.data_source.data[name][0][0][0]
            else:
                expected = other.data_source.data[name]
            np.testing.assert_array_equal(column, expected)
    labels = [[item.label.value for item in p.legend[0].items] for p in (moved, fresh)]
    assert labels[0] == labels[1] != list(old.keys())
    assert (moved.x_range.end, moved.y_range.end) == (fresh.x_range.end, fresh.y_range.end)


def test_every_method_gives_a_holoviews_object(awkward, grouped):
    plots = farm.open(awkward).plot
    advised = farm.open(grouped).select(only={"stock": FORMULA}).plot
    of_advice = {
        "projections",
        "strategy_matrix",
        "mse_trajectories",
        "trade_offs",
        "rules",
        "mse_box_plots",
    }
    of_levels = {"overlay", "production_curves", "box_plots"}
    names = {name for name in dir(plots) if name[0] != "_"} - {"exhibit", "in_units"}
    for name in names:
        drawn = getattr(advised if name in of_advice else plots, name)(
            *["@axis/$x$"] * (name in of_levels)
        )
        assert isinstance(drawn, hv.Overlay | hv.Layout), name
    drawn = hv.render(plots.in_units("t").exhibit("equilibrium_yield"), backend="bokeh")
    assert drawn.yaxis[0].axis_label == "Equilibrium yield (t)"
    assert hv.render(plots.kobe(), backend="matplotlib").axes[0].get_xlabel() == "B/Bmsy"


def test_a_figure_that_does_not_apply_says_why(awkward, grouped, troubled):
    results, broken = farm.open(awkward), farm.open(troubled)
    catch_only = results.runs.query("model == 'cmsy'")["id"].item()
    for call, message in (
        (lambda: results.plot.index_fits(catch_only), "fitted to no index"),
        (lambda: results.plot.traces(catch_only), "no Markov chain"),
        (lambda: results.plot.exhibit("r_k", catch_only), "Did you mean 'r_K'"),
        (lambda: results.plot.kobe(by="shape"), "no axis 'shape'"),
        (lambda: results.plot.kobe(colours=5), "3 or 4"),
        (results.plot.projections, "farm project"),
        (farm.open(grouped).plot.kobe, "2 groups"),
        (lambda: broken.plot.priors(broken.runs["id"][2]), "is failed"),
        (broken.select(only={"shape": "fox"}).plot.kobe, "No run is in the ensemble"),
        (broken.plot.retrospective, "peels"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_projections_start_from_the_last_assessed_year(grouped):
    results = farm.open(grouped).select(only={"stock": FORMULA})
    snapshot, (last,) = results._snapshot, results.summary()["ensembles"]
    shown = advice.Advice.of(snapshot.ensembles[0], "projection", snapshot.advice("projection"))
    panel = advice.projections(shown, pool_of(results)).panels[1]
    past, option = marked(panel, "Assessed", "line"), marked(panel, "400", "line")
    assert panel.y.label == "B/Bmsy" and past.x[-1] == option.x[0] == last["year"]
    assert option.y[0] == pytest.approx(last["quantities"]["B_Bmsy"]["50"], rel=0.01)
    assert option.y[1:].tolist() == [
        r["B_Bmsy"]["50"] for r in shown.rows("rows") if r["catch"] == 400
    ]


def test_each_index_has_its_own_parameters(awkward):
    results = farm.open(awkward)
    found = parameters.estimated(fits.Run(results._snapshot, 0))
    for name in (MATHS, IMAGE):
        stored = results.posterior["q"].isel(run=0).sel(index=name).values
        assert found[f"q[{name}]"].draws == pytest.approx(stored)
        assert found[f"extra_obs_sd[{name}]"].prior == inverse_gamma(0.001, 0.001)
