"""stanli: the default engine, and the source of gradients for every engine's start-up."""

import ctypes
from functools import cache, cached_property

import numpy as np
import stanli

from farm.engines.base import Array, Chains, Columns, Data, FitError, Request
from farm.engines.program import Program


@cache
def translate(program: Program) -> str:
    """The program in stanli's own form. Each process makes it once."""
    try:
        return str(stanli.stan_to_mir(program.source))
    except RuntimeError as error:
        raise FitError(f"The Stan program '{program.name}' does not compile: {error}") from None


class Density:
    """A program's log density on given data, over the unconstrained parameters."""

    def __init__(self, program: Program, data: Data) -> None:
        try:
            self.model = stanli.Model(mir=translate(program), data=dict(data))
        except RuntimeError as error:
            raise FitError(f"Stan refused the data: {error}") from None
        self.parameters = program.parameters
        self.size = int(self.model.n_unconstrained)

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
            return np.asarray(self.model.optimize(init=start).unconstrained)
        except RuntimeError:
            return None

    def outputs(self, points: Array) -> Columns:
        """Everything that the program writes, at each point along the last axis."""
        # stanli's Python layer has no call for this, so its C interface is used.
        flat = np.ascontiguousarray(points, dtype=float).reshape(-1, self.size)
        values = np.empty((len(flat), len(self._names)))
        pointer = ctypes.POINTER(ctypes.c_double)
        for point, row in zip(flat, values, strict=True):
            source, target = point.ctypes.data_as(pointer), row.ctypes.data_as(pointer)
            if stanli._lib.stanli_wa_row(self.model._m, source, target):
                row[:] = np.nan
        return Columns(self._names, values.reshape(*points.shape[:-1], -1))

    def named(self, point: Array) -> Data:
        """The parameters at a point, by name and on their own scales."""
        outputs = self.outputs(point)
        return {name: outputs[name] for name in self.parameters}

    def unconstrain(self, named: Data | Columns) -> Array:
        """The inverse of `named`. Entries other than parameters are ignored."""
        try:
            return np.asarray(self.model.unconstrain({k: named[k] for k in self.parameters}))
        except (KeyError, ValueError) as error:
            raise FitError(f"These are not the program's parameters: {error}") from None

    @cached_property
    def _names(self) -> list[str]:
        return list(self.model._column_names()[0])


class Stanli:
    """NUTS inside this process. A program is built again only for other data: a new mapping."""

    def __init__(self) -> None:
        self._built: tuple[Program, Data, Density] | None = None

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        if self._built is None or self._built[0] is not program or self._built[1] is not data:
            self._built = program, data, Density(program, data)
        density = self._built[2]
        try:
            fit = density.model.sample(
                chains=len(request.inits),
                inits=np.array([density.unconstrain(init) for init in request.inits]),
                metric="dense_e" if request.inv_metric.ndim == 2 else "diag_e",
                inv_metric=request.inv_metric,
                warmup=request.warmup,
                samples=request.draws * request.thin,
                thin=request.thin,
                seed=request.seed,
                step_size=request.step_size,
                delta=request.adapt_delta,
                adapt_engaged=request.warmup > 0,
                max_depth=request.max_depth,
                parallel_chains=1,
                refresh=0,
            )
        except RuntimeError as error:
            raise FitError(f"Sampling failed: {error}") from None
        stats = dict(zip(stanli.SAMPLER_COLUMNS, np.moveaxis(fit.sampler_stats, 2, 0), strict=True))
        return Chains(
            Columns(fit.names, fit.draws()),
            stats["lp__"],
            stats["divergent__"] > 0,
            stats["n_leapfrog__"],
            float(np.median(fit.step_size)),
            fit.inv_metric[0],
        )
