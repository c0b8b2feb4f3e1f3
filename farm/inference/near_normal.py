"""A quick first try, by split Hamiltonian Monte Carlo, for a posterior that is close to a normal.

It gives way to NUTS at any sign that the posterior is not: an orbit of fixed length is the wrong tool
for a cliff, a funnel or a long tail.
"""

from dataclasses import replace

import numpy as np

from farm.engines.base import Chains, Engine, SplitRequest, SplitSampler
from farm.inference import metric, stages
from farm.inference import modes as search
from farm.inference.modes import Mode
from farm.inference.problem import Fit, SamplerArguments, Translate
from farm.inference.settings import Sampler

_OF_NUTS = {"warmup", "adapt_delta", "max_depth"}  # to state one is to ask for NUTS
_SETTLING, _LEARNING, _TUNING = 6, 60, 25  # the warm-up's transitions a chain
_ANGLES, _SHORT_ANGLES = (2.0, 2.8), (1.5, 2.4)
"""A quarter turn gives an independent draw of a normal. More, as NUTS takes on average, raises the
bulk ESS but not the tail ESS. It is the tail ESS that holds short chains back from the rule."""
_SETTLING_STEP = 0.1  # short, since a chain may start on a steep slope
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.3, 0.15, 0.45
_REFUSED = 0.11  # the share of orbits that the step size aims at
_BY_CHANCE = 0.03  # added to that share, and to the one seen, since a short run may see none


class _NotNormal(Exception):
    """Its message says how the warm-up showed that."""


def fit(
    arguments: SamplerArguments,
    translate: Translate,
    sampler: Sampler,
    engine: Engine,
    rng: np.random.Generator,
    log: list[str],
) -> Fit | None:
    """The fit, if it meets the convergence rule with a margin. Any try is added to `log`."""
    dense, (mode, *other_modes) = arguments.problem.n_whitened, arguments.modes
    suits = dense and not other_modes and not _OF_NUTS & sampler.model_fields_set
    if not suits or not isinstance(engine, SplitSampler):
        return None
    try:
        chains = _WarmChains(mode, dense, sampler, engine, rng)
    except _NotNormal as why:
        log.append(f"split HMC was given up in its warm-up, since {why}")
        return None
    found = stages.attempt(chains.sample, translate, sampler, may_give_up=lambda: True)
    log.append(f"attempt 1: split HMC, step size {chains.request.step_size:.3g}, {found}")
    if found.outputs and stages.has_margin(found, sampler):
        return Fit(found.outputs.values, found.convergence, log)
    return None


class _WarmChains:
    """Chains under a normal whose first `dense` coordinates are correlated, and the rest not."""

    def __init__(
        self,
        mode: Mode,
        dense: int,
        sampler: Sampler,
        engine: SplitSampler,
        rng: np.random.Generator,
    ) -> None:
        self._density, self._engine, self._rng = mode.density, engine, rng
        centre, covariance = mode.point.copy(), np.diag(np.diag(mode.covariance))
        covariance[:dense, :dense] = mode.covariance[:dense, :dense]
        if corrected := metric.by_importance(mode, dense, rng):
            centre[:dense], covariance[:dense, :dense] = corrected
        starts = search.starting_points([mode], sampler.chains, rng)
        angles = _SHORT_ANGLES if sampler.is_short else _ANGLES
        self.request = SplitRequest(starts, centre, covariance, dense, angles, _SETTLING_STEP)
        self.sample(_SETTLING)
        self.request = replace(self.request, step_size=_FIRST_STEP)
        if not (corrected and sampler.is_short):
            self._learn(self._tune(_LEARNING))
        self._tune(_TUNING)

    def sample(self, draws: int) -> Chains:
        """Run the chains on."""
        request = replace(self.request, draws=draws, seed=int(self._rng.integers(2**31)))
        chains = self._engine.split(self._density, request)
        self.request = replace(request, starts=chains.draws.values[:, -1, : self._density.size])
        return chains

    def _tune(self, draws: int) -> Chains:
        """The share of orbits that are refused goes as the square of the step size."""
        chains = self.sample(draws)
        refused, divergent = np.mean(np.diff(chains.draws.values[..., 0]) == 0), chains.divergent
        step = chains.step_size * np.sqrt((_REFUSED + _BY_CHANCE) / (refused + _BY_CHANCE))
        if not np.isfinite(chains.draws.values).all():
            raise _NotNormal("some draws are not finite")
        if divergent.mean() > _BY_CHANCE:
            raise _NotNormal(f"{divergent.mean():.0%} of its orbits diverged")
        if step < _SHORTEST_STEP:
            raise _NotNormal(f"{refused:.0%} of its orbits were refused")
        self.request = replace(self.request, step_size=min(step, _LONGEST_STEP))
        return chains

    def _learn(self, chains: Chains) -> None:
        points = chains.draws.values[..., : self._density.size].reshape(-1, self._density.size)
        self.request = replace(
            self.request,
            centre=metric.towards(self.request.centre, points.mean(axis=0), len(points)),
            covariance=metric.corrected(self.request.covariance, points, self.request.dense),
        )
