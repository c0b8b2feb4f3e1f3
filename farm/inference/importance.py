"""A metric from adaptive importance sampling, which needs no chain."""

import numpy as np

from farm.engines.base import Array
from farm.inference.modes import Mode

_ROUNDS, _FREEDOM = 3, 8
_DRAWS_A_DIMENSION = 12
_LEAST_ESS_A_DIMENSION = 4


def covariance(mode: Mode, size: int, rng: np.random.Generator) -> Array | None:
    """The covariance of the first `size` coordinates, with the others held at the mode.

    It suits coordinates in which those others are close to independent of them. Each round draws from
    a Student's t fitted to all the rounds before. It is None if the weights stay too uneven.
    """
    centre, spread = mode.point[:size], mode.covariance[:size, :size]
    count, proposals = _DRAWS_A_DIMENSION * size + 40, list[tuple[Array, Array]]()
    points, log_density, whole = np.empty((0, size)), list[float](), mode.point.copy()
    for _ in range(_ROUNDS):
        proposals.append((centre, root := np.linalg.cholesky(spread).astype(float)))
        noise = rng.standard_normal((count, size)) / np.sqrt(
            rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )
        for point in (new := centre + noise @ root.T):
            whole[:size] = point
            log_density.append(mode.density(whole)[0])
        points = np.concatenate([points, new])
        logs = log_density - np.logaddexp.reduce([_log_t(points, *one) for one in proposals])
        weights = np.exp(logs - logs.max())
        most = weights.mean() * np.sqrt(len(weights))  # truncated, as Ionides (2008) does
        weights = np.minimum(weights, most)
        ess = weights.sum() ** 2 / (weights @ weights)
        if not np.isfinite(ess):
            return None
        trust = ess / (ess + 2 * size)
        centre = centre + trust * (np.average(points, 0, weights) - centre)
        spread = spread + trust * (np.atleast_2d(np.cov(points.T, aweights=weights)) - spread)
    return spread if ess >= _LEAST_ESS_A_DIMENSION * size else None


def _log_t(points: Array, centre: Array, root: Array) -> Array:
    squares = (np.linalg.solve(root, (points - centre).T) ** 2).sum(axis=0)
    return np.asarray(
        -(_FREEDOM + len(root)) / 2 * np.log1p(squares / _FREEDOM) - np.log(np.diag(root)).sum()
    )
