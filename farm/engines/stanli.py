"""stanli: the default engine, and the source of gradients for every engine's start-up."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import stanli
from numpy.typing import NDArray

from farm.engines import base, split
from farm.engines.base import Array, Chains, Columns, Data, FitError, Request, SplitRequest
from farm.engines.bridge import BUILDING, Bridge
from farm.engines.inits import starting_point
from farm.engines.messages import USE_CMDSTAN, located
from farm.engines.program import Program
from farm.engines.refusals import explained
from farm.engines.rewrite import made_safe

_SPREAD, _EXTREME = 16, 12  # the draws that are checked: evenly spread, and at parameters' extremes


@cache
def translate(program: Program) -> str:
    """The program in stanli's own form, safe from its known faults. Each process makes it once."""
    try:
        return str(stanli.stan_to_mir(made_safe(program.source, program.own)))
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
            self.model = _built(translate(program), self._data, program.own)
        except RuntimeError as error:
            raise FitError(_why_not(program, data, str(error))) from None
        self.size = int(self.model.n_unconstrained)
        self.declared: Sequence[str] = program.parameters
        self._at_optimum: dict[bytes, Columns] = {}
        self._miswrites = False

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
        if not self._program.own:
            self._at_optimum[point.tobytes()] = Columns(list(found), np.array(list(found.values())))
        return point

    def outputs(self, points: Array) -> Columns:
        """Everything that the program writes, at each point along the last axis."""
        if points.ndim == 1 and (known := self._at_optimum.get(points.tobytes())):
            return known  # which spares most runs a second model
        flat = np.ascontiguousarray(points, dtype=float).reshape(-1, self.size)
        writer = self.bridge if self._writes_truly(flat[_to_check(flat)]) else self._interpreter
        return Columns(writer.names, writer.rows(flat).reshape(*points.shape[:-1], -1))

    def checked(self, draws: Columns) -> Columns:
        """The sampler's draws, written again if stanli's compiled code is wrong at a few of them."""
        if not self._program.own:
            return draws
        rows = draws.values.reshape(-1, len(draws.names))

        def points(rows: Array) -> Array:
            found = np.full((len(rows), self.size), np.nan)
            for point, row in zip(found, rows, strict=True):
                with suppress(FitError):  # rounding can put a draw just outside its constraint
                    point[:] = self.unconstrain(Columns(draws.names, row))
            return found

        if self._writes_truly(points(rows[_to_check(rows)])):
            return draws
        return Columns(
            draws.names, self._interpreter.rows(points(rows)).reshape(draws.values.shape)
        )

    def _writes_truly(self, points: Array) -> bool:
        """Compiled code can use stale values, as rewrite.py says. The slow interpreter cannot.

        But it writes only the parameters of a program that rejects the points where it probes.
        """
        if not self._program.own or self._interpreter.names != self.bridge.names:
            return True
        if not self._miswrites:
            fast, slow = (one.rows(points, seed=1) for one in (self.bridge, self._interpreter))
            self._miswrites = not np.allclose(fast, slow, 1e-7, 1e-12, equal_nan=True)
        return not self._miswrites

    def parameters(self, values: Array) -> Data:
        """The parameters by name, from the leading values of one row of outputs."""
        columns = Columns(self.model.constrained_names, values)
        return {name: columns[name] for name in self.declared}

    def named(self, point: Array) -> Data:
        """The parameters at a point, by name and on their own scales."""
        try:
            values = self.bridge.model.param_constrain(np.ascontiguousarray(point))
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
    def bridge(self) -> Bridge:
        """The program again, built to write outputs and to give gradients in bulk."""
        return Bridge(self._program.name, translate(self._program), self._data, interpret=False)

    @cached_property
    def _interpreter(self) -> Bridge:
        return Bridge(self._program.name, translate(self._program), self._data, interpret=True)


def _to_check(rows: Array) -> NDArray[np.intp]:
    if len(rows) <= _SPREAD + 2 * _EXTREME:
        return np.arange(len(rows))
    spread, leading = np.linspace(0, len(rows) - 1, _SPREAD).astype(int), rows[:, :_EXTREME]
    return np.unique([*spread, *leading.argmin(axis=0), *leading.argmax(axis=0)])


def _built(mir: str, data: Data, own: bool) -> Any:
    with BUILDING, warnings.catch_warnings():
        if own:  # it may be slow to write its outputs, but that is no fault
            warnings.filterwarnings("ignore", "stanli: parts of this model")
        return stanli.Model(mir=mir, data=data)


def _why_not(program: Program, data: Data, message: str) -> str:
    def problem_of(source: str) -> str | None:
        try:
            _built(stanli.stan_to_mir(made_safe(source)), dict(data), own=True)
        except RuntimeError as error:
            return str(error)
        return None

    return explained(program, message, problem_of)


class Stanli:
    """Sampling inside this process. A program is built again only for other data: a new mapping."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._built: tuple[Program, Data, Density] | None = None

    def density(self, program: Program, data: Data) -> Density:
        """The program with these data."""
        if self._built is None or self._built[0] is not program or self._built[1] is not data:
            self._built = program, data, Density(program, data)
        return self._built[2]

    def split(self, density: base.Density, request: SplitRequest) -> Chains:
        """Draw by split Hamiltonian Monte Carlo."""
        assert isinstance(density, Density)
        return split.sample(density.bridge, request, self._threads)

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
            density.checked(Columns(fit.names, fit.draws())),
            stats["divergent__"] > 0,
            stats["n_leapfrog__"],
            float(np.median(fit.step_size)),
            fit.inv_metric[0],
        )
