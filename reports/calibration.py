"""Simulation-based calibration: stocks drawn from a model's own priors, and fitted by the farm."""

import numpy as np
import simulated
from common import AUTO, STORES, run, table


def _converged(results) -> str:
    runs = results.summary()["runs"]
    return f"{runs['converged']} of {runs['planned']} runs converge, and all are counted."


def _ranks(results, truths: list[dict], kept=slice(None)) -> str:
    rows = []
    for name in ("K", "r", "B_Bmsy"):
        counts, p = simulated.rank_test(simulated.shares_below(results, truths, name, 199)[kept])
        rows.append([name, " ".join(map(str, counts)), f"{p:.3f}"])
    return table(["Quantity", "Ranks in each tenth", "Chi-squared p"], rows)


def production(stocks: int = 500) -> str:
    """Whether the truth's rank among the draws is uniform, when runs stop by the rule."""
    grid, truths = simulated.simulated_grid(
        simulated.PRODUCTION, simulated.production_stock, stocks, STORES
    )
    results = run(grid | AUTO, "calibration")
    return f"""## Calibration of the production model

{stocks} stocks of 25 years are simulated from the model's own priors, soft bounds included, by code that
shares nothing with the model. They are fitted with `draws = "auto"`. If the sampler is right, and stopping by the rule
brings no bias, the truth's rank among 199 evenly spaced draws is uniform. {_converged(results)}

{_ranks(results, truths)}"""


def data_poor(stocks: int = 205) -> str:
    """The same, for stocks on which the first attempt fails."""
    grid, truths = simulated.simulated_grid(
        simulated.DATA_POOR, simulated.data_poor_stock, stocks, STORES, simulated.LONG_CATCH
    )
    results = run(grid | AUTO, "calibration_data_poor")
    members = results.summary()["members"]
    later = np.array([member["attempts"] > 1 for member in members])
    expected = np.array([m["kobe"]["red"] + m["kobe"]["yellow"] for m in members])[later].sum()
    overfished = np.array([truth["B_Bmsy"] < 1 for truth in truths])[later].sum()
    return f"""## Calibration of the second attempt

{stocks} stocks of 45 years are simulated in the same way, with a vague prior on K and six index years, the last of them
12 years before the end. {_converged(results)} These are the ranks of the {later.sum()} that went on to WALNUTS. Of those,
{overfished} are truly overfished, where their posteriors expect {expected:.1f}.

{_ranks(results, truths, later)}"""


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
