import numpy as np
import pytest
from scipy import optimize

import farm
from farm.advice.future import Terms, process_errors
from farm.advice.mse import estimator, performance
from farm.advice.mse.procedures import HockeyStick, IndexRule, Seen
from farm.advice.projection import Projection, project
from farm.store.snapshot import Snapshot
from farm.store.store import Store
from tests.support import STARTER, flat, model_of

QUICK = {"years": 6, "replicates": 12}


@pytest.fixture
def results(copied_store):
    return farm.open(copied_store)


@pytest.fixture
def mse(results, client):
    def evaluate(procedures, **settings):
        return results.mse(
            QUICK | settings | {"procedures": procedures}, client=client, progress=False
        )

    return evaluate


def pooled_rows(found):
    return {row.pop("procedure"): row for row in found["performance"] if row["run"] is None}


def test_without_noise_a_projection_is_the_schaefer_equation():
    model, one = model_of(STARTER), np.ones(3)
    v = {
        "K": 1e4 * one,
        "r": 0.4 * one,
        "m": 2 * one,
        "process_sd": 0 * one,
        "initial_depletion": one,
    }
    v |= {
        "Bmsy": 5e3 * one,
        "Fmsy": 0.2 * one,
        "B_Bmsy": np.full((3, 30), 0.8),
        "F_Fmsy": np.full((3, 30), 1.5),
    }
    path = [4000.0]
    for catch in (1200, 500, 900, 900):
        path.append(path[-1] + 0.4 * path[-1] * (1 - path[-1] / 1e4) - catch)
    found = project(model, v, Projection(catch=[900], interim=[500], years=4), Terms(1))
    assert found["B_Bmsy"][0, :, 0] * 5e3 == pytest.approx(path[1:])
    assert found["F_Fmsy"][0, :, 0] * 0.2 * path[1:] == pytest.approx([500, 900, 900, 900])
    by_rate = project(model, v, Projection(F=[0.5], relative=True, years=200), Terms(1))
    assert by_rate["B_Bmsy"][0, -1] == pytest.approx(2 * (1 - 0.15 / 0.4))


def test_autocorrelated_errors_go_from_the_last_year_to_unit_variance(small_store):
    snapshot = Snapshot(Store.open(small_store).latest())
    model, draws = snapshot.model(0), flat(snapshot.draws(0))
    values = {name: np.repeat(value, 50, axis=0) for name, value in draws.items()}
    errors = process_errors(model, values, 5, 0.7, np.random.default_rng(1))
    # The data inform the last deviation, so it has neither mean 0 nor variance 1.
    last = model.deviations(values)[:, -1] / values["process_sd"]
    kept = 0.7 ** np.arange(6)
    sd = np.sqrt(kept**2 * last.var() + 1 - kept**2)
    steps = np.vstack([last, errors])
    assert steps.mean(axis=1) == pytest.approx(kept * last.mean(), abs=0.02)
    assert steps.std(axis=1) == pytest.approx(sd, abs=0.015)
    assert np.diag(np.corrcoef(steps), 1) == pytest.approx(0.7 * sd[:-1] / sd[1:], abs=0.015)


def test_the_target_catch_is_the_largest_that_meets_the_probability(results, client):
    (target,) = results.project(target=0.6, by=2032, client=client, progress=False)["targets"]
    rows = results.project([target["catch"], 1.005 * target["catch"]], 8)["rows"]
    assert rows[7]["year"] == 2032
    assert (
        rows[15]["p_green"]
        < 0.6
        <= rows[7]["p_green"]
        == pytest.approx(target["p_green"], abs=1e-3)
    )


def test_a_kept_projection_can_be_pooled_with_other_weights(results, copied_store):
    design = results.project([0.5, 1.5], relative=True)
    assert design["rows"][0]["catch"] == pytest.approx(
        0.5 * model_of(STARTER).stock.catch[-3:].mean()
    )
    equal = farm.open(copied_store).select(weights="equal")._snapshot.advice("projection")
    alone = [
        results.select(only={"shape": s, "productivity": p})
        for s in ("fox", "schaefer")
        for p in ("low", "high")
    ]
    each = [one.project([1.5], relative=True)["rows"][-1]["p_green"] for one in alone]
    assert equal["rows"][-1]["p_green"] == pytest.approx(np.mean(each))
    assert design["rows"][-1]["p_green"] == pytest.approx(np.average(each, weights=[1, 3, 1, 3]))
    assert results._snapshot.advice("projection") is None  # the latest now covers one run only


def test_the_batched_estimator_agrees_with_scipy_on_each_replicate():
    rng, years = np.random.default_rng(1), np.r_[3:12, 14:30]
    catch = np.interp(range(30), [0, 12, 20, 29], [40, 130, 50, 60])[:, None] * rng.uniform(
        0.9, 1.05, (30, 12)
    )

    def depletion(logs, taken):
        r, K, P = np.exp(logs)
        return np.array([P] + [P := max(P + r * P * (1 - P) - c / K, 1e-3) for c in taken])

    truth = np.log([0.35, 1100, 0.9])
    log_index = np.log([depletion(truth, c)[years] for c in catch.T]).T + rng.normal(
        0, 0.15, (len(years), 12)
    )
    limits = estimator.bounds(130)
    start = estimator.first_guess(catch[:, 0], log_index[:, 0], years, limits)
    found = estimator.fit(catch, log_index, years, np.tile(start[:, None], 12), limits)
    assert not found.failed.any()
    for i in range(12):

        def residuals(logs, i=i):
            return (
                gaps := np.log(depletion(logs, catch[:, i])[years]) - log_index[:, i]
            ) - gaps.mean()

        alone = optimize.least_squares(
            residuals, truth, bounds=limits, xtol=1e-14, ftol=1e-14, gtol=1e-14
        )
        assert found.squares[i] == pytest.approx(2 * alone.cost, rel=1e-7)
        assert found.logs[:, i] == pytest.approx(alone.x, abs=1e-3)
        assert found.depletion[i] == pytest.approx(depletion(alone.x, catch[:, i])[-1], rel=1e-3)


def test_the_hockey_stick_is_gharsallis_rule():
    B = np.array([10.0, 35, 60])
    seen = Seen(0, range(0), B, B, B, B, 100, 0.2)
    assert HockeyStick(f_multiplier=0.8).tac(seen, 0) == pytest.approx(
        [0, 0.16 * 0.5 * 35, 0.16 * 60]
    )
    assert HockeyStick(limit=0.3, target=0.3).tac(seen, 0) == pytest.approx([0, 7, 12])


def test_performance_measures_by_hand():
    B_K = np.array([[[0.1], [0.3], [0.1], [0.6]]])
    paths = {"B_K": B_K, "green": B_K > 0.5, "below_limit": B_K < 0.2}
    paths |= {"catch": np.array([[[12.0], [9], [9], [10]]]), "last_removals": np.array([[10.0]])}
    assert performance.measures(paths, np.ones(1), 0.5) == pytest.approx(
        {"risk_below_limit": 0.5, "p_below_limit": 0.5, "p_above_target": 1, "final_B_K": 0.6}
        | {"mean_catch": 10, "aav": 6 / 40, "p_green": 0.25}
    )


def test_one_rule_gives_one_result_under_any_name_in_any_company_and_as_a_function(mse):
    def own(seen, limit):
        return (
            seen.Fmsy
            * seen.biomass
            * min(max((seen.biomass / seen.K - limit) / (0.5 - limit), 0), 1)
        )

    noise = {"catch_sd": 0.1, "implementation_sd": 0.1}
    rules = {
        "a": {},
        "other": {"lag": 2},
        "b": {},
        "own": {"rule": own, "parameters": {"limit": 0.2}},
    }
    rows = pooled_rows(mse(rules, **noise))
    assert rows["a"] == rows["b"] == pooled_rows(mse({"c": {}}, **noise))["c"] != rows["other"]
    assert rows["own"]["mean_catch"] == pytest.approx(rows["a"]["mean_catch"], rel=1e-5)
    assert rows["a"]["fits"] == 4 * 6 * 12


def test_any_number_of_workers_gives_the_same_evaluation(results, mse):
    assert results.mse(QUICK | {"procedures": {"a": {}}}, workers=2, progress=False) == mse(
        {"a": {}}
    )


def test_the_cap_the_interval_and_the_lag_hold(mse):
    def latest_index_year(seen):
        return float(seen.year - seen.years[np.flatnonzero(np.isfinite(seen.index))[-1]])

    rules = {
        "capped": {"rule": "constant", "catch": 0, "max_change": 0.1, "interval": 2},
        "lagged": {"rule": latest_index_year, "lag": 3},
        "silent": lambda seen: np.nan,
    }
    catches = {name: [] for name in rules}
    for row in mse(rules)["trajectories"]:
        catches[row["procedure"]].append(row["catch"]["50"])
    last = model_of(STARTER).stock.catch[-1]
    assert catches["capped"] == pytest.approx(last * 0.9 ** np.array([1, 1, 2, 2, 3, 3]))
    assert catches["lagged"] == pytest.approx([3] * 6)
    assert catches["silent"] == pytest.approx([last] * 6)


def test_the_index_rule_cuts_the_catch_to_reach_a_higher_index(mse):
    rows = pooled_rows(
        mse({name: {"rule": "index", "target": x} for name, x in (("low", 0.9), ("high", 1.5))})
    )
    assert rows["high"]["final_B_K"] > rows["low"]["final_B_K"]
    assert (
        rows["high"]["mean_catch"] < model_of(STARTER).stock.catch[-1] < rows["low"]["mean_catch"]
    )


def test_failed_fits_are_counted_and_keep_the_last_tac(fit, client):
    short = STARTER | {"indices": [{"name": "cpue", "years": [2022, 2024]}]}
    results = fit({"base": short, "sampler": {"method": "mode", "draws": 50}})
    found = results.mse(QUICK | {"procedures": {"a": {}}}, client=client, progress=False)
    assert pooled_rows(found)["a"]["failed_fits"] >= 2 * 12  # until there are five index values
    assert found["trajectories"][1]["catch"]["50"] == pytest.approx(model_of(short).stock.catch[-1])
    assert "approximate" in found["warnings"][0]


def test_tuning_meets_the_target_probability(mse):
    tune = {"procedure": "a", "parameter": "catch", "between": [100, 3000], "probability": 0.6}
    found = mse({"a": {"rule": "constant", "catch": 1}}, tune=tune)
    assert 0.6 <= pooled_rows(found)["a"]["p_green"] < 0.62
    with pytest.raises(farm.FarmError, match="never crosses"):
        mse({"a": {"rule": "constant", "catch": 1}}, tune=tune | {"between": [1, 2]})


@pytest.mark.parametrize(
    ("procedures", "words"),
    [
        ({"a": {"limt": 0.2}}, "a: unknown key 'limt'. Did you mean 'limit'"),
        ({"a": {"limit": 0.6}}, "must not be above target"),
        ({"a": {"rule": "hocky_stick"}}, "Did you mean 'hockey_stick'"),
        ({"a": lambda seen: 1 / 0}, "The rule of 'a' failed in 2025"),
    ],
)
def test_a_faulty_procedure_is_named(mse, procedures, words):
    with pytest.raises(farm.InputError, match=words):
        mse(procedures)


def test_the_index_rule_aims_at_the_end_of_the_real_data_whatever_its_lag():
    real = np.array([[8.0], [4], [2]])
    seen = Seen(3, range(3), real, np.array([[8], [4], [np.nan]]), np.array([100.0]), 1, 1, 1)
    assert IndexRule(rule="index", gain=0.5, window=1, lag=2).tac(seen, real) == pytest.approx(150)


def test_a_projection_takes_single_numbers_and_numpys(copied_store, client):
    results, options = farm.open(copied_store), {"client": client, "progress": False}
    one = results.project(150, np.int64(2), **options)["rows"]
    assert one == results.project([150], 2, **options)["rows"]
    later = results.project(years=2, interim=[9, 9], target=0.5, by=np.int64(2028), **options)
    assert later["targets"][0]["year"] == 2028
    with pytest.raises(farm.InputError, match="catch: must be a number"):
        results.project("1,5")
