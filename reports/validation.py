"""The farm's results beside JABBA's, CMSY+'s, published tables and simulated truth."""

import json

import calibration
import life_history
import numpy as np
from common import JABBA_CASES, run, shared, table, write

from farm.inputs.files import read_toml

QUANTITIES = ("K", "r", "MSY", "B_Bmsy", "F_Fmsy")


def case(name: str):
    """A case's results, and its reference answer."""
    folder = shared("cases")
    return run(folder / f"{name}.toml", name), json.loads((folder / f"{name}.json").read_text())


def jabba() -> str:
    rows, medians, projections = [], [], []
    for name in JABBA_CASES:
        results, theirs = case(name)
        (ours,) = results.summary()["members"]
        gaps = {
            point: max(
                abs(np.log(ours["quantities"][q][point] / theirs["quantities"][q][point]))
                / theirs["quantities"][q]["log_sd"]
                for q in QUANTITIES
            )
            for point in ("10", "50", "90")
        }
        found = ours["diagnostics"]
        same = [
            (found["runs_test_p"][i] >= 0.05) == (p >= 0.05)
            for i, p in theirs["runs_test_p"].items()
        ]
        rows.append(
            [
                name,
                ours["state"],
                f"{gaps['50']:.2f}",
                f"{max(gaps['10'], gaps['90']):.2f}",
                f"{max(abs(ours['kobe'][colour] - p) for colour, p in theirs['kobe'].items()):.3f}",
                f"{found['rmse_percent']:.1f} / {theirs['rmse_percent']:.1f}",
                f"{sum(same)} of {len(same)}",
            ]
        )
        pairs = ((ours["quantities"][q]["50"], theirs["quantities"][q]["50"]) for q in QUANTITIES)
        medians.append([name, *(f"{_figure(a)} / {_figure(b)}" for a, b in pairs)])
        if options := theirs.get("projection"):
            cells = results.project([option["catch"] for option in options])["rows"]
            worst = max(
                np.abs(
                    [cell[key] for cell in cells] - np.ravel([option[key] for option in options])
                ).max()
                for key in ("p_B_above_Bmsy", "p_F_below_Fmsy", "p_green")
            )
            projections.append(f"{worst:.3f} on {name}")
    header = ["Case", "State", "Medians", "10% and 90%", "Kobe", "RMSE %", "Runs tests agreeing"]
    return f"""## JABBA

The references are long runs of JABBA 2.3.5. Pairs are ours / JABBA's.

{table(["Medians", *QUANTITIES], medians)}

The largest gap over those five quantities, in units of the reference's posterior log-sd, and the largest
gap in a Kobe probability:

{table(header, rows)}

The largest gap in any cell of the Kobe II matrix is {" and ".join(projections)}."""


def retrospective() -> str:
    folder = shared("cases")
    grid = read_toml(folder / "albacore_schaefer.toml")
    grid["base"] |= {key: folder / grid["base"][key] for key in ("catch", "index")}
    ours = run(grid | {"diagnostics": {"peels": 5}}, "peels").summary()["members"][0]["diagnostics"]
    theirs = json.loads((folder / "albacore_schaefer.json").read_text())["retrospective"]
    rows = [
        [f"Mohn's rho of {k}", f"{ours['mohns_rho'][k]:.3f}", x]
        for k, x in theirs["mohns_rho"].items()
    ]
    rows.append(["MASE", f"{ours['mase']:.2f}", theirs["mase"]])
    return table(["albacore_schaefer, 5 peels", "Ours", "JABBA"], rows)


def published() -> str:
    rows = []
    for name in ("iotc_blue_shark_published", "iotc_swordfish_published"):
        results, theirs = case(name)
        for ours in results.summary()["members"]:
            scenario = ours["levels"]["scenario"]
            gaps = (ours["quantities"][q]["50"] / theirs[scenario][q] - 1 for q in QUANTITIES)
            label = f"{name[5:-10].replace('_', ' ')} {scenario}"
            rows.append([label, ours["state"], ours["attempts"], *(f"{gap:+.1%}" for gap in gaps)])
    return f"""## Published IOTC assessments

Our medians against Tables 3 and 4 of Winker et al. (2017).

{table(["Scenario", "State", "Attempts", *QUANTITIES], rows)}"""


def cmsy() -> str:
    rows = []
    for path in sorted(shared("cases").glob("cmsy_*.toml")):
        results, theirs = case(path.stem)
        (ours,) = results.summary()["members"]
        gaps = {
            point: max(
                abs(ours["quantities"][q][point] / x[point] - 1)
                for q, x in theirs["quantities"].items()
            )
            for point in ("2.5", "50", "97.5")
        }
        figures = f"{gaps['50']:.1%}", f"{max(gaps['2.5'], gaps['97.5']):.1%}"
        rows.append([path.stem, f"{ours['survivors']:,}", *figures, f"{ours['cpu_seconds']:.1f}"])
    return f"""## CMSY+

The largest gap over r, K, MSY and final B/K from the viable trajectories of CMSY_2019_9f.R.

{table(["Case", "Survivors", "Medians", "2.5% and 97.5%", "CPU s"], rows)}"""


def _figure(x: float) -> str:
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


def main() -> None:
    write(
        "validation",
        "Validation",
        *(jabba(), retrospective(), published(), cmsy()),
        *(calibration.production(), calibration.data_poor()),
        *(calibration.delay_difference(), life_history.across_families()),
        """## The age-structured model and standardised CPUE

[age_structured.md](age_structured.md) has the age-structured model's coverage and its fit to the Welsh
lobster data. [standardize.md](standardize.md) compares `farm standardize` with R.""",
    )


if __name__ == "__main__":
    main()
