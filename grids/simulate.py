"""Writes the simulated data of the example grids. No real data is used: python grids/simulate.py

The stocks are shaped like those of Selles (2020) and Gharsalli (2022), from figures in their texts.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
HERE = Path(__file__).parent


def write(path: Path, years: NDArray[np.int64], columns: dict[str, Array]) -> None:
    """A table by year, to four digits, with blanks where there is no value."""
    lines = [",".join(["year", *columns])]
    for year, *row in zip(years, *columns.values(), strict=True):
        lines.append(",".join([str(year), *("" if np.isnan(x) else f"{x:.4g}" for x in row)]))
    path.write_text("\n".join(lines) + "\n")


def noisy(values: Array, sd: float, rng: np.random.Generator) -> Array:
    """Values with lognormal error."""
    return values * np.exp(rng.normal(0, sd, len(values)))


def production(catch: Array, K: float, r: float, m: float, start: float, errors: Array) -> Array:
    """Biomass under Pella-Tomlinson production, with multiplicative process errors."""
    biomass = [start * K]
    for taken, error in zip(catch[:-1], errors, strict=False):
        B = biomass[-1]
        biomass.append((B + r / (m - 1) * B * (1 - (B / K) ** (m - 1)) - taken) * error)
    return np.array(biomass)


def rock_lobster(rng: np.random.Generator) -> None:
    """K = 1,450 t, r = 0.43, Bmsy/K = 0.42: overfished in the 1980s, and since recovered."""
    years = np.arange(1981, 2020)
    trend = np.interp(years, [1981, 1985, 1990, 2002, 2010, 2019], [300, 225, 135, 200, 195, 215])
    catch = noisy(trend, 0.05, rng)
    biomass = production(catch, 1450, 0.43, 1.32, 0.7, noisy(np.ones(39), 0.05, rng))
    write(HERE / "rock_lobster/simulated_catch.csv", years, {"catch": catch})
    write(HERE / "rock_lobster/simulated_cpue.csv", years, {"cpue": noisy(biomass / 80, 0.15, rng)})


def starter(rng: np.random.Generator) -> None:
    """K = 10,000 t, r = 0.35, Schaefer: two fleets, a long CPUE and a short survey."""
    years = np.arange(1995, 2025)
    catch = noisy(np.interp(years, [1995, 2007, 2014, 2024], [350, 1300, 850, 700]), 0.08, rng)
    biomass = production(catch, 10_000, 0.35, 2, 0.95, noisy(np.ones(30), 0.04, rng))
    survey = np.where(years >= 2010, noisy(biomass / 5, 0.15, rng), np.nan)
    write(HERE / "starter/catch.csv", years, {"pots": 0.7 * catch, "nets": 0.3 * catch})
    write(
        HERE / "starter/index.csv",
        years,
        {"cpue": noisy(biomass / 4000, 0.12, rng), "survey": survey},
    )


def spiny_lobster(rng: np.random.Generator) -> None:
    """B0 = 480 t, M = 0.31, steepness 0.8, by cohort with Ford-Walford growth from age 4."""
    years, survival, h, B0 = np.arange(1995, 2020), np.exp(-0.31), 0.8, 480.0
    catch = noisy(np.interp(years, [1995, 2000, 2006, 2012, 2019], [55, 82, 66, 56, 48]), 0.08, rng)
    weight = [370.51, 597.63]
    for _ in range(59):
        weight.append(weight[-1] + 0.8 * (weight[-1] - weight[-2]))
    mass = np.array(weight[1:])
    R0 = B0 / (survival ** np.arange(60) @ mass)
    numbers = (0.93 * survival) ** np.arange(60)
    numbers *= 0.7 * B0 / (numbers @ mass)
    biomass = [0.7 * B0] * 4
    for taken, error in zip(catch[:-1], noisy(np.ones(25), 0.2, rng), strict=False):
        parents = biomass[-4]
        recruits = (
            4 * h * R0 * parents / (B0 * (1 - h) + parents * (5 * h - 1)) * error * np.exp(-0.02)
        )
        numbers = np.concatenate([[recruits], numbers[:-1] * survival * (1 - taken / biomass[-1])])
        biomass.append(numbers @ mass)
    write(HERE / "spiny_lobster/simulated_catch.csv", years, {"catch": catch})
    write(
        HERE / "spiny_lobster/simulated_cpue.csv",
        years,
        {"cpue": noisy(np.array(biomass[3:]) / 100, 0.15, rng)},
    )
    print("spiny lobster: final B/B0", round(biomass[-1] / B0, 3))


if __name__ == "__main__":
    for seed, simulate in enumerate((rock_lobster, starter, spiny_lobster), 1):
        simulate(np.random.default_rng(seed))
