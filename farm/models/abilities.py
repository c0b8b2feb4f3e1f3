"""What a family may do beyond being fitted. It gains an ability by inheriting from its class.

Draws come here as a flat list, with the chains end to end.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farm.engines.base import Array
from farm.inputs.stock import Stock
from farm.models.base import Family, S, Values


@dataclass(frozen=True)
class IndexFit:
    """What the indices are expected to be, with draws on the last axis.

    `log_biomass` is by kind of biomass and year, and `kind` says which kind each index follows.
    Without `has_likelihood` the sd is only the residuals' own, and nothing is scored by it.
    """

    log_biomass: Array
    kind: NDArray[np.intp]
    log_q: Array
    known_variance: Array
    extra_variance: Array
    has_likelihood: bool = True

    def at(
        self, year: NDArray[np.intp], index: NDArray[np.intp], every: int = 1
    ) -> tuple[Array, Array]:
        """The expected log index and its sd in these cells, for every so many draws."""
        expected = self.log_biomass[self.kind[index], year, ::every] + self.log_q[index, ::every]
        variance = self.known_variance[year, index, None] + self.extra_variance[index, ::every]
        return expected, np.sqrt(variance)


class FitsIndices(Family[S], ABC):
    """Gives residuals, the diagnostics and weights that rest on them, and figures of the fit."""

    @abstractmethod
    def index_fit(self, values: Values) -> IndexFit | None:
        """The fit to the indices, if this run has any."""

    def index_parameters(self) -> int:
        """The number of catchabilities and variance groups, which RMSE counts."""
        settings, count = self.to_json(), 2 * len(self.stock.index_names)
        shared = [*settings.get("share_q", []), *settings.get("share_obs_sd", [])]
        return count - sum(len(group) - 1 for group in shared)

    def integrated_likelihood(
        self, values: Values, fit: IndexFit, year: NDArray[np.intp], index: NDArray[np.intp]
    ) -> Array | None:
        """These observations' log likelihoods by draw, each with its year's state integrated out.

        Leave-one-out scores fall back on this where one observation pins its own state.
        """
        return None


class Refits(Family[S]):
    """Gives retrospectives, hindcasts and the influence of each index."""

    def refitted_to(self, stock: Stock) -> Self:
        """The same run on a part of its data."""
        return type(self)(self.settings, stock)

    def observed_years(self) -> list[int]:
        """The years that peels drop, from the last back."""
        years = np.array(self.stock.years)[np.isfinite(self.stock.index).any(axis=1)]
        return list(years.tolist())

    def peeled(self, last: int) -> Self:
        """The same run, knowing nothing but the catch of the years after `last`."""
        return self.refitted_to(self.stock.observed_until(last))


class HasDeviations(Family[S], ABC):
    """Gives the figure of process error, and a start for autocorrelated errors in projections."""

    @abstractmethod
    def deviations(self, values: Values) -> Array:
        """Process or recruitment deviations on the log scale, by draw and year."""

    @abstractmethod
    def deviation_sd(self, values: Values) -> Array:
        """Their standard deviation, by draw."""


class Population(Protocol):
    """A stock at the start of a year, once for each draw."""

    @property
    def biomass(self) -> Array:
        """The B of B/Bmsy and B/K."""

    @property
    def exploitable(self) -> Array:
        """The biomass open to the catch. F is the catch over this."""

    @property
    def indexed(self) -> Array:
        """The biomass that the run's main index follows: see `StepsForward.main_index`."""

    @property
    def most_harvest(self) -> Array | float:
        """The largest F that can be taken."""

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later. `noise` is standard normal process error; None gives the mean dynamics."""


class StepsForward(Family[S], ABC):
    """Gives projections, and serves as an operating model."""

    @abstractmethod
    def population(self, values: Values) -> Population:
        """The stock at the start of the last year."""

    def removals(self, values: Values) -> Array:
        """The true catch by year, or by draw and year where the model has error in the catch."""
        return self.stock.catch

    @property
    def autocorrelated(self) -> bool:
        """Whether `population` correlates its errors between years by itself."""
        return False

    def main_index(self) -> int | None:
        """The index that a simulated future continues: the longest of those that end last."""
        observed = np.isfinite(self.stock.index)
        ranks = [(np.flatnonzero(column)[-1], column.sum()) for column in observed.T]
        return ranks.index(max(ranks)) if ranks else None


class HasProductionCurve(Family[S], ABC):
    """Gives the figures of the production curve, for one run and for runs together."""

    @abstractmethod
    def production_curve(self, values: Values) -> tuple[Array, Array]:
        """B/K, and the catch that holds the stock there, both by point and draw."""


class FigureData(NamedTuple):
    """A family's own figure: `lines` and `points` are tables of columns by name.

    Both hold the columns named by `x` and `y`, which are also the axis labels, and may hold
    `series` (a colour each) and `panel` (a small plot each). Lines may add `low` and `high`.
    """

    name: str
    title: str
    x: str
    y: str
    lines: Mapping[str, ArrayLike] | None = None
    points: Mapping[str, ArrayLike] | None = None
    log_axes: bool = False


class HasFigures(Family[S], ABC):
    """Gives figures of its own to the report and the explorer."""

    @abstractmethod
    def figures(self, values: Values) -> list[FigureData]:
        """The figures."""
