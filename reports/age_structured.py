"""Validates the age-structured model, and writes age_structured.md beside this file.

    python reports/age_structured.py [coverage] [benchmark] [wales] [--stocks N]

With no name it runs all three. A section that is not run keeps its text.
"""

import argparse
import json
import os
import platform
import re
import runpy
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import farm
from farm.engines.stanli import Stanli
from farm.ensemble.diagnostics import diagnose
from farm.grid import expand, file
from farm.grid.spec import rebuild
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.models.base import Family

ROOT = Path(__file__).resolve().parents[1]
TRISTAN = ROOT / "grids/tristan"
WALES = ROOT.parent / "shared/stocks/wales_european_lobster"
OUTPUT = Path(__file__).with_suffix(".md")

INTRODUCTION = """# Validation of the age-structured model

`python reports/age_structured.py` writes this page. Name `coverage`, `benchmark` or `wales` to run
one section. Every fit uses stanli on one core, and the default convergence rule. There are 4 chains
of 1,000 draws, or of 750 in the coverage study.
"""

_RISE = {"length50": {"median": 63, "log_sd": 0.08}, "slope": {"median": 0.25, "log_sd": 0.3}}
STUDY = {
    "length_classes": {"width": 5, "last": 180},
    "selectivity": _RISE,
    "survey_selectivity": _RISE,
}
"""What the coverage study changes in the example's settings, to fit in a third of the time."""


def tristan_settings(folder: Path) -> dict[str, Any]:
    """The example's run whose biology is the simulated truth, on the tables in `folder`."""
    text = (TRISTAN / "grid.toml").read_text("utf-8")
    grid = tomllib.loads(text.replace('"simulated_', f'"{folder.as_posix()}/simulated_'))
    axes = grid["axes"]
    levels = axes["M_from_age_10"]["high"] | axes["growth_study"]["pollock"]
    return grid["base"] | levels | {"steepness": axes["steepness"][1]}


def model_of(settings: dict[str, Any]) -> Family[Any]:
    """One run's model, as a worker has it."""
    spec = expand.expand(file.load({"base": settings})).specs[0]
    return rebuild(spec.model, json.loads(spec.settings), spec.stock)


def timed_fit(model: Family[Any], seed: int, draws: int = 1000) -> tuple[Fit, float]:
    """A fit and its CPU seconds."""
    start = time.process_time()
    with np.errstate(all="ignore"):
        fit = model.fit(Sampler(draws=draws), Stanli(), np.random.default_rng(seed))
    return fit, time.process_time() - start


def final_depletion(values: Any) -> Any:
    """B/K in the last year."""
    return values["B_Bmsy"][..., -1] * values["Bmsy"] / values["K"]


def figure(x: float) -> str:
    """A number to about three digits."""
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


def interval(draws: Any) -> str:
    """A median with its 90% interval."""
    low, middle, high = map(figure, np.quantile(draws, [0.05, 0.5, 0.95]))
    return f"{middle} ({low} to {high})"


def table(header: list[str], rows: list[list[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def coverage(stocks: int) -> str:
    """Fit simulated stocks, and count the intervals that hold the truth."""
    simulate, rows, counts = runpy.run_path(str(TRISTAN / "simulate.py")), [], np.zeros(3, int)
    for number in range(1, stocks + 1):
        rng = np.random.default_rng([2013, number])
        while True:
            truth = simulate["Truth"](
                K=rng.lognormal(np.log(1000), 0.4),
                initial_depletion=rng.uniform(0.4, 0.9),
                steepness=rng.uniform(0.65, 0.98),
                deviations=simulate["draw_deviations"](rng),
            )
            true = simulate["history"](truth, catch := simulate["draw_catch"](rng))
            if true["fishing"].max() < 0.8:
                break
        with tempfile.TemporaryDirectory() as folder:
            simulate["write_data"](Path(folder), catch, true, rng)
            model = model_of(tristan_settings(Path(folder)) | STUDY)
        fit, seconds = timed_fit(model, number, draws=750)
        row, hits = [number], [fit.convergence.converged]
        for draws, value in (
            (fit.values["K"], truth.K),
            (final_depletion(fit.values), true["spawning"][-1] / truth.K),
        ):
            low, high = np.quantile(draws, [0.05, 0.95])
            hits.append(fit.convergence.converged and low <= value <= high)
            row += [figure(value), interval(draws) + ("" if low <= value <= high else " missed")]
        counts += hits
        state = "yes" if fit.convergence.converged else "no"
        rows.append(
            [*row, state, fit.convergence.attempts, f"{fit.convergence.ess:.0f}", f"{seconds:.0f}"]
        )
        print(*rows[-1], fit.log[1:], flush=True)
    header = ["Stock", "True K", "Fitted K", "True final B/K", "Fitted final B/K"]
    return f"""
Of {stocks} simulated stocks, **{counts[0]} converged**. The 90% interval holds the true K in
**{counts[1]}** and the true final depletion in **{counts[2]}**. A fit that did not converge counts as
a miss.

`grids/tristan/simulate.py`, which shares no code with the package, simulates each stock. K is
lognormal (median 1,000 t, log-sd 0.4), initial depletion is uniform from 0.4 to 0.9, and steepness
from 0.65 to 0.98. Recruitment, catches and observation errors are drawn afresh. A stock whose fishing
proportion would pass 0.8 is drawn again.

Each is fitted with the true M and growth, so this checks the estimator and not its robustness to
wrong biology. The settings are the example's, with two changes for speed. Length classes are 5 mm
wide, where the simulation's are 1 mm. Selectivity has lognormal priors in place of the paper's uniform
ones: length50 has median 63 mm and log-sd 0.08 (true: 57 to 68), the slope has median 0.25 and log-sd
0.3 (true: 0.22 to 0.3), and the rest are the defaults.
The weight of 0.1 on lengths and the discards' log-sd of 0.6 (simulated: 0.2) widen the intervals.

{table([*header, "Converged", "Attempts", "ESS", "CPU s"], rows)}
"""


def benchmark() -> str:
    """Run the Tristan-sized example through the whole program, by both methods."""
    rows = []
    for method in ("nuts", "mode"):
        grid = {"base": tristan_settings(TRISTAN), "sampler": {"method": method}}
        with tempfile.TemporaryDirectory() as folder:
            summary = farm.run(grid, Path(folder) / "store", workers=1, progress=False).summary()
        run = summary["members"][0]
        spans = [
            "{} ({} to {})".format(
                *(figure(run["quantities"][name][p]) for p in ("50", "10", "90"))
            )
            for name in ("K", "B_K", "F_Fmsy")
        ]
        ess = "" if run["ess"] is None else f"{run['ess']:.0f}"
        rows.append([f"`{method}`", run["state"], f"**{run['cpu_seconds']:.1f}**", ess, *spans])
        print(*rows[-1], run["divergences"], flush=True)
    header = ["Method", "State", "CPU s", "ESS", "K", "Final B/K", "Final F/Fmsy"]
    return f"""
One run of `grids/tristan`, on simulated data: 24 years, 21 ages, 181 lengths, two sexes, three
selectivity periods, three indices, 37 length samples and discards, with 44 parameters. The time is
the run's `cpu_seconds`: start-up, fitting, diagnostics and writing. Intervals are 80%. The true K is
900 t. The `mode` row is approximate.

{table(header, rows)}

Measured on {platform.system()} {platform.machine()} with {os.cpu_count()} shared cores and Python
{platform.python_version()}.
"""


def wales_settings() -> dict[str, Any]:
    """The Welsh lobster's run. Its biology is from the stock's SOURCE.txt, in mm."""
    lengths = {"file": str(WALES / "length_comps.csv"), "unit": "cm"}
    pots = {"fleet": ["Pot_fisheries_historical", "Pot_fisheries_u10"], "partition": "retained"}

    def growth(first: float, linf: float, k: float) -> dict[str, float]:
        return {"linf": linf, "k": k, "t0": 1 + float(np.log(1 - first / linf)) / k, "cv": 0.16}

    return {
        "model": "age_structured",
        "catch": str(WALES / "catch.csv"),
        "index": str(WALES / "cpue.csv"),
        "index_se": str(WALES / "se.csv"),
        "indices": [
            "Observer_inshore_u10",
            {"name": "Pot_fisheries_u10", "years": [2009, 2024]},
            "Pot_fisheries_10to12",
            "Pot_fisheries_o12",
        ],
        "lengths": {"commercial": lengths | {"where": pots}},
        "length_bins": {"first": 84, "last": 138, "width": 6},
        "length_classes": {"width": 2, "last": 220},
        "M": 0.211,
        "steepness": 0.864,
        "growth": {"male": growth(22.32, 206.3, 0.213), "female": growth(22.27, 215.1, 0.219)},
        "weight_at_length": {"a": 0.0005579, "b": 3.1075, "unit": "cm"},
        "maturity": {"length50": 90.64, "length95": 90.64 + 10 * float(np.log(19)) / 1.506},
        "K": {"median": 1000, "log_sd": 1},
        "initial_depletion": {"median": 0.9, "log_sd": 0.1},
        "recruitment_sd": 0.474,
        "recruitment_years": [1978, 2022],
        "minimum_size": {"1950": 82, "1993": 84, "1999": 86},
        "discard_mortality": 0.1,
        "selectivity": {
            "length50": {"median": 82, "log_sd": 0.05},
            "slope": {"median": 0.3, "log_sd": 0.3},
        },
    }


def wales() -> str:
    """Fit the real catch, CPUE and lengths of the Welsh lobster."""
    if not WALES.is_dir():
        raise SystemExit(f"The Welsh data are not part of the project, and are not in {WALES}.")
    model = model_of(wales_settings())
    fit, seconds = timed_fit(model, 1)
    print(*fit.log, sep="\n", flush=True)
    values, convergence = fit.values, fit.convergence
    checks = diagnose(model, values, ordered=True)[0]
    flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in values.items()}
    results = {
        "K (t of mature females)": values["K"],
        "MSY (t)": values["MSY"],
        "Fmsy": values["Fmsy"],
        "B/K in 2024": final_depletion(values),
        "B/Bmsy in 2024": values["B_Bmsy"][..., -1],
        "F/Fmsy in 2024": values["F_Fmsy"][..., -1],
        "Selectivity decline of males (per mm)": values["selectivity_decline_male"],
        "Selectivity decline of females (per mm)": values["selectivity_decline_female"],
    }
    pooled = next(one for one in model.figures(flat) if one.name == "lengths")
    shares: dict[float, list[str]] = {}
    for row, panel in enumerate(pooled.points["panel"]):
        if panel == "commercial catch":
            pair = (f"{100 * side[pooled.y][row]:.1f}" for side in (pooled.points, pooled.lines))
            shares.setdefault(pooled.points[pooled.x][row] - 3, []).extend(pair)
    lengths = [[f"{edge:g}", *row] for edge, row in shares.items() if set(row) != {"0.0"}]
    runs = ", ".join(f"{name} {p:.2f}" for name, p in checks["runs_test_p"].items())
    at_cap = fit.estimates["share_Fmsy_at_cap"]["50"]
    state = (
        "converged"
        if convergence.converged
        else f"did not converge ({'; '.join(convergence.reasons)})"
    )
    return f"""
The data are the catch, CPUE and lengths by sex of the European lobster in Wales, 1950 to 2024, from
Sustainable Fisheries Wales (`lobsterWalesSim`, GPL-3). They are read in place and are not part of
this project. This is a check of the software, not an assessment of that stock.

The fit **{state}** on attempt {convergence.attempts}, in {seconds:.0f} CPU seconds: R-hat
{convergence.rhat:.3f}, bulk ESS {convergence.ess:.0f}, tail ESS {convergence.ess_tail:.0f},
{convergence.divergences} divergent transitions.

{table(["Quantity", "Median (90% interval)"], [[k, interval(x)] for k, x in results.items()])}

The source's growth gives far more large lobsters than are landed, and the model explains that by a
steep decline in selectivity. Most of the spawning biomass is then out of the fishery's sight, so K
and the status rest on that assumption. Fmsy is the cap on fishing in {at_cap:.0%} of draws.

The indices' RMSE is {checks["rmse_percent"]:.0f}%. The runs test gives p = {runs}.

The landed lengths, in percent of a sample and averaged over the years:

{table(["From (mm)", "Males seen", "Males fitted", "Females seen", "Females fitted"], lengths)}

What was simplified:

- The seven fleets are added up, and share one selectivity for all years.
- Four pot indices are fitted. `Pot_fisheries_u10` starts in 2009, after its seven-fold jump. The
  trawl bycatch and pre-recruit indices are left out.
- The pot fleets' retained lengths stand for the catch. The observers' samples are left out.
- Landings show little of selectivity under the minimum size, so its rise has firm priors: length50
  has median 82 mm and log-sd 0.05, and the slope median 0.3 and log-sd 0.3. They are assumed, near a
  trial fit to the observers' whole hauls. That trial had the wide default priors, and 5% of its
  transitions diverged on the first attempt.
- Lengths are pooled in 6 mm bins, and every sample has the weight 0.1, whatever its size.
- M, steepness, growth, weight, maturity and the recruitment sd are fixed at the source's values. Its
  youngest reference age is taken to be 1, and one CV of length, 0.16, stands for its 0.13 to 0.19.
- The minimum size is read from where the samples start: 82 mm, 84 from 1993, and 86 from 1999.
  Discard mortality is assumed to be 0.1. Only undersized lobsters are thrown back.
- Recruitment deviates from 1978 to 2022. The priors on K (median 1,000 t, log-sd 1) and on initial
  depletion (median 0.9, log-sd 0.1) are assumed, and the others are the defaults.
"""


TITLES = {
    "coverage": "Coverage on simulated stocks",
    "benchmark": "Speed on a Tristan-sized run",
    "wales": "The Welsh lobster",
}


def main(arguments: list[str] | None = None) -> None:
    """Run the chosen sections, and write the page after each."""
    parser = argparse.ArgumentParser(description="Validate the age-structured model.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(TITLES)}")
    parser.add_argument("--stocks", type=int, default=20, help="stocks in the coverage study")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(TITLES):
        parser.error(f"there is no section '{unknown.pop()}'. Choose from {', '.join(TITLES)}.")
    runs = {"coverage": lambda: coverage(options.stocks), "benchmark": benchmark, "wales": wales}
    for name in options.sections or TITLES:
        text = runs[name]()
        parts = re.split(r"\n## (.*)\n", OUTPUT.read_text("utf-8") if OUTPUT.exists() else "")
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {TITLES[name]: text}
        body = "".join(f"\n## {t}\n{sections[t]}" for t in TITLES.values() if t in sections)
        OUTPUT.write_text(INTRODUCTION + body, "utf-8")


if __name__ == "__main__":
    main()
