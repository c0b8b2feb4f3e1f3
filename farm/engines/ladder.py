"""Fitting: a quick attempt, then a bounded ladder of harder ones until the rule is met."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from farm.engines import laplace, startup
from farm.engines.base import STEP_SIZE_ONLY, Array, Chains, Engine, Request
from farm.engines.convergence import Verdict, judge
from farm.engines.problem import Fit, Launch, Translate
from farm.engines.settings import Sampler
from farm.engines.startup import Mode

_ACCEPTANCE = (0.95, 0.99, 0.998)  # the adapt_delta of harder attempts
_MOST_THINNING = (1, 4, 8, 16)  # in each attempt
_MOST_STEPS = 1024  # leapfrog steps for each kept draw of a harder attempt, which bounds its cost
_PILOT_DEPTH = 7


class _Walk:
    """Chains on their way: where they stand, and the metric and step size learnt so far."""

    def __init__(
        self, launch: Launch, engine: Engine, rng: np.random.Generator, sampler: Sampler
    ) -> None:
        self.problem, self.modes = launch.problem, launch.modes
        self.engine, self.rng, self.sampler = engine, rng, sampler
        self.covariance, self.step_size = self.modes[0].covariance, 0.3
        self.scatter()

    def scatter(self) -> None:
        """Put the chains apart, around every mode."""
        self.points = startup.starting_points(self.modes, self.sampler.chains, self.rng)

    def pilot(self, warmup: int, delta: float) -> int:
        """Find a step size, and correct the Hessian's metric by a short run.

        This gives the part of the warm-up that is left, to find the new metric's step size.
        """
        first, last = (min(share * warmup // 7, STEP_SIZE_ONLY) for share in (1, 2))
        depth = min(self.sampler.max_depth, _PILOT_DEPTH)
        self.learn(self.sample(first, warmup - first - last, delta, depth)[1])
        return last

    def sample(
        self, warmup: int, draws: int, delta: float, depth: int, thin: int = 1
    ) -> tuple[Chains, Array]:
        """Run the chains on, and learn from their draws. Also gives the draws' coordinates."""
        framed, data, metric = self.problem.framed, dict(self.problem.data), self.covariance
        frame, starts = np.linalg.cholesky(self.covariance[:framed, :framed]), self.points.copy()
        if framed:
            data["frame"] = frame
            metric = np.concatenate([np.ones(framed), np.diag(self.covariance)[framed:]])
            starts[:, :framed] = np.linalg.solve(frame, starts[:, :framed].T).T
        inits = [self.problem.density.named(start) for start in starts]
        seed = int(self.rng.integers(2**31))
        request = Request(inits, metric, warmup, draws, seed, thin, self.step_size, delta, depth)
        chains = self.engine.sample(self.problem.program, data, request)
        points = chains.draws.values[..., : starts.shape[1]].copy()
        points[..., :framed] = points[..., :framed] @ frame.T
        self.points, self.step_size = points[:, -1], chains.step_size
        return chains, points.reshape(-1, starts.shape[1])

    def learn(self, points: Array) -> None:
        """Correct the metric by these draws."""
        if not np.isfinite(points).all():
            return
        dense = self.problem.framed or points.shape[1]
        known, seen = np.diag(self.covariance)[dense:], points[:, dense:].var(axis=0)
        trust = len(points) / (len(points) + 200)
        covariance = np.diag(np.concatenate([np.zeros(dense), known + trust * (seen - known)]))
        covariance[:dense, :dense] = startup.improved(
            self.covariance[:dense, :dense], points[:, :dense]
        )
        self.covariance = covariance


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
    walk, delta = _Walk(first, engine, rng, sampler), max(sampler.adapt_delta, first.acceptance)
    log = [f"start-up: {len(walk.modes)} solution(s) in {len(walk.covariance)} dimensions"]
    thin, depth, warmup = 1, sampler.max_depth, walk.pilot(sampler.warmup, delta)
    for attempt in range(1, sampler.attempts + 1):
        chains, points = walk.sample(warmup, sampler.draws, delta, depth, thin)
        outputs = translate(chains.draws)
        verdict = judge(outputs.headline, outputs.others, chains.divergent, sampler)
        verdict = replace(verdict, attempts=attempt, modes=len(walk.modes))
        if startup.unvisited(walk.modes, points):
            missed = "the chains never reached one of its separate, comparably good solutions"
            verdict = replace(verdict, reasons=[*verdict.reasons, missed])
        steps = float(chains.leapfrogs.mean())
        log.append(
            f"attempt {attempt}: adapt_delta {delta:g}, thin {thin}, step size "
            f"{chains.step_size:.3g}, {steps:.0f} steps a transition, ESS {verdict.ess or 0:.0f}, "
            f"{verdict.divergences} divergent: {'; '.join(verdict.reasons) or 'converged'}"
        )
        if verdict.converged or attempt == sampler.attempts:
            break
        if len(walk.modes) > 1 and attempt > 1 and (verdict.rhat or math.inf) > 1.3:
            break  # the chains sit on different solutions, and running longer will not join them
        diverged, warmup = float(chains.divergent.mean()), STEP_SIZE_ONLY
        if diverged > sampler.max_divergent / 2 or attempt == 1:
            delta = next((harder for harder in _ACCEPTANCE if harder > delta), delta)
        thin = min(_thinning(verdict, sampler, thin), _MOST_THINNING[attempt])
        depth = min(sampler.max_depth, int(math.log2(_MOST_STEPS / thin)))
        poor = (verdict.ess or 0) < 0.02 * chains.divergent.size or diverged > 0.1
        if poor and (launch := next(spare, None)):
            log.append("changed coordinates")
            walk = _Walk(launch, engine, rng, sampler)
            walk.pilot(4 * sampler.warmup, delta)
        else:
            walk.learn(points)
            walk.scatter()
    if not verdict.converged:
        verdict = replace(verdict, advice=_advice(verdict, sampler, walk.modes, translate))
    return Fit(outputs.values, verdict, log)


def _thinning(verdict: Verdict, sampler: Sampler, thin: int) -> int:
    """Thinning that should give twice the ESS needed. The kept draws stay as many."""
    ess = max(min(verdict.ess or 1, verdict.ess_tail or 1), 1)
    mixed = (verdict.rhat or math.inf) <= sampler.max_rhat and (
        verdict.rhat_other or math.inf
    ) <= sampler.max_rhat_other
    return max(math.ceil(2 * thin * sampler.min_ess / ess), thin if mixed else 2 * thin)


def _advice(verdict: Verdict, sampler: Sampler, modes: list[Mode], translate: Translate) -> str:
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
    if (verdict.divergences or 0) > sampler.max_divergent * sampler.chains * sampler.draws:
        return (
            "The posterior has a sharp edge, often where a vague prior lets the stock collapse. "
            "Try firmer priors on K, on productivity and on the standard deviations."
        )
    return "The data say little about this stock. Try firmer priors, or raise `draws` in [sampler]."
