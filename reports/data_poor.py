"""Whether a stock with 10 index years in 69 gives one answer under five seeds, or says that it cannot.

It takes about 25 core-minutes.
"""

import numpy as np
from common import run, table, write
from life_history import BIOLOGY, grid

STOCK, SEEDS = "wmed_spiny_lobster", range(1, 6)


def _span(values: list[float]) -> str:
    return f"{min(values):.3f} to {max(values):.3f}" if values else "-"


def main() -> None:
    fits = [
        run(grid(STOCK) | {"seed": seed}, f"wmed_{seed}").summary()["members"] for seed in SEEDS
    ]
    rows, missed, gaps, kobe = [], [], [], []
    for members in zip(*fits, strict=True):
        levels = [members[0]["levels"][axis] for axis in ("structure", "M", "steepness")]
        good = [member for member in members if member["state"] == "converged"]
        points = [member["quantities"]["B_K"] for member in good]
        medians, green = [q["50"] for q in points], [member["kobe"]["green"] for member in good]
        if good:
            gaps.append(np.ptp(medians) / np.mean([q["90"] - q["10"] for q in points]))
            kobe.append(np.ptp([list(member["kobe"].values()) for member in good], axis=0).max())
        seconds = np.mean([member["cpu_seconds"] for member in members])
        rows.append([*levels, len(good), _span(medians), _span(green), f"{seconds:.0f}"])
        missed += [
            [", ".join(map(str, levels)), seed, member["left_out"], member["advice"]]
            for seed, member in zip(SEEDS, members, strict=True)
            if member["state"] != "converged"
        ]
    _, age, weight, before, brody = BIOLOGY[STOCK]
    total = len(rows) * len(SEEDS)
    header = ["Family", "M", "Steepness", "Seeds converged", "Median final B/K", "Green", "CPU s"]
    write(
        "data_poor",
        "A data-poor stock under five seeds",
        f"""`{STOCK}` has 69 years of catch, and an index for only the 10 that end 19 years before the last.
Lobsters recruit at age {age} and {weight} kg, weigh {before} kg a year before, and have a Brody coefficient of {brody}, as in
Gharsalli (2022). The production model takes r and its shape from that biology. This is a test of the sampler, and
no assessment.

{total - len(missed)} of {total} fits converge with default settings. Between the seeds of a run, a Kobe probability differs by
{max(kobe):.3f} at most, and the median final B/K by {max(gaps):.0%} of its 80% interval. Ranges are over the seeds that
converge, and times are means over all five.""",
        table(header, rows),
        *["## Fits that miss the rule", table(["Run", "Seed", "Why", "What to try"], missed)]
        * bool(missed),
    )


if __name__ == "__main__":
    main()
