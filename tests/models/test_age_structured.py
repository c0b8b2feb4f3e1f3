"""The age-structured model's numbers, against the paper's equations written out one by one."""

from dataclasses import replace

import numpy as np
import pytest

from farm.models.age_structured.dynamics import Regime
from farm.models.age_structured.posterior import INDEXED
from farm.models.age_structured.search import problem_of, starts
from farm.models.age_structured.settings import SERIES
from farm.models.base import biomass, harvest
from grids.tristan import simulate
from grids.tristan.simulate import AGES, LENGTHS, YEARS, Truth
from tests.models.age_example import SETTINGS, TRISTAN, tristan
from tests.models.age_truth import AtTruth
from tests.support import fit_here, flat, model_of

TRUTH = Truth(deviations=simulate.draw_deviations(np.random.default_rng(5)))
BIN_STARTS = [0, *range(50, 120, 5)]
CASES = {
    "the example": (TRUTH, {}),
    "one M, maturity by length, a new minimum size, females caught first": (
        replace(
            TRUTH,
            K=2500.0,
            M=np.full(21, 0.2),
            mature=np.tile(1 / (1 + 19 ** ((60 - LENGTHS) / 8)), (21, 1)),
            minimum_size=np.where(YEARS < 2009, 70.0, 67.0),
            discard_mortality=0.6,
            initial_fishing=0.08,
            fishery=replace(TRUTH.fishery, female_scale=1.4),
        ),
        {
            "M": {"median": 0.3, "log_sd": 0.2},
            "maturity": {"length50": 60, "length95": 68},
            "minimum_size": {"1980": 70, "2009": 67},
            "discard_mortality": 0.6,
            "initial_fishing": 0.08,
            "recruitment_autocorrelation": 0.5,
            "recruitment_sums_to_zero": False,
        },
    ),
}


def close(found, expected, rtol=1e-8):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-14)


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    """Stan's stock, and the independent one."""
    truth, changes = CASES[request.param]
    at = AtTruth(truth, **changes)
    return at, simulate.history(truth, at.model.stock.catch), truth


def true_lengths(at, true):
    samples = at.model.posterior.compositions.samples
    numbers = np.array([true[f"{SERIES[one.kind]}_lengths"][one.year] for one in samples])
    binned = np.add.reduceat(numbers, BIN_STARTS, axis=2)
    return binned / binned.sum(axis=(1, 2), keepdims=True)


def test_stan_agrees_on_numbers_catch_and_lengths(pair):
    at, true, _ = pair
    close(at.stan["all_numbers"].reshape(24, 2, 21) * at.unit, true["numbers"])
    close(at.stan["fishing"], true["fishing"])
    close(at.stan["fishing"] * at.stan["exploitable"] * at.unit, true["catch"])
    close(true["catch"], at.model.stock.catch)
    close(at.stan["all_lengths"].reshape(37, 2, 15), true_lengths(at, true))
    close(100 * at.stan["discard_share"], true["discards"][YEARS >= 1997])


def test_stored_values_agree(pair):
    at, true, truth = pair
    values = at.values()
    assert values.keys() == {variable.name for variable in at.model.variables()}
    close(biomass(values)[0], true["spawning"])
    close(harvest(values)[0], true["fishing"])
    for name, series in zip(INDEXED, SERIES, strict=True):
        close(values[name][0], true[series])
    close(at.model.deviations(values)[0, simulate.DEVIATION_YEARS], truth.deviations)
    close(at.model.posterior.compositions.predicted(values)[:, :, 0], true_lengths(at, true))
    assert values["catch_shortfall"][0] == 0


def papers_objective(at, true):
    """Minus the log posterior as the paper writes it, with q and the length sds at their best."""
    stock, total = at.model.stock, at.z @ at.z / 2
    for name, series in (("longline", 0), ("leg1", 1), ("leg2", 2)):
        column = stock.index_names.index(name)
        seen = np.isfinite(stock.index[:, column])
        errors = np.log(stock.index[seen, column] / true[SERIES[series]][seen])
        errors += np.log(1 / 0.2) - errors.mean()  # AtTruth holds each q at 0.2 of its best value
        variance = stock.index_se[seen, column] ** 2 + 0.2**2
        total += (errors**2 / (2 * variance) + np.log(variance) / 2).sum()
    percent = stock.extra["discards"]["percent"]
    total += (np.log(percent / true["discards"][YEARS >= 1997]) ** 2).sum() / (2 * 0.6**2)
    samples, expected = at.model.posterior.compositions.samples, true_lengths(at, true)
    observed, kinds = np.array([x.shares for x in samples]), np.array([x.kind for x in samples])
    for kind, weight in enumerate((0.1, 0.3, 0.05)):
        cells = (observed > 0) & (kinds == kind)[:, None, None]
        p, squares = observed[cells], np.log(observed[cells] / expected[cells]) ** 2
        sd = np.sqrt((p * squares).mean())
        total += weight * (np.log(sd / np.sqrt(p)) + p * squares / (2 * sd**2)).sum()
    return total


def test_the_density_is_the_papers_objective():
    other = replace(
        TRUTH,
        K=1400.0,
        steepness=0.7,
        deviations=-TRUTH.deviations / 2,
        survey=replace(TRUTH.survey, length50=(61, 55)),
    )
    weights = dict(zip(SERIES, (0.1, 0.3, 0.05), strict=True))
    ours, theirs = [], []
    for truth in (TRUTH, other):
        at = AtTruth(truth, composition_weight=weights)
        ours.append(-at.density(at.z)[0])
        theirs.append(papers_objective(at, simulate.history(truth, at.model.stock.catch)))
    assert abs(np.diff(theirs)) > 10
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=1e-3)


def test_a_prior_on_the_fishing_proportion_adds_its_density():
    plain = AtTruth(TRUTH)
    held = AtTruth(TRUTH, fishing_prior={"year": 2009, "median": 0.1, "log_sd": 0.2})
    F = simulate.history(TRUTH, plain.model.stock.catch)["fishing"][2009 - 1990]
    change = held.density(held.z)[0] - plain.density(plain.z)[0]
    assert change == pytest.approx(-0.5 * (np.log(F / 0.1) / 0.2) ** 2)


@pytest.mark.parametrize("scale", [0.4, 3.0])
def test_the_cap_keeps_numbers_positive_and_reports_the_shortfall(scale):
    fishery = replace(TRUTH.fishery, female_scale=scale)
    at = AtTruth(replace(TRUTH, K=300.0, fishery=fishery), max_fishing=0.8)
    catch, F, cap = at.model.stock.catch, at.stan["fishing"], 0.8 / max(scale, 1)
    taken, free = F * at.stan["exploitable"] * at.unit, 0.9 * cap >= F
    assert 0.9 * cap < F.max() < cap
    assert at.stan["all_numbers"].min() > 0
    close(taken[free], catch[free])
    assert (taken[~free] < catch[~free]).all()
    close(at.values()["catch_shortfall"], (1 - taken / catch).max())


def test_the_population_steps_as_the_independent_stock_does(pair, monkeypatch):
    at, _, truth = pair
    values, catch = at.values(), np.append(at.model.stock.catch, [60, 0, 110, 80])
    years = np.arange(1990, 2018)
    monkeypatch.setattr(simulate, "YEARS", years)
    monkeypatch.setattr(simulate, "DEVIATION_YEARS", (years >= 1992) & (years <= 2010))
    sizes = np.append(truth.minimum_size, [truth.minimum_size[-1]] * 4)
    true = simulate.history(replace(truth, minimum_size=sizes), catch)
    population = at.model.population(values)
    close(population.indexed, true["commercial"][23])
    for t in range(23, 28):
        close(population.numbers[..., 0], true["numbers"][t])
        close(population.biomass, true["spawning"][t])
        population = population.step(catch[t] / population.exploitable, None)


@pytest.mark.parametrize(("index", "series"), [("leg1", "survey_start"), ("leg2", "survey_end")])
def test_a_survey_can_be_the_main_index(index, series):
    at = AtTruth(TRUTH, indices=[index])
    values, true = at.values(), simulate.history(TRUTH, at.model.stock.catch)[series]
    close(at.model.population(values).indexed, true[-1])
    close(np.exp(at.model.index_fit(values).log_biomass[0, -8:, 0]), true[-8:])


@pytest.mark.parametrize("steepness", [0.5, 0.99])
def test_reference_points_are_the_best_equilibrium(pair, steepness):
    at = pair[0]
    values = at.values(copies=42) | {"steepness": np.full(42, steepness)}
    points = Regime(at.model.posterior.structure, values).reference_points()
    population = at.model.population(values)
    rates = np.append(np.linspace(0, population.most_harvest[0], 41), points["Fmsy"][0])
    for _ in range(1500):
        population = population.step(rates, None)
    yields = rates * population.exploitable
    close(population.biomass[0], values["K"][0], 1e-6)
    close(population.biomass[-1], points["Bmsy"][0], 1e-6)
    close(yields[-1], points["MSY"][0], 1e-6)
    assert yields.max() <= points["MSY"][0] * (1 + 1e-6)


def test_future_recruitment_has_the_right_mean_spread_and_memory():
    at = AtTruth(TRUTH, recruitment_autocorrelation=0.6)
    rng, population = np.random.default_rng(1), at.model.population(at.values(copies=3000))
    logs = []
    for _ in range(10):
        expected = population.step(np.zeros(3000), None).numbers[0, 0]
        population = population.step(np.zeros(3000), rng.standard_normal(3000))
        logs.append(np.log(population.numbers[0, 0] / expected))
    assert np.exp(logs[-1]).mean() == pytest.approx(1, abs=0.025)
    assert logs[-1].std() == pytest.approx(0.4, abs=0.02)
    assert np.corrcoef(logs[-2:])[0, 1] == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("zero_sum", [False, True])
def test_deviations_are_an_ar1_series(zero_sum):
    changes = {"recruitment_autocorrelation": 0.7, "recruitment_sums_to_zero": zero_sum}
    basis = model_of(SETTINGS | changes).posterior.structure.deviation_basis
    assert not basis[:2].any()
    assert not basis[16:].any()
    for z in np.random.default_rng(1).standard_normal((3, basis.shape[1])):
        x = basis[2:16] @ z
        assert x[0] ** 2 + ((x[1:] - 0.7 * x[:-1]) ** 2).sum() / 0.51 == pytest.approx(z @ z)
        assert (abs(x.sum()) < 1e-12) == zero_sum
    assert basis.shape[1] == 14 - zero_sum


def test_the_papers_pivot_and_weight():
    growth = {
        "male": {"linf": 132.4, "k": 0.11, "cv": 0.2, "pivot": {"length": 85, "linf": 125}},
        "female": {"linf": 99.8, "k": 0.06, "cv": 0.2, "pivot": {"length": 85, "linf": 90}},
    }
    model = model_of(tristan() | {"growth": growth})
    assert [(g.linf, g.k) for g in model.settings.growth.both] == [
        (125, pytest.approx(0.13035)),
        (90, pytest.approx(0.1776)),
    ]
    assert model.posterior.structure.weight[0, 84:86].mean() == pytest.approx(310, abs=0.5)
    assert model.posterior.structure.key.shape == (2, len(AGES), len(LENGTHS))


@pytest.mark.parametrize("settings", [tristan(), SETTINGS], ids=["bounded", "lognormal"])
def test_python_inverts_stans_changes_of_coordinates(settings):
    plain = model_of(settings).posterior
    size = plain.table.size
    points = starts(plain, problem_of(plain).density, np.random.default_rng(2))
    tuned = replace(plain, tuning=plain.coordinates.tuned(points[0], np.full(size, 4.0)))
    density = problem_of(tuned).density
    for point in points:
        found = density.outputs(point)
        values = tuned.table.values(found["log_parameter"][None])
        assert tuned.coordinates.point(found["u"], values) == pytest.approx(point[:size], abs=1e-6)


@pytest.fixture(scope="module")
def example_mode():
    model = model_of(tristan())
    return model, fit_here(model, method="mode", draws=100)


def test_the_mode_is_near_the_truth_and_is_marked(example_mode):
    _, fit = example_mode
    assert fit.convergence.converged
    assert fit.convergence.approximate
    assert fit.estimates["mode[K]"]["50"] == pytest.approx(900, rel=0.2)
    assert fit.estimates["mode[survey_selectivity_length50_male]"]["50"] == pytest.approx(58, abs=2)


def test_figures_show_the_data_and_a_close_fit(example_mode):
    model, fit = example_mode
    figures = {one.name: one for one in model.figures(flat(fit.values))}
    assert {
        "lengths",
        "mean_length",
        "lengths_survey_end",
        "selectivity",
        "equilibrium_yield",
    } <= set(figures)
    for one in figures.values():
        assert len({len(column) for column in one.lines.values()}) == 1
        assert np.isfinite([one.lines[key] for key in one.lines.keys() - {"series", "panel"}]).all()
    pooled = figures["lengths"]
    assert sum(pooled.points[pooled.y]) == pytest.approx(3)
    assert pooled.lines[pooled.y] == pytest.approx(pooled.points[pooled.y], abs=0.015)


@pytest.mark.parametrize(
    ("without", "changes"),
    [
        (("lengths",), {}),
        (("index", "indices"), {}),
        (("minimum_size",), {"recruitment_sd": 0, "K": 900}),
        ((), {"M": {"median": 0.25, "log_sd": 0.1}, "q": {"median": 0.003, "log_sd": 0.5}}),
    ],
    ids=["no lengths", "no index", "no minimum size or deviations", "priors on M and q"],
)
def test_each_part_is_optional(without, changes):
    model = model_of({k: v for k, v in SETTINGS.items() if k not in without} | changes)
    values = flat(fit_here(model, method="mode", draws=20).values)
    for name, _, labels in model.variables():
        assert values[name].shape[1:] == ((len(labels),) if labels else ())
        assert np.isfinite(values[name]).all()
    assert (model.index_fit(values) is None) == ("index" in without)
    assert np.isfinite(model.population(values).step(values["Fmsy"], np.ones(80)).indexed).all()
    assert model.figures(values)


def test_a_stock_too_small_for_the_catch_is_not_converged():
    small = {"K": 100, "initial_depletion": 0.6, "recruitment_sd": 0}
    fit = fit_here(model_of(SETTINGS | small), method="mode", draws=20)
    assert any("catch cannot be taken" in reason for reason in fit.convergence.reasons)


def test_the_units_of_catch_and_weight_change_no_ratio():
    changes = {
        "catch_multiplier": 1000,
        "K": {"median": 600_000, "log_sd": 0.3},
        "weight_at_length": {"a": 0.5e-6, "b": 3, "unit": "mm"},
    }
    one, other = (
        fit_here(model_of(SETTINGS | change), method="mode", draws=10).estimates
        for change in ({}, changes)
    )
    for name, factor in (("B_Bmsy", 1), ("F_Fmsy", 1), ("MSY", 1000)):
        close(other[f"mode[{name}]"]["50"], factor * one[f"mode[{name}]"]["50"], 1e-3)


def test_the_small_example_converges():
    assert fit_here(model_of(SETTINGS), draws=300).convergence.converged


def test_the_shipped_data_are_what_the_script_writes(tmp_path):
    simulate.main(tmp_path)
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_text() for path in TRISTAN.glob("*.csv")}


@pytest.mark.slow
def test_the_tristan_example_converges_on_the_truth():
    fit = fit_here(model_of(tristan()))
    assert fit.convergence.converged
    low, high = np.quantile(fit.values["K"], [0.05, 0.95])
    assert low < 900 < high < 2.5 * low


@pytest.mark.slow
def test_under_the_wrong_growth_both_modes_are_weighed():
    """Bridge sampling gives the far one a weight of 0.909 ± 0.025: see reports/age_structured.md."""
    fit = fit_here(model_of(tristan(growth="glass") | {"steepness": 0.7}), draws="auto")
    assert fit.convergence.converged
    far = fit.values["survey_selectivity_length50_female"] > 85
    assert far.mean() == pytest.approx(0.909, abs=0.06)
