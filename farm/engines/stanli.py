"""stanli: the default engine, and the source of gradients for every engine's start-up."""

import warnings
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import stanli

from farm.engines.base import Array, Chains, Columns, Data, FitError, Request
from farm.engines.executables import bracketed
from farm.engines.inits import starting_point
from farm.engines.messages import USE_CMDSTAN, located
from farm.engines.program import Program
from farm.engines.rewrite import with_fresh_values


@cache
def translate(program: Program) -> str:
    """The program in stanli's own form, safe from its known faults. Each process makes it once."""
    try:
        return str(stanli.stan_to_mir(with_fresh_values(program.source)))
    except (RuntimeError, ValueError) as error:
        problem = str(error)
    try:
        stanli.stan_to_mir(program.source)
    except RuntimeError as error:
        reason = located(program, str(error))
        raise FitError(f"The Stan program '{program.name}' does not compile: {reason}") from None
    raise FitError(
        f"{program.name}.stan cannot be made safe for stanli: {located(program, problem)}. "
        f"Simplify it. {USE_CMDSTAN}"
    )


class Density:
    """stanli's side of `farm.engines.base.Density`."""

    def __init__(self, program: Program, data: Data) -> None:
        self._program, self._data = program, dict(data)
        try:
            self.model = stanli.Model(mir=translate(program), data=self._data)
        except RuntimeError as error:
            raise FitError(f"Stan refused the data: {error}") from None
        self.size = int(self.model.n_unconstrained)
        self.declared: Sequence[str] = program.parameters
        self._at_optimum: dict[bytes, Columns] = {}

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient: minus infinity where Stan rejects the point."""
        try:
            value, gradient = self.model.log_prob_grad(point)
        except RuntimeError:
            value = np.nan
        return (value, gradient) if np.isfinite(value) else (-np.inf, np.zeros(self.size))

    def optimise(self, start: Array) -> Array | None:
        """The local maximum that L-BFGS reaches from `start`, if it reaches one."""
        try:
            found = self.model.optimize(init=start)
        except RuntimeError:
            return None
        point = np.asarray(found.unconstrained)
        self._at_optimum[point.tobytes()] = Columns(list(found), np.array(list(found.values())))
        return point

    def outputs(self, points: Array) -> Columns:
        """Everything that the program writes, at each point along the last axis."""
        if points.ndim == 1 and (known := self._at_optimum.get(points.tobytes())):
            return known  # which spares most runs a second model
        model, rng, names = self._writer
        flat = np.ascontiguousarray(points, dtype=float).reshape(-1, self.size)
        values = np.empty((len(flat), len(names)))
        for point, row in zip(flat, values, strict=True):
            try:
                model.param_constrain(point, include_tp=True, include_gq=True, out=row, rng=rng)
            except RuntimeError:
                row[:] = np.nan
        return Columns(names, values.reshape(*points.shape[:-1], -1))

    def parameters(self, values: Array) -> Data:
        """The parameters by name, from the leading values of one row of outputs."""
        columns = Columns(self.model.constrained_names, values)
        return {name: columns[name] for name in self.declared}

    def named(self, point: Array) -> Data:
        """The parameters at a point, by name and on their own scales."""
        try:
            values = self._writer[0].param_constrain(np.ascontiguousarray(point))
        except RuntimeError as error:
            raise FitError(f"Stan rejects this point: {error}") from None
        return self.parameters(values)

    def unconstrain(self, named: Data | Columns) -> Array:
        """The inverse of `named`. Entries other than parameters are ignored."""
        try:
            given = {name: named[name] for name in self.declared}
            return np.asarray(self.model.unconstrain(given))
        except (KeyError, ValueError) as error:
            raise FitError(f"These are not the program's parameters: {error}") from None

    @cached_property
    def _writer(self) -> tuple[Any, Any, list[str]]:
        """The program again, as a BridgeStan model: stanli's own cannot write a point's outputs."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The version of the compiled model")
            model = stanli.bridgestan_model(
                mir=translate(self._program), data=self._data, seed=1, capture_stan_prints=False
            )
        names = bracketed(model.param_names(include_tp=True, include_gq=True))
        return model, model.new_rng(1), names


class Stanli:
    """NUTS inside this process. A program is built again only for other data: a new mapping."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._built: tuple[Program, Data, Density] | None = None

    def density(self, program: Program, data: Data) -> Density:
        """The program with these data."""
        if self._built is None or self._built[0] is not program or self._built[1] is not data:
            self._built = program, data, Density(program, data)
        return self._built[2]

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        density, rng = self.density(program, data), np.random.default_rng(request.seed)
        try:
            fit = density.model.sample(
                chains=len(request.inits),
                inits=np.array([starting_point(density, init, rng) for init in request.inits]),
                metric="dense_e" if request.inv_metric.ndim == 2 else "diag_e",
                inv_metric=request.inv_metric if request.inv_metric.size else None,
                warmup=request.warmup,
                samples=request.draws * request.thin,
                thin=request.thin,
                seed=request.seed,
                step_size=request.step_size,
                delta=request.adapt_delta,
                adapt_engaged=request.warmup > 0,
                max_depth=request.max_depth,
                parallel_chains=min(self._threads, len(request.inits)),
                refresh=0,
            )
        except RuntimeError as error:
            raise FitError(f"Sampling failed: {error}") from None
        stats = dict(zip(stanli.SAMPLER_COLUMNS, np.moveaxis(fit.sampler_stats, 2, 0), strict=True))
        return Chains(
            Columns(fit.names, fit.draws()),
            stats["divergent__"] > 0,
            stats["n_leapfrog__"],
            float(np.median(fit.step_size)),
            fit.inv_metric[0],
        )
