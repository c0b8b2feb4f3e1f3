"""The age-structured model's intervals, on simulated stocks."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
from age_fits import (
    TRISTAN,
    figure,
    final_depletion,
    interval,
    model_of,
    timed_fit,
    tristan_settings,
)
from common import table

_RISE = {"length50": {"median": 63, "log_sd": 0.08}, "slope": {"median": 0.25, "log_sd": 0.3}}
STUDY = {
    "length_classes": {"width": 5, "last": 180},
    "selectivity": _RISE,
    "survey_selectivity": _RISE,
}
"""What the coverage study changes in the example's settings, to fit in a third of the time."""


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
