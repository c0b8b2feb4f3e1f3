"""One attempt: chains that run on in stages, until they have converged or clearly will not."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from farm.engines.base import Array, Chains
from farm.inference.convergence import Convergence, chains_disagree, check
from farm.inference.problem import Outputs, Translate
from farm.inference.settings import Sampler

AUTO_LENGTHS = (250, 350, 500, 700, 1000)
MOST_KOBE_ERROR = 0.025
_INDICATOR_EFFICIENCY = 0.7  # the ESS of a quadrant's share, over the lowest bulk ESS
_FIRST_LOOK, _WATCHED = 100, 50  # transitions; a later attempt has no bound on their cost
_CAUGHT = 15  # a chain's gradients, as a multiple of another's
_ESS_MARGIN, _DIVERGENCE_MARGIN = 1.25, 0.5
"""A run stops before its most draws only if it meets the rule with these factors on its limits."""


@dataclass(frozen=True)
class Attempt:
    """`outputs` is None if it was given up before it had draws enough to keep."""

    outputs: Outputs | None
    convergence: Convergence
    length: int
    gradients: float
    divergent: float

    def __str__(self) -> str:
        found = self.convergence
        return (
            f"{self.length} transitions a chain, of {self.gradients:.0f} gradients each, ESS "
            f"{found.ess or 0:.0f}: {'; '.join(found.reasons) or 'converged'}"
        )


def attempt(
    advance: Callable[[int], Chains],
    translate: Translate,
    sampler: Sampler,
    may_give_up: Callable[[], bool],
    spare_gradients: Callable[[], float] = lambda: 0,
    later: bool = False,
) -> Attempt:
    """`advance` runs the chains on by so many transitions.

    Chains go past the draws to keep, and are thinned to them, while `spare_gradients` allow it.
    A `later` attempt stops short if it needs over twice those draws, and cannot afford that. Unless
    `draws` is "auto", it goes to double the length even if it has converged: the rule says little of
    a rare collapse, which chains enter and leave slowly.
    """
    most, auto = sampler.most_draws, sampler.draws == "auto"
    stops = AUTO_LENGTHS if auto else ()
    looks = {_FIRST_LOOK, *(stops or [most // 3]), *(range(0, most, _WATCHED) if later else ())}
    lengths = sorted(n for n in looks if _FIRST_LOOK <= n < most)
    parts, divergent, gradients = list[Outputs](), np.empty((sampler.chains, 0), bool), 0.0
    for length in [*lengths, *(most * times for times in (1, 2, 3, 4, 6, 8))]:
        chains = advance(length - divergent.shape[1])
        parts.append(translate(chains.draws))
        divergent, gradients = (
            np.hstack([divergent, chains.divergent]),
            gradients + chains.gradients.sum(),
        )
        found = Attempt(
            None, Convergence(), length, gradients / divergent.size, float(divergent.mean())
        )
        reason = _hopeless(divergent, chains.gradients, sampler) if length < most else None
        if reason and may_give_up():
            return replace(
                found, convergence=Convergence([reason], divergences=int(divergent.sum()))
            )
        costly = later and gradients / length * (2 * most - length) > spare_gradients()
        if length < most and length not in stops and not (costly and length >= AUTO_LENGTHS[0]):
            continue
        outputs = _joined(parts, max(length // most, 1))
        if length < most and not costly and chains_disagree(outputs.headline, sampler):
            continue  # which spares the rest of the check
        convergence = check(outputs.headline, outputs.others, divergent, sampler)
        found = replace(found, outputs=outputs, convergence=convergence)
        if length < most:
            failing = costly and length * _shortfall(convergence, sampler) > 2 * most
            if failing or (
                length in stops and has_margin(found, sampler) and _is_precise(found, sampler)
            ):
                return found
            continue
        cost = gradients / length * max(most, length * (_shortfall(convergence, sampler) - 1))
        if (
            (convergence.converged and not (later and not auto and length == most))
            or _will_diverge(divergent, sampler, 1.5)
            or cost > spare_gradients()
        ):
            break
    return found


def _hopeless(divergent: NDArray[np.bool_], gradients: Array, sampler: Sampler) -> str | None:
    """Why to give up, if there is cause. `gradients` are those of the latest transitions alone."""
    if _will_diverge(divergent, sampler):
        return f"{divergent.mean():.1%} of the first transitions diverged"
    each = gradients.mean(axis=1)
    return (
        "a chain is caught where its steps are tiny" if each.max() > _CAUGHT * each.min() else None
    )


def _will_diverge(divergent: NDArray[np.bool_], sampler: Sampler, factor: float = 2) -> bool:
    """Whether divergences pass the limit by this factor, and by more than chance would give."""
    allowed = sampler.max_divergent * divergent.size
    return bool(divergent.sum() > max(factor * allowed, allowed + 3 * math.sqrt(allowed)))


def _shortfall(convergence: Convergence, sampler: Sampler) -> float:
    """How many times longer the chains must be for the ESS."""
    return sampler.min_ess / max(min(convergence.ess or 1, convergence.ess_tail or 1), 1)


def has_margin(found: Attempt, sampler: Sampler) -> bool:
    """Whether an attempt has converged with room to spare."""
    return (
        found.convergence.converged
        and _shortfall(found.convergence, sampler) <= 1 / _ESS_MARGIN
        and found.divergent <= _DIVERGENCE_MARGIN * sampler.max_divergent
    )


def _is_precise(found: Attempt, sampler: Sampler) -> bool:
    """The Kobe error is bounded as if a probability were 0.5, so that stopping ignores its value."""
    ess = min(found.convergence.ess or 1, sampler.chains * found.length)
    return 0.5 / math.sqrt(_INDICATOR_EFFICIENCY * ess) < MOST_KOBE_ERROR


def _joined(parts: Sequence[Outputs], thin: int) -> Outputs:
    def join(each: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
        return {key: np.concatenate([x[key] for x in each], axis=1)[:, ::thin] for key in each[0]}

    names = ("values", "headline", "others")
    return Outputs(*(join([getattr(part, name) for part in parts]) for name in names))
