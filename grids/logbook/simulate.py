"""Write simulated_logbook.csv: a longline fishery whose new vessels hide a decline.

python grids/logbook/simulate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

YEARS = np.arange(2001, 2021)
TRUTH = np.exp(-0.04 * (YEARS - YEARS[0]) + 0.12 * np.sin(YEARS / 1.5))
"""Abundance in each year, on any scale."""

VESSELS = 24


def logbook(rows: int, seed: int = 1, family: str = "gamma") -> pd.DataFrame:
    """Simulated sets. Vessel, month, area and soak time affect the catch, and depth does not.

    Each vessel fishes for about eight years, and the later twelve catch 50% more than the others.
    """
    rng = np.random.default_rng(seed)
    year = rng.integers(len(YEARS), size=rows)
    vessel = (year * (VESSELS - 7) / len(YEARS) + rng.uniform(0, 7.8, rows)).astype(int)
    month, area = rng.integers(12, size=rows), rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    soak, depth = rng.gamma(16, 0.75, rows).round(1), rng.normal(1100, 200, rows).round()
    hooks = 100 * rng.integers(40, 120, rows)
    power = rng.normal(0, 0.15, VESSELS) + np.log(1.5) * (np.arange(VESSELS) >= VESSELS / 2)
    effects = power[vessel] + 0.2 * np.cos(month * np.pi / 6) + np.array([0, 0.3, -0.25])[area]
    mean = 0.3 * TRUTH[year] * np.exp(effects + 0.04 * (soak - 12))
    noise = rng.gamma(4, 1 / 4, rows) if family == "gamma" else rng.lognormal(0, 0.5, rows)
    columns = {
        "year": YEARS[year],
        "month": month + 1,
        "vessel": [f"V{number + 1:02}" for number in vessel],
        "area": np.array(["north", "bank", "outside"])[area],
        "depth": depth.astype(int),
        "soak_time": soak,
        "hooks": hooks,
        "catch": (hooks * mean * noise * (rng.random(rows) > 0.01)).round(1),  # 1% of sets break
    }
    return pd.DataFrame(columns).sort_values(["year", "month", "vessel"], ignore_index=True)


if __name__ == "__main__":
    path = Path(__file__).with_name("simulated_logbook.csv")
    logbook(1200).to_csv(path, index=False, lineterminator="\n")
