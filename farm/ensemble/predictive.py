"""Information criteria from a pointwise log likelihood of shape (observation, draw)."""

import math

import numpy as np

from farm.ensemble.quantiles import Array


def _log_sum_exp(x: Array) -> Array:
    top = x.max(axis=-1, keepdims=True)
    return np.asarray(top[..., 0] + np.log(np.exp(x - top).sum(axis=-1)))


def dic(log_likelihood: Array) -> float:
    """The mean deviance plus half its variance."""
    deviance = -2 * log_likelihood.sum(axis=0)
    return float(deviance.mean() + deviance.var(ddof=1) / 2)


def waic(log_likelihood: Array) -> float:
    """WAIC, on the scale of a deviance."""
    fit = _log_sum_exp(log_likelihood) - math.log(log_likelihood.shape[1])
    return float(-2 * (fit - log_likelihood.var(axis=1, ddof=1)).sum())


def psis_loo(log_likelihood: Array) -> tuple[Array, Array]:
    """Each observation's leave-one-out log density and Pareto k (Vehtari et al. 2024).

    This is arviz-stats's method for all observations at once, which is many times quicker.
    """
    likelihood = -np.sort(-log_likelihood, axis=1)
    ratios = likelihood[:, -1:] - likelihood  # log importance ratios, rising to 0
    draws = ratios.shape[1]
    tail = max(int(min(draws / 5, 3 * math.sqrt(draws))), 2)
    cutoff = np.exp(ratios[:, -tail - 1 : -tail])
    with np.errstate(all="ignore"):
        k, scale = _generalised_pareto(np.exp(ratios[:, -tail:]) - cutoff)
        log_survival = np.log1p(-(np.arange(tail) + 0.5) / tail)
        smooth = np.log(cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * log_survival))
    fitted = np.isfinite(smooth).all(axis=1)
    ratios[fitted, -tail:] = np.minimum(smooth[fitted], 0)
    return _log_sum_exp(ratios + likelihood) - _log_sum_exp(ratios), np.where(fitted, k, np.inf)


def _generalised_pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) shape and scale for sorted rows, the shape shrunk towards 0.5."""
    n = excess.shape[1]
    points = 30 + int(math.sqrt(n))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    theta = 1 / excess[:, -1:] + spread / (3 * excess[:, [int(n / 4 + 0.5) - 1]])
    shapes = np.log1p(-theta[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = n * (np.log(-theta / shapes) - shapes - 1)
    best = (theta * np.exp(profile - _log_sum_exp(profile)[:, None])).sum(axis=1)
    k = np.log1p(-best[:, None] * excess).mean(axis=1)
    return (n * k + 5) / (n + 10), -k / best


def stacking(pointwise: Array) -> Array:
    """The weights of runs (rows) whose mixture best predicts left-out observations (columns).

    These are EM steps on the log weights, with momentum, which is dropped when the score falls.
    Runs that predict alike keep equal weights.
    """
    density = np.exp(pointwise - pointwise.max(axis=0))
    logs, velocity = np.zeros((2, len(density)))
    score, streak = -np.inf, 0
    for _ in range(20_000):
        tried = np.maximum(logs + velocity - np.max(logs + velocity), -100)
        found = np.exp(tried) / np.exp(tried).sum()
        mixture = found @ density
        if (reached := np.log(mixture).mean()) < score and streak:
            velocity, streak = velocity * 0, 0
            continue
        weights, gain = found, density @ (1 / mixture) / density.shape[1]
        if gain.max() < 1 + 1e-6:  # the log score is then within 1e-6 an observation of its best
            break
        step = np.log(np.maximum(gain, 1e-300))
        score, streak = reached, streak + 1
        logs, velocity = tried + step, (velocity + step) * streak / (streak + 3)
    weights[(weights < 1e-9) & (gain <= 1)] = 0
    return np.asarray(weights / weights.sum())
