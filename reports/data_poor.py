"""A stock with 10 index years in 69: against its exact posterior, and over two families.

It takes about 5 core-minutes.
"""

import json

import numpy as np
from common import run, shared, table, write
from life_history import BIOLOGY, grid

from farm.inputs.files import read_toml

STOCK, SEEDS = "wmed_spiny_lobster", range(1, 6)


def exact() -> str:
    folder, rows = shared("references"), []
    case, theirs = (
        read_toml(folder / "wmed_schaefer.toml"),
        json.loads((folder / "wmed_schaefer.json").read_text()),
    )
    case["base"] |= {key: folder / case["base"][key] for key in ("catch", "index")}
    for seed in SEEDS:
        (ours,) = run(case | {"seed": seed}, f"wmed_exact_{seed}").summary()["members"]
        gap = max(
            abs(np.log(ours["quantities"][name][point] / x[point])) / x["log_sd"]
            for name, x in theirs["quantities"].items()
            for point in ("10", "50", "90")
        )
        rows.append(
            [
                seed,
                ours["state"],
                f"{ours['kobe']['red']:.3f}",
                f"{gap:.2f}",
                f"{ours['cpu_seconds']:.0f}",
            ]
        )
    return f"""## Against the exact posterior

The reference is a Schaefer model's posterior by importance sampling from the prior, with no MCMC. Its P(red) is
{theirs["kobe"]["red"]:.3f}, nearly all of it from stocks that collapse after the index ends. The gap is the largest in the 10%, 50% and 90%
points of K, r, B/Bmsy and F/Fmsy, in posterior log-sds.

{table(["Seed", "State", "P(red)", "Gap", "CPU s"], rows)}"""


def families() -> str:
    rows = [
        [
            *(member["levels"][axis] for axis in ("structure", "M", "steepness")),
            *(member["left_out"] or member["state"], member["attempts"]),
            *(f"{member['kobe']['green']:.3f}", f"{member['cpu_seconds']:.0f}"),
        ]
        for member in run(grid(STOCK), "wmed").summary()["members"]
    ]
    _, age, weight, before, brody = BIOLOGY[STOCK]
    return f"""## M by steepness, in two families

Lobsters recruit at age {age} and {weight} kg, weigh {before} kg a year before, and have a Brody coefficient of {brody}, as in
Gharsalli (2022). The production model takes r and its shape from that biology.

{table(["Family", "M", "Steepness", "State", "Attempts", "Green", "CPU s"], sorted(rows))}"""


if __name__ == "__main__":
    write(
        "data_poor",
        "A data-poor stock",
        f"""`{STOCK}` has 69 years of catch, and an index for only the 10 that end 19 years before the last.
Settings are the defaults. This is a test of the sampler, and no assessment.""",
        exact(),
        families(),
    )
