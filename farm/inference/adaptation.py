"""Chains on their way: where they stand, and the metric and step size learnt so far."""

import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Array, Chains, Engine, Request
from farm.inference import metric
from farm.inference import modes as search
from farm.inference.jumps import LEAST_DEPTH, LONGEST_STEP, Jumping, enough_depth
from farm.inference.problem import SamplerArguments
from farm.inference.ridge import Ridge
from farm.inference.settings import Sampler

_PILOT_DEPTH = 7
_QUICK_WARMUP = 30
_DRAWS_FOR_A_RIDGE = 500
_MOST_UNCONSTRAINED = 200  # draws a chain, since Stan takes them one by one
_WASTEFUL = (0.3, 0.44)
"""Step sizes that still need 15 steps to turn back in a round posterior, and overshoot when they do.
The lower one costs no more, and gives more effective draws and fewer divergences."""


class AdaptationState:
    """`points` are in the model's coordinates, and the metric in the sampler's.

    `seen` holds the draws since the metric last changed, and `gradients` counts all that were taken.
    """

    def __init__(
        self,
        arguments: SamplerArguments,
        engine: Engine,
        rng: np.random.Generator,
        sampler: Sampler,
    ) -> None:
        self.arguments, self.problem, self.modes = arguments, arguments.problem, arguments.modes
        self.engine, self.rng, self.sampler = engine, rng, sampler
        self.ridge: Ridge | None = None
        self.step_size, self.depth, self.gradients = 0.3, sampler.max_depth, 0.0
        self.delta = max(sampler.adapt_delta, arguments.acceptance)
        self._use(self.modes[0].covariance)
        self.points = search.starting_points(self.modes, sampler.chains, rng)

    def warm_up(self) -> None:
        """Correct the Hessian's metric, and find one step size for all chains.

        Importance sampling corrects a few dense coordinates at a tenth of a pilot run's cost.
        Long chains repay the pilot, whose better metric gives them a third more effective draws.
        """
        warmup, size = self.sampler.warmup, self.problem.n_whitened
        stated = "warmup" in self.sampler.model_fields_set
        quick = self.sampler.is_short and not stated and size and len(self.modes) == 1
        if shallow := self.arguments.jumps and "max_depth" not in self.sampler.model_fields_set:
            self.depth = LEAST_DEPTH
        if quick and (normal := metric.by_importance(self.modes[0], size, self.rng)):
            covariance = np.diag(np.diag(self.covariance))
            covariance[:size, :size] = normal[1]
            self._use(covariance)
            self.tune(_QUICK_WARMUP)
        else:
            self.pilot(warmup)
        if shallow:
            self.step_size = min(self.step_size, LONGEST_STEP)
            self.depth = min(self.sampler.max_depth, enough_depth(self.step_size))
        elif _WASTEFUL[0] < self.step_size < _WASTEFUL[1]:
            self.step_size = _WASTEFUL[0]

    def pilot(self, warmup: int) -> None:
        """Warm up by a short run, and the metric that its draws give."""
        first, last = (min(parts * warmup // 7, STEP_SIZE_ONLY) for parts in (1, 2))
        self._run(warmup - first - last, first, min(self.depth, _PILOT_DEPTH))
        self.learn()
        self.tune(last)

    def tune(self, warmup: int) -> None:
        """Find one step size. Each chain's own, from so short a warm-up, is noisy."""
        self._run(1, warmup, min(self.depth, _PILOT_DEPTH))

    def sample(self, draws: int) -> Chains:
        """Run the chains on."""
        return self._run(draws, 0, self.depth)

    def learn(self) -> None:
        """Correct the metric by the draws seen, and straighten their ridge if they are enough to show it."""
        if not self.seen or not np.isfinite(points := np.concatenate(self.seen)).all():
            return
        along, dense = self.problem.along, self.problem.n_whitened or points.shape[1]
        if along is not None and len(np.unique(points[:, 0])) >= _DRAWS_FOR_A_RIDGE:
            self.ridge = Ridge.learnt(points, along)
        points = self.ridge.straightened(points) if self.ridge else points
        self._use(metric.corrected(self.covariance, points, dense))

    def _run(self, draws: int, warmup: int, depth: int) -> Chains:
        size, density = self.problem.n_whitened, self.problem.density
        starts = self.ridge.straightened(self.points) if self.ridge else self.points.copy()
        if size:
            starts[:, :size] = np.linalg.solve(self._whitening, starts[:, :size].T).T
        inits = [
            density.named(x) if self.problem.constrained else density.parameters(x) for x in starts
        ]
        seed = int(self.rng.integers(2**31))
        request = Request(
            inits, self._metric, warmup, draws, seed, 1, self.step_size, self.delta, depth
        )
        jumps = self.arguments.jumps
        engine = Jumping(self.engine, density, jumps) if jumps else self.engine
        chains = engine.sample(self.problem.program, self._data, request)
        rows = chains.draws.values
        if self.problem.constrained:
            rows = rows[:, :: -max(draws // _MOST_UNCONSTRAINED, 1)][:, ::-1]
            points = np.array(
                [density.unconstrain(density.parameters(row)) for x in rows for row in x]
            )
        else:
            points = rows[..., : density.size].reshape(-1, density.size).copy()
        points[:, :size] = points[:, :size] @ self._whitening.T
        self.seen.append(points := self.ridge.bent(points) if self.ridge else points)
        self.points, self.step_size = points[rows.shape[1] - 1 :: rows.shape[1]], chains.step_size
        self.gradients += chains.gradients.sum() * (1 + warmup / draws)
        return chains

    def _use(self, covariance: Array) -> None:
        size, self.covariance, self.seen = self.problem.n_whitened, covariance, list[Array]()
        self._whitening, self._metric = np.linalg.cholesky(covariance[:size, :size]), covariance
        self._data = self.problem.data
        if size:
            ridge = self.ridge.stan_data() if self.ridge else {}
            self._data = {**self._data, **ridge, "whitening": self._whitening}
            self._metric = np.concatenate([np.ones(size), np.diag(covariance)[size:]])
