"""What a model family provides. Nothing outside `models` needs to know which family it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farm import schema
from farm.engines.base import Array, Engine
from farm.engines.program import Program, shipped_program
from farm.errors import listing
from farm.inference.problem import Fit, Outputs
from farm.inference.settings import Sampler
from farm.inputs.assemble import DataSettings, Reader
from farm.inputs.stock import Stock
from farm.priors import Prior

Values = Mapping[str, Array]
"""Draws by variable. A variable with labels has them on its last axis."""

S = TypeVar("S", bound=schema.Settings)


class Variable(NamedTuple):
    """A stored quantity: a number, or one for each label of a dimension such as `year`."""

    name: str
    dim: str | None = None
    labels: tuple[str, ...] | tuple[int, ...] | range = ()


_REFERENCE_POINTS = [Variable(name) for name in ("K", "MSY", "Bmsy", "Fmsy")]


@dataclass(frozen=True)
class IndexFit:
    """What the indices are expected to be, with draws on the last axis.

    `log_biomass` is by kind of biomass and year, and `kind` says which kind each index follows.
    `parameters` is the number that RMSE subtracts from the count of observations.
    """

    log_biomass: Array
    kind: NDArray[np.intp]
    log_q: Array
    known_variance: Array
    extra_variance: Array
    parameters: int

    def at(
        self, year: NDArray[np.intp], index: NDArray[np.intp], every: int = 1
    ) -> tuple[Array, Array]:
        """The expected log index and its sd in these cells, for every so many draws."""
        expected = self.log_biomass[self.kind[index], year, ::every] + self.log_q[index, ::every]
        variance = self.known_variance[year, index, None] + self.extra_variance[index, ::every]
        return expected, np.sqrt(variance)


class FigureData(NamedTuple):
    """A family's own figure, as data: `lines` and `points` are tables of columns by name.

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
        """The biomass that the run's main index follows: see `Model.main_index`."""

    @property
    def most_harvest(self) -> Array | float:
        """The largest F that can be taken."""

    def step(self, harvest: Array, noise: Array | None) -> Self:
        """A year later. `noise` is standard normal process error; None gives the mean dynamics."""


@dataclass(frozen=True)
class Family(ABC, Generic[S]):
    """A family's model of one stock under complete, checked settings."""

    name: ClassVar[str]
    Settings: ClassVar[type[schema.Settings]]
    revision: ClassVar[int]
    """Part of every run's id. Raise it when a change to the Python side changes the posterior."""
    catch_only: ClassVar[bool] = False
    """Whether the family runs on the catch alone, with no index and no Stan program."""

    settings: S
    stock: Stock

    @classmethod
    def program(cls) -> Program | None:
        """The family's Stan program."""
        return None if cls.catch_only else shipped_program(cls.name)

    @classmethod
    def all_keys(cls) -> frozenset[str]:
        """Every setting that the family may use, beside the data settings."""
        return frozenset(cls.Settings.__pydantic_fields__)

    @classmethod
    def keys(cls, given: Mapping[str, Any]) -> frozenset[str]:
        """The family's own settings that a run with these settings uses."""
        return cls.all_keys()

    @classmethod
    def read(cls, given: dict[str, Any]) -> S:
        """Check the settings named by `keys`, as a grid or the store writes them."""
        return cast(S, cls.Settings.read(given))

    @classmethod
    def with_tables(cls, settings: S, stock: Stock, data: DataSettings, reader: Reader) -> Stock:
        """The stock with any further tables that the settings name."""
        return stock

    @classmethod
    @abstractmethod
    def resolve(cls, settings: S, stock: Stock) -> Self:
        """Check settings against the data and fill in defaults, so that equal models are equal."""

    @classmethod
    def set_aside(cls, given: Any, resolved: Any) -> list[str]:
        """Notes on the settings that were given, but that these data leave without effect."""
        return []

    @classmethod
    def without(cls, keys: list[str]) -> str:
        """A note that a run of this family was given these settings of others."""
        return f"{cls.name} runs do not use {listing(keys)}. Those that differ only there are fitted once."

    def derived(self, given: Mapping[str, Any]) -> str | None:
        """A line on what was worked out from the grid's settings, for the user to check."""
        return None

    def observed_until(self, last: int) -> Self:
        """The same model, knowing nothing but the catch of the years after `last`."""
        return self.resolve(self.settings, self.stock.observed_until(last))

    def to_json(self) -> dict[str, Any]:
        """The settings as a grid would write them. `read` takes them back."""
        return self.settings.model_dump(exclude_none=True)

    def notes(self) -> list[str]:
        """What a user should know about these settings before fitting."""
        return []

    def variables(self) -> list[Variable]:
        """What `fit` gives."""
        years = self.stock.years
        status = Variable("B_Bmsy", "year", years), Variable("F_Fmsy", "year", years)
        return [*_REFERENCE_POINTS, *self.own_variables(), *status]

    @abstractmethod
    def own_variables(self) -> list[Variable]:
        """What `fit` gives beside K, the reference points and the status."""

    @abstractmethod
    def priors(self) -> dict[str, Prior]:
        """The priors of the single-number variables, in the user's units."""

    @abstractmethod
    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        """Draws from the posterior."""

    @abstractmethod
    def population(self, values: Values) -> Population:
        """The stock at the start of the last year, for a flat list of draws."""

    def index_fit(self, values: Values) -> IndexFit | None:
        """The fit to the indices for a flat list of draws, if the family fits any."""
        return None

    def main_index(self) -> int | None:
        """The index that a simulated future continues: the longest of those that end last."""
        observed = np.isfinite(self.stock.index)
        ranks = [(np.flatnonzero(column)[-1], column.sum()) for column in observed.T]
        return ranks.index(max(ranks)) if ranks else None

    def deviations(self, values: Values) -> Array | None:
        """Process or recruitment deviations on the log scale, by draw and year."""
        return None

    @property
    def autocorrelated(self) -> bool:
        """Whether `population` correlates its errors between years by itself."""
        return False

    def last_error(self, values: Values) -> Array | None:
        """The last year's deviation in sds, from which autocorrelated errors carry on."""
        deviations, sd = (
            self.deviations(values),
            values.get("process_sd", values.get("recruitment_sd")),
        )
        if deviations is None or sd is None or not sd.all():
            return None
        return np.asarray(deviations[:, -1] / sd)

    def figures(self, values: Values) -> list[FigureData]:
        """Figures that only this family has, for a flat list of draws."""
        return []

    def outputs(self, values: Values, monitored: Values) -> Outputs:
        """Sort draws for the convergence rule. `monitored` are parameters that are not stored."""
        priors = self.priors()
        fixed = {name for name, prior in priors.items() if prior.fixed}
        headline: dict[str, Array] = {
            name: values[name] for name in ("K", "r") if name in priors.keys() - fixed
        }
        headline["B_Bmsy"] = values["B_Bmsy"][..., -1]
        if self.stock.catch[-1] > 0:
            headline["F_Fmsy"] = values["F_Fmsy"][..., -1]
        derived = {"K", "r", "MSY", "Bmsy", "Fmsy", "F_Fmsy"}
        others = {name: x for name, x in values.items() if name not in derived | fixed}
        return Outputs(values, headline, {**others, **monitored})


def biomass(values: Values) -> Array:
    """B in every year."""
    return values["B_Bmsy"] * values["Bmsy"][..., None]


def harvest(values: Values) -> Array:
    """F in every year."""
    return values["F_Fmsy"] * values["Fmsy"][..., None]
