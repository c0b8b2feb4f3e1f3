"""Every real stock with an index, by three shapes, three priors on r and two on process error.

It takes about 25 core-minutes.
"""

from collections import Counter

import numpy as np
from common import AUTO, run, shared, table, write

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
            [throughput("Default", members), throughput('`draws = "auto"`', auto)],
        ),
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
