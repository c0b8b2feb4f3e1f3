"""What every engine takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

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
    """One call of NUTS, with a chain for each of `inits` (parameter values by name).

    `inv_metric` is a matrix for a dense metric, or a vector for a diagonal one.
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
class Columns:
    """Stan's output: scalars and vectors side by side along the last axis of `values`."""

    names: Sequence[str]
    values: Array

    @cached_property
    def _places(self) -> dict[str, int | slice]:
        places: dict[str, int | slice] = {}
        for column, name in enumerate(self.names):
            variable, bracket, _ = name.partition("[")
            first = places.get(variable)
            start = first.start if isinstance(first, slice) else column
            places[variable] = slice(start, column + 1) if bracket else column
        return places

    def __getitem__(self, variable: str) -> Array:
        """A variable's values. Stan writes nothing for one of length zero."""
        return self.values[..., self._places.get(variable, slice(0, 0))]


@dataclass(frozen=True)
class Chains:
    """Kept draws and the sampler's account of them, all by chain and draw."""

    draws: Columns
    log_density: Array
    divergent: NDArray[np.bool_]
    leapfrogs: Array
    step_size: float
    inv_metric: Array


class Engine(Protocol):
    """Runs NUTS, one chain after another, on one thread."""

    def sample(self, program: Program, data: Data, request: Request) -> Chains:
        """Draw from the posterior, or raise `FitError`."""
        ...
