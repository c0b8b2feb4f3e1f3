"""The curved ridges that the production model is known to have, straightened around its mode.

Stan's side of this is stan/functions/ridge.stan. It changes how fast a fit mixes, never the
posterior, since the Jacobians are exact.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from farm.engines.base import Array
from farm.models.prior_table import PriorTable

_LINEAR_FROM, _NEVER_LINEAR = 3.0, -30.0
_SLIGHT = 0.5  # a bend, far along a ridge, as a share of the ridge's width


def unbent(size: int) -> dict[str, Any]:
    """Stan data under which no ridge is straightened."""
    return {
        **dict.fromkeys(("harvest_weights", "harvest_step"), np.zeros(size)),
        **dict.fromkeys(("harvest_curvature", "harvest_at_mode"), 0.0),
        **dict.fromkeys(("bent_log", "bent_followers"), np.empty(0)),
        "harvest_linear_from": _NEVER_LINEAR,
        "n_bent": 0,
        "bent_coordinate": np.empty(0, int),
    }


def harvest_ridge(
    table: PriorTable, point: Array, covariance: Array, level_weight: Array, jacobian: bool
) -> dict[str, Any]:
    """Stan data that straighten the ridge along which weak data let MSY run high.

    At equilibrium, log depletion falls in proportion to the harvest rate over r, and not to its log.
    That ratio has a long tail downwards and a wall above, so its coordinate slows on the way up.
    `level_weight` averages the catchabilities. They, K and r must all be free.
    """
    K, r, q = (table.place(name) for name in ("K", "r", "q"))
    if K.stop == K.start or r.stop == r.start or q.stop - q.start < len(level_weight):
        return {}
    slope = np.maximum(_logs(table, point)[1], 1e-6) if jacobian else np.ones(table.size)
    logs = np.diag(slope)
    log_K, log_r, log_q = logs[K.start], logs[r.start], level_weight @ logs[q]
    given, step = np.array([log_q - log_r, log_r]), np.zeros(table.size)
    slopes = np.linalg.solve(given @ covariance @ given.T, given @ covariance @ (log_q + log_K))
    step[K], step[q] = -1, 1
    return {
        "harvest_curvature": float(np.clip(slopes[0], 0, 1) / slope[K.start]),
        "harvest_weights": given[0],
        "harvest_step": step / slope,
        "harvest_linear_from": _LINEAR_FROM if jacobian else _NEVER_LINEAR,
        "harvest_at_mode": float(given[0] @ point),
    }


def bent_by_bounds(table: PriorTable, point: Array, covariance: Array) -> dict[str, Any]:
    """Stan data that straighten the ridges of parameters between bounds.

    A ridge such as K times r is straight in logs, but such a parameter's coordinate is a logit. So
    the others follow its log, by their regression on it. The most bent of them leads.
    """
    (log, slope), boxes = _logs(table, point), table.boxes
    reach = 2 + 3 * np.sqrt(np.diag(covariance))  # a tail often runs far past the mode's normal
    far = (_logs(table, point + side * reach)[0] - side * reach * slope for side in (-1, 1))
    bend = np.maximum(*(np.abs(x - log) for x in far)) / slope
    places, followers, left = list[int](), list[Array](), covariance
    for at in sorted(boxes, key=lambda at: -bend[at] / reach[at]):
        if left[at, at] <= 0:
            continue
        following = left[:, at] / left[at, at]
        following[places] = 0
        given = left - np.outer(following, left[at])
        following[at] = 0
        if bend[at] ** 2 * following @ np.linalg.pinv(given) @ following > _SLIGHT**2:
            places, followers, left = [*places, at], [*followers, following / slope[at]], given
    return {
        "n_bent": len(places),
        "bent_coordinate": np.array(places, int) + 1,
        "bent_log": np.array([[*boxes[i], log[i] - slope[i] * point[i], slope[i]] for i in places]),
        "bent_followers": np.array(followers),
    }


def _logs(table: PriorTable, point: Array) -> tuple[Array, Array]:
    """The log of each parameter, and its slope in the parameter's coordinate."""
    log, slope = point.copy(), np.ones(len(point))
    for at, (lower, width) in table.boxes.items():
        value = lower + width * expit(point[at])
        log[at], slope[at] = np.log(value), (value - lower) * expit(-point[at]) / value
    return log, slope


def straightened(points: Array, data: Mapping[str, Any]) -> Array:
    """The sampler's coordinates for these values of the parameters' own: both ridges undone."""
    bent = zip(data["bent_coordinate"] - 1, data["bent_log"], data["bent_followers"], strict=True)
    for at, (lower, width, intercept, slope), followers in reversed(list(bent)):
        bend = np.log(lower + width * expit(points[:, at])) - intercept - slope * points[:, at]
        points = points - np.outer(bend, followers)
    if not data["harvest_curvature"]:
        return points
    log_ratio = points @ data["harvest_weights"] - data["harvest_at_mode"]
    eased = np.exp(log_ratio) * np.logaddexp(0, data["harvest_linear_from"])
    along = eased + np.log(-np.expm1(-eased)) - data["harvest_linear_from"]
    straight = points - np.outer(log_ratio - along, data["harvest_step"])
    straight[:, 0] -= data["harvest_curvature"] * np.expm1(log_ratio)
    return np.asarray(straight)
