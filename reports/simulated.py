"""Checks against simulated truth. The simulators here share no code with the farm's models."""

from pathlib import Path

import numpy as np
from scipy import stats

YEARS = np.arange(1996, 2021)
CATCH = np.interp(YEARS, [1996, 2006, 2013, 2020], [30, 105, 70, 60])
LONG_CATCH = np.interp(range(45), [0, 12, 22, 44], [30, 105, 55, 65])

PRODUCTION = {
    "model": "production",
    "shape": {"m": 1.5},
    "K": {"median": 1000, "log_sd": 0.3},
    "r": {"median": 0.3, "log_sd": 0.3},
    "initial_depletion": {"median": 0.9, "log_sd": 0.15},
    "q": {"median": 0.01, "log_sd": 0.5},
    "fixed_obs_sd": 0.1,
    "extra_obs_sd": {"median": 0.1, "log_sd": 0.4},
}
DATA_POOR = PRODUCTION | {
    "shape": {"m": 2},
    "K": {"median": 500, "log_sd": 0.8},
    "r": {"median": 0.4, "log_sd": 0.35},
    "q": {"median": 0.01, "log_sd": 2},
}
DELAY = {
    "model": "delay_difference",
    "M": 0.25,
    "steepness": 0.75,
    "recruitment_age": 3,
    "weight_at_recruitment": 600,
    "weight_before_recruitment": 380,
    "brody": 0.8,
    "K": {"median": 1000, "log_sd": 0.25},
    "initial_depletion": 1,
    "recruitment_sd": 0.3,
    "q": {"median": 0.01, "log_sd": 0.5},
    "fixed_obs_sd": 0.15,
    "extra_obs_sd": 0,
}


def _draw(prior: dict, rng: np.random.Generator) -> float:
    return prior["median"] * np.exp(prior["log_sd"] * rng.standard_normal())


def production_stock(
    rng: np.random.Generator, model: dict = PRODUCTION, catches: np.ndarray = CATCH
) -> tuple[dict, np.ndarray]:
    """The truth and an index, drawn from the model's own prior, soft bounds and all."""
    m = model["shape"]["m"]
    while True:
        K, r, P, q, extra = (
            _draw(model[k], rng) for k in ("K", "r", "initial_depletion", "q", "extra_obs_sd")
        )
        sd, path = np.sqrt(0.01 / rng.gamma(4)), []
        for catch in catches:
            path.append(P := P * np.exp(sd * rng.standard_normal()))
            P = max(P + r / (m - 1) * P * (1 - P ** (m - 1)) - catch / K, 0.001)
        past = np.log([*np.divide(path, 1.3), *np.divide(0.02, path), sd / 0.2]).clip(0)
        if rng.random() < np.exp(-500 * past @ past):
            index = (
                q
                * K
                * np.array(path)
                * np.exp(np.hypot(0.1, extra) * rng.standard_normal(len(path)))
            )
            return {"K": K, "r": r, "B_Bmsy": path[-1] / m ** (1 / (1 - m))}, index


def data_poor_stock(rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """A stock with vague priors and six index years, the last of them 12 years before the end."""
    truth, index = production_stock(rng, DATA_POOR, LONG_CATCH)
    index[:27] = index[33:] = np.nan
    return truth, index


def delay_stock(rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """The truth and an index, from 80 cohorts with Ford-Walford growth."""
    weights, h, survival = [380.0, 600.0], DELAY["steepness"], np.exp(-DELAY["M"])
    while len(weights) <= 80:
        weights.append(weights[-1] + 0.8 * (weights[-1] - weights[-2]))
    rates = np.linspace(0, 0.6, 6001)
    per_recruit = (survival * (1 - rates[:, None])) ** np.arange(80) @ weights[1:]
    steady = (4 * h * per_recruit / per_recruit[0] - (1 - h)) / (5 * h - 1)
    while True:
        K = _draw(DELAY["K"], rng)
        numbers, path = K / per_recruit[0] * survival ** np.arange(80), [K] * 3
        for catch in CATCH[:-1]:
            mean = 4 * h * K / per_recruit[0] * path[-3] / (K * (1 - h) + path[-3] * (5 * h - 1))
            left = numbers[:-1] * survival * max(1 - catch / path[-1], 0.1)
            numbers = np.concatenate([[mean * np.exp(0.3 * rng.standard_normal() - 0.045)], left])
            path.append(numbers @ weights[1:])
        if (0.8 * np.array(path[2:]) > CATCH).all():  # the catch was there to be taken
            index = (
                _draw(DELAY["q"], rng)
                * np.array(path[2:])
                * np.exp(rng.normal(0, 0.15, len(YEARS)))
            )
            return {"K": K, "B_Bmsy": path[-1] / K / steady[np.argmax(rates * steady)]}, index


def simulated_grid(
    base: dict, simulate, stocks: int, folder: Path, catches: np.ndarray = CATCH
) -> tuple[dict, list[dict]]:
    """A grid over this many simulated stocks, whose table is written in `folder`, and their truths."""
    drawn = [simulate(np.random.default_rng([2026, stock])) for stock in range(stocks)]
    rows = [
        f"s{stock},{year},{catch:.10g},{value:.8g}"
        for stock, (_, index) in enumerate(drawn)
        for year, catch, value in zip(range(2021 - len(catches), 2021), catches, index, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{simulate.__name__}.csv").write_text(
        "\n".join(["stock,year,catch,cpue", *rows])
    )
    grid = {
        "base": base | {"catch": path, "index": path},
        "axes": {"stock": [f"s{stock}" for stock in range(stocks)]},
        "ensemble": {"by": ["stock"]},
    }
    return grid, [truth for truth, _ in drawn]


def shares_below(results, truths: list[dict], name: str, count: int | None = None) -> np.ndarray:
    """For each stock, the share of its draws, or of `count` evenly spaced ones, that lie below the truth."""
    draws = results.posterior[name]
    draws = (draws.isel(year=-1) if "year" in draws.dims else draws).values.reshape(len(truths), -1)
    kept = (x[np.isfinite(x)] for x in draws)  # runs may differ in length
    spaced = (x[np.linspace(0, len(x) - 1, count or len(x)).astype(int)] for x in kept)
    return np.array([(x < truth[name]).mean() for x, truth in zip(spaced, truths, strict=True)])


def rank_test(shares: np.ndarray, bins: int = 10) -> tuple[list[int], float]:
    """The count of ranks in each bin, and the chi-squared p of their being uniform."""
    counts = np.histogram(shares, bins, (0, 1))[0]
    return counts.tolist(), float(stats.chisquare(counts).pvalue)
