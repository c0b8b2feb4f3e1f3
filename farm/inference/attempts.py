"""Fitting: a quick attempt, then a bounded ladder of harder ones until the rule is met."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Engine
from farm.inference import laplace
from farm.inference import modes as search
from farm.inference.adaptation import Walk, last_part
from farm.inference.convergence import Convergence, check
from farm.inference.modes import Mode
from farm.inference.problem import Fit, Launch, Translate
from farm.inference.settings import Sampler

_ACCEPTANCE = (0.95, 0.99, 0.998)  # the adapt_delta of harder attempts
_MOST_THINNING = (1, 4, 8, 16)  # in each attempt
_MOST_STEPS = 1024  # leapfrog steps for each kept draw of a harder attempt, which bounds its cost


def fit(
    launches: Iterable[Launch],
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
) -> Fit:
    """Sample until the convergence rule is met or the attempts run out.

    `launches` are the same posterior in different coordinates. The next is tried when one mixes badly.
    """
    spare = iter(launches)
    if sampler.method == "mode":
        return laplace.fit(next(spare), translate, sampler, rng)
    first = next(spare)
    walk, delta = Walk(first, engine, rng, sampler), max(sampler.adapt_delta, first.acceptance)
    log = [f"start-up: {len(walk.modes)} solution(s) in {len(walk.covariance)} dimensions"]

    def changed(launch: Launch, delta: float) -> tuple[Walk, float]:
        log.append("changed coordinates")
        other, delta = Walk(launch, engine, rng, sampler), max(delta, launch.acceptance)
        other.pilot(4 * sampler.warmup, min(delta, 0.9))
        return other, delta

    if not walk.pilot(sampler.warmup, delta) and (launch := next(spare, None)):
        walk, delta = changed(launch, delta)
    thin, depth, warmup = 1, sampler.max_depth, last_part(sampler.warmup)
    for attempt in range(1, sampler.attempts + 1):
        walk.tune(warmup, delta, depth)
        chains, points = walk.sample(sampler.draws, depth, thin)
        outputs = translate(chains.draws)
        convergence = check(outputs.headline, outputs.others, chains.divergent, sampler)
        convergence = replace(convergence, attempts=attempt, modes=len(walk.modes))
        if search.unvisited(walk.modes, points):
            missed = "the chains never reached one of its separate, comparably good solutions"
            convergence = replace(convergence, reasons=[*convergence.reasons, missed])
        steps = float(chains.leapfrogs.mean())
        log.append(
            f"attempt {attempt}: adapt_delta {delta:g}, thin {thin}, step size "
            f"{chains.step_size:.3g}, {steps:.0f} steps a transition, ESS {convergence.ess or 0:.0f}, "
            f"{convergence.divergences} divergent: {'; '.join(convergence.reasons) or 'converged'}"
        )
        if convergence.converged or attempt == sampler.attempts:
            break
        if len(walk.modes) > 1 and attempt > 1 and (convergence.rhat or math.inf) > 1.3:
            break  # the chains sit on different solutions, and running longer will not join them
        diverged, warmup = float(chains.divergent.mean()), STEP_SIZE_ONLY
        if diverged > sampler.max_divergent / 2 or attempt == 1:
            delta = next((harder for harder in _ACCEPTANCE if harder > delta), delta)
        thin = min(_thinning(convergence, sampler, thin), _MOST_THINNING[attempt])
        slow = (convergence.ess or 0) < walk.launch.mixing * chains.divergent.size
        if (slow or diverged > walk.launch.tolerance) and (launch := next(spare, None)):
            (walk, delta), thin = changed(launch, delta), min(thin, attempt)
        else:
            walk.learn(points)
            walk.scatter()
        depth = min(sampler.max_depth, int(math.log2(_MOST_STEPS / thin)))
    if not convergence.converged:
        convergence = replace(
            convergence, advice=_advice(convergence, sampler, walk.modes, translate)
        )
    return Fit(outputs.values, convergence, log)


def _thinning(convergence: Convergence, sampler: Sampler, thin: int) -> int:
    """Thinning that should give twice the ESS needed. The kept draws stay as many."""
    ess = max(min(convergence.ess or 1, convergence.ess_tail or 1), 1)
    mixed = (convergence.rhat or math.inf) <= sampler.max_rhat and (
        convergence.rhat_other or math.inf
    ) <= sampler.max_rhat_other
    return max(math.ceil(2 * thin * sampler.min_ess / ess), thin if mixed else 2 * thin)


def _advice(
    convergence: Convergence, sampler: Sampler, modes: list[Mode], translate: Translate
) -> str:
    if len(modes) > 1:
        at_modes = translate(modes[0].density.outputs(np.array([[m.point for m in modes]])))
        name = "B_Bmsy" if "B_Bmsy" in at_modes.headline else next(iter(at_modes.headline))
        values = " or ".join(f"{x:.3g}" for x in at_modes.headline[name].ravel())
        return (
            f"The data allow separate solutions ({name} near {values}). Add what tells them "
            "apart: more index years, or a firmer prior on depletion. If indices conflict, put "
            "them on an axis."
        )
    if sampler.chains * sampler.draws < 2 * sampler.min_ess:
        return "Too few draws are kept to meet the rule. Raise `draws` in [sampler]."
    if (convergence.divergences or 0) > sampler.max_divergent * sampler.chains * sampler.draws:
        return (
            "The posterior has a sharp edge, often where a vague prior lets the stock collapse. "
            "Try firmer priors on K, on productivity and on the standard deviations."
        )
    return "The data say little about this stock. Try firmer priors, or raise `draws` in [sampler]."
