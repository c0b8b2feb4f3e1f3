"""Writes this example's simulated data. No real data is used: python grids/tristan/simulate.py

The stock follows the equations of Johnston and Butterworth (2013) one by one, over every age and
length, and shares no code with the package. The tests and the validation report therefore use it as
the independent version of the model. Its biology is the paper's; its size, catches and selectivity
are invented.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.stats import truncnorm

Array = NDArray[np.float64]
YEARS = np.arange(1990, 2014)
AGES = np.arange(21)
EDGES = np.arange(181.0)  # the lower edge of each 1 mm class
LENGTHS = EDGES + 0.5
WEIGHT = np.array([0.4789 * (LENGTHS / 10) ** 3.024, 0.5907 * (LENGTHS / 10) ** 2.9449])
SURVEY_YEARS = YEARS >= 2006
DEVIATION_YEARS = (YEARS >= 1992) & (YEARS <= 2010)


@dataclass(frozen=True)
class Gear:
    """Selectivity. Pairs are (male, female), and `decline` has a pair from each year."""

    length50: tuple[float, float]
    slope: tuple[float, float]
    decline: dict[int, tuple[float, float]]
    female_scale: float

    def at(self, year: int) -> Array:
        """By sex and length: equations 36 to 39, with the step for large males."""
        decline = self.decline[max(first for first in self.decline if first <= year)]
        male, female = (
            np.exp(-mu * LENGTHS) / (1 + np.exp(-delta * (LENGTHS - middle)))
            for mu, delta, middle in zip(decline, self.slope, self.length50, strict=True)
        )
        step = np.where(EDGES >= 110, 0.75, 1)
        return np.array([male / male.max() * step, self.female_scale * female / female.max()])


@dataclass(frozen=True)
class Truth:
    """A stock. `growth` is (linf, k, t0) by sex: by default, Pollock's after the pivot."""

    K: float = 900.0
    initial_depletion: float = 0.6
    steepness: float = 0.9
    M: Array = field(default_factory=lambda: np.where(AGES < 10, 0.1, 1.5))
    growth: tuple[tuple[float, float, float], ...] = (
        (150.0, 0.066 * (156.5 - 85) / (150 - 85), 0.0),
        (90.0, 0.06 * (99.8 - 85) / (90 - 85), -15.0),
    )
    mature: Array = field(default_factory=lambda: (AGES > 5)[:, None] * np.ones(len(LENGTHS)))
    recruitment_sd: float = 0.4
    deviations: Array = field(default_factory=lambda: np.zeros(DEVIATION_YEARS.sum()))
    initial_fishing: float = 0.01
    minimum_size: Array = field(default_factory=lambda: np.full(len(YEARS), 70.0))
    discard_mortality: float = 0.1
    fishery: Gear = Gear(
        (68, 66), (0.25, 0.3), {1990: (0.02, 0.06), 2001: (0.012, 0.05), 2006: (0.025, 0.07)}, 0.4
    )
    survey: Gear = Gear((58, 57), (0.22, 0.28), {1990: (0.025, 0.07)}, 0.5)


def age_length_key(truth: Truth) -> Array:
    """By sex, age and length: equations 16 and 17."""
    key = np.zeros((2, len(AGES), len(LENGTHS)))
    for sex, (linf, k, t0) in enumerate(truth.growth):
        for age in AGES:
            if (mean := linf * (1 - np.exp(-k * (age - t0)))) <= 0:
                key[sex, age, 0] = 1
                continue
            below = truncnorm.cdf(EDGES[1:], -3, 3, loc=mean, scale=0.2 * mean)
            key[sex, age] = np.diff([0, *below, 1])
    return key


def per_recruit(mortality: Array) -> Array:
    """Numbers at age for each recruit: equations 20 and 21."""
    numbers = np.ones(len(AGES))
    for age in AGES[1:]:
        numbers[age] = numbers[age - 1] * np.exp(-mortality[age - 1])
    numbers[-1] /= 1 - np.exp(-mortality[-1])
    return numbers


def history(truth: Truth, catch: Array) -> dict[str, Array]:
    """Everything about the stock by year, without observation error. The cap is a plain minimum."""
    key, half = age_length_key(truth), np.exp(-truth.M / 2)[:, None]
    spawn = (truth.mature * key[1] * WEIGHT[1]).sum(axis=1) * (AGES > 0)
    h, unfished = truth.steepness, truth.K / (per_recruit(truth.M) @ spawn)
    alpha, beta = 4 * h * unfished / (5 * h - 1), truth.K * (1 - h) / (5 * h - 1)
    luck = np.ones(len(YEARS))
    luck[DEVIATION_YEARS] = np.exp(truth.deviations - truth.recruitment_sd**2 / 2)
    start = per_recruit(truth.M + truth.initial_fishing)
    numbers = np.array([start, start]) * truth.initial_depletion * truth.K / (start @ spawn)
    rows, weight = [], WEIGHT[:, None]
    for t, year in enumerate(YEARS):
        spawning = numbers[1] @ spawn
        if t:
            numbers[:, 0] = alpha * spawning / (beta + spawning) * luck[t]
        by_length = numbers[:, :, None] * key
        fishery, survey = truth.fishery.at(year)[:, None], truth.survey.at(year)[:, None]
        legal, selected = truth.minimum_size[t] <= EDGES, by_length * half * fishery
        exploitable = (selected * legal * weight).sum()
        F = min(catch[t] / exploitable, 0.9 / max(1, truth.fishery.female_scale))
        landed, returned = F * selected * legal, F * selected * ~legal
        left = (by_length * half - landed - truth.discard_mortality * returned) * half
        rows.append(
            {
                "numbers": numbers,
                "spawning": spawning,
                "fishing": F,
                "catch": (landed * weight).sum(),
                "discards": 100 * (selected * ~legal * weight).sum() / (selected * weight).sum(),
                "commercial": (selected * legal * weight * (1 - F * fishery / 2)).sum(),
                "survey_start": (by_length * survey * weight).sum(),
                "survey_end": (left * survey * weight).sum(),
                "commercial_lengths": (selected * legal).sum(axis=1),
                "survey_start_lengths": (by_length * survey).sum(axis=1),
                "survey_end_lengths": (left * survey).sum(axis=1),
            }
        )
        alive = left.sum(axis=2)
        numbers = np.column_stack([np.zeros(2), alive[:, :-2], alive[:, -2] + alive[:, -1]])
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def draw_deviations(rng: np.random.Generator) -> Array:
    """Recruitment deviations with an sd of 0.4 that sum to zero."""
    deviations = rng.normal(0, 0.4, DEVIATION_YEARS.sum())
    return np.asarray(deviations - deviations.mean())


def draw_catch(rng: np.random.Generator) -> Array:
    """A catch in tonnes that is cut in the 1990s and then eased."""
    trend = np.interp(YEARS, [1990, 1993, 1998, 2006, 2013], [130, 115, 65, 90, 105])
    return np.asarray(np.round(trend * rng.lognormal(0, 0.06, len(YEARS)), 1))


def write_data(
    folder: Path, catch: Array, true: dict[str, Array], rng: np.random.Generator
) -> None:
    """Observe a history with error, and write the tables that grid.toml names."""

    def write(name: str, header: list[str], rows: list[list[object]]) -> None:
        lines = (",".join(map(str, row)) + "\n" for row in [header, *rows])
        (folder / f"simulated_{name}.csv").write_text("".join(lines))

    def by_year(name: str, **columns: Array) -> None:
        cells = [["" if np.isnan(x) else f"{x:.4g}" for x in c] for c in columns.values()]
        write(name, ["year", *columns], [list(row) for row in zip(YEARS, *cells, strict=True)])

    def noisy(values: Array, sd: float | Array) -> Array:
        return np.asarray(values * rng.lognormal(0, sd, len(YEARS)))

    se = np.where(SURVEY_YEARS, 0.12, np.nan)
    leg1, leg2 = (
        np.where(SURVEY_YEARS, noisy(true[name] / 40, np.hypot(0.12, 0.1)), np.nan)
        for name in ("survey_start", "survey_end")
    )
    by_year("catch", catch=catch)
    by_year("index", longline=noisy(true["commercial"] / 100, 0.12), leg1=leg1, leg2=leg2)
    by_year("index_se", longline=np.zeros(len(YEARS)), leg1=se, leg2=se)
    percent = noisy(true["discards"], 0.2)
    by_year("discards", percent=np.where(YEARS >= 1997, np.minimum(percent, 99), np.nan))
    starts, rows = np.arange(0, 181, 5), list[list[object]]()
    for series, sampled in (
        ("commercial", YEARS >= 1993),
        ("survey_start", SURVEY_YEARS),
        ("survey_end", SURVEY_YEARS),
    ):
        for year, numbers in zip(YEARS[sampled], true[f"{series}_lengths"][sampled], strict=True):
            shares = np.add.reduceat(numbers, starts, axis=1).ravel() / numbers.sum()
            counts = rng.multinomial(1500, shares).reshape(2, -1)
            rows += [[year, series, sex, *row] for sex, row in zip("MF", counts, strict=True)]
    write("lengths", ["year", "series", "sex", *map(str, starts)], rows)


def main(folder: Path) -> None:
    """Write the example's tables."""
    rng = np.random.default_rng(1)
    truth, catch = Truth(deviations=draw_deviations(rng)), draw_catch(rng)
    true = history(truth, catch)
    write_data(folder, catch, true, rng)
    print(f"K = {truth.K:g} t, final B/K = {true['spawning'][-1] / truth.K:.3f}")


if __name__ == "__main__":
    main(Path(__file__).parent)
