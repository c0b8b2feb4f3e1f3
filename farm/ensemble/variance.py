"""Which axes matter: the ensemble's variance, split by its sources."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farm.ensemble.quantiles import Array


def split(
    means: Array, variances: Array, weights: Array, levels: Mapping[str, NDArray[np.intp]]
) -> dict[str, Any]:
    """Shares of a mixture's variance: within runs, between the levels of each axis, and the rest.

    On a balanced grid an axis's share is the variance of its levels' means. Lost runs and uneven
    weights tangle the axes, so their effects are fitted together, and each is credited with its
    covariance with the runs' means. The shares then still add up to 1.
    """
    weights = weights / weights.sum()
    centred = means - weights @ means
    within, between = float(weights @ variances), float(weights @ centred**2)
    total = within + between
    effects, left = {axis: np.zeros(len(means)) for axis in levels}, centred.copy()
    for _ in range(200):
        before = left.copy()
        for axis, level in levels.items():
            mass = np.maximum(np.bincount(level, weights), 1e-300)
            change = (np.bincount(level, weights * left) / mass)[level]
            effects[axis] += change
            left -= change
        if np.abs(left - before).max() < 1e-10:
            break
    credit = {axis: max(float(weights @ (effect * centred)), 0) for axis, effect in effects.items()}
    rest = float(weights @ left**2)
    scale = max(between - rest, 0) / (sum(credit.values()) or 1) / (total or 1)
    return {
        "total": total,
        "estimation": within / total if total else 1.0,
        "axes": {axis: value * scale for axis, value in credit.items()},
        "rest": rest / (total or 1),
    }
