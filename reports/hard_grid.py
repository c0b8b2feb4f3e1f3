"""Every real stock with an index, by three shapes, three priors on r and two on process error.

It takes about 20 core-minutes.
"""

from collections import Counter

import numpy as np
from common import AUTO, STORES, run, shared, table, write

from farm.grid import expand, file
from farm.store.store import Store

CHOICES = {
    # From each stock's SOURCE.txt.
    "iotc_bsh": {"fleets": ["GAM"]},  # its columns are alternative histories
    "iotc_swo": {
        "indices": ["JPN.I", "JPN.II", "POR.II", "ZAF", "TAI.II"]
    },  # JPN.II3 repeats JPN.II
    "wales_european_lobster": {  # less the index of recruits
        "indices": [
            *("Observer_inshore_u10", "Pot_fisheries_u10", "Pot_fisheries_10to12"),
            *("Pot_fisheries_o12", "Bycatch_fisheries_trawl"),
        ]
    },
}


def grid() -> dict:
    """The grid, with default sampler settings."""
    stocks = {}
    for folder in sorted(shared("stocks").iterdir()):
        files = {
            "catch": folder / "catch.csv",
            "index": {"file": folder / "cpue.csv", "missing": [0]},
        }
        errors = {"index_se": folder / "se.csv"} if (folder / "se.csv").exists() else {}
        stocks[folder.name] = files | errors | CHOICES.get(folder.name, {})
    priors = {
        "low": {"resilience": "low"},
        "medium": {"resilience": "medium"},
        "wide": {"range": [0.1, 1]},
    }
    vague = {"dist": "inverse_gamma_variance", "shape": 0.001, "scale": 0.001}
    return {
        "name": "The hard grid",
        "base": {"model": "production"},
        "axes": {
            "stock": stocks,
            "shape": ["schaefer", "fox", {"bmsy_k": 0.4}],
            "productivity": {name: {"r": prior} for name, prior in priors.items()},
            "process": {"default": {}, "vague": {"process_sd": vague}},
        },
        "ensemble": {"by": ["stock"]},
    }


def uniform_grid() -> dict:
    """The same stocks under wide uniform priors, whose bounds bend the posterior's ridges."""
    runs, base = {}, {"model": "production", "r": {"resilience": "low"}}
    for name, stock in grid()["axes"]["stock"].items():
        top = float(expand.expand(file.load({"base": base | stock})).specs[0].stock.catch.max())
        bounds = {"r": (0.01, 1), "K": (top, 40 * top), "initial_depletion": (0.5, 1)}
        priors = {k: {"dist": "uniform", "lower": a, "upper": b} for k, (a, b) in bounds.items()}
        for keys in (["r"], ["K"], list(priors)):
            runs[f"{name}: {', '.join(keys)}"] = stock | {key: priors[key] for key in keys}
    return {"base": base, "axes": {"run": runs}, "ensemble": {"by": ["run"]}}


def last_samplers(store: str) -> str:
    """How many runs each sampler ended."""
    stored = Store.open(STORES / store).latest()
    lines = (stored.detail(run)["log"][-1] for run, _ in enumerate(stored.members()))
    counts = Counter(line.split(": ")[1].split(",")[0] for line in lines)
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def throughput(name: str, members: list[dict]) -> list:
    """A row of the first table."""
    seconds = [m["cpu_seconds"] or 0 for m in members]
    converged = sum(m["state"] == "converged" for m in members)
    figures = (f"{sum(seconds) / 60:.1f}", f"{3600 * converged / sum(seconds):,.0f}")
    return [
        name,
        f"{converged} of {len(members)}",
        *figures,
        f"{np.median(seconds):.1f}",
        f"{max(seconds):.0f}",
    ]


def main() -> None:
    members, rows = run(grid(), "hard").summary()["members"], []
    for stock in dict.fromkeys(member["levels"]["stock"] for member in members):
        own = [member for member in members if member["levels"]["stock"] == stock]
        attempts = Counter(m["attempts"] for m in own if m["state"] == "converged")
        seconds = [m["cpu_seconds"] for m in own if m["cpu_seconds"]]
        figures = [f"{np.median(seconds):.1f}", f"{max(seconds):.0f}"]
        rows.append([stock, f"{attempts.total()} of {len(own)}", attempts[1], *figures])
    missed = [
        [", ".join(map(str, m["levels"].values())), m["left_out"], m["advice"]]
        for m in members
        if m["state"] != "converged"
    ]
    auto = run(grid() | AUTO, "hard_auto").summary()["members"]
    uniform = run(uniform_grid(), "hard_uniform").summary()["members"]
    gaps = np.array(
        [
            a["kobe"]["green"] - m["kobe"]["green"]
            for a, m in zip(auto, members, strict=True)
            if a["state"] == m["state"] == "converged"
        ]
    )
    write(
        "hard_grid",
        "The hard grid",
        """The grid is every real stock, by the Schaefer, Fox and Bmsy/K = 0.4 curves, by low, medium and wide (0.1 to 1)
priors on r, by the default and the vague (0.001, 0.001) prior on process error. These are tests of the sampler,
and no assessment of any stock. Both cores were busy throughout.""",
        table(
            [
                "Sampler",
                "Converged",
                "Core-minutes",
                "Converged runs a core-hour",
                "Median CPU s",
                "Most CPU s",
            ],
            [
                throughput("Default", members),
                throughput('`draws = "auto"`', auto),
                throughput("Default, under uniform priors", uniform),
            ],
        ),
        f"""The last row is another grid: each stock by a uniform prior on r (0.01 to 1), on K (1 to 40 times the largest catch), and on
both with one on initial depletion (0.5 to 1). In the first row, the runs that each sampler ended are: {last_samplers("hard")}.""",
        f"""With `auto`, P(green) differs from the default's by {gaps.mean():+.4f} on average (standard error
{gaps.std() / np.sqrt(len(gaps)):.4f}), and by {np.abs(gaps).max():.3f} at most.""",
        "## By stock, with default settings",
        table(["Stock", "Converged", "At the first attempt", "Median CPU s", "Most CPU s"], rows),
        *(
            ["## Runs that miss the rule", table(["Run", "Why", "What to try"], missed)]
            if missed
            else []
        ),
    )


if __name__ == "__main__":
    main()
