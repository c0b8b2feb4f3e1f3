"""Fitting any Stan program as it is written: from its mode if it has one, or by Stan's warm-up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from farm.engines.base import Array, Chains, Data, Engine, FitError, Request
from farm.engines.inits import starting_point
from farm.engines.program import Program
from farm.inference import attempts, laplace, stages
from farm.inference import modes as search
from farm.inference.modes import Mode
from farm.inference.problem import Fit, Problem, SamplerArguments, Translate
from farm.inference.settings import Sampler

_RANDOM_STARTS = 4
_STANS_WARMUP = 1000
_ACCEPTANCE = (0.95, 0.99, 0.998)  # the adapt_delta of harder attempts
_GRADIENTS_A_DRAW = 2000  # for each attempt after the first


def fit(
    program: Program,
    data: Data,
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
    inits: Sequence[Data] = (),
    native: bool = False,
) -> Fit:
    """`inits` are parameter values by name, which the chains take in turn.

    With `native`, nothing but the engine evaluates the program, so there is no search for modes.
    """
    inits = [inits[chain % len(inits)] if inits else {} for chain in range(sampler.chains)]
    problem = Problem(program, data, constrained=True)
    if sampler.method == "mode" and native:
        return laplace.fit_natively(problem, inits[0], translate, sampler, engine, rng)
    if sampler.method == "mode":
        arguments = SamplerArguments(problem, _search(problem, inits, rng))
        return laplace.fit_constrained(arguments, translate, sampler, rng)
    log, made = [], 0
    try:
        modes = [] if native else _search(problem, inits, rng)
        if any(mode.describes_posterior(rng) for mode in modes):
            made = sampler.attempts if len(modes) > 1 else min(sampler.attempts, 2)
            limited = sampler.model_copy(update={"attempts": made})
            found = attempts.fit(
                [SamplerArguments(problem, modes)], translate, limited, engine, rng
            )
            if found.convergence.converged or made == sampler.attempts:
                return found
            log, made = found.log, found.convergence.attempts
    except (FitError, np.linalg.LinAlgError) as error:
        log, made = [f"the start from the mode failed: {error}"], 0
    return _by_stans_warmup(problem, inits, translate, sampler, engine, rng, log, made)


def _search(problem: Problem, inits: Sequence[Data], rng: np.random.Generator) -> list[Mode]:
    """The comparably good modes that the inits and random points lead to."""
    starts = [starting_point(problem.density, init, rng) for init in inits]
    starts += list(rng.uniform(-2, 2, (_RANDOM_STARTS, problem.density.size)))
    return search.comparable_modes(problem.search(np.unique(starts, axis=0)))


@dataclass
class _Chains:
    """Chains that warm up on their first call, and then run on under the first chain's metric."""

    problem: Problem
    engine: Engine
    rng: np.random.Generator
    request: Request
    gradients: float = 0

    def sample(self, draws: int) -> Chains:
        request = replace(self.request, draws=draws, seed=int(self.rng.integers(2**31)))
        chains = self.engine.sample(self.problem.program, self.problem.data, request)
        names = [name for name in self.problem.program.parameters if name in chains.draws]
        last = [
            {name: chains.draws[name][at, -1] for name in names} for at in range(len(request.inits))
        ]
        metric: Array = chains.inv_metric
        self.request = replace(
            request, inits=last, inv_metric=metric, warmup=0, step_size=chains.step_size
        )
        self.gradients += chains.gradients.sum()
        return chains


def _by_stans_warmup(
    problem: Problem,
    inits: Sequence[Data],
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
    log: list[str],
    made: int,
) -> Fit:
    warmup = sampler.warmup if "warmup" in sampler.model_fields_set else _STANS_WARMUP
    request = Request(
        inits, np.empty(0), warmup, 0, 0, 1, 1.0, sampler.adapt_delta, sampler.max_depth
    )
    budget, number = _GRADIENTS_A_DRAW * sampler.chains * sampler.most_draws, made + 1

    def may_go_on() -> bool:
        return number < sampler.attempts

    def spare_gradients() -> float:
        return 0 if sampler.attempts == 1 else budget - chains.gradients

    while True:
        chains = _Chains(problem, engine, rng, request)
        found = stages.attempt(chains.sample, translate, sampler, may_go_on, spare_gradients)
        convergence = replace(found.convergence, attempts=number)
        log.append(
            f"attempt {number}: Stan's warm-up, adapt_delta {request.adapt_delta:g}, {found}"
        )
        if found.outputs and (convergence.converged or not may_go_on()):
            break
        number += 1
        delta = next((x for x in _ACCEPTANCE if x > request.adapt_delta), request.adapt_delta)
        request = replace(request, adapt_delta=delta, warmup=max(warmup, _STANS_WARMUP))
        attempts.PROGRESS.info(
            f"attempt {number} of {sampler.attempts}, at adapt_delta {delta:g}, "
            f"since {convergence.reasons[0]}"
        )
    if not convergence.converged:
        convergence = replace(
            convergence, advice=attempts.advice(convergence, sampler, [], translate)
        )
    return Fit(found.outputs.values, convergence, log)
