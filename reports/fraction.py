"""An eighth of a 512-run grid beside the whole of it, on the simulated starter stock.

It takes about 2 core-minutes.
"""

import shutil

import numpy as np
from common import AUTO, HERE, STORES, run, table, write

import farm
from farm.grid import file

STOCK = HERE.parent / "grids/starter"
SEEDS = 200


def grid(**sections) -> dict:
    """Nine axes of two levels. The data end in 2016, when the status is far from certain."""

    def priors(*medians, log_sd):
        return [{"median": median, "log_sd": log_sd} for median in medians]

    early = {"catch_multiplier": [{"years": [1995, 2005], "value": 1.3}]}
    base = {"catch": STOCK / "catch.csv", "index": STOCK / "index.csv", "years": [1995, 2016]}
    axes = {
        "shape": ["schaefer", "fox"],
        "r": priors(0.25, 0.45, log_sd=0.25),
        "K": priors(8000, 14000, log_sd=0.3),
        "initial_depletion": priors(0.7, 0.95, log_sd=0.1),
        "process_sd": [0.03, 0.07],
        "fixed_obs_sd": [0.1, 0.2],
        "extra_obs_sd": [0.05, 0.15],
        "indices": [["cpue"], ["cpue", "survey"]],
        "reporting": {"as_reported": {}, "early_gap": early},
    }
    return {"base": {"model": "production"} | base, "axes": axes} | AUTO | sections


def main() -> None:
    part = grid(fraction={"runs": 64})
    eighth = run(part, "fraction").summary()
    shutil.copytree(STORES / "fraction", STORES / "fraction_whole", dirs_exist_ok=True)
    whole = run(grid(), "fraction_whole").summary()
    ours, full = (x["ensembles"][0]["kobe"] for x in (eighth, whole))
    assert {m["id"] for m in eighth["members"]} < {m["id"] for m in whole["members"]}

    members = {member["id"]: member for member in whole["members"]}
    shares = np.array(
        [
            [one["kobe"][colour] if one["state"] == "converged" else np.nan for colour in full]
            for one in map(members.get, farm.plan(grid()).runs["id"])
        ]
    )

    def gap(cells) -> float:
        return np.abs(np.nanmean(shares[cells], axis=0) - list(full.values())).max()

    rows, rng = [], np.random.default_rng(1)
    for runs in (16, 32, 64, 128):
        grids = (file.load(grid(fraction={"runs": runs}, seed=seed)) for seed in range(SEEDS))
        chosen = [gap(np.ravel_multi_index(one.fraction.T, [2] * 9)) for one in grids]
        random = [gap(rng.choice(512, runs, replace=False)) for _ in range(SEEDS)]
        rows.append([runs, *(f"{f(x):.3f}" for x in (chosen, random) for f in (np.median, max))])
    write(
        "fraction",
        "A fraction beside its whole grid",
        f"""
The grid crosses nine axes of two levels on the simulated starter stock, with `draws = "auto"`. Its runs disagree: their
probability of green goes from {np.nanmin(shares[:, 0]):.2f} to {np.nanmax(shares[:, 0]):.2f}. With `[fraction] runs = 64`, the Kobe probabilities are within
{max(abs(ours[colour] - full[colour]) for colour in full):.3f} of the whole grid's.
""",
        table(
            ["Grid", "Converged", "Core-minutes", *map(str.capitalize, full)],
            [
                [
                    name,
                    f"{x['runs']['converged']} of {len(x['members'])}",
                    f"{sum(m['cpu_seconds'] for m in x['members']) / 60:.1f}",
                    *(f"{p:.3f}" for p in x["ensembles"][0]["kobe"].values()),
                ]
                for name, x in (("Whole", whole), ("An eighth", eighth))
            ],
        ),
        f"""
Which runs a fraction takes depends on `seed`. This is the largest gap in any quadrant over {SEEDS} seeds, with each fraction's
runs taken from the whole grid's fits, beside that of as many runs picked at random.
""",
        table(["Runs", "Fraction, median", "Worst", "Random, median", "Worst"], rows),
    )


if __name__ == "__main__":
    main()
