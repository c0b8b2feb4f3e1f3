"""WALNUTS (Bou-Rabee et al. 2025), from the owalnuts library, on Stan's log density.

It halves its step within an orbit wherever the energy strays. So it can follow a posterior over a
cliff, such as a stock's collapse, without taking tiny steps everywhere else.
"""

import math

import numpy as np
import owalnuts

from farm.engines.base import Array, Chains, Data, FitError, Request
from farm.engines.inits import starting_point
from farm.engines.program import Program
from farm.engines.stanli import Stanli

_MOST_HALVINGS = 10


class Walnuts(Stanli):
    """Its chains run one after another, since each gradient passes through Python."""

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior under the metric that is given, or raise `FitError`."""
        density, rng, metric = (
            self.density(program, data),
            np.random.default_rng(request.seed),
            request.inv_metric,
        )
        starts = np.array([starting_point(density, init, rng) for init in request.inits])
        root = (
            np.linalg.cholesky(metric) if metric.ndim == 2 else None
        )  # owalnuts has no dense metric

        points, values, gradients = starts[:1].copy(), np.zeros(1), np.zeros_like(starts[:1])
        evaluate, point, gradient = (
            density.bridge.evaluator(points, values, gradients, [0]),
            points[0],
            gradients[0],
        )

        def target(whitened: Array) -> tuple[float, Array]:
            point[:] = whitened if root is None else root @ whitened
            evaluate()
            if not (math.isfinite(values[0]) and math.isfinite(gradient.sum())):
                return -math.inf, np.zeros(len(point))
            return values[0], gradient.copy() if root is None else gradient @ root

        try:
            found = owalnuts.sample(
                target,
                density.size,
                init=starts if root is None else np.linalg.solve(root, starts.T).T,
                chains=len(starts),
                warmup=request.warmup,
                draws=request.draws * request.thin,
                seed=request.seed,
                mass=1 / metric if root is None else None,
                tuning=owalnuts.Tuning(request.step_size, request.max_depth, 1, _MOST_HALVINGS),
                adaptation=owalnuts.Adaptation(request.adapt_delta, adapt_mass=False)
                if request.warmup
                else None,
                coerce=False,
            )
        except (RuntimeError, ValueError) as error:
            raise FitError(f"Sampling failed: {error}") from None
        drawn = found.samples[:, request.thin - 1 :: request.thin]

        def kept(name: str) -> Array:
            return np.array([chain[name][request.warmup :: request.thin] for chain in found.chains])

        return Chains(
            density.outputs(drawn if root is None else drawn @ root.T),
            kept("divergent") > 0,
            kept("target_evaluations"),
            float(np.median([chain["metadata"]["final_step_size"] for chain in found.chains])),
            metric,
        )
