"""What every engine takes and gives."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from farm.engines.program import Program
from farm.errors import FarmError

Array = NDArray[np.float64]
Data = Mapping[str, Any]

STEP_SIZE_ONLY = 149
"""The longest warm-up in which Stan tunes the step size alone, and keeps the metric it is given."""


class FitError(FarmError):
    """A fit could not be made."""


@dataclass(frozen=True)
class Request:
    """One call of a sampler, with a chain for each of `inits` (parameter values by name).

    `inv_metric` is a matrix for a dense metric, or a vector for a diagonal one. What is missing is
    left to Stan: it starts from the identity for an empty metric, and picks at random the
    parameters that an init leaves out.
    """

    inits: Sequence[Data]
    inv_metric: Array
    warmup: int
    draws: int
    seed: int
    thin: int = 1
    step_size: float = 0.3
    adapt_delta: float = 0.8
    max_depth: int = 10


@dataclass(frozen=True)
class SplitRequest:
    """One call of a `SplitSampler`, with a chain for each row of `starts`.

    `centre` and `covariance` are those of a normal that is close to the posterior. Past the first
    `dense` coordinates, the covariance must be diagonal. Each orbit turns by an angle between `angles`.
    """

    starts: Array
    centre: Array
    covariance: Array
    dense: int
    angles: tuple[float, float]
    step_size: float
    draws: int = 0
    seed: int = 0


@dataclass(frozen=True)
class Columns:
    """Stan's output, with a column on the last axis of `values` for each name such as `x[2,1]`."""

    names: Sequence[str]
    values: Array

    @cached_property
    def _layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        return _layout(tuple(self.names))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each variable's declared shape, in the program's order."""
        return {variable: shape for variable, (_, shape) in self._layout.items()}

    def __contains__(self, variable: str) -> bool:
        return variable in self._layout

    def __getitem__(self, variable: str) -> Array:
        """A variable's values, with its own axes last. Stan writes nothing for an empty one."""
        columns, shape = self._layout.get(variable, (slice(0, 0), (0,)))
        flat, lead = self.values[..., columns], self.values.ndim - 1
        backwards = flat.reshape((*flat.shape[:-1], *shape[::-1]))  # Stan's first index is fastest
        return backwards.transpose(*range(lead), *reversed(range(lead, backwards.ndim)))


@lru_cache(maxsize=64)
def _layout(names: tuple[str, ...]) -> dict[str, tuple[slice, tuple[int, ...]]]:
    first: dict[str, int] = {}
    last: dict[str, int] = {}
    for column, name in enumerate(names):
        variable = name.partition("[")[0]
        first.setdefault(variable, column)
        last[variable] = column
    layout = {}
    for variable, end in last.items():
        indices = re.findall(r"\d+", names[end].partition("[")[2])
        shape, count = tuple(map(int, indices)), end + 1 - first[variable]
        layout[variable] = (
            slice(first[variable], end + 1),
            shape if math.prod(shape) == count else (count,),  # complex numbers and tuples: flat
        )
    return layout


@dataclass(frozen=True)
class Chains:
    """Kept draws and the sampler's account of them, all by chain and draw."""

    draws: Columns
    divergent: NDArray[np.bool_]
    gradients: Array
    step_size: float
    inv_metric: Array


class Engine(Protocol):
    """Runs chains. Their draws are the same however many threads it has."""

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        ...


@runtime_checkable
class Optimiser(Protocol):
    """An engine with its own optimiser, for programs that have no `Density`."""

    def laplace(
        self, program: Program, data: Data, init: Data, draws: int, seed: int
    ) -> tuple[Columns, Columns]:
        """The mode with no Jacobian, and draws of the normal approximation; or `FitError`.

        The draws' last columns are `log_p__` and `log_q__`: the log density, and the normal's own.
        """
        ...


@runtime_checkable
class SplitSampler(Protocol):
    """An engine with a quicker sampler for a posterior that is close to a normal."""

    def split(self, density: "Density", request: SplitRequest) -> Chains:
        """Draw from a program whose parameters are unbounded, and whose outputs are not random."""
        ...


class Density(Protocol):
    """A program's log density on given data. A point holds its `size` unconstrained parameters."""

    size: int
    declared: Sequence[str]
    """The names of the parameters."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient: minus infinity where Stan rejects the point."""
        ...

    def optimise(self, start: Array) -> Array | None:
        """The local maximum that is reached from `start`, if one is."""
        ...

    def outputs(self, points: Array) -> Columns:
        """Everything that the program writes, at each point along the last axis."""
        ...

    def parameters(self, values: Array) -> Data:
        """The parameters by name, from the leading values of one row of outputs."""
        ...

    def named(self, point: Array) -> Data:
        """The parameters at a point, by name and on their own scales."""
        ...

    def unconstrain(self, named: Data | Columns) -> Array:
        """The inverse of `named`, or `FitError`. Entries other than parameters are ignored."""
        ...
