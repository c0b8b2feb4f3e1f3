"""Correcting the normal approximation at a mode: by importance sampling, or by a chain's draws."""

import numpy as np

from farm.engines.base import Array
from farm.inference.modes import Mode

_ROUNDS, _FREEDOM = 3, 8
_DRAWS_A_DIMENSION = 12
_LEAST_ESS_A_DIMENSION = 4
_WORTH_OF_A_GUESS = 200  # in draws


def by_importance(mode: Mode, size: int, rng: np.random.Generator) -> tuple[Array, Array] | None:
    """The mean and covariance of the first `size` coordinates, with the others held at the mode.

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
    return (centre, spread) if ess >= _LEAST_ESS_A_DIMENSION * size else None


def _log_t(points: Array, centre: Array, root: Array) -> Array:
    squares = (np.linalg.solve(root, (points - centre).T) ** 2).sum(axis=0)
    return np.asarray(
        -(_FREEDOM + len(root)) / 2 * np.log1p(squares / _FREEDOM) - np.log(np.diag(root)).sum()
    )


def towards(known: Array, seen: Array, draws: int) -> Array:
    """A guess, moved towards what so many draws show."""
    return np.asarray(known + draws / (draws + _WORTH_OF_A_GUESS) * (seen - known))


def corrected(covariance: Array, points: Array, dense: int) -> Array:
    """A covariance corrected by draws: whole in the first `dense` coordinates, and then diagonal."""
    found = np.diag(towards(np.diag(covariance), points.var(axis=0), len(points)))
    found[:dense, :dense] = _improved(covariance[:dense, :dense], points[:, :dense])
    return found


def _improved(covariance: Array, points: Array) -> Array:
    """A covariance corrected by draws, as far as their number can be trusted."""
    count, size = points.shape
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, (points - points.mean(axis=0)).T)
    spread, axes = np.linalg.eigh(white @ white.T / (count - 1))
    # Chance alone gives eigenvalues within the Marchenko-Pastur edges. Draws count half, since
    # they are correlated.
    noise = np.sqrt(2 * size / count)
    real = (spread > (1 + noise) ** 2) | ((spread < (1 - noise) ** 2) & (noise < 0.7))
    trust = count / (count + 8 * size)
    spread = np.where(real, np.maximum(spread, 1e-3), 1 + trust * (spread - 1))
    better = root @ (axes * spread) @ axes.T @ root.T
    return np.asarray((better + better.T) / 2)
