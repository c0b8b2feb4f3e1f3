"""The age-structured example: its cost, and the weights of its modes."""

import json
import os
import platform
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from age_fits import TRISTAN, figure, model_of, tristan_grid, tristan_settings
from common import table
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

import farm
from farm.engines.stanli import Stanli
from farm.inference.adaptation import AdaptationState
from farm.inference.settings import Sampler
from farm.models.age_structured import search

KNEE, BETWEEN_THE_MODES = "survey_selectivity_length50_female", 85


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
