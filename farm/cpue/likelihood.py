"""The mixed model by maximum likelihood, with Laplace's method over the random effects.

It takes a small fraction of the time of sampling, so it chooses the terms, and it gives the
sampler its coordinates. With a log link the gamma's expected information is the lognormal's, a
multiple of X'X, so one routine fits both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from farm.cpue.design import Design, Family
from farm.engines.base import Array

_LEAST_SD = 1e-3
_MOST_ROUNDS = 200
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Estimate:
    """The effects, the random terms' sds, and the rows' precision: 1 / sd², or the gamma's shape."""

    effects: Array
    sds: Array
    precision: float


def penalty(design: Design, sds: Array) -> Array:
    """The precision that each effect has from its own distribution: none for a fixed one."""
    return np.concatenate([sds[design.sd_of] ** -2.0, np.zeros(design.size - design.n_random)])


def maximise(design: Design, family: Family) -> Estimate:
    """Alternate a scoring step for the effects with MacKay's update of the variances."""
    random, rows = slice(design.n_random), len(design.y)
    sds, precision = np.full(len(design.random), 0.3), 1 / max(design.y.var(), _LEAST_SD**2)
    effects = step(design, "lognormal", Estimate(np.zeros(design.size), sds, precision))
    for _ in range(_MOST_ROUNDS):
        before = np.concatenate([effects, sds, [math.log(precision)]])
        effects = step(design, family, Estimate(effects, sds, precision))
        own = penalty(design, sds)[random]
        variance = np.diag(np.linalg.inv(precision * design.cross[random, random] + np.diag(own)))
        learnt = np.bincount(design.sd_of, 1 - own * variance, len(sds))  # degrees of freedom
        squares = np.bincount(design.sd_of, effects[random] ** 2, len(sds))
        sds = np.sqrt(squares / np.maximum(learnt, 1e-12)).clip(_LEAST_SD)
        misfit = max(_misfit(design, family, effects).mean(), _LEAST_SD**2)
        precision = _precision(family, misfit, float(learnt.sum()) / rows)
        after = np.concatenate([effects, sds, [math.log(precision)]])
        if np.abs(after - before).max() < _TOLERANCE:
            break
    return Estimate(effects, sds, precision)


def step(design: Design, family: Family, at: Estimate) -> Array:
    """Better effects for these variances: a step of Fisher scoring, halved until it helps."""
    own = penalty(design, at.sds)

    def cost(effects: Array) -> float:
        return float(at.precision * _misfit(design, family, effects).sum() + own @ effects**2 / 2)

    residual = design.y - design.matrix @ at.effects
    score = design.matrix.T @ (np.expm1(residual) if family == "gamma" else residual)
    hessian = at.precision * design.cross + np.diag(own)
    move, now = np.linalg.solve(hessian, at.precision * score - own * at.effects), cost(at.effects)
    move /= max(np.abs(move).max() / 2, 1) if family == "gamma" else 1  # a wild row overshoots
    for _ in range(30):
        if cost(at.effects + move) <= now:
            break
        move /= 2
    return np.asarray(at.effects + move)


def log_likelihood(design: Design, family: Family, at: Estimate) -> float:
    """The log likelihood of the log CPUE, with the random effects integrated out."""
    a, rows, random = at.precision, len(design.y), slice(design.n_random)
    if family == "gamma":
        constant = a * math.log(a) - a - gammaln(a)
        weights = np.exp(design.y - design.matrix @ at.effects)
    else:
        constant, weights = math.log(a / (2 * math.pi)) / 2, np.ones(rows)
    part, own = design.matrix[:, random], penalty(design, at.sds)[random]
    hessian = a * (part.T @ (part * weights[:, None])).toarray() + np.diag(own)
    integral = np.log(own).sum() - own @ at.effects[random] ** 2 - np.linalg.slogdet(hessian)[1]
    return float(rows * constant - a * _misfit(design, family, at.effects).sum() + integral / 2)


def _misfit(design: Design, family: Family, effects: Array) -> Array:
    """Half of each row's deviance."""
    residual = np.asarray(design.y - design.matrix @ effects)
    return np.asarray(np.expm1(residual) - residual if family == "gamma" else residual**2 / 2)


def _precision(family: Family, misfit: float, learnt: float) -> float:
    """The best precision, when the random effects use up `learnt` degrees of freedom a row."""
    a = (1 - learnt) / (2 * misfit)
    for _ in range(8 if family == "gamma" else 0):  # Newton's method on the shape's log
        excess = math.log(a) - digamma(a) - learnt / (2 * a) - misfit
        a *= math.exp(np.clip(excess / (a * polygamma(1, a) - 1 - learnt / (2 * a)), -1, 1))
    return a
