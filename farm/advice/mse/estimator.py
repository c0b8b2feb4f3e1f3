"""The Schaefer model fitted by maximum likelihood to many replicates at once.

It has observation error only. With q and the error's sd at their own maxima, the likelihood is a sum
of squares in (log r, log K, log initial depletion), minimised by Levenberg-Marquardt within bounds.
Replicates lie along the last axis, and none affects another.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farm.ensemble.quantiles import Array

FLOOR = 0.001
R_BOUNDS = (0.01, 1.5)
K_BOUNDS = (1.0, 100.0)  # times the largest catch of the data
START_BOUNDS = (0.05, 1.2)

_MOST_STEPS = 300


@dataclass(frozen=True)
class Estimate:
    """The parameters' logs, the sum of squares, and depletion after the last catch."""

    logs: Array
    squares: Array
    depletion: Array
    failed: NDArray[np.bool_]


def bounds(top_catch: float) -> Array:
    """The lower and the upper bound of each log parameter."""
    return np.asarray(
        np.log(np.array([R_BOUNDS, K_BOUNDS, START_BOUNDS]) * [[1], [top_catch], [1]]).T
    )


def _evaluate(
    logs: Array, catch: Array, log_index: Array, years: NDArray[np.intp]
) -> tuple[Array, ...]:
    """Squares (infinite if the stock collapses), their half gradient and Hessian, and depletion."""
    r, K, P = np.exp(logs)
    slopes = np.zeros_like(logs)
    slopes[2] = P
    path, slope_path = np.empty((len(catch), len(P))), np.empty((len(catch), *logs.shape))
    lowest = P
    for year, taken in enumerate(catch / K):
        path[year], slope_path[year] = P, slopes
        rP = r * P
        growth = rP - rP * P
        slopes = slopes * (1 + r - 2 * rP)
        slopes[0] += growth
        slopes[1] += taken
        P = P + growth - taken
        lowest, P = np.minimum(lowest, P), np.maximum(P, FLOOR)
    columns = np.concatenate(
        [slope_path[years] / path[years, None], (np.log(path[years]) - log_index)[:, None]], 1
    )
    columns -= sum(columns) / len(years)  # Python's sum adds in one order, whatever the batch
    products = sum(column[:, None] * column for column in columns)
    assert isinstance(products, np.ndarray)
    return np.where(lowest > FLOOR, products[3, 3], np.inf), products[:3, 3], products[:3, :3], P


def first_guess(catch: Array, log_index: Array, years: NDArray[np.intp], limits: Array) -> Array:
    """For one replicate, the best of fits from a spread of starts."""
    spread = np.stack(np.meshgrid(*np.linspace(limits[0], limits[1], 6)[1:-1].T)).reshape(3, -1)
    many = np.ones(spread.shape[1])
    found = fit(catch[:, None] * many, log_index[:, None] * many, years, spread, limits)
    return found.logs[:, np.argmin(found.squares)]


def fit(
    catch: Array, log_index: Array, years: NDArray[np.intp], start: Array, limits: Array
) -> Estimate:
    """Fit the index, observed in `years` (as positions in `catch`), from these starting logs."""
    low, high = limits[:, :, None]
    logs = np.clip(start, low, high)
    with np.errstate(all="ignore"):
        state = list(_evaluate(logs, catch, log_index, years))
        for _ in range(40):  # a start that collapses under the catch has no slope to follow
            if not len(lost := np.flatnonzero(np.isinf(state[0]))):
                break
            logs[:, lost] = np.minimum(logs[:, lost] + 0.1, high)
            for old, new in zip(
                state,
                _evaluate(logs[:, lost], catch[:, lost], log_index[:, lost], years),
                strict=True,
            ):
                old[..., lost] = new
        damping, active = np.full(logs.shape[1], 1e-3), np.flatnonzero(np.isfinite(state[0]))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            here, (squares, gradient, hessian, _) = logs[:, active], (x[..., active] for x in state)
            free = ~(((here <= low) & (gradient > 0)) | ((here >= high) & (gradient < 0)))
            system = (hessian * free * free[:, None]).T + damping[active, None, None] * np.eye(3)
            step = -np.linalg.solve(system, (gradient * free).T[..., None])[..., 0].T
            tried = np.clip(here + step / np.maximum(np.abs(step).max(axis=0), 1), low, high)
            fresh = _evaluate(tried, catch[:, active], log_index[:, active], years)
            better = fresh[0] < squares
            for old, new in zip([logs, *state], [tried, *fresh], strict=True):
                old[..., active[better]] = new[..., better]
            settled = (
                better & (squares - fresh[0] < 1e-10 * (squares + 1e-6)) & (damping[active] < 1e-2)
            )
            damping[active] = np.maximum(damping[active] * np.where(better, 0.25, 6), 1e-9)
            active = active[~(settled | (np.abs(step).max(axis=0) < 1e-8))]
    failed = ~np.isfinite(state[0]) | (state[3] < 2 * FLOOR)
    failed[active] = True
    return Estimate(logs, state[0], state[3], failed)
