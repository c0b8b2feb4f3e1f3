"""One M by steepness grid across the delay-difference and production models, on real stocks."""

from common import run, shared, table

# Plausible values for testing the sampler, and no assessment. Weights are in kilograms.
BIOLOGY = {
    "pol_nz_rock_lobster": ([0.1, 0.15], 6, 0.6, 0.47, 0.9),
    "pol_namibian_hake": ([0.3, 0.4], 3, 0.3, 0.13, 0.95),
    "wmed_spiny_lobster": ([0.15, 0.31], 4, 0.598, 0.371, 0.8),  # Gharsalli's, for the same species
}
TRAITS = ("recruitment_age", "weight_at_recruitment", "weight_before_recruitment", "brody")
FAMILIES = {
    "delay_difference": {"model": "delay_difference"},
    "production": {
        "model": "production",
        "shape": "life_history",
        "r": {"from": "life_history", "log_sd": 0.2},
    },
}


def grid(stock: str) -> dict:
    """Two values of M, by four of steepness, by the two families."""
    folder, (mortalities, *traits) = shared("stocks") / stock, BIOLOGY[stock]
    data = {"catch": folder / "catch.csv", "index": folder / "cpue.csv"}
    return {
        "base": data | dict(zip(TRAITS, traits, strict=True)),
        "axes": {"M": mortalities, "steepness": [0.6, 0.7, 0.8, 0.9], "structure": FAMILIES},
    }


def across_families() -> str:
    rows = []
    for stock in list(BIOLOGY)[:2]:
        runs = run(grid(stock), stock).runs
        seconds = f"{runs.cpu_seconds.mean():.1f}", f"{runs.cpu_seconds.max():.1f}"
        biology = [str(x).strip("[]") for x in BIOLOGY[stock]]
        rows.append(
            [stock, *biology, f"{(runs.state == 'converged').sum()} of {len(runs)}", *seconds]
        )
    header = [
        "Stock",
        "M",
        "Recruits' age",
        "Their kg",
        "A year before",
        "Brody",
        "Converged",
        "Mean CPU s",
        "Most",
    ]
    return f"""## M by steepness on real stocks

Each grid crosses two values of M with steepness 0.6, 0.7, 0.8 and 0.9, over the delay-difference model and
the production model with life-history priors. The biology is plausible, and chosen for this test alone.
[data_poor.md](data_poor.md) has the same grid on a stock with few index years.

{table(header, rows)}"""
