"""Validates the age-structured model, and writes age_structured.md beside this file.

    python reports/age_structured.py [coverage] [benchmark] [auto] [modes] [wales] [--stocks N]

With no name it runs them all. A section that is not run keeps its text.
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
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

import farm
from farm.engines.stanli import Stanli
from farm.ensemble.diagnostics import diagnose
from farm.grid import expand, file
from farm.grid.spec import rebuild
from farm.inference.adaptation import AdaptationState
from farm.inference.problem import Fit
from farm.inference.settings import Sampler
from farm.models.age_structured import search
from farm.models.base import Family

ROOT = Path(__file__).resolve().parents[1]
TRISTAN = ROOT / "grids/tristan"
WALES = ROOT.parent / "shared/stocks/wales_european_lobster"
OUTPUT = Path(__file__).with_suffix(".md")

INTRODUCTION = """# Validation of the age-structured model

`python reports/age_structured.py` writes this page. Name `coverage`, `benchmark`, `auto`, `modes` or `wales`
to run one section. Every fit uses stanli on one core, and the default convergence rule. There are 4 chains
of 1,000 draws, or of 750 in the coverage study.
"""

KNEE, BETWEEN_THE_MODES = "survey_selectivity_length50_female", 85
_RISE = {"length50": {"median": 63, "log_sd": 0.08}, "slope": {"median": 0.25, "log_sd": 0.3}}
STUDY = {
    "length_classes": {"width": 5, "last": 180},
    "selectivity": _RISE,
    "survey_selectivity": _RISE,
}
"""What the coverage study changes in the example's settings, to fit in a third of the time."""


def tristan_grid(folder: Path) -> dict[str, Any]:
    """The example's grid, on the tables in `folder`."""
    text = (TRISTAN / "grid.toml").read_text("utf-8")
    return tomllib.loads(text.replace('"simulated_', f'"{folder.as_posix()}/simulated_'))


def tristan_settings(folder: Path) -> dict[str, Any]:
    """The example's run whose biology is the simulated truth, on the tables in `folder`."""
    grid = tristan_grid(folder)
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
        rows.append([*row, state])
        print(*rows[-1], f"{seconds:.0f} CPU s", fit.log[1:], flush=True)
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

{table([*header, "Converged"], rows)}
"""


def benchmark(draws: int | str = 1000) -> str:
    """Run the example grid through the whole program, on two workers."""
    start, grid = time.perf_counter(), tristan_grid(TRISTAN) | {"sampler": {"draws": draws}}
    with tempfile.TemporaryDirectory() as folder:
        results = farm.run(grid, Path(folder) / "store", workers=2, progress=False)
        minutes, runs = (time.perf_counter() - start) / 60, results.summary()["members"]
        knees = [results.posterior[KNEE].sel(run=run["id"]).values for run in runs]
    rows = [
        [
            ", ".join(map(str, run["levels"].values())),
            run["state"],
            run["attempts"],
            f"{run['cpu_seconds']:.1f}",
            f"{run['ess'] or 0:.0f}",
            *(figure(run["quantities"][name]["50"]) for name in ("K", "B_K", "B_Bmsy")),
            f"{np.mean(knee > BETWEEN_THE_MODES):.0%}",
        ]
        for run, knee in zip(runs, knees, strict=True)
    ]
    header = ["Steepness, M, growth", "State", "Attempts", "CPU s", "ESS", "K", "B/K", "B/Bmsy"]
    converged = sum(run["state"] == "converged" for run in runs)
    return f"""
`grids/tristan` with `draws = {json.dumps(draws)}`, on simulated data: 24 years, 21 ages, 181 lengths, two sexes, three selectivity
periods, three indices, 37 length samples and discards, with 43 or 44 parameters. The true K is 900 t.

**{converged} of {len(runs)}** runs converged in **{minutes:.1f} minutes** on two workers, at a median of
**{np.median([run["cpu_seconds"] for run in runs]):.1f} CPU s**. That is a run's `cpu_seconds`: the search,
fitting, diagnostics and writing. The table has medians for the last year. The far mode is described below.

{table([*header, "In the far mode"], rows)}

Measured on {platform.system()} {platform.machine()} with {os.cpu_count()} cores and Python
{platform.python_version()}. The load average was {os.getloadavg()[1]:.1f}: above 2, other work slowed the runs.
"""


def log_mass(log_density: Any, points: Any, rng: np.random.Generator) -> tuple[float, float]:
    """The log integral of a density that `points` are drawn from, and its standard error.

    This is Meng and Wong's bridge sampling, to a normal that is fitted to the first half of them.
    The error comes from ten batches of the second half.
    """
    first, second = np.array_split(points, 2)
    normal = stats.multivariate_normal(first.mean(axis=0), np.cov(first.T))
    ours, its = (
        np.array([log_density(point) for point in some]) - normal.logpdf(some)
        for some in (second, normal.rvs(4000, rng))
    )

    def solved(ours: Any, its: Any) -> float:
        odds = np.log(len(ours) / len(its))
        return float(
            brentq(
                lambda x: expit(its + odds - x).sum() - expit(x - odds - ours).sum(),
                ours.min() - 50,
                ours.max() + 50,
            )
        )

    batches = list(map(solved, np.array_split(ours, 10), np.array_split(its, 10)))
    return solved(ours, its), float(np.std(batches, ddof=1) / np.sqrt(10))


def weights(model: Any, rng: np.random.Generator) -> list[str]:
    """The far mode's weight by jumps and by bridge sampling, and each mode's B/Bmsy."""
    arguments = search.sampler_arguments(model.posterior, rng)
    state, density = AdaptationState(arguments, Stanli(), rng, Sampler()), arguments.problem.density
    state.warm_up()
    draws = state.sample(1000).draws
    values, table_ = model.posterior.values(draws)[0], model.posterior.table
    at, points = table_.place(KNEE).start, draws.values[..., : density.size]
    edge, far = (
        table_.parameter(KNEE).coordinate(BETWEEN_THE_MODES),
        values[KNEE] > BETWEEN_THE_MODES,
    )
    (near_mass, near_error), (far_mass, far_error) = (
        log_mass(
            lambda x, side=side: density(x)[0] if (x[at] > edge) == side else -np.inf,
            points[far == side],
            rng,
        )
        for side in (False, True)
    )
    share, batches = expit(far_mass - near_mass), far.reshape(20, -1).mean(axis=1)
    return [
        f"{far.mean():.3f} ± {batches.std(ddof=1) / np.sqrt(20):.3f}",
        f"{share:.3f} ± {share * (1 - share) * np.hypot(near_error, far_error):.3f}",
        *(figure(np.median(values["B_Bmsy"][far == side][:, -1])) for side in (False, True)),
    ]


def modes() -> str:
    """Weigh the modes of the example's runs with Glass's growth, in two ways."""
    axes, rows = tristan_grid(TRISTAN)["axes"], []
    for level, M in axes["M_from_age_10"].items():
        settings = tristan_settings(TRISTAN) | M | axes["growth_study"]["glass"]
        with np.errstate(all="ignore"):
            found = weights(model_of(settings | {"steepness": 0.7}), np.random.default_rng(1))
        rows.append([level, *found])
        print(*rows[-1], flush=True)
    header = ["M", "By jumps", "By bridge sampling", "B/Bmsy, near", "B/Bmsy, far"]
    return f"""
Under Glass's growth, which is not the simulated truth, the survey's selectivity for females has two
modes. Its length50 is near 59 mm, or it lies far beyond the females' lengths, where the curve is an
exponential. The posterior is the same as the reference program's, so our coordinates do not make them.

The table gives the weight of the far mode, length50 over {BETWEEN_THE_MODES} mm, with its standard error, at a
steepness of 0.7. "By jumps" is the share of the draws. Bridge sampling integrates the density over each
mode by itself. It uses the draws within a mode, but not how many fell there.

{table(header, rows)}

`tests/inference/test_jumps.py` checks the jumps on a mixture whose weights are known.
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
    "benchmark": "Speed on the example grid",
    "auto": "The same with automatic draws",
    "modes": "The weights of the example's modes",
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
    runs = {
        "coverage": lambda: coverage(options.stocks),
        "benchmark": benchmark,
        "auto": lambda: benchmark("auto"),
        "modes": modes,
        "wales": wales,
    }
    for name in options.sections or TITLES:
        text = runs[name]()
        parts = re.split(r"\n## (.*)\n", OUTPUT.read_text("utf-8") if OUTPUT.exists() else "")
        sections = dict(zip(parts[1::2], parts[2::2], strict=True)) | {TITLES[name]: text}
        body = "".join(f"\n## {t}\n{sections[t]}" for t in TITLES.values() if t in sections)
        OUTPUT.write_text(INTRODUCTION + body, "utf-8")


if __name__ == "__main__":
    main()
