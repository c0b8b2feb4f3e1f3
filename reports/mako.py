"""The 32 members of the 2024 North Pacific shortfin mako ensemble, as one grid of own programs.

    git clone https://github.com/N-DucharmeBarth-NOAA/2024-npo-sma-taf
    python reports/mako.py 2024-npo-sma-taf

The authors' two programs are read from the clone, as they are.
"""

import json
import sys
from pathlib import Path

import numpy as np
from common import run, shared, table, write

FOLDER = shared("own-stan/mako")
PUBLISHED = json.loads((FOLDER / "published.json").read_text())["members"]
HARVEST = {"bspm_F_llq": "total_u", "bspm_F_est": "obs_removals / (x * exp(logK))"}
"""The share of the stock that is caught. The second program estimates none for the last year."""


def grid(clone: Path) -> dict:
    """A level for each member, with default sampler settings under stanli."""
    members = {
        name: {
            "program": clone / "src" / f"{member['exec']}.stan",
            "data": FOLDER / f"{name}.json",
            "inits": FOLDER / f"{name}.inits.json",
            "outputs.F_Fmsy": f"{HARVEST[member['exec']]} / (r / 2)",
        }
        for name, member in PUBLISHED.items()
    }
    outputs = {"B_Bmsy": "x / dmsy", "B_K": "x", "K": "exp(logK)", "MSY": "m * exp(logK)", "r": "r"}
    return {
        "name": "North Pacific shortfin mako 2024",
        "base": {"model": "stan", "first_year": 1994, "outputs": outputs},
        "axes": {"member": members},
        "sampler": {"engine": "stanli"},
    }


def main(clone: Path) -> None:
    results = run(grid(clone), "mako")
    summary, rows, gaps = results.summary(), [], []
    for member in summary["members"]:
        name = member["levels"]["member"]
        theirs, row = PUBLISHED[name], [name, member["attempts"], f"{member['cpu_seconds']:.0f}"]
        if member["state"] != "converged":
            rows.append([*row, member["left_out"], "", ""])
            continue
        draws = results.posterior.sel(run=member["id"])
        pairs = [
            (draws["r"], theirs["r"]),
            (draws["K"], np.exp(theirs["logK"])),
            (draws["B_Bmsy"].sel(year=2022), theirs["latest_D_Dmsy-p0.5"]),
        ]
        pairs = [(np.nanmedian(x), published, np.nanstd(x)) for x, published in pairs]
        gaps.append([abs(ours - published) / sd for ours, published, sd in pairs])
        rows.append([*row, *(f"{ours:.3g} ({published:.3g})" for ours, published, _ in pairs)])
    r, K, B = np.max(gaps, axis=0)
    minutes = sum(member["cpu_seconds"] for member in summary["members"]) / 60
    unchecked = any("unchecked" in warning for warning in summary["warnings"])
    write(
        "mako",
        "The North Pacific mako ensemble, from its authors' programs",
        f"""
The ISC Shark Working Group's 2024 assessment has 32 members, from two Stan programs by N. Ducharme-Barth
([programs](https://github.com/N-DucharmeBarth-NOAA/2024-npo-sma-taf),
[data, inits and results](https://github.com/N-DucharmeBarth-NOAA/2024-npo-sma-shiny)). The script takes a clone of the first.
The programs run unchanged as one grid, under stanli with default settings. {"No native Stan checked them." if unchecked else "The plan checked each member against native Stan."}

{len(gaps)} of {len(rows)} converge, in {minutes:.1f} core-minutes. The authors report about 70 minutes. Of those that converge,
{np.sum(np.max(gaps, axis=1) <= 0.2)} have all three medians within 0.2 posterior sd of the published ones. The largest gaps are {r:.2f} sd
for r, {K:.2f} for K and {B:.2f} for B/Bmsy in 2022. Published medians are in brackets.
""",
        table(["Member", "Attempts", "CPU s", "r", "K", "B/Bmsy"], rows),
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
