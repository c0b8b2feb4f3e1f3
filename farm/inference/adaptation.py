"""Chains on their way: where they stand, and the metric and step size learnt so far."""

import numpy as np

from farm.engines.base import STEP_SIZE_ONLY, Array, Chains, Engine, Request
from farm.inference import modes as search
from farm.inference.problem import SamplerArguments
from farm.inference.ridge import Ridge
from farm.inference.settings import Sampler

_PILOT_DEPTH = 7
_CRAWL = 0.02  # a step size that takes hundreds of steps to cross the posterior
_DRAWS_FOR_A_RIDGE = 1000
_WASTEFUL = (0.3, 0.44)
"""Step sizes that still need 15 steps to turn back in a round posterior, and overshoot when they do.
The lower one costs no more, and gives more effective draws and fewer divergences."""


class AdaptationState:
    """The chains of one launch. `points` are in the model's coordinates, and the metric in the sampler's."""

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
        self.step_size = 0.3
        self._use(self.modes[0].covariance)
        self.scatter()

    def scatter(self) -> None:
        """Put the chains apart, around every mode."""
        self.points = search.starting_points(self.modes, self.sampler.chains, self.rng)

    def pilot(self, warmup: int, delta: float) -> bool:
        """Correct the Hessian's metric by a short run, and say whether these coordinates look usable."""
        first, depth = min(warmup // 7, STEP_SIZE_ONLY), min(self.sampler.max_depth, _PILOT_DEPTH)
        chains, points = self.sample(warmup - first - last_part(warmup), depth, 1, first, delta)
        self.learn(points)
        return (
            self.step_size > _CRAWL
            and float(chains.divergent.mean()) <= 2 * self.arguments.tolerance
        )

    def tune(self, warmup: int, delta: float, depth: int) -> None:
        """Find one step size for all chains. Each chain's own, from so short a warm-up, is noisy."""
        self.sample(1, depth, 1, warmup, delta)
        if _WASTEFUL[0] < self.step_size < _WASTEFUL[1]:
            self.step_size = _WASTEFUL[0]

    def sample(
        self, draws: int, depth: int, thin: int = 1, warmup: int = 0, delta: float = 0.8
    ) -> tuple[Chains, Array]:
        """Run the chains on. Also gives the draws as points."""
        n_whitened, size = self.problem.n_whitened, self.points.shape[1]
        starts = self.ridge.straightened(self.points) if self.ridge else self.points.copy()
        if n_whitened:
            starts[:, :n_whitened] = np.linalg.solve(self._whitening, starts[:, :n_whitened].T).T
        density, constrained = self.problem.density, self.problem.constrained
        inits = [density.named(x) if constrained else density.parameters(x) for x in starts]
        seed = int(self.rng.integers(2**31))
        request = Request(
            inits, self._metric, warmup, draws, seed, thin, self.step_size, delta, depth
        )
        chains = self.engine.sample(self.problem.program, self._data, request)
        rows = chains.draws.values.reshape(-1, len(chains.draws.names))
        if constrained:
            points = np.array([density.unconstrain(density.parameters(row)) for row in rows])
        else:
            points = rows[:, :size].copy()
        points[:, :n_whitened] = points[:, :n_whitened] @ self._whitening.T
        points = self.ridge.bent(points) if self.ridge else points
        self.points, self.step_size = points[draws - 1 :: draws], chains.step_size
        return chains, points

    def learn(self, points: Array) -> None:
        """Correct the metric by these draws, and straighten their ridge if they are enough to show it."""
        if not np.isfinite(points).all():
            return
        along, dense = self.problem.along, self.problem.n_whitened or points.shape[1]
        if along is not None and len(np.unique(points[:, 0])) >= _DRAWS_FOR_A_RIDGE:
            self.ridge = Ridge.learnt(points, along)
        points = self.ridge.straightened(points) if self.ridge else points
        known, seen = np.diag(self.covariance)[dense:], points[:, dense:].var(axis=0)
        trust = len(points) / (len(points) + 200)
        covariance = np.diag(np.concatenate([np.zeros(dense), known + trust * (seen - known)]))
        covariance[:dense, :dense] = search.improved(
            self.covariance[:dense, :dense], points[:, :dense]
        )
        self._use(covariance)

    def _use(self, covariance: Array) -> None:
        n_whitened, self.covariance = self.problem.n_whitened, covariance
        self._whitening, self._metric = (
            np.linalg.cholesky(covariance[:n_whitened, :n_whitened]),
            covariance,
        )
        self._data = {**self.problem.data, **(self.ridge.stan_data() if self.ridge else {})}
        if n_whitened:
            self._data["whitening"] = self._whitening
            self._metric = np.concatenate([np.ones(n_whitened), np.diag(covariance)[n_whitened:]])


def last_part(warmup: int) -> int:
    """The part of a warm-up that follows the pilot, and finds the new metric's step size."""
    return min(2 * warmup // 7, STEP_SIZE_ONLY)
