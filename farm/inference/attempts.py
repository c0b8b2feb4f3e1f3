"""Fitting: a quick attempt, then a bounded ladder of harder ones until the rule is met."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Data, Engine, FitError, Request
from farm.engines.inits import starting_point
from farm.engines.program import Program
from farm.inference import laplace
from farm.inference import modes as search
from farm.inference.adaptation import AdaptationState, last_part
from farm.inference.convergence import Convergence, check
from farm.inference.modes import Mode
from farm.inference.problem import Fit, Problem, SamplerArguments, Translate
from farm.inference.settings import Sampler

_STARTS = 8
_STANS_WARMUP = 1000
_ACCEPTANCE = (0.95, 0.99, 0.998)  # the adapt_delta of harder attempts
_MOST_THINNING = (1, 4, 8, 16)  # in each attempt
_MOST_STEPS = 1024  # leapfrog steps for each kept draw of a harder attempt, which bounds its cost


def fit(
    parameterisations: Iterable[SamplerArguments],
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
) -> Fit:
    """Sample until the convergence rule is met or the attempts run out.

    `parameterisations` are all of one posterior. The next is tried when one mixes badly.
    """
    spare = iter(parameterisations)
    if sampler.method == "mode":
        return laplace.fit(next(spare), translate, sampler, rng)
    first = next(spare)
    state, delta = (
        AdaptationState(first, engine, rng, sampler),
        max(sampler.adapt_delta, first.acceptance),
    )
    log = [f"start-up: {len(state.modes)} solution(s) in {len(state.covariance)} dimensions"]

    def changed(arguments: SamplerArguments, delta: float) -> tuple[AdaptationState, float]:
        log.append("changed coordinates")
        other, delta = (
            AdaptationState(arguments, engine, rng, sampler),
            max(delta, arguments.acceptance),
        )
        other.pilot(4 * sampler.warmup, min(delta, 0.9))
        return other, delta

    if not state.pilot(sampler.warmup, delta) and (arguments := next(spare, None)):
        state, delta = changed(arguments, delta)
    thin, depth, warmup = 1, sampler.max_depth, last_part(sampler.warmup)
    for attempt in range(1, sampler.attempts + 1):
        state.tune(warmup, delta, depth)
        chains, points = state.sample(sampler.draws, depth, thin)
        outputs = translate(chains.draws)
        convergence = check(outputs.headline, outputs.others, chains.divergent, sampler)
        convergence = replace(convergence, attempts=attempt, modes=len(state.modes))
        if search.unvisited(state.modes, points):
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
        if len(state.modes) > 1 and attempt > 1 and (convergence.rhat or math.inf) > 1.3:
            break  # the chains sit on different solutions, and running longer will not join them
        diverged, warmup = float(chains.divergent.mean()), STEP_SIZE_ONLY
        if diverged > sampler.max_divergent / 2 or attempt == 1:
            delta = next((harder for harder in _ACCEPTANCE if harder > delta), delta)
        thin = min(_thinning(convergence, sampler, thin), _MOST_THINNING[attempt])
        slow = (convergence.ess or 0) < state.arguments.mixing * chains.divergent.size
        if (slow or diverged > state.arguments.tolerance) and (arguments := next(spare, None)):
            (state, delta), thin = changed(arguments, delta), min(thin, attempt)
        else:
            state.learn(points)
            state.scatter()
        depth = min(sampler.max_depth, int(math.log2(_MOST_STEPS / thin)))
    if not convergence.converged:
        convergence = replace(
            convergence, advice=_advice(convergence, sampler, state.modes, translate)
        )
    return Fit(outputs.values, convergence, log)


def fit_program(
    program: Program,
    data: Data,
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
    inits: Sequence[Data] = (),
    native: bool = False,
) -> Fit:
    """Fit any program as it is written.

    `inits` are parameter values by name: one set, or one for each chain. With `native`, nothing but
    the engine evaluates the program, so there is no search for modes.
    """
    if len(inits) not in (0, 1, sampler.chains):
        raise FitError(f"There are {len(inits)} sets of inits for {sampler.chains} chains.")
    inits = [inits[chain % len(inits)] if inits else {} for chain in range(sampler.chains)]
    problem = Problem(program, data, constrained=True)
    if sampler.method == "mode" and native:
        return laplace.fit_natively(problem, inits[0], translate, sampler, engine, rng)
    modes = [] if native else _search(problem, inits, rng)
    if sampler.method == "mode":
        return laplace.fit_constrained(SamplerArguments(problem, modes), translate, sampler, rng)
    log = []
    if any(mode.describes_posterior(rng) for mode in modes):
        allowed = sampler.attempts if len(modes) > 1 else 1
        try:
            limited = sampler.model_copy(update={"attempts": allowed})
            found = fit([SamplerArguments(problem, modes)], translate, limited, engine, rng)
        except (FitError, np.linalg.LinAlgError) as error:
            log = [f"the start from the mode failed: {error}"]
        else:
            if found.convergence.converged or allowed == sampler.attempts:
                return found
            log = found.log
    made = sum(line.startswith("attempt") for line in log)
    chains, delta, thin = None, sampler.adapt_delta, 1
    for attempt in range(made + 1, sampler.attempts + 1):
        warmup = max(sampler.warmup, _STANS_WARMUP)
        if "warmup" in sampler.model_fields_set and attempt == 1:
            warmup = sampler.warmup
        seed = int(rng.integers(2**31))
        depth = min(sampler.max_depth, int(math.log2(4 * _MOST_STEPS / thin)))
        request = Request(inits, np.empty(0), warmup, sampler.draws, seed, thin, 1.0, delta, depth)
        chains = engine.sample(program, data, request)
        outputs = translate(chains.draws)
        convergence = check(outputs.headline, outputs.others, chains.divergent, sampler)
        convergence = replace(convergence, attempts=attempt)
        log.append(
            f"attempt {attempt}: Stan's warm-up, adapt_delta {delta:g}, thin {thin}: "
            f"{'; '.join(convergence.reasons) or 'converged'}"
        )
        if convergence.converged or attempt == sampler.attempts:
            break
        if chains.divergent.mean() > sampler.max_divergent / 2:
            delta = next((harder for harder in _ACCEPTANCE if harder > delta), delta)
        thin = min(_thinning(convergence, sampler, thin), _MOST_THINNING[attempt])
    if not convergence.converged:
        convergence = replace(convergence, advice=_advice(convergence, sampler, [], translate))
    return Fit(outputs.values, convergence, log)


def _search(problem: Problem, inits: Sequence[Data], rng: np.random.Generator) -> list[Mode]:
    """The comparably good modes that the inits and random points lead to."""
    starts = [starting_point(problem.density, init, rng) for init in inits]
    starts += list(rng.uniform(-2, 2, (_STARTS // 2, problem.density.size)))
    return search.comparable_modes(problem.search(np.unique(starts, axis=0)))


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
