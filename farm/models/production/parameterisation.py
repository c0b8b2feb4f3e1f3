"""Coordinates in which the production model's posterior is close to a round normal.

Centred states form a funnel with `process_sd` and r, and non-centred ones form one with the data.
So Stan draws each state between the two: from the year before, towards what a backward Kalman filter
says of it, with the filter's own sd. This module supplies the constants of that filter, from the
mode. A poor filter slows the sampler but cannot bias it, since the Jacobian is exact.

Only survival informs the years after the last observation: see stan/functions/survival.stan.
"""

from typing import Any

import numpy as np

from farm.engines.base import Array, Columns
from farm.models.observation import Observations
from farm.models.production.dynamics import FLOOR, Curve

HYBRID = 3
"""Stan's `form` for Fletcher's hybrid."""
_MOST_PULL = 50.0  # a mode that sits on a kink would otherwise suggest any pull at all
_LAST = 3  # observed years that are conditioned on survival too, when unobserved ones follow


def centred(observations: Observations) -> dict[str, Any]:
    """Stan data that make the states their own coordinates."""
    year, index = observations.cells
    counts = np.bincount(index)
    return {
        **dict.fromkeys(("linearised", "index_weight", "index_pull"), np.empty(0)),
        "n_filtered": 0,
        "n_index": len(counts),
        "index_variance": np.bincount(index, observations.known_variance[year, index]) / counts,
        "index_q": observations.q_group + 1,
        "index_sd": observations.sd_group + 1,
        "level_weight": np.bincount(observations.q_group[index]) / len(index),
    }


def must_survive(data: dict[str, Any]) -> bool:
    """Whether the lower bound rules out a collapse to the floor. If not, survival is not known."""
    return bool(data["log_bounds"][0] > np.log(1.2 * FLOOR))


def filtered(
    data: dict[str, Any], observations: Observations, mode: Columns, other_weight: Array
) -> dict[str, Any]:
    """Stan data that filter the states, in a model made linear around `mode`.

    `other_weight` is the precision that status priors and auxiliary series give each state.
    """
    year, index = observations.cells
    last = max([year.max(), *np.flatnonzero(other_weight)]) if must_survive(data) else data["N"] - 1
    path, span = mode["log_P"], slice(data["n_early"], int(last) + 1)
    if span.stop - span.start < 2:
        return {}

    # Each index weighs its years in fixed proportions, times a trust that follows its extra sd.
    extra = mode["extra_variance"][observations.sd_group]
    trust = 1 / (data["index_variance"] + extra)
    weight, seen = np.zeros((2, len(path), len(trust)))
    weight[year, index] = 1 / (data["known_variance"] + extra[index]) / trust[index]
    seen[year, index] = observations.log_index

    # At the mode all pulls on a state cancel, which gives the pull of bounds and priors.
    errors = mode["process_error"] * np.exp(-2 * mode["log_sd"])
    errors[:-1] -= _persistence(data, mode)[:-1] * errors[1:]
    residuals = seen - mode["log_qK"][observations.q_group] - path[:, None]
    other_pull = np.clip(errors - (weight * residuals) @ trust, -_MOST_PULL, _MOST_PULL)

    # A higher level of the indices means a lower path, less so in the lightly fished years before.
    change, first = -np.ones(len(path)), int(year.min())
    change[:first] = -np.clip(path[:first] / min(path[first], -0.05), 0, 1)
    level = float(data["level_weight"] @ mode["log_qK"])
    fall, fall_change = np.exp(-np.diff(path, append=path[-1])), -np.diff(change, append=change[-1])
    taper = np.minimum(1, np.exp(path) / (data["impaired"] or 1e-30))
    columns = [
        *(path - change * level, change),
        *(fall, fall - 1 - fall_change * level, fall_change),
        *(taper, other_weight, other_pull + other_weight * path),
    ]
    conditioned_from = max(span.stop - _LAST, span.start + 1)
    return {
        "n_filtered": span.stop - span.start,
        "n_unconditioned": span.stop if span.stop == len(path) else conditioned_from,
        "linearised": np.column_stack(columns)[span],
        "index_weight": weight[span],
        "index_pull": (weight * seen)[span],
    }


def _persistence(data: dict[str, Any], mode: Columns) -> Array:
    """How far each log state carries over into the next."""
    log_catch = data["log_reported"] + (mode["log_misreport"] if data["catch_error"] else 0)
    taken, near = np.exp(log_catch - mode["log_K"]), mode["log_P"] + np.array([[-1e-6], [1e-6]])
    curve = Curve(mode["r"], mode["m"], data["impaired"], data["form"] == HYBRID)
    after = np.log(curve.next_depletion(np.exp(near), taken))
    return np.asarray((after[1] - after[0]) / 2e-6)
