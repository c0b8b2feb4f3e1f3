"""What every model family provides. Nothing outside `models` needs to know which one it has.

What a family may also do is in abilities.py.
"""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from farm import schema
from farm.engines.base import Array, Columns, Data, Engine
from farm.engines.program import Program, read_program
from farm.inference import programs
from farm.inference.problem import Fit, Outputs
from farm.inference.settings import Sampler
from farm.inputs.assemble import INDEX_KEYS, DataSettings, Reader
from farm.inputs.stock import Stock
from farm.priors import Prior

Values = Mapping[str, Array]
"""Draws by variable. A variable with labels has them on its last axis."""

Quantities = Mapping[str, Mapping[str, float]]
"""A stored run's quantiles, by quantity and then by percentage."""

S = TypeVar("S", bound=schema.Settings)

DATA_KEYS = frozenset(DataSettings.model_fields)
REFERENCE_POINTS = ("K", "MSY", "Bmsy", "Fmsy")


class Variable(NamedTuple):
    """A stored quantity: a number, or one for each label of a dimension such as `year`."""

    name: str
    dim: str | None = None
    labels: tuple[str, ...] | tuple[int, ...] | range = ()


@dataclass(frozen=True)
class Tables:
    """A run's tables, read when first asked for. `reader` also takes notes and warnings.

    All runs of a grid have the same `sampler`, `shared` and `cleanup`. A family may keep in `shared`,
    under its name, what it works out once a grid. `cleanup` is closed when the grid is checked.
    """

    reader: Reader
    given: Mapping[str, Any]
    sampler: Sampler = field(default_factory=Sampler)
    shared: dict[str, Any] = field(default_factory=dict)
    cleanup: ExitStack = field(default_factory=ExitStack)

    @cached_property
    def settings(self) -> DataSettings:
        """The settings that pick them."""
        return DataSettings.read(dict(self.given))

    @cached_property
    def stock(self) -> Stock:
        """The catch and the indices."""
        return self.reader.stock(self.settings)


@dataclass(frozen=True)
class Family(Generic[S]):
    """A kind of model. An instance is one run: that model of one stock, under complete settings.

    A family names its `Settings` and its `stan_file`, and writes `data` and `outputs`. The other
    methods have defaults. See docs/development.md.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[schema.Settings]]
    stan_file: ClassVar[Path | None] = None
    revision: ClassVar[int] = 1
    """Part of every run's id. Raise it whenever the posterior changes, and only then."""
    catch_only: ClassVar[bool] = False
    """Whether the family fits no index. Ensembles are also pooled without such runs."""
    description: ClassVar[str] = ""
    """The model in a report's methods, such as "a Fox production model (Fox 1970)"."""
    references: ClassVar[tuple[str, ...]] = ()
    """The works that `description` cites: in full, or by their keys in farm/references.toml."""
    imported: ClassVar[bool] = False
    """Whether its draws are another tool's results. Reports mark such runs."""
    of_last_year: ClassVar[tuple[str, ...]] = ()
    """Its single-number variables that describe a run's last year, and so pool only in that year."""
    tabulated: ClassVar[tuple[str, ...]] = ("r", "R0", "initial_depletion")
    """The variables that a report's table of runs shows beside the reference points, if it has them."""
    units: ClassVar[Mapping[str, str]] = {"r": "per year", "M": "per year"}
    """The units of its variables, for the axes of figures."""
    fishing: ClassVar[str] = "the catch over the biomass at the start of the year"
    """What its F is. Runs that differ in this cannot share an absolute F."""
    hints: ClassVar[Mapping[str, str]] = {}
    """For a grid key that a run was given but does not use, how to make it count."""
    dotted: ClassVar[tuple[str, ...]] = ()
    """Tables in which each entry is a setting of its own, with a key such as `set.NAME`."""

    settings: S
    stock: Stock

    def data(self) -> Data:
        """The program's data block. By default, the settings under their own names."""
        return self.to_json()

    def outputs(self, draws: Columns) -> Values:
        """The `variables`, from Stan's draws. By default, the program's own of those names."""
        return {variable.name: draws[variable.name] for variable in self.variables()}

    def variables(self) -> list[Variable]:
        """What is stored: the reference points, each parameter with a prior, and the status."""
        return self.with_status([Variable(name) for name in self.priors() if name != "K"])

    def priors(self) -> dict[str, Prior]:
        """The priors of the single-number variables. By default, the settings that are priors."""
        return {name: given for name, given in self.settings if isinstance(given, Prior)}

    @classmethod
    def keys(cls, given: Mapping[str, Any] | None = None) -> frozenset[str]:
        """The grid keys that a run with these settings uses; or, with none, that any run may."""
        data = DATA_KEYS - INDEX_KEYS if cls.catch_only else DATA_KEYS
        return data.union(cls.Settings.__pydantic_fields__)

    @classmethod
    def from_grid(cls, given: dict[str, Any], tables: Tables) -> Self:
        """A run, checked against its data. Defaults are filled in, so that equal runs are equal."""
        stock = tables.stock
        return cls(cast(S, cls.Settings.read(given)), stock)

    def warnings(self) -> list[str]:
        """Choices in this run that can turn the status. Every output gives them."""
        return []

    def cannot_start(self) -> str | None:
        """Why this run is known to fail. A grid that has no other runs is refused."""
        return None

    def identity(self) -> tuple[Any, str]:
        """The settings that count in an id, and a hash of the data. Defaults are left out."""
        return self.settings.model_dump(exclude_defaults=True, exclude_none=True), self.stock.digest

    @property
    def engine(self) -> str | None:
        """The run's engine, where that need not be the one in [sampler]."""
        return None

    @property
    def native(self) -> bool:
        """Whether nothing but its engine may evaluate the program, even to find a mode."""
        return False

    def differences(self, before: Self) -> list[str]:
        """Why this is not the run that was stored, where its settings and tables would not say."""
        return []

    @classmethod
    def caveat(cls, quantities: Quantities) -> str | None:
        """What must be said beside a stored run's status, if anything."""
        return None

    @property
    def program(self) -> Program | None:
        """The Stan program. A family that has none writes its own `fit`."""
        return read_program(self.stan_file) if self.stan_file else None

    def fit(self, sampler: Sampler, engine: Engine, rng: np.random.Generator) -> Fit:
        """Draws from the posterior."""
        assert self.program is not None
        return programs.fit(
            self.program,
            self.data(),
            lambda draws: self.monitored(self.outputs(draws)),
            sampler,
            engine,
            rng,
        )

    def to_json(self) -> dict[str, Any]:
        """The settings as a grid would write them, and as the store keeps them."""
        return self.settings.model_dump(exclude_none=True)

    def with_status(
        self, own: list[Variable], points: Iterable[str] = REFERENCE_POINTS
    ) -> list[Variable]:
        """A family's own variables, between the reference points that it has and the status."""
        status = (Variable(name, "year", self.stock.years) for name in ("B_Bmsy", "F_Fmsy"))
        return [*map(Variable, points), *own, *status]

    def monitored(self, values: Values, unstored: Values | None = None) -> Outputs:
        """Sort draws for the convergence rule, with any parameters that are not stored."""
        priors = self.priors()
        fixed = {name for name, prior in priors.items() if prior.fixed}
        headline: dict[str, Array] = {
            name: values[name]
            for name in ("K", "r")
            if name in (priors.keys() & values.keys()) - fixed
        }
        headline["B_Bmsy"] = values["B_Bmsy"][..., -1]
        fishing = values["F_Fmsy"][..., -1]
        if self.stock.catch[-1] > 0 if self.stock.has_catch else fishing.any():
            headline["F_Fmsy"] = fishing
        derived = {*REFERENCE_POINTS, "r", "F_Fmsy"}
        others = {name: x for name, x in values.items() if name not in derived | fixed}
        return Outputs(values, headline, {**others, **(unstored or {})})


def biomass(values: Values) -> Array:
    """B in every year."""
    return values["B_Bmsy"] * values["Bmsy"][..., None]


def harvest(values: Values) -> Array:
    """F in every year."""
    return values["F_Fmsy"] * values["Fmsy"][..., None]
