"""Simulation-based calibration: stocks drawn from a model's own priors, and fitted by the farm."""

import numpy as np
import simulated
from common import STORES, run, table


def _converged(results) -> str:
    runs = results.summary()["runs"]
    return f"{runs['converged']} of {runs['planned']} runs converge, and all are counted."


def production(stocks: int = 500) -> str:
    """Whether the truth's rank among the draws is uniform."""
    grid, truths = simulated.simulated_grid(
        simulated.PRODUCTION, simulated.production_stock, stocks, STORES
    )
    results, rows = run(grid, "calibration"), []
    for name in ("K", "r", "B_Bmsy"):
        counts, p = simulated.rank_test(simulated.shares_below(results, truths, name, every=20))
        rows.append([name, " ".join(map(str, counts)), f"{p:.3f}"])
    return f"""## Calibration of the production model

{stocks} stocks of 25 years are simulated from the model's own priors, soft bounds included, by code that
shares nothing with the model. If the sampler is right, the truth's rank among 199 evenly spaced draws is
uniform. {_converged(results)}

{table(["Quantity", "Ranks in each tenth", "Chi-squared p"], rows)}"""


def delay_difference(stocks: int = 100) -> str:
    """How often the 90% intervals hold the truth."""
    grid, truths = simulated.simulated_grid(simulated.DELAY, simulated.delay_stock, stocks, STORES)
    results = run(grid, "coverage")
    inside = {
        name: np.mean(np.abs(simulated.shares_below(results, truths, name) - 0.5) <= 0.45)
        for name in ("B_Bmsy", "K")
    }
    return f"""## Coverage of the delay-difference model

{stocks} stocks are simulated cohort by cohort, with K, q and recruitment drawn from the model's priors.
{_converged(results)} The 90% intervals hold the true final B/Bmsy for {inside["B_Bmsy"]:.0%} of
them, and the true K for {inside["K"]:.0%}."""
