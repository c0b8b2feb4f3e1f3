"""Rules, risk tables and hidden catch, against Schaefer's equation written out again."""

import numpy as np
import pytest

import farm
from tests.support import STARTER, small_grid


class Schaefer:
    """The draws of every run, with the errors that a projection gives them."""

    def __init__(self, results, years):
        draws = results.posterior.stack(sample=("run", "chain", "draw")).load()
        self.r, self.K, self.sd = (
            draws[name].values.astype(float) for name in ("r", "K", "process_sd")
        )
        self.mass, self.rate = draws.weight.values / draws.weight.values.sum(), draws.F.values[-1]
        count, errors = len(self.r) // results.posterior.sizes["run"], []
        for id in results.posterior.run.values:
            rng = np.random.default_rng([int(id, 16), 1])
            errors.append(rng.standard_normal((years + 2, count))[1:])
        self.errors = iter(np.hstack(errors))
        self.removed = (draws.F * draws.B).values[-3:].mean(axis=0)
        self.B = draws.B.values[-1].astype(float)
        self.take(self.rate * self.B)

    def take(self, catch):
        """Fish for a year. Gives the probabilities of overfishing and of being overfished in it."""
        there = self.B * (1 + self.r * (1 - self.B / self.K))
        taken = np.minimum(catch, 0.9 * there)
        self.rate = taken / self.B
        risks = (self.rate > self.r / 2 * (1 + 1e-6)) | (taken < catch), self.B < self.K / 2
        self.B = (there - taken) * np.exp(self.sd * next(self.errors))
        return [self.mass @ risk for risk in risks]

    def quantile(self, x, share):
        return np.quantile(x, share, weights=self.mass, method="inverted_cdf")


@pytest.fixture(scope="module")
def results(fit):
    levels = {"low": {"r": {"median": 0.2, "log_sd": 0.3}}, "high": {"weight": 3}}
    return fit(small_grid(axes={"productivity": levels}))


def risks(found, option):
    return np.array(
        [[r["p_overfishing"], r["p_overfished"]] for r in found["rows"] if r["option"] == option]
    )


def test_catches_rates_and_the_hockey_stick_stand_in_one_table(results):
    found = results.project(
        [700], 6, F=0.1, Fmsy=[1, 1.2], rules="hockey_stick:limit=0.3,target=0.6"
    )
    demands = {
        "700": lambda s: 700,
        "F = 0.1": lambda s: 0.1 * s.B,
        "1 Fmsy": lambda s: s.r / 2 * s.B,
        "1.2 Fmsy": lambda s: 0.6 * s.r * s.B,
        "hockey_stick limit=0.3 target=0.6": lambda s: (
            np.interp(s.B / s.K, [0.3, 0.6], [0, 1]) * s.r / 2 * s.B
        ),
    }
    for option, demand in demands.items():
        stock = Schaefer(results, 6)
        assert risks(found, option) == pytest.approx(
            np.array([stock.take(demand(stock)) for _ in range(6)]), abs=1e-3
        )
    assert not risks(found, "1 Fmsy")[:, 0].any()


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(("trigger", "limit"), [(0.5, 0.3), (1.5, 0.3), (2, 1.2)])
def test_the_ices_rule_sets_one_catch_as_spict_does(results, trigger, limit, scaled):
    rule = {"rule": "ices", "trigger": trigger, "limit": limit, "from_last_F": scaled}
    rows, stock = results.project(years=5, rules=rule, interim=600)["rows"], Schaefer(results, 5)
    stock.take(600)
    for row in rows[1:]:
        rate = stock.rate if scaled and stock.rate.any() else stock.r / 2
        status = stock.quantile(2 * stock.B / stock.K, 0.5)
        factor = (
            min(1, status / trigger) * (status >= limit) / stock.quantile(2 * rate / stock.r, 0.5)
        )
        assert row["realised_catch"] == pytest.approx(
            stock.quantile(factor * rate * stock.B, 0.35), rel=2e-3
        )
        assert [row["p_overfishing"], row["p_overfished"]] == pytest.approx(
            stock.take(row["realised_catch"]), abs=1e-3
        )
    assert results.select(weights="equal")._snapshot.advice("projection") is None


def test_the_catch_at_each_risk_has_that_risk(results, client):
    for row in results.project(years=4, risk=[0.1, 0.4], client=client, progress=False)["risk"]:
        for factor in (1, 1.005):
            stock = Schaefer(results, 4)
            risk = [stock.take(factor * row["catch"])[0] for _ in range(row["year"] - 2024)][-1]
            assert (risk <= row["risk"] + 1e-4) == (factor == 1)


def test_the_year_of_rebuilding_is_the_first_that_holds_the_probability(results):
    found, stock = results.project([0, 2000], 8, rebuild=0.995), Schaefer(results, 8)
    rebuilt = [stock.take(0)[1] <= 0.005 for _ in range(8)]
    assert not rebuilt[0]
    assert [row["year"] for row in found["rebuilding"]] == [2025 + rebuilt.index(True), None]


@pytest.mark.parametrize(
    "hidden", [{"catch_error": {"log_sd": 0.5, "under_reported": True}}, {"catch_multiplier": 1.5}]
)
def test_the_status_quo_carries_the_hidden_catch_on(fit, client, hidden):
    results = fit({"base": STARTER | hidden, "sampler": {"draws": 500}})
    reported = np.loadtxt(STARTER["catch"], delimiter=",", skiprows=1)[-3:, 1:].sum() / 3
    stock = Schaefer(results, 5)
    expected = np.array([stock.take(stock.removed) for _ in range(5)])
    for asked in ({"catch": 1, "relative": True}, {"catch": reported, "reported": True}):
        found = results.project(years=5, **asked)
        assert risks(found, found["rows"][0]["option"]) == pytest.approx(expected, abs=1e-3)
        assert found["rows"][0]["realised_catch"] == pytest.approx(stock.removed.mean(), rel=1e-4)
        assert ("total removals" in found["catches"]) != ("reported" in asked)
    assert stock.removed.mean() > 1.3 * reported
    rules = {"same": {"rule": "constant", "catch": reported}, "held": {"rule": "index", "gain": 0}}
    asked = {"years": 2, "replicates": 200, "procedures": rules}
    for told, factors in ((False, [1, 1.4]), (True, [1.4, 1.4])):
        rows = results.mse(asked | {"reported": told}, client=client, progress=False)["performance"]
        assert [row["mean_catch"] / reported for row in rows[::2]] == pytest.approx(
            factors, abs=0.15
        )


def test_an_absolute_F_across_families_is_warned_of(fit):
    from tests.models.test_delay_difference import SPINY

    grid = {"base": SPINY | {"r": 0.3}, "axes": {"model": ["production", "delay_difference"]}}
    results = fit(grid | {"sampler": {"method": "mode", "draws": 50}})
    for asked, warned in (
        ({"F": 0.1}, True),
        ({"F": 1, "relative": True}, False),
        ({"Fmsy": 1}, False),
    ):
        assert any("One value of F" in x for x in results.project(**asked)["warnings"]) == warned


def test_a_bad_rule_is_refused(results):
    with pytest.raises(farm.InputError, match="Did you mean 'ices'"):
        results.project(rules="ice")
