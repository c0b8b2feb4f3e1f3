"""What a model hands over to be fitted, and what it gets back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from farm.engines import density_of
from farm.engines.base import Array, Columns, Data, FitError
from farm.engines.program import Program
from farm.inference.convergence import Convergence
from farm.inference.jumps import Table
from farm.inference.modes import Mode, comparable_modes, find_modes


@dataclass(frozen=True)
class Problem:
    """A program with its data. Unless it is `constrained`, its parameters must all be unbounded.

    `n_whitened` counts the leading coordinates that the program multiplies by its data matrix `whitening`,
    which `data` sets to the identity. Those get a dense metric through it and the rest a diagonal
    one, which spares Stan a product over all coordinates at each step. With none, the engine's own
    dense metric is used. `along` is the direction in which the first coordinate may follow a curved
    ridge: see ridge.py.
    """

    program: Program
    data: Data
    n_whitened: int = 0
    along: Array | None = None
    constrained: bool = False

    @cached_property
    def density(self) -> Any:
        """The log density."""
        return density_of(self.program, self.data)

    def search(self, starts: Array) -> list[Mode]:
        """The separate modes that these starts lead to, highest first."""
        return find_modes(self.density, starts)


@dataclass(frozen=True)
class SamplerArguments:
    """A problem with its comparably good modes: all that sampling needs.

    `acceptance` is the least adapt_delta that the model is known to need. Other coordinates are tried
    at once if more than the share `tolerance` of the first attempt's transitions diverge. `jumps`
    propose moves between the sampler's transitions: see jumps.py.
    """

    problem: Problem
    modes: list[Mode]
    acceptance: float = 0.0
    tolerance: float = 1.0
    jumps: Sequence[Table] = ()


def reparameterised(
    problem: Problem, modes: list[Mode], acceptance: float
) -> Iterator[SamplerArguments]:
    """The arguments for coordinates like those of `modes`, unless the search there loses any of them."""
    try:
        found = comparable_modes(problem.search(np.array([mode.point for mode in modes])))
    except FitError:
        return
    if len(found) >= len(modes):
        yield SamplerArguments(problem, found, acceptance)


@dataclass(frozen=True)
class Outputs:
    """A fit's draws, by chain and draw, under the names that users know.

    `values` are kept. The strict part of the convergence rule applies to `headline`, and the
    looser part to `others`.
    """

    values: Mapping[str, Array]
    headline: Mapping[str, Array]
    others: Mapping[str, Array]


Translate = Callable[[Columns], Outputs]


@dataclass(frozen=True)
class Fit:
    """The draws of a run, their convergence, and an account of how they were reached.

    `estimates` are further figures that a method reports, each as quantiles by percentage.
    """

    values: Mapping[str, Array]
    convergence: Convergence
    log: list[str]
    estimates: dict[str, dict[str, float]] = field(default_factory=dict)
