"""Fitting from the modes: split HMC, NUTS and then WALNUTS, until the rule is met or effort is spent."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from farm.engines import cliff_sampler
from farm.engines.base import Engine
from farm.inference import laplace, near_normal, stages
from farm.inference import modes as search
from farm.inference.adaptation import AdaptationState
from farm.inference.convergence import Convergence
from farm.inference.modes import Mode
from farm.inference.problem import Fit, SamplerArguments, Translate
from farm.inference.settings import Sampler

PROGRESS = logging.getLogger("farm.attempts")
"""Says what a slow run is doing. A worker passes it on to the driver."""
_GRADIENTS_A_DRAW = 90
"""The budget of a run, which bounds its cost. At most a third is charged for the first attempt, so
that a second always follows. Later attempts may overrun it, and are begun while a third of it would
not take them past that."""
_OVERRUN = 1.5
_LONG_ORBIT = 50  # gradients a transition, which show that the coordinates do not suit
_WALNUTS_DEPTH, _WALNUTS_ACCEPTANCE, _WALNUTS_WARMUP = 5, 0.8, 210
_FOR_A_RIDGE = 200  # transitions a chain
_CRAWL = 0.03  # a step size that takes hundreds of steps to cross the posterior


def fit(
    parameterisations: Iterable[SamplerArguments],
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
) -> Fit:
    """Sample until the convergence rule is met or the attempts run out.

    `parameterisations` are all of one posterior. The next is tried when one fails under WALNUTS.
    """
    spare = iter(parameterisations)
    if sampler.method == "mode":
        return laplace.fit(next(spare), translate, sampler, rng)
    state = AdaptationState(next(spare), engine, rng, sampler)
    log = [f"start-up: {len(state.modes)} solution(s) in {len(state.covariance)} dimensions"]
    if quick := near_normal.fit(state.arguments, translate, sampler, engine, rng, log):
        return quick
    budget = _GRADIENTS_A_DRAW * sampler.chains * max(sampler.most_draws, 1000)
    number = 1

    def may_go_on() -> bool:
        return number < sampler.attempts and (
            number == 1 or state.gradients < (_OVERRUN - 1 / 3) * budget
        )

    def spare_gradients() -> float:
        if number == 1:  # chains with jumps may run on, but must leave enough for WALNUTS
            return 0.55 * budget - state.gradients if state.arguments.jumps else 0
        return _OVERRUN * budget - state.gradients

    state.warm_up()
    while True:
        if number == 1 and state.step_size < _CRAWL and may_go_on():
            found = stages.Attempt(None, Convergence(["its steps are tiny"]), 0, 0, 0)
        else:
            found = stages.attempt(
                state.sample, translate, sampler, may_go_on, spare_gradients, later=number > 1
            )
        convergence = _with_modes(replace(found.convergence, attempts=number), state)
        name = "NUTS" if number == 1 else "WALNUTS"
        found = replace(found, convergence=convergence)
        log.append(f"attempt {number}: {name}, step size {state.step_size:.3g}, {found}")
        apart = len(state.modes) > 1 and (convergence.rhat_other or 0) > 1.2 and number > 1
        if found.outputs and (convergence.converged or apart or not may_go_on()):
            break
        if number == 1:
            state.gradients = min(state.gradients, budget / 3)
        number += 1
        PROGRESS.info(
            f"attempt {number} of {sampler.attempts}, with WALNUTS, since {convergence.reasons[0]}"
        )
        poor = number > 2 or found.divergent > state.arguments.tolerance
        poor |= found.gradients > _LONG_ORBIT
        if arguments := next(spare, None) if poor else None:
            log.append("changed coordinates")
            spent, state = state.gradients, AdaptationState(arguments, engine, rng, sampler)
            state.gradients = spent
        _change_to_walnuts(state, number)
    if not convergence.converged:
        convergence = replace(
            convergence, advice=advice(convergence, sampler, state.modes, translate)
        )
    return Fit(found.outputs.values, convergence, log)


def _change_to_walnuts(state: AdaptationState, number: int) -> None:
    """It starts from what the attempts before have learnt."""
    enough = sum(map(len, state.seen)) >= 1000
    state.engine, state.depth = (
        cliff_sampler(),
        min(state.sampler.max_depth, _WALNUTS_DEPTH + (number > 2)),
    )
    state.delta, state.step_size = _WALNUTS_ACCEPTANCE, max(state.step_size, 0.2)
    state.learn()
    if enough:
        state.tune(_WALNUTS_WARMUP // 5)
    else:
        state.pilot(_WALNUTS_WARMUP)
        if state.problem.along is not None:
            state.sample(_FOR_A_RIDGE)
            state.learn()
            state.tune(_WALNUTS_WARMUP // 5)


def _with_modes(convergence: Convergence, state: AdaptationState) -> Convergence:
    missed = search.unvisited(state.modes, np.concatenate(state.seen))
    reason = "the chains never reached one of its separate, comparably good solutions"
    return replace(
        convergence, modes=len(state.modes), reasons=convergence.reasons + [reason] * bool(missed)
    )


def advice(
    convergence: Convergence, sampler: Sampler, modes: list[Mode], translate: Translate
) -> str:
    """What a user might try for a run that has not converged."""
    if len(modes) > 1:
        at_modes = translate(modes[0].density.outputs(np.array([[m.point for m in modes]])))
        name = "B_Bmsy" if "B_Bmsy" in at_modes.headline else next(iter(at_modes.headline))
        values = " or ".join(f"{x:.3g}" for x in at_modes.headline[name].ravel())
        return (
            f"The data allow separate solutions ({name} near {values}). Add what tells them "
            "apart: more index years, or a firmer prior on depletion. If indices conflict, put "
            "them on an axis."
        )
    if sampler.chains * sampler.most_draws < 2 * sampler.min_ess:
        return "Too few draws are kept to meet the rule. Raise `draws` in [sampler]."
    if any("diverged" in reason for reason in convergence.reasons):
        return (
            "The posterior has a sharp edge, often where a vague prior lets the stock collapse. "
            "Try firmer priors on K, on productivity and on the standard deviations."
        )
    return "The data say little about this stock. Try firmer priors, or raise `draws` in [sampler]."
